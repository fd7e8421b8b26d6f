"""What a run's summary says, in the words that the terminal and the page share."""

import calendar
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.results.saving import ITEMS, STORED, policy_explained, policy_name
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, WIND_SPEED
from heatpilot.model.site.money.currency import Currency
from heatpilot.model.time import HOUR_S, parse_time
from heatpilot.reports.backtest.logged import log_caveats, meter_error
from heatpilot.reports.formats import amount, decimals_for, money_amount, number, percent
from heatpilot.reports.trading import reserves

Summary = Mapping[str, Any]

# Less than this is rounding, and reads as zero.
NEGLIGIBLE_MWH = 0.005


class Finding(NamedTuple):
    """One labelled figure."""

    label: str
    value: str
    detail: str = ""
    alarming: bool = False


class Caveat(NamedTuple):
    """Something to know before trusting the figures."""

    label: str
    text: str
    alarming: bool = False


def _amount(summary: Summary, value: float, unit: str = "EUR") -> str:
    """Euros are shown in the summary's currency."""
    return money_amount(value, Currency.named_in(summary)) if unit == "EUR" else amount(value, unit)


def left_more_unmet(summary: Summary) -> bool:
    """Heat that is not made costs nothing, so such a run's saving is no saving."""
    return bool(summary["unmet_mwh"] - summary.get("baseline_unmet_mwh", float("inf")) > NEGLIGIBLE_MWH)


def left_houses_colder(summary: Summary) -> bool:
    return bool(summary.get("cold_house_h", 0.0) > summary.get("baseline_cold_house_h", float("inf")) + 1e-6)


def _more_cold_draws(summary: Summary) -> bool:
    return bool(summary.get("cold_draws", 0) > summary.get("baseline_cold_draws", float("inf")))


def _colder_supply(summary: Summary) -> bool:
    usual_h = summary.get("baseline_cold_customer_h", float("inf"))
    return bool(summary.get("cold_customer_h", 0.0) > usual_h + 0.005)


def left_colder(summary: Summary) -> bool:
    """Whether houses, hot water or a network's supply fell short more often than in the baseline."""
    return left_houses_colder(summary) or _more_cold_draws(summary) or _colder_supply(summary)


def baseline_name(summary: Summary) -> str:
    return "the logged operation" if "log" in summary else policy_name("rules")


def run_facts(summary: Summary) -> list[str]:
    """What a study's runs were given, and what controlled them."""
    told = (summary["data"], policy_explained(summary["policy"]), summary["foresight"])
    return [f"{key}: {text}" for key, text in zip(("Data", "Control", "Foresight"), told, strict=True)]


def saving_share(summary: Summary) -> float | None:
    """Of the baseline's cost. A share of a cost that earnings nearly cancel would mean nothing."""
    baseline_eur, saving_eur = summary["baseline_cost_eur"], summary["saving_eur"]
    return saving_eur / baseline_eur if baseline_eur > 0 and baseline_eur >= abs(saving_eur) else None


def _weather_words(names: Sequence[str]) -> str:
    words = {OUTDOOR: "temperature", WIND_SPEED: "wind", IRRADIANCE: "sun"}
    return " and ".join(", ".join(words[name] for name in names).rsplit(", ", 1))


def archive_caveats(archive: Summary) -> list[Caveat]:
    text = f"The forecasts of {_weather_words(archive['series'])} are those in the data, "
    text += "each used from its issue on."
    found = [Caveat("Archived weather forecasts", text)]
    if archive["hole_hours"]:
        first = archive["first_hole"][:16].replace("T", " ")
        text = (
            f"{archive['hole_hours']} of {archive['hours']} hours had no forecast from the last 24 hours, "
            f"the first at {first} UTC. Then an older one or the controller's own was used, "
            "and never the measured weather."
        )
        found.append(Caveat("Holes in the forecast archive", text))
    return found


def weather_caveats(summary: Summary) -> list[Caveat]:
    """Where the weather forecasts came from."""
    archive = summary.get("archived_weather")
    found = archive_caveats(archive) if archive else []
    if imperfect := summary.get("imperfect_weather"):
        text = (
            f"The forecasts of {_weather_words(imperfect['series'])} are the data's own values with errors "
            f"that grow with the lead (seed {imperfect['seed']}). No weather service issued them."
        )
        found.append(Caveat("Simulated weather forecasts", text))
    if measured := summary.get("measured_weather"):
        what = _weather_words(measured) if found else "weather"
        text = f"The data's own {what} stood in for a weather forecast, so the planner "
        text += "knew the weather better than a real one can. The result may be too good."
        found.append(Caveat("Measured weather", text))
    return found


