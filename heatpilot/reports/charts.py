"""Plotly figures as plain data, with the colours and the time axis of all reports."""

import html
import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series, TimeGrid
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.reports.formats import decimals_for

INK = "#1f2933"
MUTED = "#66727f"
RULE = "#e6e9ed"

# Okabe and Ito's colours for colour-blind readers, with a darker yellow, then three of Paul Tol's.
_COLOURS = (
    *("#0072b2", "#56b4e9", "#e08a4c", "#009e73", "#ecc92e", "#cc79a7"),
    *("#332288", "#999933", "#882255"),
)
# More hues than these could not be told apart, so further rounds are hatched.
_HATCHES = ("", "/", "\\", "-")


class Paint(NamedTuple):
    """A fill. `hatch` is one of Plotly's pattern shapes."""

    colour: str
    hatch: str = ""


OTHERS = Paint("#b8c0c8")
UNMET = Paint("#b3261e", "x")
DUMPED = Paint(MUTED, "x")


def paints(names: Iterable[str]) -> dict[str, Paint]:
    """A paint for each name by its place, so that an asset looks the same in every report of a site."""
    return {
        name: Paint(_COLOURS[index % len(_COLOURS)], _HATCHES[index // len(_COLOURS) % len(_HATCHES)])
        for index, name in enumerate(names)
    }


# About one period to a pixel.
MAX_PERIODS = 1100


class Timeline:
    """Draws a run's rows as they are or, if they are too many, as hourly or daily means."""

    def __init__(self, grid: TimeGrid, zone: ZoneInfo, most_periods: float = MAX_PERIODS) -> None:
        self._row_edges_s = grid.edges_s
        self._zone = zone
        self.averaged, self.edges_s = _periods(grid.edges_s, zone, most_periods)
        self.edge_labels = wall_clock(self.edges_s, zone)

    @property
    def title(self) -> str:
        title = f"Time in {self._zone.key}"
        if self.averaged != "daily" and len({_offset_s(t, self._zone) for t in self.edges_s[[0, -1]]}) > 1:
            return f"{title}; where the clock changes, an hour is drawn narrower or wider"
        return title

    def mean_of(self, quantity: str) -> str:
        """A title that says if the values under it are averaged."""
        return f"{quantity} ({self.averaged} means)" if self.averaged else quantity

    def means(self, per_row: Floats) -> Floats:
        """The mean in each period, weighted by time."""
        return Series(self._row_edges_s, per_row).means(self.edges_s)

    def at_edges(self, initial: float, at_row_ends: Floats) -> Floats:
        """A level or a running sum at each period's edge."""
        values: Floats = np.interp(self.edges_s, self._row_edges_s, np.append(initial, at_row_ends))
        return values


def wall_clock(times_s: Floats, zone: ZoneInfo) -> list[str]:
    """Local times that never go back: the two passes of a repeated hour get half of it each."""
    offsets_s = np.array([_offset_s(time_s, zone) for time_s in times_s])
    wall_s = times_s + offsets_s
    for index in np.flatnonzero(np.diff(offsets_s) < 0):
        before_s, after_s = offsets_s[index : index + 2]
        change_s = _change_s(times_s[index], times_s[index + 1], zone)
        repeated = abs(times_s - change_s) < before_s - after_s
        wall_s[repeated] = change_s + (before_s + after_s + times_s[repeated] - change_s) / 2
    labels: list[str] = np.datetime_as_string(wall_s.round().astype("datetime64[s]")).tolist()
    return labels


def _offset_s(time_s: float, zone: ZoneInfo) -> float:
    return (datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()).total_seconds()


def _change_s(before_s: float, after_s: float, zone: ZoneInfo) -> float:
    """The first second that has the offset of `after_s`."""
    seconds = range(int(before_s), int(after_s) + 1)
    return seconds[bisect_left(seconds, True, key=lambda s: _offset_s(s, zone) == _offset_s(after_s, zone))]


def _periods(row_edges_s: Floats, zone: ZoneInfo, most_periods: float) -> tuple[str, Floats]:
    if len(row_edges_s) - 1 <= most_periods:
        return "", row_edges_s
    start_s, end_s = row_edges_s[0], row_edges_s[-1]
    first = datetime.fromtimestamp(start_s, zone).date()
    if end_s - start_s <= MAX_PERIODS * HOUR_S:
        name, cuts_s = "hourly", np.arange(_midnight_s(first, zone), end_s, HOUR_S)
    else:
        days = range(int((end_s - start_s) // DAY_S) + 3)
        name, cuts_s = "daily", np.array([_midnight_s(first + timedelta(day), zone) for day in days])
    return name, np.concatenate([[start_s], cuts_s[(start_s < cuts_s) & (cuts_s < end_s)], [end_s]])


def _midnight_s(day: date, zone: ZoneInfo) -> float:
    return datetime(day.year, day.month, day.day, tzinfo=zone).timestamp()


# Plotly figures as plain data. Names go in as users wrote them and are escaped here.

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
