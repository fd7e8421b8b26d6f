"""Plotly figures as plain data. Names go in as users wrote them and are escaped here."""

import html
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.reports.formats import decimals_for
from heatpilot.reports.palette import INK, MUTED, OTHERS, RULE, Paint
from heatpilot.reports.timeline import Timeline

Trace = dict[str, Any]
Figure = dict[str, Any]

MAX_LAYERS = 10
_PANEL_GAP_PX = 38


class Layer(NamedTuple):
    """One band of a stack, with a value for each row of the run."""

    name: str
    paint: Paint
    values: Floats


class Panel(NamedTuple):
    """One y axis and what is drawn on it."""

    title: str
    traces: Sequence[Trace]
    height_px: int
    from_zero: bool = True


def plain(text: str) -> str:
    """Text for Plotly, which would otherwise read tags and links in it."""
    return html.escape(text, quote=False)


def curve(timeline: Timeline, name: str, at_edges: Floats, colour: str = INK, dash: str = "solid") -> Trace:
    """A line through a value at each edge of the timeline."""
    decimals = decimals_for(float(np.nan_to_num(abs(at_edges)).max()) / 10)
    return {
        "type": "scatter",
        "mode": "lines",
        "name": plain(name),
        "x": timeline.edge_labels,
        "y": [value if math.isfinite(value) else None for value in (at_edges.round(4) + 0.0).tolist()],
        "line": {"color": colour, "width": 1.6, "dash": dash},
        "yhoverformat": f",.{decimals}f",
    }


def steps(timeline: Timeline, name: str, per_row: Floats, colour: str = INK, dash: str = "solid") -> Trace:
    """A line that holds each period's mean."""
    means = timeline.means(per_row)
    trace = curve(timeline, name, np.append(means, means[-1]), colour, dash)
    trace["line"] |= {"shape": "hv", "width": 1.3}
    return trace


def stack(timeline: Timeline, layers: Sequence[Layer], below: str) -> list[Trace]:
    """Bands stacked up from zero, and down from it. `below` says what a negative value means."""
    traces = []
    for index, layer in enumerate(layers):
        # Split before averaging, or a day's charge and discharge would cancel.
        sides = {"up": np.maximum(layer.values, 0), "down": np.minimum(layer.values, 0)}
        drawn = {side: values for side, values in sides.items() if is_visible(values)}
        for side, values in drawn.items():
            name = f"{layer.name}, {below}" if len(drawn) > 1 and side == "down" else layer.name
            trace = steps(timeline, name, values, layer.paint.colour)
            trace["line"]["width"] = 0
            trace |= {"stackgroup": side, "fillcolor": layer.paint.colour}
            trace |= {"legendgroup": f"layer {index}", "showlegend": side == next(iter(drawn))}
            if layer.paint.hatch:
                hatching = {"fgcolor": "white", "bgcolor": layer.paint.colour, "size": 6, "solidity": 0.25}
                trace["fillpattern"] = {"shape": layer.paint.hatch, **hatching}
            traces.append(trace)
    return traces


def largest(layers: Sequence[Layer]) -> list[Layer]:
    """The layers that show, in their order. Beyond `MAX_LAYERS`, the smallest are joined."""
    layers = [layer for layer in layers if is_visible(layer.values)]
    if len(layers) <= MAX_LAYERS:
        return layers
    by_size = sorted(range(len(layers)), key=lambda index: -abs(layers[index].values).sum())
    kept, joined = sorted(by_size[: MAX_LAYERS - 1]), by_size[MAX_LAYERS - 1 :]
    rest = np.sum([layers[index].values for index in joined], axis=0)
    return [*(layers[index] for index in kept), Layer(f"{len(joined)} others (net)", OTHERS, rest)]


def is_visible(values_mw: Floats) -> bool:
    return bool((abs(values_mw) > NEGLIGIBLE_MW).any())


def time_figure(timeline: Timeline, panels: Sequence[Panel]) -> Figure:
    """Panels one above the other on a shared time axis."""
    plot_px = sum(panel.height_px + _PANEL_GAP_PX for panel in panels) - _PANEL_GAP_PX
    layout = base_layout(plot_px)
    layout["xaxis"] = {
        "type": "date",
        "range": [timeline.edge_labels[0], timeline.edge_labels[-1]],
        "anchor": f"y{len(panels)}",
        "title": {"text": plain(timeline.title), "font": {"size": 12, "color": MUTED}},
        "hoverformat": "%a %-d %b %Y" + ("" if timeline.averaged == "daily" else " %H:%M"),
        "gridcolor": RULE,
        "ticks": "outside",
        "tickcolor": RULE,
        "spikethickness": 1,
        "spikecolor": MUTED,
    }
    traces: list[Trace] = []
    top_px = plot_px
    for place, panel in enumerate(panels, start=1):
        suffix = str(place) if place > 1 else ""
        layout[f"yaxis{suffix}"] = {
            "domain": [(top_px - panel.height_px) / plot_px, top_px / plot_px],
            "rangemode": "tozero" if panel.from_zero else "normal",
            "fixedrange": True,
            "separatethousands": True,
            "ticklabelstandoff": 6,
            "gridcolor": RULE,
            "zerolinecolor": MUTED,
            "automargin": True,
        }
        heading = {"text": plain(panel.title), "showarrow": False, "font": {"color": MUTED}, "yshift": 2}
        corner = {"x": 0, "y": top_px / plot_px, "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append({**heading, **corner, "xref": "paper", "yref": "paper"})
        traces += [{**trace, "yaxis": f"y{suffix}"} for trace in panel.traces]
        top_px -= panel.height_px + _PANEL_GAP_PX
    return {"data": traces, "layout": layout}


def base_layout(plot_px: int) -> dict[str, Any]:
    """The look of every figure, around a plot area of this height."""
    return {
        "height": plot_px + 130,
        "margin": {"l": 60, "r": 16, "t": 60, "b": 70},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "showlegend": True,
        "legend": {
            "orientation": "h",
            "traceorder": "normal",
            "x": 0,
            "y": 1 + 28 / plot_px,
            "yanchor": "bottom",
        },
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "hoverlabel": {"namelength": -1, "bordercolor": RULE},
        "annotations": [],
    }
