"""A statement: for the terminal, and as a page, CSV files and a workbook."""

import json
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from heatpilot.model.results.accounts import Statement
from heatpilot.model.site.money.currency import Currency
from heatpilot.reports import reserves
from heatpilot.reports.backtest import fuel
from heatpilot.reports.backtest.run_report import reserve_tables
from heatpilot.reports.findings import Finding
from heatpilot.reports.formats import (
    amount,
    local_time,
    number,
    percent,
    spreadsheet_text,
    write_bytes,
    write_csv,
    write_text,
)
from heatpilot.reports.page import Block, Cards, Notes, Row, Table, render_page
from heatpilot.reports.settlement.sheets import (
    Sheet,
    assets,
    figure,
    fuels,
    in_currency,
    items,
    overview,
    parts,
    reserve_sheets,
    steps,
    workbook,
)
from heatpilot.reports.settlement.summary import caveats, gaps_s, summarise
from heatpilot.reports.text import aligned, paragraphs

_UNITS = {"mwh": "MWh", "t": "t"}
MAX_GAPS_SHOWN = 20
_WIDTH = 110


def statement_text(statement: Statement) -> str:
    summary = summarise(statement)
    head = [_title(summary), *_facts(summary)]
    warnings = [f"{caveat.label.upper()}: {caveat.text}" for caveat in caveats(summary)]
    found = [*_saving(summary), *_totals(summary)]
    figures = aligned([[f.label for f in found], [f.value for f in found]])
    figures = [
        f"{line} {'!' if f.alarming else ' '} {f.detail}" for line, f in zip(figures, found, strict=True)
    ]
    tables = [
        aligned(
            list(
                zip(
                    *zip(*table.columns, strict=True), *([r.label, *r.cells] for r in table.rows), strict=True
                )
            )
        )
        for table in (_table(sheet, statement.site.money) for sheet in (items(summary), assets(summary)))
    ]
    if "reserves" in summary:
        columns, rows = reserves.by_product(summary)
        tables.append(aligned(list(zip(*zip(*columns, strict=True), *rows, strict=True))))
    method = [line for text in summary["method"] for line in textwrap.wrap(text, _WIDTH)]
    return paragraphs(head, warnings, figures, *tables, [f"Gap: {gap}" for gap in _gaps(statement)], method)


def write_statement(statement: Statement, out_dir: Path) -> Path:
    """Returns the page's path."""
    summary, money = summarise(statement), statement.site.money
    shown = [items(summary), assets(summary), parts(statement)]
    every = [overview(summary), *shown, steps(statement), *[fuels(summary)] * bool(statement.fuels)]
    every += reserve_sheets(statement, summary)
    write_text(out_dir / "settlement.json", json.dumps(summary, indent=2) + "\n")
    for sheet in every:
        rows = ([spreadsheet_text(c) if isinstance(c, str) else figure(c) for c in row] for row in sheet.rows)
        write_csv(out_dir / f"settlement-{sheet.name}.csv", list(sheet.columns), rows)
    write_bytes(out_dir / "settlement.xlsx", workbook([in_currency(sheet, money) for sheet in every]))
    blocks: list[Block] = (
        [Cards(_saving(summary), ("\N{MINUS SIGN}", "+", "="))] if summary["comparison"] else []
    )
    blocks += [Cards(_totals(summary)), *(_table(sheet, money, sheet is shown[0]) for sheet in shown)]
    blocks += [*reserve_tables(summary), Notes("Gaps", _gaps(statement)), Notes("Method", summary["method"])]
    path = out_dir / "settlement.html"
    write_text(path, render_page(_title(summary), _facts(summary), caveats(summary), blocks))
    return path


def _title(summary: Mapping[str, Any]) -> str:
    return f"{summary['site']}: settlement of {summary['period']}"


def _facts(summary: Mapping[str, Any]) -> list[str]:
    covered = f"{amount(summary['covered_h'], 'h')} of {amount(summary['period_h'], 'h')}"
    return [
        f"Time zone: {summary['timezone']}",
        f"Covered: {covered} ({percent(summary['covered_h'] / summary['period_h'])})",
        f"Compared: {amount(summary['compared_h'], 'h')}",
    ]


def _paid(summary: Mapping[str, Any], eur: float) -> str:
    return Currency.named_in(summary).text(eur, decimals=2)


def _saving(summary: Mapping[str, Any]) -> list[Finding]:
    if not (comparison := summary["comparison"]):
        return []
    more_mwh, saving_eur = comparison["more_stored_mwh"], comparison["saving_eur"]
    left = f"{amount(abs(more_mwh), 'MWh')} {'less' if more_mwh < 0 else 'more'} left in store"
    how = "simulated" if summary["shadow"] else "metered"
    label = "Would have saved" if summary["shadow"] else "Saving"
    basis = "an estimate, over the compared hours"
    if comparison["heatpilot"]["capacity_eur"] and not comparison["baseline"]["capacity_eur"]:
        basis += "; the baseline sells no reserves"
    return [
        Finding("Baseline cost", _paid(summary, comparison["baseline"]["cost_eur"]), comparison["against"]),
        Finding("Cost with heatpilot", _paid(summary, comparison["heatpilot"]["cost_eur"]), how),
        Finding("Stored-energy correction", _paid(summary, comparison["stored_correction_eur"]), left),
        Finding(label, _paid(summary, saving_eur), basis, saving_eur <= -0.005),
    ]


def _totals(summary: Mapping[str, Any]) -> list[Finding]:
    found = [
        Finding("Metered cost", _paid(summary, summary["metered"]["cost_eur"]), "over the covered hours"),
        Finding("CO2", amount(summary["metered"]["co2_t"], "t"), "by the site file's factors"),
    ]
    if comparison := summary["comparison"]:
        found.append(Finding("CO2 saved", amount(comparison["co2_saved_t"], "t"), "not corrected for stores"))
    return [*found, *fuel.of_summary(summary)]


def _gaps(statement: Statement) -> list[str]:
    zone = statement.site.zone
    lines = [
        f"{local_time(start_s, zone)} to {local_time(end_s, zone)}" for start_s, end_s in gaps_s(statement)
    ]
    more = len(lines) - MAX_GAPS_SHOWN
    return lines[:MAX_GAPS_SHOWN] + [f"{more} more, which --json lists"] * (more > 0)


def _table(sheet: Sheet, money: Currency, has_total: bool = False) -> Table:
    sheet, units = in_currency(sheet, money), {**_UNITS, money.code.lower(): money.code}
    columns = [(heading, units.get(key.rpartition("_")[2], "")) for key, heading in sheet.columns.items()]
    rows = [Row(str(label), [number(float(cell), 2) for cell in cells]) for label, *cells in sheet.rows]
    total = rows.pop() if has_total else None
    return Table(sheet.title, "Income is negative." if has_total else "", columns, rows, total)