def peak_caveats(summary: Summary) -> list[Caveat]:
    """A month's whole peak charge falls on any part of it, even on the hour by which UTC ends later."""
    if not (summary.get("peak_eur") and "timezone" in summary):
        return []
    zone = ZoneInfo(summary["timezone"])
    hours_s = np.arange(parse_time(summary["start"]), parse_time(summary["end"]), HOUR_S)
    months = Counter(datetime.fromtimestamp(time_s, zone).date().replace(day=1) for time_s in hours_s)
    parts = [
        f"{hours} h of {month:%B %Y}"
        for month, hours in months.items()
        if hours < 12 * calendar.monthrange(month.year, month.month)[1]
    ]
    text = f"The period has only {' and '.join(parts)}, but pays for the whole month's peak. "
    text += "Begin and end at a month's local midnight, as in --end 2026-01-01T00:00."
    return [Caveat("Peak charge for part of a month", text)] if parts else []


def caveats(summary: Summary) -> list[Caveat]:
    found = [Caveat(*caveat) for caveat in log_caveats(summary)] if "log" in summary else []
    if "unmet_mwh" in summary and left_more_unmet(summary):
        extra = amount(summary["unmet_mwh"] - summary["baseline_unmet_mwh"], "MWh")
        text = f"This run left {extra} more heat unmet than the baseline, and did not pay for that heat."
        found.append(Caveat("Saving not comparable", text, alarming=True))
    if left_houses_colder(summary):
        extra = amount(summary["cold_house_h"] - summary["baseline_cold_house_h"], "house-hours")
        text = f"Houses were below their comfort band for {extra} more than in the baseline."
        found.append(Caveat("Saving at the cost of comfort", text, alarming=True))
    if _more_cold_draws(summary):
        draws, usual = number(summary["cold_draws"]), number(summary["baseline_cold_draws"])
        text = f"Water heaters gave more cold draws than in the baseline: {draws} against {usual}."
        found.append(Caveat("Saving at the cost of comfort", text, alarming=True))
    if _colder_supply(summary):
        hours, usual = (amount(summary[key], "h") for key in ("cold_customer_h", "baseline_cold_customer_h"))
        text = f"A customer's supply was below its least for {hours}, against {usual} in the baseline."
        found.append(Caveat("Colder than the baseline", text))
    if "network_loss_mwh" in summary:
        text = "Its losses and temperatures are simulated from the site file, with assumed substations."
        found.append(Caveat("Assumed network", text))
    spared_mwh = min(summary.get("house_change_mwh", 0.0), 0.0) - summary.get("house_extra_mwh", 0.0)
    if spared_mwh > max(0.005 * summary.get("heat_demand_mwh", 0.0), NEGLIGIBLE_MWH):
        text = f"Part of the saving is {amount(spared_mwh, 'MWh')} of heat that they never got."
        found.append(Caveat("Houses were kept cooler", text))
    if summary.get("synthetic"):
        found.append(Caveat("Synthetic data", "Prices, weather and load are made up, not recorded."))
    for source in dict.fromkeys(summary.get("draws", {}).values()):
        found.append(Caveat("Synthetic draws", f"Hot water is drawn by {source}."))
    if "assumed_flaws" in summary:
        text = f"The plant's flaws are assumed, with seed {summary['seed']}. They are not measured at yours."
        found.append(Caveat("Rough plant", text))
    if summary.get("foresight") == "perfect":
        text = "The planner knew future prices, weather and load. A real controller cannot."
        found.append(Caveat("Perfect foresight", text))
    found += weather_caveats(summary) + peak_caveats(summary)
    avoided_eur = summary.get("baseline_imbalance_eur", 0.0) - summary.get("imbalance_eur", 0.0)
    if avoided_eur > summary.get("saving_eur", 0.0) / 2 > 0:
        text = f"It ignores its position, which costs it {_amount(summary, avoided_eur)} more than this run."
        found.append(Caveat("The saving is mostly the baseline's imbalances", text))
    if (earned_eur := -summary.get("baseline_imbalance_eur", 0.0)) > abs(summary.get("saving_eur", 0.0)) / 2:
        text = (
            f"It ignores its position, which here happened to earn it {_amount(summary, earned_eur)}. "
            "That lowers the saving."
        )
        found.append(Caveat("The baseline gained by its imbalances", text))
    credited = "The baseline sells none." * ("saving_eur" in summary)
    return found + [Caveat(*caveat) for caveat in reserves.simulated_caveats(summary, credited)]


