"""What a business case says, in the words that the terminal and the page share."""

from collections.abc import Iterator
from typing import Any

from heatpilot.model.site.money.currency import Currency
from heatpilot.model.time import HOUR_S, format_duration
from heatpilot.reports import findings
from heatpilot.reports.findings import NEGLIGIBLE_MWH, Caveat, Finding, Summary
from heatpilot.reports.formats import amount, money_amount, percent
from heatpilot.reports.trading import reserves

_LABELS = {
    "rate": "Discount rate",
    "lifetime": "Lifetime",
    "investment": "Investment",
    "price": "Electricity price level",
    "spread": "Electricity price spread",
    "fuel": "Fuel price",
}
# A year that lacks less than this share is scaled with a warning, but no alarm.
_NEARLY_WHOLE = 0.98


# Two gains disagree if the smaller is less than this share of the larger.
_AGREEING_SHARE = 0.6
_FORESEEN = {
    "optimum": "one optimisation of the whole period",
    "relaxed_optimum": "one optimisation, in which units may be partly on",
    "closed_loop": "the controller, told the future",
}
_CHOSEN = {"rule": "chosen for the stores and run times", "site": "the site file's", "flag": "as asked"}


def title(summary: Summary) -> str:
    if names := summary["whole_assets"]:
        return f"{summary['site']}: with and without {', '.join(names)}"
    if summary["site"] != summary["against"]:
        return f"{summary['site']} against {summary['against']}"
    others = [row["key"] for row in summary["differences"] if not row["key"].startswith("assets.")]
    changed = ", ".join([*summary["assets"], *others[:3], *["more"] * (len(others) > 3)])
    return f"{summary['site']}: a change to {changed or 'nothing'}"


def facts(summary: Summary) -> list[str]:
    horizon = summary["horizon"]
    periods = (f"{_day(year['start'])} to {_day(year['end'])}" for year in summary["recorded_years"])
    lengths = " against ".join(dict.fromkeys(_hours(horizon[key]) for key in ("hours", "without_hours")))
    coarse = f", in merged steps beyond {_hours(horizon['fine_hours'])}" if horizon["fine_hours"] else ""
    return [
        f"Period: {', '.join(periods)} (UTC)",
        *findings.run_facts(summary),
        f"Horizon: {lengths}, {_CHOSEN[horizon['chosen_by']]}{coarse}",
    ]


def verdict(summary: Summary) -> list[str]:
    """Whether it pays, and what would turn the answer."""
    if not summary["like_for_like"]:
        return ["No verdict: the site does not deliver the same heat with and without the change."]
    pays = summary["npv_eur"] >= 0
    terms = f"at {rate(summary['rate'])} over {in_years(summary['lifetime_years'])}"
    scaled = any(1 / year["scale"] < _NEARLY_WHOLE for year in summary["recorded_years"])
    basis = ", if a part year can stand for a whole one" if scaled else ""
    turns = [
        f"{_LABELS[row['name']].lower()} {setting(row)}"
        for row in summary["sensitivities"]
        if (row["npv_eur"] >= 0) != pays
    ]
    turns += [
        f"every year like {year['label']}"
        for year in summary["recorded_years"]
        if (year["npv_if_every_year_eur"] >= 0) != pays
    ]
    if (summary["perfect_foresight"]["npv_eur"] >= 0) != pays:
        turns.append("perfect foresight")
    if summary["investment_eur"] > 0:
        whole = f" in all of {', '.join(summary['whole_assets'])}" * bool(summary["whole_assets"])
        answer = f"The investment{whole} {'pays' if pays else 'does not pay'} {terms}{basis}."
    else:
        worth = f"{'gains' if pays else 'loses'} {_money(summary, abs(summary['npv_eur']))}"
        unpaid = "With no investment counted, the" if not summary["investment_eur"] else "The"
        answer = f"{unpaid} change {worth} {terms}{basis}."
    return [
        answer,
        f"The answer turns with any one of: {'; '.join(turns)}."
        if turns
        else "No single change that was tried turns the answer.",
    ]


def caveats(summary: Summary) -> list[Caveat]:
    found = [caveat for year in summary["recorded_years"] for caveat in _of_year(year)]
    if summary["like_for_like"] and not all(row["like_for_like"] for row in summary["sensitivities"]):
        text = "In the sensitivities marked with *, the two sites do not deliver the same heat."
        found.append(Caveat("Not like for like", text))
    if summary["objective"] == "cash_flow":
        text = "The gain is that of the owner of all that burns no fuel, and not the whole site's saving."
        if summary["burners"]:
            text += f" It holds neither the fuel nor the earnings of {', '.join(summary['burners'])}."
        found.append(Caveat("Cash flow", text, alarming=bool(summary["burners"])))
    if summary["objective"] == "matching":
        found.append(Caveat("Matching", "The site's objective is to follow wind and sun, not to save money."))
    for year in summary["recorded_years"]:
        found += findings.peak_caveats({**summary, **year, **year["with"]})
    found += [*_on_sight(summary), *_on_question(summary), *_on_reserves(summary)]
    return found + findings.caveats({**summary, "unmet_mwh": 0.0})


