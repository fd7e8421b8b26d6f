"""The discounted balance over the lifetime, and the tornado of sensitivities."""

from heatpilot.reports.charts import base_layout
from heatpilot.reports.findings import Summary
from heatpilot.reports.invest import findings
from heatpilot.reports.page import Chart
from heatpilot.reports.palette import INK, MUTED, RULE, paints

_BLUE, _, _ORANGE = (paint.colour for paint in paints("abc").values())
_BAR_PX = 44
_EUR_AXIS = {"gridcolor": RULE, "zerolinecolor": MUTED, "tickformat": ",.0f", "automargin": True}


def balance_chart(summary: Summary) -> Chart:
    flows = summary["cash_flows"]
    years = [flow["year"] for flow in flows]
    bars = {
        "type": "bar",
        "name": "Cash flow of the year",
        "x": years,
        "y": [flow["cash_flow_eur"] for flow in flows],
        "marker": {"color": _BLUE},
    }
    line = {
        "type": "scatter",
        "mode": "lines+markers",
        "name": "Cumulative, discounted",
        "x": years,
        "y": [flow["discounted_balance_eur"] for flow in flows],
        "line": {"color": INK, "width": 1.6},
    }
    layout = base_layout(280)
    layout["xaxis"] = {"title": {"text": "Years after the investment"}, "dtick": 1 + len(years) // 32}
    layout["yaxis"] = {**_EUR_AXIS, "title": {"text": "EUR", "standoff": 16}}
    layout["xaxis"]["range"] = [-0.6, years[-1] + 0.6]
    caption = "The line ends at the NPV. Where it rises above zero for good is the discounted payback."
    return Chart("Cumulative discounted cash flow", caption, {"data": [bars, line], "layout": layout})


def tornado_chart(summary: Summary) -> Chart:
    npv_eur, rows = summary["npv_eur"], summary["sensitivities"]
    pairs = sorted(
        zip(rows[::2], rows[1::2], strict=True), key=lambda p: abs(p[0]["npv_eur"] - p[1]["npv_eur"])
    )
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "base": npv_eur,
            "x": [row["npv_eur"] - npv_eur for row in side],
            "y": [findings.label(row) for row in side],
            "text": [findings.setting(row) for row in side],
            "textposition": "outside",
            "cliponaxis": False,
            "customdata": [row["npv_eur"] for row in side],
            "hovertemplate": "%{y} %{text}: NPV %{customdata:,.0f} EUR<extra></extra>",
            "marker": {"color": colour},
        }
        for name, colour, side in zip(
            ("Lower", "Higher"), (_BLUE, _ORANGE), zip(*pairs, strict=True), strict=True
        )
    ]
    ends_eur = [0.0, npv_eur, *(row["npv_eur"] for row in rows)]
    margin_eur = 0.08 * (max(ends_eur) - min(ends_eur)) or 1.0
    # Side by side, since both changes can move the NPV the same way.
    layout = base_layout(_BAR_PX * len(pairs)) | {"barmode": "group", "hovermode": "closest"}
    span_eur = [min(ends_eur) - margin_eur, max(ends_eur) + margin_eur]
    layout["xaxis"] = {**_EUR_AXIS, "title": {"text": "NPV, EUR"}, "range": span_eur, "zerolinewidth": 2}
    layout["yaxis"] = {"automargin": True, "ticklabelstandoff": 8}
    upright = {"type": "line", "yref": "paper", "y0": 0, "y1": 1}
    layout["shapes"] = [
        {**upright, "x0": npv_eur, "x1": npv_eur, "line": {"color": INK, "width": 1, "dash": "dot"}}
    ]
    caption = (
        "Each bar runs from the NPV to the NPV after one change. A bar that crosses zero turns the answer."
    )
    return Chart("What moves the NPV", caption, {"data": traces, "layout": layout})