def money(summary: Summary) -> list[Finding]:
    """The cost or, if there is a baseline, the terms of the saving and last the saving itself."""
    paid = "money paid less money earned"
    if "saving_eur" not in summary:
        return [Finding("Cost", _amount(summary, summary["cost_eur"]), paid)]
    saving_eur, part = summary["saving_eur"], saving_share(summary)
    share = "" if part is None else f"{percent(part)} of the baseline cost"
    share = "; ".join(filter(None, [share, reserves.beside_saving(summary)]))
    flagged = left_more_unmet(summary)
    against = baseline_name(summary)
    against = f"{against}, at the same prices" if "log" in summary else f"the same plant under {against}"
    terms_eur = [summary[key] for key in ("baseline_cost_eur", "cost_eur", "stored_correction_eur")]
    baseline, cost, correction = like_saving(summary, terms_eur)
    return [
        Finding("Baseline cost", baseline, against),
        Finding("Cost", cost, paid),
        _correction(summary, correction),
        Finding(
            "Saving",
            _amount(summary, saving_eur),
            "not comparable: more heat unmet" if flagged else share,
            alarming=flagged or saving_eur <= -0.005,
        ),
    ]


def like_saving(summary: Summary, terms_eur: Sequence[float]) -> list[str]:
    """The terms of the saving, to as many decimals as it has."""
    money = Currency.named_in(summary)
    decimals = decimals_for(round(money.of(summary["saving_eur"]), 2))
    terms = (round(money.of(eur), decimals) + 0.0 for eur in terms_eur)
    return [f"{number(term, 0 if term.is_integer() else decimals)} {money.code}" for term in terms]


def flaws(summary: Summary) -> list[Finding]:
    """A rough plant beside the same one on ideal twins."""
    if "ideal_cost_eur" not in summary:
        return []
    extra_mwh = summary["unmet_mwh"] - summary["ideal_unmet_mwh"]
    detail = "corrected for what is left in store"
    if extra_mwh > NEGLIGIBLE_MWH:
        detail += f"; and {amount(extra_mwh, 'MWh')} more heat unmet"
    against = "against the log" if "log" in summary else f"against {baseline_name(summary)} on those"
    found = [
        Finding("Cost on ideal twins", _amount(summary, summary["ideal_cost_eur"])),
        Finding("Cost of the flaws", _amount(summary, summary["flaws_cost_eur"]), detail),
        Finding("Saving on ideal twins", _amount(summary, summary["ideal_saving_eur"]), against),
    ]
    if (kept := summary["saving_kept_share"]) is not None:
        found.append(Finding("Saving kept", percent(kept), "of that on ideal twins"))
    return found


def _correction(summary: Summary, total: str) -> Finding:
    def extra(key: str) -> float:
        return float(summary[key] - summary[f"baseline_{key}"])

    def more(key: str) -> str:
        return f"{amount(abs(extra(key)), 'MWh')} {'less' if extra(key) < 0 else 'more'}"

    worth_eur_mwh = summary["stored_heat_eur_mwh"]
    worth = Currency.named_in(summary).text(worth_eur_mwh, "/MWh", 2)
    left = f"{more('stored_change_mwh')} left in store, at {worth}"
    if "stored_electricity_eur" not in summary:
        return Finding(ITEMS[STORED], total, left)
    ahead = f"{more('stored_electricity_mwh')} electricity bought ahead"
    has_heat = extra("stored_change_mwh") and worth_eur_mwh
    return Finding(ITEMS[STORED], total, f"{left}; {ahead}" if has_heat else ahead)


def heat(summary: Summary) -> list[Finding]:
    unmet_mwh, dumped_mwh = summary["unmet_mwh"], summary["dumped_mwh"]
    return [
        Finding("Heat demand", amount(summary["heat_demand_mwh"], "MWh")),
        Finding(
            "Unmet heat",
            amount(unmet_mwh, "MWh"),
            _in_baseline(summary, "unmet_mwh"),
            unmet_mwh > NEGLIGIBLE_MWH,
        ),
        Finding("Dumped heat", amount(dumped_mwh, "MWh"), alarming=dumped_mwh > NEGLIGIBLE_MWH),
        Finding(
            "Change in store",
            amount(summary["stored_change_mwh"], "MWh"),
            _in_baseline(summary, "stored_change_mwh"),
        ),
        *([Finding(*meter_error(summary))] if "log" in summary else []),
    ]