def reserve_cases(summary: Summary) -> Iterator[tuple[str, Summary]]:
    """Each run that has reserves, with the words that name it."""
    for year in summary["recorded_years"]:
        for case in ("with", "without"):
            if "reserves" in year[case]:
                yield (
                    f"{year['label']}, {case} the change",
                    {**year[case], **Currency.named_in(summary).stated()},
                )


def _on_reserves(summary: Summary) -> list[Caveat]:
    found = []
    for name, run in reserve_cases(summary):
        for label, text in reserves.simulated_caveats(run):
            found.append(Caveat(label, text if label == reserves.TITLE else f"In {name}, {text}"))
        if (missed_mwh := run["undelivered_mwh"]) > NEGLIGIBLE_MWH:
            text = f"In {name}, {amount(missed_mwh, 'MWh')} of activations were not delivered, nor paid."
            found.append(Caveat("Undelivered reserves", text, alarming=True))
    return list(dict.fromkeys(found))


def _on_sight(summary: Summary) -> Iterator[Caveat]:
    horizon, foreseen = summary["horizon"], summary["perfect_foresight"]
    if summary["policy"] == "milp" and horizon["hours"] < horizon["suited_hours"]:
        hours, suited = _hours(horizon["hours"]), _hours(horizon["suited_hours"])
        text = f"Plans look {hours} ahead, and these sites need {suited}, so the gain may be off."
        yield Caveat("Short horizon", f"{text} Try --horizon {suited}.")
    gains_eur = summary["gain_eur_per_year"], foreseen["gain_eur_per_year"]
    low_eur, high_eur = sorted(map(abs, gains_eur))
    opposed = gains_eur[0] * gains_eur[1] < 0
    if high_eur >= 1 and (opposed or low_eur < _AGREEING_SHARE * high_eur):
        looped, perfect = (_money(summary, eur) for eur in gains_eur)
        text = (
            f"The yearly gain is {looped} in closed loop and {perfect} with perfect foresight. "
            "It depends much on forecasts and control, so try a longer period or horizon before you decide."
        )
        yield Caveat("The two gains disagree", text, alarming=opposed)
    for year in summary["recorded_years"]:
        if abs(year["stored_correction_eur"]) > max(abs(year["period_gain_eur"]) / 2, 1):
            text = (
                f"In {year['label']}, what is left in store counts for "
                f"{_money(summary, year['stored_correction_eur'])} in a gain of "
                f"{_money(summary, year['period_gain_eur'])}. Its price is an estimate, "
                "which weighs less in a longer period."
            )
            yield Caveat("Stored heat matters", text)


def _on_question(summary: Summary) -> Iterator[Caveat]:
    if names := ", ".join(summary["whole_assets"]):
        text = (
            f"The gain is that of all of {names}, against a site with none. An enlargement earns less: "
            "to judge one, leave out --assets, and use --set or --against."
        )
        yield Caveat("Whole assets", text)
    if names := ", ".join(summary["pipes_in_one_site"]):
        text = (
            f"Only one site has {names}, and so pays for pumping. To value the choice of the supply, "
            'use --against a copy of the site in which that asset has mode = "off".'
        )
        yield Caveat("Not like for like", text, alarming=True)
    if not summary["differences"]:
        yield Caveat("No difference", "The two sites are the same.", alarming=True)
    if names := ", ".join(summary["unpriced"]):
        key = Currency.named_in(summary).spelt("investment_eur")
        text = f"What is added to {names} is taken as free. Give {key} in both sites, or --investment."
        yield Caveat("No investment", text, alarming=True)
    if names := ", ".join(n for n, costs in summary["assets"].items() if costs["investment_eur"] < 0):
        text = f"The investment in {names} counts as saved. If it is spent already, add --investment NAME=0."
        yield Caveat("Investment saved", text)
    if names := ", ".join(summary["dated"]):
        text = (
            f"The difference in {names} holds only from or until a date, but the NPV repeats it every year. "
            "Read the gain in the period."
        )
        yield Caveat("Dated change", text, alarming=True)


