"""The week as a page, a workbook and a CSV file."""

import io
import math
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path

import numpy as np

from heatpilot.model.results.week import Week
from heatpilot.model.series_names import PRICE
from heatpilot.reports.charts import MUTED, Panel, Timeline, curve, paints, steps, time_figure, wall_clock
from heatpilot.reports.explain.switches import Switch, switches
from heatpilot.reports.findings import Caveat
from heatpilot.reports.formats import spreadsheet_text, write_bytes, write_csv, write_text
from heatpilot.reports.page import Block, Chart, Notes, Row, Table, render_page
from heatpilot.reports.production import production_panel
from heatpilot.reports.week import summary, tables
from heatpilot.reports.week.tables import Cell, Column, Sheet

MAX_PAGE_SWITCHES = 300
_MAX_STORE_PANELS = 4
_WIDEST_COLUMN = 110


def write_week(week: Week, folder: Path) -> Path:
    """Writes `report.html`, `plan.xlsx` and `plan.csv`, and returns the page."""
    found, stepwise = switches(week.plan, week.window), tables.every_step(week)
    daily = [tables.heat_by_day(week), *[tables.fuel_by_day(week)] * bool(week.fuels)]
    daily.append(tables.electricity_by_day(week))
    sheets = [
        tables.switch_list(week, found),
        *daily,
        tables.cost_by_item(week),
        stepwise,
        tables.sources(week),
    ]
    write_text(page := folder / "report.html", _page(week, found, daily))
    write_bytes(folder / "plan.xlsx", _workbook([_overview(week, found), *sheets]))
    header = [spreadsheet_text(_heading(column)).replace('"', '""') for column in stepwise.columns[1:]]
    rows = ([_csv_cell(cell) for cell in row] for row in stepwise.rows)
    write_csv(folder / "plan.csv", ["time", *(f'"{text}"' for text in header)], rows)
    return page


def _heading(column: Column) -> str:
    return f"{column.heading} ({column.unit})" if column.unit else column.heading


def _csv_cell(cell: Cell) -> object:
    if isinstance(cell, date):
        return cell.isoformat()
    return round(cell, 6) + 0.0 if isinstance(cell, float) else cell


def _page(week: Week, found: Sequence[Switch], daily: Sequence[Sheet]) -> str:
    caveats = [Caveat("Shortfall", text, alarming=True)] if (text := summary.shortfall(week)) else []
    caveats += [Caveat("Warning", text) for text in week.warnings]
    slow = [switch for switch in found if summary.is_slow(week, switch)]
    quick = [switch for switch in found if not summary.is_slow(week, switch)]
    groups = [(slow, "Starts and stops"), (quick, "Starts and stops of the units that start freely")]
    lists = [
        _switch_table(week, *group) for group in (groups if slow else [(quick, groups[0][1])]) if group[0]
    ]
    blocks: list[Block] = [
        Notes("In short", [*summary.sentences(week, found), summary.FORESIGHT[week.foresight]]),
        _chart(week),
        *lists[:1],
        *map(_table, [*daily, tables.cost_by_item(week, rounded=True)]),
        *lists[1:],
        Notes("The state at the start", week.told),
        Notes("Assumed", week.assumed),
        _table(tables.sources(week)),
        Notes("Notes on the data", week.notes),
    ]
    facts = [summary.period(week), f"Times in {week.site.timezone}", f"Status: {week.plan.status}"]
    return render_page(f"Plan for {week.site.name}", facts, caveats, blocks)


def _switch_table(week: Week, found: Sequence[Switch], title: str) -> Table:
    sheet = tables.switch_list(week, found[:MAX_PAGE_SWITCHES], title)
    more = f" These are the first of {len(found):,}; the workbook has all." * (len(found) > MAX_PAGE_SWITCHES)
    return _table(sheet._replace(caption=sheet.caption + more))


def _table(sheet: Sheet) -> Table:
    def row(cells: Sequence[Cell]) -> Row:
        label, *texts = sheet.texts(cells)
        return Row(label, texts)

    columns = [(column.heading, column.unit) for column in sheet.columns]
    total = row(sheet.total) if sheet.total else None
    is_prose = sheet.columns[-1].decimals is None
    return Table(sheet.title, sheet.caption, columns, list(map(row, sheet.rows)), total, is_prose)


