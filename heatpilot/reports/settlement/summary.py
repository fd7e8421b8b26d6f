"""A statement's figures, its method and its caveats."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from heatpilot.model.results.accounts import COST_ITEMS, SettledCase, Statement
from heatpilot.model.results.reserves import reserve_summary
from heatpilot.model.results.saving import policy_explained
from heatpilot.model.site.money.currency import Currency
from heatpilot.model.time import HOUR_S, MINUTE_S, format_time
from heatpilot.reports.findings import NEGLIGIBLE_MWH, Caveat
from heatpilot.reports.formats import (
    amount,
    money_amount,
)
from heatpilot.reports.trading import reserves

# Each doubt's label, and what was done about it.
_DOUBTS = {
    "standby": ("Standby", "this daemon stood by. That time is in the leader's journal."),
    "day_ahead_price": ("Missing prices", "no day-ahead price was published. The plan's estimate stands in."),
    "asset_unheard": ("Missing telemetry", "an asset was not heard throughout. It counts only while it was."),
    "asset_costs": ("Older records", "costs were not recorded by asset. The assets' table lacks that money."),
    "co2_factors": ("CO2 not counted", "the site file had no emission factors, so CO2 reads as zero."),
    "other_load": (
        "Meter and assets differ",
        "the grid meter was over 2 % off the assets' sum. Energy is theirs, imbalances the meter's.",
    ),
    "position": ("Missing position", "there is no day-ahead position, so no imbalance is counted."),
    "regulation_price": (
        "Missing regulation prices",
        "an up or down price is missing. The day-ahead price stands in; give the final ones with --data.",
    ),
    "imbalance_price": (
        "Rebuilt imbalance price",
        "no imbalance price was sent. The mFRR prices stand in, which miss the prices that aFRR sets.",
    ),
    "capacity_price": ("Stand-in capacity price", "no capacity price was sent. The price asked stands in."),
}
_COMMON = (
    "Energy is the plant's telemetry, integrated over each dispatch cycle, and is not the billing meter's. "
    "Fuel and CO2 follow from measured output and the site file's efficiencies and factors. All measured "
    "load counts as served.",
    "Electricity is valued at the day-ahead price as last published. Imbalances, trades and activations are"
    " what they add to that. Reserves are paid as sold and ordered; no penalty for a failed delivery is "
    "counted.",
    "Each unbroken stretch is compared by itself. Energy left in store at its end is valued at the mean "
    "marginal cost of its last 48 h. One side is calculated and the other measured, so errors of the site "
    "file show as saving.",
)
_RULES = (
    "The baseline is `rules`: {}, calculated on the measured load, weather, trips and outages, from the "
    "measured state, under the same tariffs. It has no imbalances and sells no reserves."
)
_ECONOMIC = "the cheapest units first, with regard to starts and stored heat"
_SIMPLER = "merit order at each step's price"
_SHADOW = (
    "The baseline is what the plant really did. heatpilot is simulated in closed loop on the recorded load "
    "and prices, with its own forecasts, which start without history. Outages come to it without notice. "
    "Heat stores start at their measured levels, other assets as the site file has them, and every unit is "
    "off."
)


def summarise(statement: Statement) -> dict[str, Any]:
    """The form of `report --json`."""
    stretches = statement.stretches
    compared = [s for s in stretches if s.calculated is not None]
    summary: dict[str, Any] = {
        "site": statement.site.name,
        "period": statement.period,
        **statement.site.money.stated(),
        "timezone": statement.site.timezone,
        "start": format_time(statement.start_s),
        "end": format_time(statement.end_s),
        "period_h": (statement.end_s - statement.start_s) / HOUR_S,
        "covered_h": sum(float(s.edges_s[-1] - s.edges_s[0]) for s in stretches) / HOUR_S,
        "compared_h": sum(float(s.edges_s[-1] - s.edges_s[0]) for s in compared) / HOUR_S,
        "gaps": [{"start": format_time(a), "end": format_time(b)} for a, b in gaps_s(statement)],
        "missing_h": dict(statement.doubts_h),
        "damaged_records": statement.damaged,
        "metered": _total(s.metered for s in stretches),
        "fuels": statement.fuels,
        "comparison": None,
    }
    summary |= reserve_summary((rows for s in stretches for rows in s.reserves), summary["covered_h"])
    if compared:
        metered, calculated = _total(s.metered for s in compared), _total(s.calculated for s in compared)
        ours, baseline, sign = (calculated, metered, -1) if statement.shadow else (metered, calculated, 1)
        correction_eur = sign * sum(s.more_stored_eur for s in compared)
        summary["comparison"] = {
            "against": "the plant as it ran" if statement.shadow else "rules",
            "stretches": len(compared),
            "heatpilot": ours,
            "baseline": baseline,
            "more_stored_mwh": sign * sum(s.more_stored_mwh for s in compared),
            "stored_correction_eur": correction_eur,
            "saving_eur": baseline["cost_eur"] - ours["cost_eur"] + correction_eur,
            "saving_breakdown": statement.breakdown.summary(statement.site),
            "co2_saved_t": baseline["co2_t"] - ours["co2_t"],
        }
    summary["shadow"], summary["chp_rule"] = statement.shadow, statement.site.control.chp_rule
    rules = _RULES.format(_ECONOMIC if summary["chp_rule"] == "economic" else _SIMPLER)
    summary["method"] = [_SHADOW if statement.shadow else rules, *_COMMON, *statement.notes]
    return summary | {"caveats": [f"{caveat.label}: {caveat.text}" for caveat in caveats(summary)]}


def method(summary: Mapping[str, Any]) -> list[str]:
    """For a reader, who may not know the policy's name."""
    explained = [f"`rules` is {policy_explained('rules', summary['chp_rule'])}."] * (not summary["shadow"])
    return [summary["method"][0], *explained, *summary["method"][1:]]


