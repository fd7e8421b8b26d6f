"""The ranking as bars, and what each varied key does to the cost."""

from heatpilot.reports.charts import Trace, base_layout, plain
from heatpilot.reports.findings import Summary
from heatpilot.reports.page import Chart
from heatpilot.reports.palette import INK, MUTED, RULE, UNMET, paints
from heatpilot.reports.sweep import findings

MOST_BARS = 30
_BAR_PX = 28
_BLUE = paints("a")["a"].colour
_KINDS = (
    (False, "Serves as well as the first", _BLUE, "circle"),
    (True, "* Serves worse", UNMET.colour, "x"),
)
_EUR_AXIS = {
    "title": {"text": "Above the first, EUR a year", "standoff": 12},
    "gridcolor": RULE,
    "zerolinecolor": MUTED,
    "tickformat": ",.0f",
    "automargin": True,
}


def ranking_chart(summary: Summary) -> Chart:
    rows = summary["ranking"][:MOST_BARS]
    traces: list[Trace] = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": [row["above_first_eur"] for row in rows if row["falls_short"] == short],
            "y": [place for place, row in enumerate(rows) if row["falls_short"] == short],
            "marker": {"color": colour, "pattern": {"shape": UNMET.hatch * short}},
            "hovertemplate": "%{x:,.0f} EUR a year<extra></extra>",
        }
        for short, name, colour, _ in _KINDS
    ]
    if len(summary["years"]) > 1:
        pairs = [
            (place, run["year"], run["total_eur_per_year"] - first["total_eur_per_year"])
            for place, row in enumerate(rows)
            for run, first in zip(row["runs"], rows[0]["runs"], strict=True)
        ]
        points = dict(zip(("y", "text", "x"), zip(*pairs, strict=True), strict=True))
        style = {"marker": {"color": "white", "line": {"color": INK, "width": 1.5}}, "mode": "markers"}
        hover = "%{text}: %{x:,.0f} EUR<extra></extra>"
        traces.append({"type": "scatter", "name": "One year", "hovertemplate": hover, **points, **style})
    layout = base_layout(_BAR_PX * max(len(rows), 4)) | {"barmode": "overlay", "hovermode": "closest"}
    layout["xaxis"] = _EUR_AXIS
    layout["yaxis"] = {
        "tickvals": list(range(len(rows))),
        "ticktext": [plain(f"{findings.label(row)[:90]}  ({findings.rank_text(row)})") for row in rows],
        "range": [len(rows) - 0.5, -0.5],
        "automargin": True,
        "ticklabelstandoff": 8,
        "showgrid": False,
        "zeroline": False,
    }
    cut = f" These are the first {MOST_BARS}." if len(summary["ranking"]) > MOST_BARS else ""
    caption = f"Each variant's total less that of the first, in the order of their ranks.{cut}"
    return Chart("What each variant costs", caption, {"data": traces, "layout": layout})


def key_chart(summary: Summary, key: str) -> Chart:
    values = summary["vary"][key]
    is_scale = all(type(value) in (int, float) for value in values)

    def x_of(row: Summary) -> float:
        return float(row["settings"][key] if is_scale else values.index(row["settings"][key]))

    traces: list[Trace] = []
    for short, name, colour, symbol in _KINDS:
        rows = [row for row in summary["ranking"] if row["falls_short"] == short]
        traces.append(
            {
                "type": "scatter",
                "mode": "markers",
                "name": name,
                "x": [x_of(row) for row in rows],
                "y": [row["above_first_eur"] for row in rows],
                "text": [plain(findings.label(row)) for row in rows],
                "hovertemplate": "%{text}: %{y:,.0f} EUR a year<extra></extra>",
                "marker": {"color": colour, "symbol": symbol, "size": 9},
            }
        )
    peers = [row for row in reversed(summary["ranking"]) if not row["falls_short"]]
    x, y = zip(*sorted({x_of(row): row["above_first_eur"] for row in peers}.items()), strict=True)
    line = {"mode": "lines", "line": {"color": INK, "width": 1.2}, "hoverinfo": "skip"}
    traces.insert(0, {"type": "scatter", "name": "Cheapest that serves", "x": x, "y": y, **line})
    layout = base_layout(220)
    layout |= {"hovermode": "closest", "yaxis": _EUR_AXIS}
    layout["xaxis"] = {"title": {"text": plain(key)}, "gridcolor": RULE, "zeroline": False}
    if not is_scale:
        ticks = [plain(findings.value_text(value)[:40]) for value in values]
        layout["xaxis"] |= {"tickvals": list(range(len(values))), "ticktext": ticks}
    return Chart(f"By {key}", "Each point is a variant.", {"data": traces, "layout": layout})