_AIMS = {
    "co2_t": ("CO2", "t"),
    "sales_eur": ("Heat sales", "EUR"),
    "fees_eur": ("Of the cost, grid fees", "EUR"),
    "peak_eur": ("Of the cost, peak charges", "EUR"),
    "cash_flow_eur": ("Cash flow", "EUR"),
    "mismatch_mwh": ("Load against renewables", "MWh"),
    "cold_draws": ("Cold draws", "draws"),
    "hygiene_breaches": ("Hygiene breaches", "times"),
    "lukewarm_tank_h": ("Lukewarm tanks", "tank-hours"),
    "network_loss_mwh": ("Network losses", "MWh"),
    "pump_mwh": ("Pumping", "MWh"),
    "cold_customer_h": ("A customer below its least", "h"),
    "pipe_change_mwh": ("Heat left in the pipes", "MWh"),
    "pipe_loss_mwh": ("Extra pipe losses", "MWh"),
    "house_change_mwh": ("Heat left in the houses", "MWh"),
    "house_extra_mwh": ("Extra heat to the houses", "MWh"),
    "cold_house_h": ("Below the comfort band", "house-hours"),
    "warm_house_h": ("Above the comfort band", "house-hours"),
    "curtailed_mwh": ("Wind and sun curtailed", "MWh"),
    "cooled_mwh": ("Heat cooled", "MWh"),
    "stagnated_mwh": ("Solar heat lost to stagnation", "MWh"),
    "store_loss_mwh": ("Lost in batteries", "MWh"),
    "ground_extracted_mwh": ("Taken from the ground", "MWh"),
    "ground_injected_mwh": ("Put into the ground", "MWh"),
}
_FAULTS = ("cold_house_h", "warm_house_h", "hygiene_breaches")


def aims(summary: Summary) -> list[Finding]:
    """What the site counts or aims for besides its cost."""
    return [
        Finding(
            label,
            _amount(summary, summary[key], unit),
            _in_baseline(summary, key, unit),
            key in _FAULTS and summary[key] > 0,
        )
        for key, (label, unit) in _AIMS.items()
        if key in summary
    ]


MARKET_MONEY = {
    key: ITEMS[key] for key in ("imbalance_eur", "intraday_eur", "activation_eur", "capacity_eur")
}
_RESERVES = {
    "reserve_sold_mw_h": ("Reserves sold", "MW·h", False),
    "reserve_lacking_mw_h": ("Reserves lacking", "MW·h", True),
    "reserve_unbid_mw_h": ("Sold without an energy bid", "MW·h", True),
    "activated_mwh": ("Activated", "MWh", False),
    "undelivered_mwh": ("Undelivered", "MWh", True),
    "overdelivered_mwh": ("Delivered beyond the order", "MWh", False),
    "refused_bids": ("Refused by the system operator", "bids", True),
}
_IF_ANY = ("reserve_unbid_mw_h", "overdelivered_mwh", "refused_bids")


def trading(summary: Summary) -> list[Finding]:
    """The part of the cost that lies beyond the day-ahead price, and whether reserves were delivered."""
    found = []
    for key, label in MARKET_MONEY.items():
        if key in summary:
            stand_in = reserves.at_stand_in(summary) if key == "capacity_eur" else ""
            detail = stand_in or _in_baseline(summary, key, "EUR")
            found.append(Finding(f"Of the cost, {label.lower()}", _amount(summary, summary[key]), detail))
    for key, (label, unit, is_fault) in _RESERVES.items():
        if key in summary and (summary[key] or key not in _IF_ANY):
            alarming = is_fault and summary[key] > NEGLIGIBLE_MWH
            found.append(Finding(label, amount(summary[key], unit), alarming=alarming))
    return found


def _in_baseline(summary: Summary, key: str, unit: str = "MWh") -> str:
    value = summary.get(f"baseline_{key}")
    return "" if value is None else f"baseline {_amount(summary, value, unit)}"


def control(summary: Summary) -> list[Finding]:
    """How often the plant or the controller left the normal path."""

    def count(label: str, key: str, detail: str) -> Finding:
        return Finding(label, number(summary[key]), detail, alarming=summary[key] > 0)

    found = [count("Limit violations", "limit_violations", "counted for each asset and step")]
    if "plans" in summary:
        found.append(count("Fallbacks", "fallbacks", f"of {number(summary['plans'])} plans"))
        found.append(count("Guard actions", "guard_actions", "setpoints corrected"))
    share = summary["local_control_share"]
    return [*found, Finding("Local control", percent(share), "of the assets' time", alarming=share > 0)]
