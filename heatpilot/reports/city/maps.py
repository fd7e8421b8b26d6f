"""Maps of a city: a value for each node, with a network drawn over it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from heatpilot.model.city.city import Lines, Nodes
from heatpilot.model.quantities import Floats
from heatpilot.reports.charts import INK, MUTED, Figure, Trace, base_layout, plain

_PANEL_PX, _ROW_GAP_PX = 380, 90
_BAR_SHARE = 0.11  # of the width, for a colour bar
_MOST_CELLS = 150  # along a side
# ColorBrewer's sequential schemes.
AMOUNT = [[0, "#f7fbff"], [0.5, "#6baed6"], [1, "#08519c"]]
TROUBLE = [[0, "#fff5f0"], [0.5, "#fb6a4a"], [1, "#a50f15"]]
GAIN = [[0, "#f7fcf5"], [0.5, "#74c476"], [1, "#006d2c"]]


class Map(NamedTuple):
    title: str  # with the unit
    nodes: Nodes
    lines: Lines
    values: Floats
    colours: list[Any] = AMOUNT


def map_figure(maps: Sequence[Map], *, one_scale: bool = False) -> Figure:
    """Two abreast. A star marks the base."""
    plot_px = math.ceil(len(maps) / 2) * (_PANEL_PX + _ROW_GAP_PX) - _ROW_GAP_PX
    layout: dict[str, Any] = base_layout(plot_px) | {"showlegend": False, "hovermode": "closest"}
    layout["margin"]["t"] = 40
    traces: list[Trace] = []
    for index, one in enumerate(maps):
        suffix = str(index + 1) if index else ""
        left, top = index % 2 / 2, 1 - index // 2 * (_PANEL_PX + _ROW_GAP_PX) / plot_px
        right, bottom = left + 0.5 - _BAR_SHARE, top - _PANEL_PX / plot_px
        look = {"showgrid": False, "zeroline": False, "constrain": "domain", "ticksuffix": " km", "nticks": 6}
        layout[f"xaxis{suffix}"] = look | {
            "domain": [left, right],
            "anchor": f"y{suffix}",
            "constraintoward": "right",
        }
        layout[f"yaxis{suffix}"] = look | {
            "domain": [max(bottom, 0), top],
            "anchor": f"x{suffix}",
            "scaleanchor": f"x{suffix}",
        }
        known = np.concatenate([each.values for each in maps]) if one_scale else one.values
        known = known[np.isfinite(known)]
        bar = {
            "x": right + 0.005,
            "y": top,
            "yanchor": "top",
            "len": top - bottom,
            "thickness": 10,
            "outlinewidth": 0,
        }
        scale = {
            "colorscale": one.colours,
            "cmin": float(known.min(initial=0.0)),
            "cmax": float(known.max(initial=0.0)) or 1.0,
        }
        layout[f"coloraxis{suffix}"] = scale | {"colorbar": bar}
        corner = {
            "x": right,
            "y": top,
            "xanchor": "right",
            "yanchor": "bottom",
            "xref": "paper",
            "yref": "paper",
        }
        layout["annotations"].append(
            corner | {"text": plain(one.title), "showarrow": False, "font": {"color": MUTED}}
        )
        axes = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        traces += [trace | axes for trace in _traces(one, f"coloraxis{suffix}")]
    return {"data": traces, "layout": layout}


def _traces(one: Map, scale: str) -> list[Trace]:
    nodes, tree = one.nodes, one.lines.tree
    xy_km = nodes.xy_km.round(4)
    values = [round(value, 4) + 0.0 if math.isfinite(value) else None for value in one.values.tolist()]
    ends = [[km for a, b in tree.lines for km in (axis[a], axis[b], None)] for axis in xy_km.T.tolist()]
    line = {"color": INK, "width": max(min(12 / math.sqrt(len(nodes)), 1.2), 0.15)}
    network = {
        "type": "scatter",
        "mode": "lines",
        "x": ends[0],
        "y": ends[1],
        "line": line,
        "hoverinfo": "skip",
    }
    star = {"symbol": "star", "size": 13, "color": "white", "line": {"color": INK, "width": 1.2}}
    base = {
        "type": "scatter",
        "x": [xy_km[tree.base, 0]],
        "y": [xy_km[tree.base, 1]],
        "marker": star,
        "hoverinfo": "skip",
    }
    names = [plain(name) for name in nodes.names]
    if (tiles := _tiles(nodes)) is not None:
        x_km, y_km, owners = tiles
        cells = {
            "z": [[values[n] for n in row] for row in owners],
            "text": [[names[n] for n in row] for row in owners],
        }
        hover = "%{text}: %{z:,.4~r}<extra></extra>"
        return [
            cells | {"type": "heatmap", "x": x_km, "y": y_km, "coloraxis": scale, "hovertemplate": hover},
            network,
            base,
        ]
    size = max(min(110 / math.sqrt(len(nodes)), 24), 3)
    marker = {"color": values, "coloraxis": scale, "size": size, "line": {"color": MUTED, "width": 0.5}}
    dots = {
        "type": "scatter",
        "mode": "markers",
        "x": xy_km[:, 0].tolist(),
        "y": xy_km[:, 1].tolist(),
        "marker": marker,
    }
    return [
        network,
        dots | {"text": names, "hovertemplate": "%{text}: %{marker.color:,.4~r}<extra></extra>"},
        base,
    ]


def _tiles(nodes: Nodes) -> tuple[list[float], list[float], list[list[int]]] | None:
    """The edges of a mesh and the node of each cell, if the nodes are squares that fill a rectangle."""
    half_km = np.sqrt(nodes.area_km2)[:, None] / 2
    low_km, high_km = (nodes.xy_km - half_km).round(6), (nodes.xy_km + half_km).round(6)
    x_km, y_km = (np.union1d(low_km[:, axis], high_km[:, axis]) for axis in (0, 1))
    if len(x_km) * len(y_km) > max(_MOST_CELLS**2, 2 * len(nodes)):
        return None
    owners = np.full((len(y_km) - 1, len(x_km) - 1), -1)
    spans = (
        edges.searchsorted(km[:, axis]) for axis, edges in enumerate((x_km, y_km)) for km in (low_km, high_km)
    )
    for node, (west, east, south, north) in enumerate(zip(*spans, strict=True)):
        owners[south:north, west:east] = node
    is_filled = owners.min() >= 0 and math.isclose(
        np.ptp(x_km) * np.ptp(y_km), nodes.area_km2.sum(), rel_tol=1e-4
    )
    return (x_km.tolist(), y_km.tolist(), owners.tolist()) if is_filled else None
