"""A statement's tables, for its page, its CSV files and its workbook."""

import io
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from heatpilot.model.results.accounts import COST_ITEMS, Statement
from heatpilot.model.site.money.currency import Currency
from heatpilot.model.time import format_time
from heatpilot.reports.findings import MARKET_MONEY
from heatpilot.reports.reserves import by_table

ITEMS = {
    "energy_eur": "Day-ahead electricity",
    "fees_eur": "Grid fees",
    "peak_eur": "Peak charges",
    "running_eur": "Fuel, upkeep, taxes and starts",
    "sales_eur": "Heat sales",
    **MARKET_MONEY,
}
_OF_ASSETS = {
    "heat_mwh": "Heat",
    "electricity_mwh": "Electricity",
    "electricity_eur": "Day-ahead",
    "fuel_eur": "Fuel",
    "upkeep_eur": "Upkeep",
    "taxes_eur": "Taxes",
    "starts_eur": "Starts",
    "co2_t": "CO2",
}


class Sheet(NamedTuple):
    name: str
    title: str
    columns: Mapping[str, str]  # each key's heading
    rows: Sequence[Sequence[str | float]]  # NaN is an empty cell


def in_currency(sheet: Sheet, money: Currency) -> Sheet:
    """For people. A key with `eur` heads a column, or in the summary a row."""

    def own(key: str, cell: str | float) -> str | float:
        return cell if isinstance(cell, str) or money.spelt(key) == key else money.of(cell)

    if sheet.name == "summary":
        return sheet._replace(rows=[[money.spelt(str(key)), own(str(key), cell)] for key, cell in sheet.rows])
    rows = [[own(key, cell) for key, cell in zip(sheet.columns, row, strict=True)] for row in sheet.rows]
    return sheet._replace(columns={money.spelt(key): text for key, text in sheet.columns.items()}, rows=rows)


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


def fuels(summary: Mapping[str, Any]) -> Sheet:
    """A row for each fuel, and one for each of its quotas."""
    keys = ("fuel", "fuel_mwh", "cost_eur", "amount", "unit", "from", "to", "quota_mwh", "used_mwh")
    rows: list[list[str | float]] = []
    for name, use in summary["fuels"].items():
        rows.append([name, use["mwh"], use["cost_eur"], use["amount"], use["unit"], *[math.nan] * 4])
        rows += [[name, *[math.nan] * 4, q["from"], q["to"], q["mwh"], q["used_mwh"]] for q in use["quotas"]]
    return Sheet("fuels", "Fuel", {key: key for key in keys}, rows)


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


def reserve_sheets(statement: Statement, summary: Mapping[str, Any]) -> list[Sheet]:
    """Each reserve and direction over the period, and step by step. None for a site without reserves."""
    every = [rows for stretch in statement.stretches for rows in stretch.reserves]
    if not every:
        return []
    labels, tables = ("reserve", "product", "direction"), list(by_table(summary))
    totals: list[Sequence[str | float]] = [[*named, *own.values()] for *named, own in tables]
    by_step: list[Sequence[str | float]] = []
    for one in every:
        edges = [format_time(time_s) for time_s in one.edges_s.tolist()]
        cells = zip(edges[:-1], edges[1:], *(values.tolist() for values in one.columns.values()), strict=True)
        by_step += [
            [start, end, one.reserve, one.product, one.direction, *rest] for start, end, *rest in cells
        ]
    keys = ("time", "end", *labels, *every[0].columns)
    return [
        Sheet("reserves", "Reserves", {key: key for key in (*labels, *tables[0][-1])}, totals),
        Sheet("reserve-steps", "Reserves by step", {key: key for key in keys}, by_step),
    ]


def overview(summary: Mapping[str, Any]) -> Sheet:
    """So that a spreadsheet does not travel without its result, method and caveats."""
    facts = {**summary, "cost_eur": summary["metered"]["cost_eur"], **(summary["comparison"] or {})}
    facts["co2_t"] = summary["metered"]["co2_t"]
    rows = [[key, value] for key, value in facts.items() if isinstance(value, str | float)]
    rows += [[key, text] for key in ("caveats", "method") for text in summary[key]]
    rows += [["gap", f"{gap['start']}/{gap['end']}"] for gap in summary["gaps"]]
    return Sheet("summary", "Summary", {"key": "Key", "value": "Value"}, rows)


def figure(value: float) -> float | None:
    return round(value, 6) + 0.0 if math.isfinite(value) else None


def workbook(every: Sequence[Sheet]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book, file = Workbook(write_only=True), io.BytesIO()
    for sheet in every:
        page = book.create_sheet(sheet.name)
        page.freeze_panes = "B2"
        for column in range(len(sheet.columns)):
            page.column_dimensions[get_column_letter(column + 1)].width = 24
        for row in (list(sheet.columns), *sheet.rows):
            cells: list[object] = []
            for value in row:
                if isinstance(value, str):
                    cell = WriteOnlyCell(page, "".join(c if c.isprintable() else " " for c in value))
                    cell.data_type = "s"  # never a formula
                    cells.append(cell)
                else:
                    cells.append(figure(value))
            page.append(cells)
    book.save(file)
    return file.getvalue()
