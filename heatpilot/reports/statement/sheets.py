"""A statement's tables, which the terminal, the page, the CSV files and the workbook share."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from heatpilot.model.statement import COST_ITEMS, Statement
from heatpilot.model.time import format_time
from heatpilot.reports.findings import MARKET_MONEY

ITEMS = {
    "energy_eur": "Day-ahead electricity",
    "fees_eur": "Grid fees",
    "peak_eur": "Peak charges",
    "running_eur": "Fuel, taxes and starts",
    "sales_eur": "Heat sales",
    **MARKET_MONEY,
}
_OF_ASSETS = {
    "heat_mwh": "Heat",
    "electricity_mwh": "Electricity",
    "electricity_eur": "Day-ahead",
    "fuel_eur": "Fuel",
    "taxes_eur": "Taxes",
    "starts_eur": "Starts",
    "co2_t": "CO2",
}
_UNITS = {"eur": "EUR", "mwh": "MWh", "t": "t"}


class Sheet(NamedTuple):
    name: str
    title: str
    columns: Mapping[str, str]  # each key's heading
    rows: Sequence[Sequence[str | float]]  # NaN is an empty cell


def unit_of(key: str) -> str:
    return _UNITS.get(key.rpartition("_")[2], "")


def items(summary: Mapping[str, Any]) -> Sheet:
    cases, columns = [summary["metered"]], {"item": "Item", "metered_eur": "Metered"}
    if comparison := summary["comparison"]:
        cases += [comparison["heatpilot"], comparison["baseline"]]
        columns |= {"heatpilot_eur": "Compared: heatpilot", "baseline_eur": "Compared: baseline"}
    shown = {key: ITEMS[key] for key in COST_ITEMS if any(round(case[key], 2) for case in cases)}
    rows = [[label, *(case[key] for case in cases)] for key, label in (shown | {"cost_eur": "Cost"}).items()]
    return Sheet("items", "Cost by item", columns, rows)


def assets(summary: Mapping[str, Any]) -> Sheet:
    columns = {"asset": "Asset", **_OF_ASSETS}
    rows = {
        name: [name, *(values.get(key, math.nan) for key in _OF_ASSETS)]
        for name, values in summary["metered"]["assets"].items()
    }
    if comparison := summary["comparison"]:
        side = "heatpilot" if summary["shadow"] else "baseline"
        columns[f"{side}_heat_mwh"] = f"Heat, {side}"
        for name, row in rows.items():
            row.append(comparison[side]["assets"].get(name, {}).get("heat_mwh", math.nan))
    return Sheet("assets", "Metered, by asset", columns, list(rows.values()))


def parts(statement: Statement) -> Sheet:
    """A year by months, a month by days, and a day by hours."""
    form = ("%Y-%m", "%Y-%m-%d", "%H:00 %Z")[statement.period.count("-")]
    keys = [key for key in COST_ITEMS if any(s.rows[key].any() for s in statement.stretches if key in s.rows)]
    columns = {key: ITEMS[key] for key in keys} | {"cost_eur": "Cost", "co2_t": "CO2"}
    sums: dict[str, dict[str, float]] = defaultdict(lambda: dict.fromkeys(columns, 0.0))
    for stretch in statement.stretches:
        for index, middle_s in enumerate((stretch.edges_s[:-1] + stretch.edges_s[1:]) / 2):
            part = sums[datetime.fromtimestamp(middle_s, statement.site.zone).strftime(form)]
            for key in part.keys() & stretch.rows.keys():
                part[key] += float(stretch.rows[key][index])
    rows: list[list[str | float]] = [[label, *part.values()] for label, part in sums.items()]
    return Sheet("parts", "Metered, over the period", {"part": "When", **columns}, rows)


def steps(statement: Statement) -> Sheet:
    keys = list(dict.fromkeys(key for stretch in statement.stretches for key in stretch.rows))
    rows: list[Sequence[str | float]] = []
    for s in statement.stretches:
        edges = [format_time(time_s) for time_s in s.edges_s.tolist()]
        length = len(edges) - 1
        cells = (s.rows[key].tolist() if key in s.rows else [math.nan] * length for key in keys)
        compared = ["no" if s.calculated is None else "yes"] * length
        rows += zip(edges[:-1], edges[1:], compared, *cells, strict=True)
    return Sheet("steps", "Steps", {key: key for key in ("time", "end", "compared", *keys)}, rows)


def overview(summary: Mapping[str, Any]) -> Sheet:
    """So that a spreadsheet does not travel without its result, method and caveats."""
    facts = {**summary, "cost_eur": summary["metered"]["cost_eur"], **(summary["comparison"] or {})}
    facts["co2_t"] = summary["metered"]["co2_t"]
    rows = [[key, value] for key, value in facts.items() if isinstance(value, str | float)]
    rows += [[key, text] for key in ("caveats", "method") for text in summary[key]]
    rows += [["gap", f"{gap['start']}/{gap['end']}"] for gap in summary["gaps"]]
    return Sheet("summary", "Summary", {"key": "Key", "value": "Value"}, rows)
