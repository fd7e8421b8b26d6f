"""What a sweep's summary says, in the words that the terminal and the page share."""

import json
from collections.abc import Iterator
from typing import Any

from heatpilot.reports import findings
from heatpilot.reports.findings import Caveat, Summary
from heatpilot.reports.formats import amount, decimals_for, number, percent
from heatpilot.reports.page import Row, Table

_SHORTFALLS = {
    "unmet_mwh": ("Unmet heat", "MWh"),
    "cold_house_h": ("Cold houses", "house-hours"),
    "cold_draws": ("Cold draws", "draws"),
    "hygiene_breaches": ("Hygiene breaches", "times"),
}
# A year that lacks less than this share is scaled with a warning, but no alarm.
_NEARLY_WHOLE = 0.98


def title(summary: Summary) -> str:
    count = len(summary["ranking"])
    return f"{summary['site']}: sweep of {count:,} variant{'s' * (count != 1)}"


def facts(summary: Summary) -> list[str]:
    years = ", ".join(year["label"] for year in summary["years"])
    return [f"Years: {years}", *(f"{k.capitalize()}: {summary[k]}" for k in ("data", "policy", "foresight"))]


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def short_key(key: str) -> str:
    return key.removeprefix("assets.")


def label(row: Summary) -> str:
    return ", ".join(f"{short_key(key)} = {value_text(value)}" for key, value in row["settings"].items())


def verdict(summary: Summary) -> list[str]:
    first, *others = summary["ranking"]
    capital = {"in": "with", "partly": "with part of the", "out": "without"}[summary["capital"]]
    lines = [f"First: {label(first)}, at {amount(first['total_eur'], 'EUR')} a year {capital} capital cost."]
    peers = [row for row in others if not row["falls_short"]]
    if ties := sum(row["rank"] == 1 for row in peers):
        lines.append(f"It shares first place with {ties} more.")
    elif peers:
        lines.append(f"Second: {label(peers[0])}, at {amount(peers[0]['above_first_eur'], 'EUR')} more.")
    for place, run in enumerate(first["runs"] if len(first["runs"]) > 1 else ()):
        best = min([first, *peers], key=lambda row: row["runs"][place]["total_eur_per_year"])
        if run["total_eur_per_year"] - best["runs"][place]["total_eur_per_year"] >= 1:
            lines.append(f"In {run['year']} alone, {label(best)} is cheaper.")
    return lines


def caveats(summary: Summary) -> list[Caveat]:
    found = [*_on_heat(summary), _on_capital(summary), *_on_money(summary)]
    for year in summary["years"]:
        if year["scale"] != 1:
            text = (
                f"{year['label']} covers only {percent(1 / year['scale'])} of a year, and amounts are scaled "
                "to a whole one. Load and prices follow the seasons, so decide on whole years."
            )
            found.append(Caveat("Part year", text, alarming=1 / year["scale"] < _NEARLY_WHOLE))
    for key, what in (("fallbacks", "Plans fell back"), ("limit_violations", "Limits were violated")):
        if count := sum(row[key] > 0 for row in summary["ranking"]):
            found.append(
                Caveat("Disturbed runs", f"{what} in {count} of the variants; see {key} in the results.")
            )
    return found + findings.caveats(summary)


def _on_heat(summary: Summary) -> Iterator[Caveat]:
    rows, shortest = summary["ranking"], min(1 / year["scale"] for year in summary["years"])
    lacks = [
        f"{name.lower()} {amount(rows[0][key], unit)}"
        for key, (name, unit) in _SHORTFALLS.items()
        if rows[0].get(key, 0.0) * shortest > findings.NEGLIGIBLE_MWH
    ]
    if lacks:
        yield Caveat("Even the first falls short", f"In a year: {', '.join(lacks)}.", alarming=True)
    if count := sum(row["falls_short"] for row in rows):
        text = (
            f"{count} of the variants, marked with *, served consumers worse than the first. "
            "Heat that is not made costs nothing, so they rank last however cheap they look."
        )
        yield Caveat("Heat comes first", text, alarming=True)
    if not summary["same_demand"]:
        yield Caveat("Not like for like", "The variants' heat demand differs, and their cost with it.", True)


def _on_capital(summary: Summary) -> Caveat:
    free = ""
    if summary["unpriced"]:
        free = (
            f" A change of {', '.join(summary['unpriced'])} is taken as free, which favours larger plant. "
            "Capital cost counts for assets.NAME.size if the asset has investment_eur."
        )
    if summary["capital"] == "out":
        return Caveat("Capital cost is out", f"The ranking is by running cost alone.{free}")
    text = (
        f"The total holds the annuity, at {100 * summary['rate']:g} %, and the fixed costs of "
        f"{', '.join(summary['capital_of'])}.{free}"
    )
    return Caveat("Capital cost is partly in" if free else "Capital cost is in", text, alarming=bool(free))


def _on_money(summary: Summary) -> Iterator[Caveat]:
    if keys := summary["prices_varied"]:
        yield Caveat("Prices vary", f"A variant can rank higher through {', '.join(keys)} alone.")
    if summary["money"] == "cash_flow":
        text = "The running cost is minus the cash flow of the owner of all that burns no fuel."
        yield Caveat("Cash flow", text)
    elif others := [kind for kind in summary["objectives"] if kind != "cost"]:
        yield Caveat("Other objective", f"Plans aim at {', '.join(others)}, but the ranking is by cost.")
    if capacity_eur := min(row.get("capacity_eur", 0.0) for row in summary["ranking"]):
        text = f"Up to {amount(-capacity_eur, 'EUR')} a year is reserve capacity, sold at the price asked."
        yield Caveat("Stand-in capacity price", text)


def rank_text(row: Summary) -> str:
    return f"{row['rank']}{' *' * row['falls_short']}"


def ranking_table(summary: Summary) -> Table:
    ranking = summary["ranking"]
    figures = {key: heading for key, heading in _SHORTFALLS.items() if key in ranking[0]}
    figures |= {"running_eur": ("Running", "EUR"), "stored_correction_eur": ("Stored heat", "EUR")}
    if summary["capital"] != "out":
        figures["capital_eur"] = "Capital", "EUR"
    figures |= {"total_eur": ("Total", "EUR"), "above_first_eur": ("Above first", "EUR")}
    if "co2_t" in ranking[0]:
        figures["co2_t"] = "CO2", "t"

    def cell(row: Summary, key: str) -> str:
        return number(row[key], decimals_for(round(row[key], 2)) if key in _SHORTFALLS else 0)

    rows = [
        Row(rank_text(row), [*map(value_text, row["settings"].values()), *(cell(row, k) for k in figures)])
        for row in ranking
    ]
    columns = [("Rank", ""), *((short_key(key), "") for key in summary["vary"]), *figures.values()]
    caption = "Amounts are those of a mean year. Stored heat is the cost of what a run took out of store."
    return Table("Ranking", caption, columns, rows)