def gaps_s(statement: Statement) -> list[tuple[float, float]]:
    """The period's ends may lie a dispatch cycle off its first and last step, which is no gap."""
    starts = [statement.start_s, *(float(s.edges_s[-1]) for s in statement.stretches)]
    ends = [*(float(s.edges_s[0]) for s in statement.stretches), statement.end_s]
    return [
        (start_s, end_s)
        for index, (start_s, end_s) in enumerate(zip(starts, ends, strict=True))
        if end_s - start_s > (MINUTE_S if index in (0, len(starts) - 1) else 0)
    ]


def caveats(summary: Mapping[str, Any]) -> list[Caveat]:
    found, comparison = [], summary["comparison"]
    if summary["gaps"]:
        missing = amount(summary["period_h"] - summary["covered_h"], "h")
        text = f"{missing} have no account. Nothing is counted for them, nor any trade or reserve in them."
        found.append(Caveat("Gaps", text))
    if (left_h := summary["covered_h"] - summary["compared_h"]) > 1e-6:
        why = "heatpilot was in control" if summary["shadow"] else "heatpilot was not in control"
        text = (
            f"{amount(left_h, 'h')} are in the cost but not in the saving: {why}, or an asset was not heard."
        )
        found.append(Caveat("Not compared", text))
    for key, hours in summary["missing_h"].items():
        found.append(Caveat(_DOUBTS[key][0], f"For {amount(hours, 'h')} {_DOUBTS[key][1]}"))
    if damaged := summary["damaged_records"]:
        text = f"{damaged} of the journal's records cannot be read, and may belong to this period."
        found.append(Caveat("Damaged records", text, alarming=True))
    if comparison is None:
        return found
    if summary["shadow"]:
        found.append(Caveat("Shadow mode", "heatpilot's side is simulated. No money was saved."))
        if comparison["heatpilot"]["capacity_eur"]:
            found.append(Caveat(*reserves.price_taker("that of the site file")))
        if income_eur := comparison["heatpilot"].get("stand_in_income_eur"):
            income = money_amount(income_eur, Currency.named_in(summary))
            text = f"{income} of heatpilot's income is capacity sold at the price asked."
            found.append(Caveat("Stand-in capacity price", text))
    for side in ("heatpilot", "baseline"):
        if (unmet_mwh := comparison[side]["unmet_mwh"]) > NEGLIGIBLE_MWH:
            text = (
                f"The calculated case left {amount(unmet_mwh, 'MWh')} of heat unmet, and did not pay for it."
            )
            found.append(Caveat("Saving not comparable", text, alarming=True))
    return found


def _total(cases: Iterable[SettledCase | None]) -> dict[str, Any]:
    totals = dict.fromkeys((*COST_ITEMS, "co2_t", "unmet_mwh"), 0.0)
    assets: dict[str, Counter[str]] = defaultdict(Counter)
    for case in filter(None, cases):
        for key, value in case.totals.items():
            totals[key] = totals.get(key, 0.0) + value
        for name, values in case.assets.items():
            assets[name].update(values)
    cost_eur = sum(totals[key] for key in COST_ITEMS)
    return {"cost_eur": cost_eur, **totals, "assets": {name: dict(values) for name, values in assets.items()}}
