"""The files that a backtest or the demo leaves behind."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.model.quantities import Floats
from heatpilot.model.results.run import Comparison, RunRecord
from heatpilot.model.results.saving import policy_name
from heatpilot.model.time import format_time
from heatpilot.reports import findings
from heatpilot.reports.backtest import bound, fuel, logged, supply
from heatpilot.reports.backtest.opening import opening, shown_saving
from heatpilot.reports.backtest.run_charts import overview, run_charts
from heatpilot.reports.backtest.workbook import write_run_workbook
from heatpilot.reports.charts import Paint, paints
from heatpilot.reports.findings import MARKET_MONEY
from heatpilot.reports.formats import (
    decimals_for,
    local_time,
    number,
    spreadsheet_text,
    write_csv,
    write_text,
)
from heatpilot.reports.page import Bars, Block, Cards, Notes, Row, Table, render_page, waterfalls
from heatpilot.reports.settlement import households
from heatpilot.reports.trading import reserves
from heatpilot.reports.workbook import MOST_ROWS


def write_run_csv(comparison: Comparison, out_dir: Path) -> None:
    """Writes `totals.csv` and `assets.csv`, with reserves `reserves.csv`, and against a log `units.csv`."""
    records = {"run": comparison.run, "baseline" if comparison.log is None else "log": comparison.baseline}
    edges = {case: [format_time(time_s) for time_s in r.grid.edges_s.tolist()] for case, r in records.items()}

    keys = _keys(record.totals for record in records.values())
    rows = (row for case, r in records.items() for row in _rows(edges[case], [case], r.totals, keys))
    write_csv(out_dir / "totals.csv", ["time", "end", "case", *keys], rows)

    keys = _keys(columns for record in records.values() for columns in record.assets.values())
    rows = (
        row
        for case, record in records.items()
        for name, columns in record.assets.items()
        for row in _rows(edges[case], [case, spreadsheet_text(name)], columns, keys)
    )
    write_csv(out_dir / "assets.csv", ["time", "end", "case", "asset", *keys], rows)

    if sold := comparison.run.reserve_rows:
        keys = _keys(one.columns for one in sold)
        rows = (
            row
            for one in sold
            for row in _rows(
                edges["run"], [spreadsheet_text(one.reserve), one.product, one.direction], one.columns, keys
            )
        )
        write_csv(out_dir / "reserves.csv", ["time", "end", "reserve", "product", "direction", *keys], rows)

    if comparison.log is not None:
        figures = ("heat_mwh", "starts", "cost_eur")
        rows = (
            [
                case,
                spreadsheet_text(name),
                *("" if (v := unit[side + k]) is None else round(v, 6) for k in figures),
            ]
            for case, side in (("run", ""), ("log", "baseline_"))
            for name, unit in comparison.log.units.items()
        )
        write_csv(out_dir / "units.csv", ["case", "asset", *figures], rows)


def _keys(tables: Iterable[Mapping[str, Floats]]) -> list[str]:
    return list(dict.fromkeys(key for table in tables for key in table))


def _rows(
    edges: Sequence[str], labels: Sequence[str], columns: Mapping[str, Floats], keys: Sequence[str]
) -> Iterator[Sequence[object]]:
    length = len(edges) - 1
    cells = [_cells(columns[key]) if key in columns else [""] * length for key in keys]
    return zip(edges[:-1], edges[1:], *([label] * length for label in labels), *cells, strict=True)


def _cells(values: Floats) -> Sequence[object]:
    return [value if math.isfinite(value) else "" for value in (values.round(6) + 0.0).tolist()]


class AssetTotals(NamedTuple):
    heat_out_mwh: float
    heat_in_mwh: float
    electricity_mwh: float
    running_cost_eur: float
    starts: int | None
    full_load_h: float | None


def asset_totals(record: RunRecord, name: str) -> AssetTotals:
    asset, columns, hours = record.site.assets[name], record.assets[name], record.grid.hours
    heat_out_mwh = float(np.maximum(columns["heat_mw"], 0) @ hours)
    electricity_mwh = float(columns["electricity_mw"] @ hours)
    starts = full_load_h = None
    if actuators := asset.actuators({}):
        main = actuators[0]
        rated_heat_mw = main.high * sum(mw for _, mw in main.heat_per_unit)
        rated_electricity_mw = main.high * main.electricity_per_unit
        if rated_heat_mw > 0:
            full_load_h = heat_out_mwh / rated_heat_mw
        elif rated_electricity_mw:
            full_load_h = electricity_mwh / rated_electricity_mw
        if main.role is Role.PRODUCER and main.point in columns:
            running = (
                np.append(asset.initial_values().get(main.point, 0), columns[main.point]) > NEGLIGIBLE_MW
            )
            starts = int((running[1:] & ~running[:-1]).sum())
    heat_in_mwh = float(np.maximum(-columns["heat_mw"], 0) @ hours)
    running_cost_eur = float(columns["running_cost_eur"].sum())
    return AssetTotals(heat_out_mwh, heat_in_mwh, electricity_mwh, running_cost_eur, starts, full_load_h)


_COLUMNS = (
    ("Asset", ""),
    ("Heat out", "MWh"),
    ("In baseline", "MWh"),
    ("Heat in", "MWh"),
    ("Electricity", "MWh"),
    ("Running cost", "EUR"),
    ("Starts", ""),
    ("Full-load hours", "h"),
)
_CAPTION = (
    "Running cost is fuel, CO2, levies and starts, less premiums; "
    "electricity is paid at the grid, and is negative where generated. "
    "Starts are counted from step to step."
)

_LOSSES = {
    "curtailed_mwh": "Wind and sun curtailed",
    "cooled_mwh": "Heat cooled",
    "stagnated_mwh": "Solar heat lost to stagnation",
    "store_loss_mwh": "Lost in batteries",
    "ground_extracted_mwh": "Taken from the ground",
    "ground_injected_mwh": "Put into the ground",
}


def loss_tables(comparison: Comparison) -> list[Table]:
    """One table, or none for a site with nothing to show in it."""
    records = (comparison.run, comparison.baseline)
    totals = {
        label: [float(record.totals[key].sum()) for record in records]
        for key, label in _LOSSES.items()
        if all(key in record.totals for record in records)
    }
    if not any(mwh > NEGLIGIBLE_MW for pair in totals.values() for mwh in pair):
        return []
    decimals = decimals_for(max(map(max, totals.values())) / 10)
    rows = [Row(label, [number(mwh, decimals) for mwh in pair]) for label, pair in totals.items()]
    caption = "Electricity that a store loses is not counted as curtailed, but it is just as unused."
    columns = (("Energy", ""), ("This run", "MWh"), ("Baseline", "MWh"))
    return [Table("Curtailment and losses", caption, columns, rows)]


def asset_table(comparison: Comparison, paints: Mapping[str, Paint]) -> Table:
    run, money = comparison.run, comparison.run.site.money
    totals = {name: asset_totals(run, name) for name in run.assets}
    decimals = decimals_for(max(max(t.heat_out_mwh, abs(t.electricity_mwh)) for t in totals.values()) / 10)

    def cell(value: float | None, decimals: int = 0) -> str:
        return "" if value is None else number(value, decimals)

    of_site = {"Electricity bought less sold": float(run.totals["electricity_cost_eur"].sum())}
    for key, label in MARKET_MONEY.items():
        if key in run.totals:
            stand_in = reserves.at_stand_in(run.reserve_income()) if key == "capacity_eur" else ""
            of_site[label + f", {stand_in}" * bool(stand_in)] = float(run.totals[key].sum())
    if "sales_eur" in run.totals:
        of_site["Heat sold"] = -float(run.totals["sales_eur"].sum())
    costs_eur = [*(total.running_cost_eur for total in totals.values()), *of_site.values()]
    cost = round(money.of(run.cost_eur))
    costs = (money.of(eur) for eur in costs_eur)

    rows = []
    for name, total in totals.items():
        in_baseline_mwh = asset_totals(comparison.baseline, name).heat_out_mwh
        energies_mwh = (total.heat_out_mwh, in_baseline_mwh, total.heat_in_mwh, total.electricity_mwh)
        cells = [cell(energy_mwh, decimals) for energy_mwh in energies_mwh]
        cells += [cell(next(costs)), cell(total.starts), cell(total.full_load_h, 1)]
        rows.append(Row(run.site.label(name), cells, paints[name]))

    def cost_row(label: str, value: float) -> Row:
        return Row(label, ["", "", "", "", number(value), "", ""])

    rows += [cost_row(label, next(costs)) for label in of_site]
    columns = [(title, money.code if unit == "EUR" else unit) for title, unit in _COLUMNS]
    return Table("Assets", _CAPTION, columns, rows, total=cost_row("Cost", cost))


def reserve_tables(summary: findings.Summary, title: str = reserves.TITLE) -> list[Table]:
    """One table, or none for a site without reserves."""
    if not summary.get("reserves"):
        return []
    columns, cells = reserves.by_product(summary)
    *rows, total = (Row(label, rest) for label, *rest in cells)
    return [Table(title, reserves.CAPTION, columns, rows, total)]


def _household_tables(summary: findings.Summary) -> list[Table]:
    if "household_year" not in summary:
        return []
    columns, cells = households.by_equipment(summary)
    return [
        Table(households.TITLE, households.CAPTION, columns, [Row(label, rest) for label, *rest in cells])
    ]


def _write_households(comparison: Comparison, out_dir: Path) -> None:
    run, baseline = comparison.run.households, comparison.baseline.households
    if fleets := {name: own.against(baseline[name]) for name, own in run.items() if name in baseline}:
        fits = households.statement_rows(fleets) <= MOST_ROWS
        for name in ("households.csv", *["households.xlsx"] * fits):
            households.write_statements(out_dir / name, fleets, comparison.run.site, simulated=True)


def _beside_log(summary: findings.Summary, paints: Mapping[str, Paint]) -> Table:
    columns, cells = logged.units_side_by_side(summary)
    own = [paints[name] for name in summary["log"]["units"]]
    *rows, total = (Row(label, rest, paint) for (label, *rest), paint in zip_longest(cells, own))
    return Table("The logged operation and this run", logged.UNITS_CAPTION, columns, rows, total)


def _beside_bound(summary: findings.Summary) -> list[Bars]:
    if not (above_eur := [case.above_eur for case in bound.cases(summary)]):
        return []
    return [Bars(bound.TITLE, bound.method(summary), bound.HEADINGS, bound.cells(summary), above_eur)]


def write_run_report(comparison: Comparison, out_dir: Path) -> Path:
    """Writes the summary, the CSV files, the workbooks and `report.html`, whose path it returns."""
    write_text(out_dir / "summary.json", json.dumps(comparison.summary(), indent=2) + "\n")
    write_run_csv(comparison, out_dir)
    write_run_workbook(out_dir / "report.xlsx", comparison)
    _write_households(comparison, out_dir)
    path = out_dir / "report.html"
    write_text(path, _page(comparison))
    return path


def _page(comparison: Comparison) -> str:
    """From the answer to the detail: what was done, the saving and its parts, charts, tables and notes."""
    run, summary = comparison.run, comparison.summary()
    start, end = (local_time(time_s, run.site.zone) for time_s in run.grid.edges_s[[0, -1]])
    asset_paints, parts = paints(run.assets), supply.split(summary)
    compared, result, sources, *possible = opening(summary)
    blocks: list[Block] = [
        overview(comparison, asset_paints),
        Cards(findings.money(summary), signs=("\N{MINUS SIGN}", "+", "=")),
        Notes("The saving in short", [f"{result} {sources}", *possible]),
        *_beside_bound(summary),
        *waterfalls(shown_saving(summary)),
        *([Cards([*parts, findings.money(summary)[-1]], signs=("+", "+", "+", "="))] if parts else []),
        Notes("Against the best fixed curve", list(supply.sentences(summary))),
        Cards(findings.flaws(summary), title="What the assumed flaws cost"),
        Cards([*findings.heat(summary), *findings.control(summary)], title="Heat and control"),
        *run_charts(comparison, asset_paints, findings.baseline_name(summary)),
        _beside_log(summary, asset_paints) if comparison.log else asset_table(comparison, asset_paints),
        Notes("The log against the site file", logged.log_findings(summary) if comparison.log else ()),
        Cards(findings.trading(summary), title="Markets"),
        *reserve_tables(summary),
        *_household_tables(summary),
        Cards([*fuel.of_summary(summary), *findings.aims(summary)], title="Other totals"),
        *loss_tables(comparison),
        Notes("Assumed flaws", comparison.flaws.described()),
        Notes("Notes", comparison.notes),
        Notes("Examples of limit violations", run.violation_examples),
        Notes("Examples of limit violations in the baseline", comparison.baseline.violation_examples),
    ]
    title = f"{run.site.name}: {policy_name(comparison.policy)} against {findings.baseline_name(summary)}"
    facts = [f"{start} to {end}", f"Data: {comparison.data_source}"]
    return render_page(title, facts, findings.caveats(summary), blocks, [compared, result])