def _chart(week: Week) -> Chart:
    site, plan = week.site, week.plan
    timeline, paint = Timeline(plan.grid, site.zone), paints(site.assets)
    load_mw, dumped_mw = (tables.network_total(week, key) for key in ("load_mw", "dumped_mw"))
    panels = [production_panel(site, timeline, paint, plan.assets, load_mw, plan.unmet_mw, dumped_mw)]
    for name, level_mwh in list(tables.levels(week).items())[:_MAX_STORE_PANELS]:
        at_edges = timeline.at_edges(week.window.measured(name, "level_mwh"), level_mwh)
        line = curve(timeline, f"{name} level", at_edges, paint[name].colour) | {"showlegend": False}
        panels.append(Panel(f"Level of {name}, MWh", [line | {"fill": "tozeroy"}], 110))
    for name, courses in tables.supplies(week).items():
        looks = ((paint[name].colour, "solid"), (MUTED, "dash"), (MUTED, "dot"))
        lines = [
            steps(timeline, *course, *look) for course, look in zip(courses.items(), looks, strict=False)
        ]
        panels.append(Panel(timeline.mean_of(f"Supply of {name}, °C"), lines, 130, from_zero=False))
    price = steps(timeline, "Price", site.money.of(plan.series[PRICE])) | {"showlegend": False}
    panels.append(Panel(timeline.mean_of(f"Electricity price, {site.money.code}/MWh"), [price], 130))
    figure = time_figure(timeline, panels)
    loads = [table.metered.load_series for table in site.heat_networks.values()]
    shaded = {
        ("y", span) for name in loads if name in week.origins for span in week.origins[name].own_spans_s
    }
    shaded |= {(f"y{len(panels)}", span) for span in week.origins[PRICE].own_spans_s}
    figure["layout"]["shapes"] = [_shade(week, axis, span_s) for axis, span_s in sorted(shaded)]
    caption = "Heat that goes into a store is drawn below zero. Drag to zoom, and double-click to zoom out."
    return Chart("Production", "Shaded parts are own forecasts. " * bool(shaded) + caption, figure)


def _shade(week: Week, axis: str, span_s: tuple[float, float]) -> dict[str, object]:
    start, end = wall_clock(np.array(span_s), week.site.zone)
    label = "Forecast load" if axis == "y" else "Forecast price"
    return {
        "type": "rect",
        "xref": "x",
        "x0": start,
        "x1": end,
        "yref": f"{axis} domain",
        "y0": 0,
        "y1": 1,
        "layer": "below",
        "fillcolor": "rgba(201, 138, 0, 0.09)",
        "line": {"width": 0},
        "label": {"text": label, "textposition": "top left", "font": {"size": 11, "color": MUTED}},
    }


def _overview(week: Week, found: Sequence[Switch]) -> Sheet:
    groups = {
        "Period": [f"{summary.period(week)}, {week.site.timezone}"],
        "Shortfall": [text] if (text := summary.shortfall(week)) else [],
        "Warning": week.warnings,
        "In short": [*summary.sentences(week, found), summary.FORESIGHT[week.foresight]],
        "State": week.told,
        "Assumed": week.assumed,
        "Data": week.notes,
    }
    rows = [[label, line] for label, lines in groups.items() for line in lines]
    return Sheet("Summary", "", [Column("Plan for"), Column(week.site.name)], rows)


def _workbook(sheets: Sequence[Sheet]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, file, bold = Workbook(write_only=True), io.BytesIO(), Font(bold=True)

    def cell(page: object, value: Cell, decimals: int | None, is_bold: bool) -> object:
        if isinstance(value, str):
            made = WriteOnlyCell(page, "".join(c if c.isprintable() else " " for c in value))
            made.data_type = "s"  # never a formula
        elif isinstance(value, datetime):
            made = WriteOnlyCell(page, value.replace(tzinfo=None))
            made.number_format = "ddd yyyy-mm-dd hh:mm"
        elif isinstance(value, date):
            made = WriteOnlyCell(page, value)
            made.number_format = "ddd yyyy-mm-dd"
        else:
            made = WriteOnlyCell(page, None if value is None or math.isnan(value) else round(value, 6) + 0.0)
            made.number_format = f"#,##0.{'0' * (decimals or 0)}".rstrip(".")
        if is_bold:
            made.font = bold
        return made

    for sheet in map(_with_zone, sheets):
        page = book.create_sheet(sheet.title)
        page.freeze_panes = "B2"
        headings = list(map(_heading, sheet.columns))
        samples = [headings, *map(sheet.texts, sheet.rows[:200])]
        for place, texts in enumerate(zip(*samples, strict=True), start=1):
            width = min(max(16 if place == 1 else 10, *map(len, texts)) + 3, _WIDEST_COLUMN)
            page.column_dimensions[get_column_letter(place)].width = width
        for row in (headings, *sheet.rows, *filter(None, [sheet.total])):
            is_bold = row is headings or row is sheet.total
            page.append([cell(page, v, c.decimals, is_bold) for v, c in zip(row, sheet.columns, strict=True)])
    book.save(file)
    return file.getvalue()


def _with_zone(sheet: Sheet) -> Sheet:
    """A spreadsheet's times have no zone, so a column tells the two passes of a repeated hour apart."""
    if sheet.columns[0].heading != "Time":
        return sheet
    rows = [[time, f"{time:%Z}", *rest] for time, *rest in sheet.rows]
    return sheet._replace(columns=[sheet.columns[0], Column("Zone"), *sheet.columns[1:]], rows=rows)
