"""The charts of a run. They go by the columns that an asset has, never by its kind."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from heatpilot.model.labels import label_of
from heatpilot.model.quantities import Floats
from heatpilot.model.results.run import Comparison, RunRecord
from heatpilot.model.results.saving import policy_name
from heatpilot.model.series_names import HEAT_LOAD, POSITION, PRICE
from heatpilot.reports.backtest import operation
from heatpilot.reports.backtest.supply import supply_chart
from heatpilot.reports.charts import (
    INK,
    MUTED,
    UNMET,
    Layer,
    Paint,
    Panel,
    Timeline,
    curve,
    is_visible,
    largest,
    stack,
    steps,
    time_figure,
)
from heatpilot.reports.findings import MARKET_MONEY
from heatpilot.reports.page import Chart, ExplainedChart
from heatpilot.reports.production import production_panel
from heatpilot.reports.trading.reserves import at_stand_in

MAX_STORE_PANELS = 4
MAX_READINGS = 8
LEVEL = "level_mwh"
# Each panel's title, and how the names of its points end.
_READINGS = (
    ("Temperature, °C", "_c"),
    ("Energy owed, MWh", "owed_mwh"),
    ("Ground's balance, MWh", "ground_mwh"),
    ("Heat condensed, MW", "condenser_mw"),
)
_MONEY_COLOURS = (UNMET.colour, "#0072b2", "#009e73", "#c98a00")
_DASHES = ("solid", "dot", "dash")


def run_charts(comparison: Comparison, paints: Mapping[str, Paint], baseline: str) -> list[Chart]:
    """Those that have something to show."""
    run = comparison.run
    timeline = Timeline(run.grid, run.site.zone)
    charts = [
        _logged_heat(comparison.baseline, timeline, paints) if comparison.log else None,
        _levels(comparison, timeline, paints),
        *(supply_chart(comparison, name, timeline) for name in comparison.supply),
        _readings(comparison, timeline, paints),
        _electricity(run, timeline, paints),
        _trading(run, timeline),
        _cost(comparison, timeline, baseline),
    ]
    return [chart for chart in charts if chart]


def overview(comparison: Comparison, paints: Mapping[str, Paint]) -> ExplainedChart:
    """The price, the heat and the main store's level, small enough for a laptop's first screen."""
    run = comparison.run
    timeline = Timeline(run.grid, run.site.zone)
    price, heat = _price_and_heat(run, timeline, paints)
    panels, caption = [price._replace(height_px=80), heat], ""
    if (store := operation.main_store(run)) is not None:
        level = _level_panel(comparison, timeline, run.site.label(store), [store], paints[store].colour, 80)
        traces = [trace | {"showlegend": False} for trace in level.traces]
        panels[1:] = [heat._replace(height_px=160), level._replace(traces=traces)]
        caption = "Charging is drawn below zero, and the dotted level is the baseline's. "
    caption += "Drag to zoom, and double-click to zoom out."
    if timeline.averaged:
        caption += " The run is long, so the charts show means. The CSV files hold every step."
    chart = Chart("What the plant did, and at what prices", caption, time_figure(timeline, panels))
    return ExplainedChart(chart, operation.paragraphs(comparison))


def _price_and_heat(run: RunRecord, timeline: Timeline, paints: Mapping[str, Paint]) -> list[Panel]:
    money = run.site.money
    price = steps(timeline, "Price", money.of(run.totals[PRICE])) | {
        "showlegend": False,
        "yhoverformat": ",.2f",
    }
    totals = (run.totals[key] for key in (HEAT_LOAD, "unmet_mw", "dumped_mw"))
    return [
        Panel(timeline.mean_of(f"Electricity price, {money.code}/MWh"), [price], 120),
        production_panel(run.site, timeline, paints, run.assets, *totals),
    ]


def _logged_heat(log: RunRecord, timeline: Timeline, paints: Mapping[str, Paint]) -> Chart:
    caption = "What each unit really made. In a gap of the log, this run's heat stands in."
    figure = time_figure(timeline, _price_and_heat(log, timeline, paints))
    return Chart("Heat by source in the logged operation", caption, figure)


def _levels(comparison: Comparison, timeline: Timeline, paints: Mapping[str, Paint]) -> Chart | None:
    stores = [name for name, columns in comparison.run.assets.items() if LEVEL in columns]
    if stores in ([], [operation.main_store(comparison.run)]):  # the overview has that one
        return None
    panel = partial(_level_panel, comparison, timeline)
    if len(stores) > MAX_STORE_PANELS:
        panels = [panel(f"All {len(stores)} stores", stores, INK, 200)]
    else:
        label, height_px = comparison.run.site.label, max(200 // len(stores), 120)
        panels = [panel(label(name), [name], paints[name].colour, height_px) for name in stores]
    return Chart("Store levels", "The dotted line is the baseline.", time_figure(timeline, panels))


def _level_panel(
    comparison: Comparison, timeline: Timeline, title: str, names: Sequence[str], colour: str, height_px: int
) -> Panel:
    traces = []
    for record, label, style in (
        (comparison.baseline, f"{title}, baseline", (MUTED, "dot")),
        (comparison.run, title, (colour, "solid")),
    ):
        initial_mwh, levels_mwh = _stored_mwh(record, names)
        if timeline.averaged:
            row_means_mwh = (np.append(initial_mwh, levels_mwh[:-1]) + levels_mwh) / 2
            traces.append(steps(timeline, label, row_means_mwh, *style))
        else:
            traces.append(curve(timeline, label, timeline.at_edges(initial_mwh, levels_mwh), *style))
    return Panel(timeline.mean_of(f"{title}, MWh"), traces, height_px)


def _stored_mwh(record: RunRecord, names: Sequence[str]) -> tuple[float, Floats]:
    """What these stores hold together, at the start and at each row's end."""
    levels_mwh = {name: record.assets[name][LEVEL] for name in names}
    initial_mwh = sum(record.site.assets[n].initial_values().get(LEVEL, levels_mwh[n][0]) for n in names)
    return initial_mwh, np.sum(list(levels_mwh.values()), axis=0)