def _of_year(year: Summary) -> Iterator[Caveat]:
    built, unbuilt, label = year["with"], year["without"], year["label"]
    extra_mwh = unbuilt["unmet_mwh"] - built["unmet_mwh"]
    if abs(extra_mwh) > NEGLIGIBLE_MWH:
        case, effect = ("without", "understates") if extra_mwh > 0 else ("with", "overstates")
        text = (
            f"In {label} the site {case} the change leaves {amount(abs(extra_mwh), 'MWh')} more heat "
            f"unmet, and does not pay for that heat. The gain {effect} its worth. "
            "Give the site a boiler that covers the load in both cases."
        )
        yield Caveat("Not like for like", text, alarming=True)
    elif not year["like_for_like"]:
        demands = (amount(case["heat_demand_mwh"], "MWh") for case in (built, unbuilt))
        text = "In {} the heat demand is {} with the change and {} without.".format(label, *demands)
        yield Caveat("Not like for like", text, alarming=True)
    if year["scale"] != 1:
        text = (
            f"{label} covers only {percent(1 / year['scale'])} of a year, "
            f"and its gain is multiplied by {year['scale']:.4g}. "
            "Load and prices follow the seasons, so decide on whole years."
        )
        yield Caveat("Part year", text, alarming=1 / year["scale"] < _NEARLY_WHOLE)
    for key, what in (("fallbacks", "plans fell back"), ("limit_violations", "limit violations")):
        if built[key] or unbuilt[key]:
            text = f"In {label}, {what}: {built[key]} with the change and {unbuilt[key]} without."
            yield Caveat("Disturbed run", text)


def money(summary: Summary) -> list[Finding]:
    """The terms of the NPV, and last the NPV itself."""
    npv_eur, investment_eur = summary["npv_eur"], summary["investment_eur"]
    residual = ", with the residual value" if summary["residual_eur"] else ""
    terms = f"at {rate(summary['rate'])} over {in_years(summary['lifetime_years'])}"
    alike = summary["like_for_like"]
    return [
        Finding("Discounted gains", _money(summary, npv_eur + investment_eur), f"less fixed costs{residual}"),
        Finding("Investment", _money(summary, investment_eur), "paid at the start"),
        Finding(
            "NPV", _money(summary, npv_eur), terms if alike else "not like for like", npv_eur < 0 or not alike
        ),
    ]


def gains(summary: Summary) -> list[Finding]:
    """The closed loop's beside that with perfect foresight."""
    foreseen = summary["perfect_foresight"]
    how = _FORESEEN[foreseen["method"]] + "; not like for like" * (not foreseen["like_for_like"])
    return [
        Finding(
            "Yearly gain", _money(summary, summary["gain_eur_per_year"]), "closed loop, before fixed costs"
        ),
        Finding("Yearly gain, perfect foresight", _money(summary, foreseen["gain_eur_per_year"]), how),
        Finding(
            "NPV, perfect foresight", _money(summary, foreseen["npv_eur"]), "no controller knows as much"
        ),
    ]


def measures(summary: Summary) -> list[Finding]:
    def payback(label: str, key: str) -> Finding:
        if summary[key] is None:
            return Finding(label, "none", f"within {in_years(summary['lifetime_years'])}")
        return Finding(label, f"{summary[key]:.1f} years")

    years, break_even_eur = summary["recorded_years"], summary["break_even_investment_eur"]
    returns = [
        Finding("IRR", rate(summary["irr"])),
        payback("Payback", "payback_years"),
        payback("Discounted payback", "discounted_payback_years"),
    ]
    found = [
        *(returns if summary["investment_eur"] > 0 else ()),
        Finding("Break-even investment", "none", "it loses money even if free")
        if break_even_eur is None
        else Finding("Break-even investment", _money(summary, break_even_eur), "for an NPV of zero"),
    ]
    if "co2_avoided_t" in years[0]:
        avoided_t = sum(year["co2_avoided_t"] for year in years) / len(years)
        found.append(Finding("CO2 avoided", amount(avoided_t, "t"), "yearly mean"))
    return found


def label(sensitivity: Summary) -> str:
    return _LABELS[sensitivity["name"]]


def setting(sensitivity: Summary) -> str:
    name, value = sensitivity["name"], sensitivity["value"]
    if name == "lifetime":
        return in_years(value)
    return rate(value) if name == "rate" else f"{100 * (value - 1):+.3g} %"


def rate(share: float | None) -> str:
    return "none" if share is None else f"{round(100 * share, 2) + 0.0:g} %"


def in_years(count: int) -> str:
    return "1 year" if count == 1 else f"{count} years"


def _money(summary: Summary, eur: float) -> str:
    return money_amount(eur, Currency.named_in(summary))


def _hours(hours: float) -> str:
    return format_duration(hours * HOUR_S)


def _day(time: str) -> str:
    return time.removesuffix("T00:00:00Z")


def flat_tables(summary: Summary) -> dict[str, list[dict[str, Any]]]:
    def flat(row: Summary) -> dict[str, Any]:
        return {key: value for key, value in row.items() if not isinstance(value, dict)}

    years, cases = summary["recorded_years"], ("with", "without")
    return {
        "differences": summary["differences"],
        "years": [flat(year) for year in years],
        "runs": [
            {"label": year["label"], "case": case, **flat(year[case])} for year in years for case in cases
        ],
        "cash_flows": summary["cash_flows"],
        "sensitivities": summary["sensitivities"],
    }
