"""A study's figures: panels of lines or bars, two abreast, with one legend."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.reports.charts import Figure, Trace, base_layout, plain
from heatpilot.reports.palette import MUTED, RULE, paints

_PANEL_PX = 260
_ROW_GAP_PX = 110
_COLUMN_GAP = 0.06
_DURATION_POINTS = 400


class Plot(NamedTuple):
    """One panel. Text on the x axis gives bars. A name has the same colour in all panels of a figure."""

    title: str  # with the y axis' unit
    x_title: str
    x: Sequence[float] | Sequence[str]
    y: Mapping[str, Sequence[float]]


def duration_plot(title: str, hourly: Mapping[str, Floats]) -> Plot:
    """Each series sorted from its largest value down."""
    hours = len(next(iter(hourly.values())))
    picked = np.unique(np.linspace(0, hours - 1, _DURATION_POINTS).round().astype(int))
    curves = {name: np.sort(values)[::-1][picked].tolist() for name, values in hourly.items()}
    return Plot(title, "Hours", picked.tolist(), curves)


def figure(plots: Sequence[Plot], columns: int = 2, *, one_scale: bool = False) -> Figure:
    columns = min(columns, len(plots))
    plot_px = math.ceil(len(plots) / columns) * (_PANEL_PX + _ROW_GAP_PX) - _ROW_GAP_PX
    width = (1 + _COLUMN_GAP) / columns
    layout = base_layout(plot_px)
    colours = paints(dict.fromkeys(name for plot in plots for name in plot.y))
    traces: list[Trace] = []
    for index, plot in enumerate(plots):
        suffix = str(index + 1) if index else ""
        left, top_px = index % columns * width, plot_px - index // columns * (_PANEL_PX + _ROW_GAP_PX)
        look: dict[str, Any] = {
            "gridcolor": RULE,
            "zerolinecolor": MUTED,
            "separatethousands": True,
            "automargin": True,
        }
        layout[f"xaxis{suffix}"] = look | {
            "domain": [left, min(left + width - _COLUMN_GAP, 1.0)],
            "anchor": f"y{suffix}",
            "type": "category" if isinstance(plot.x[0], str) else "linear",
            "title": {"text": plain(plot.x_title), "font": {"size": 12, "color": MUTED}},
        }
        look["ticklabelstandoff"] = 5
        domain = [(top_px - _PANEL_PX) / plot_px, top_px / plot_px]
        layout[f"yaxis{suffix}"] = look | {"domain": domain, "anchor": f"x{suffix}", "rangemode": "tozero"}
        if one_scale and index:
            layout[f"yaxis{suffix}"]["matches"] = "y"
        heading = {"text": plain(plot.title), "showarrow": False, "font": {"color": MUTED}, "yshift": 2}
        corner = {"x": left, "y": domain[1], "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append(heading | corner | {"xref": "paper", "yref": "paper"})
        for name in plot.y:
            trace = _trace(plot, name, colours[name].colour)
            is_first = all(other["name"] != trace["name"] for other in traces)
            traces.append(trace | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}", "showlegend": is_first})
    return {"data": traces, "layout": layout}


def _trace(plot: Plot, name: str, colour: str) -> Trace:
    trace: dict[str, Any] = {
        "name": plain(name),
        "legendgroup": name,
        "x": [plain(x) if isinstance(x, str) else float(x) for x in plot.x],
        "y": [round(float(y), 4) + 0.0 if math.isfinite(y) else None for y in plot.y[name]],
        "marker": {"color": colour},
        "meta": plot.title,
    }
    if isinstance(plot.x[0], str):
        return trace | {"type": "bar"}
    mode = "lines+markers" if len(plot.x) < 20 else "lines"
    return trace | {"type": "scatter", "mode": mode, "line": {"color": colour, "width": 1.8}}