def _readings(comparison: Comparison, timeline: Timeline, paints: Mapping[str, Paint]) -> Chart | None:
    panels, label = [], comparison.run.site.label
    for title, suffix in _READINGS:
        traces = [
            steps(
                timeline,
                f"{label(name)}: {label_of(point)}",
                values,
                paints[name].colour,
                _DASHES[index % len(_DASHES)],
            )
            for name, columns in comparison.run.assets.items()
            if name not in comparison.supply
            for index, (point, values) in enumerate((p, v) for p, v in columns.items() if p.endswith(suffix))
        ]
        if traces:
            panels.append(
                Panel(
                    timeline.mean_of(title),
                    traces[:MAX_READINGS],
                    160,
                    from_zero=suffix not in ("_c", "ground_mwh"),
                )
            )
    return Chart("Readings", "As each step ends.", time_figure(timeline, panels)) if panels else None


def _electricity(run: RunRecord, timeline: Timeline, paints: Mapping[str, Paint]) -> Chart | None:
    layers = largest(
        [Layer(run.site.label(name), paints[name], c["electricity_mw"]) for name, c in run.assets.items()]
    )
    if not layers:
        return None
    traces = [
        *stack(timeline, layers, below="generating"),
        steps(timeline, "Import", run.totals["import_mw"]),
    ]
    if is_visible(run.totals["export_mw"]):
        traces.append(steps(timeline, "Export", -run.totals["export_mw"], dash="dot"))
    for way, series, _ in (way for table in run.site.grid_connections.values() for way in table.ways):
        if series is not None and series in run.totals:
            limit_mw = run.totals[series] * (1 if way == "import" else -1)
            traces.append(steps(timeline, label_of(series), limit_mw, UNMET.colour, "dash"))
    return Chart(
        "Electricity by asset",
        "Use and import are above zero; generation and export are below.",
        time_figure(timeline, [Panel(timeline.mean_of("Electricity, MW"), traces, 260)]),
    )


def _trading(run: RunRecord, timeline: Timeline) -> Chart | None:
    totals, money, panels = run.totals, run.site.money, []
    caption = "Money is what each item adds to electricity at the day-ahead price; income is below zero."
    if POSITION in totals:
        traces = [
            steps(timeline, "Net consumption", totals["import_mw"] - totals["export_mw"]),
            steps(timeline, "Position", totals[POSITION], _MONEY_COLOURS[1], "dash"),
        ]
        short = stack(timeline, [Layer("Imbalance", UNMET, totals["imbalance_mw"])], below="long")
        panels.append(Panel(timeline.mean_of("Position and consumption, MW"), traces, 180))
        panels += [Panel(timeline.mean_of("Imbalance, MW"), short, 110)] if short else []
        caption = f"The position includes trades and activations. An imbalance above zero is short. {caption}"
    is_stand_in = bool(at_stand_in(run.reserve_income()))
    sums = [
        curve(
            timeline,
            label + " (stand-in price)" * (key == "capacity_eur" and is_stand_in),
            timeline.at_edges(0.0, money.of(totals[key].cumsum())),
            colour,
        )
        for (key, label), colour in zip(MARKET_MONEY.items(), _MONEY_COLOURS, strict=True)
        if key in totals
    ]
    if not sums:
        return None
    panels.append(Panel(f"Money so far, {money.code}", sums, 150))
    return Chart("Trading", caption, time_figure(timeline, panels))


def _cost(comparison: Comparison, timeline: Timeline, baseline: str) -> Chart:
    money = comparison.run.site.money
    paid, paid_in_baseline = (
        timeline.at_edges(0.0, money.of(record.totals["cost_eur"].cumsum()))
        for record in (comparison.run, comparison.baseline)
    )
    costs = [
        curve(timeline, f"Baseline ({baseline})", paid_in_baseline, MUTED, "dot"),
        curve(timeline, f"This run ({policy_name(comparison.policy)})", paid),
    ]
    saving = curve(timeline, "Saving", timeline.at_edges(0.0, money.of(comparison.savings_eur().cumsum())))
    saving |= {"fill": "tozeroy", "fillcolor": "rgba(31, 41, 51, 0.08)", "showlegend": False}
    figure = time_figure(
        timeline,
        [
            Panel(f"Cost so far, {money.code}", costs, 180),
            Panel(f"Saving so far, {money.code}", [saving], 130),
        ],
    )
    caption = (
        "The costs are money paid. The saving is their difference, corrected for the energy then in store."
    )
    return Chart(f"Cost against {baseline}", caption, figure)
