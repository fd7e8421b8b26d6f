"""An investment's summary for the terminal, and its report."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from heatpilot.reports import findings
from heatpilot.reports.charts import INK, MUTED, RULE, base_layout, paints
from heatpilot.reports.findings import NEGLIGIBLE_MWH, Caveat, Finding, Summary
from heatpilot.reports.formats import amount, number, percent, write_csv, write_text
from heatpilot.reports.page import Block, Cards, Chart, Notes, Row, Table, render_page
from heatpilot.reports.text import aligned, paragraphs

_LABELS = {
    "rate": "Discount rate",
    "lifetime": "Lifetime",
    "investment": "Investment",
    "price": "Electricity price level",
    "spread": "Electricity price spread",
    "fuel": "Fuel price",
}
# A year that lacks less than this share is scaled with a warning, but no alarm.
_NEARLY_WHOLE = 0.98


def title(summary: Summary) -> str:
    return f"{summary['site']}: investment in {', '.join(summary['assets'])}"


def facts(summary: Summary) -> list[str]:
    return [f"{key.capitalize()}: {summary[key]}" for key in ("data", "policy", "foresight")]


def verdict(summary: Summary) -> list[str]:
    """Whether it pays, and what would turn the answer."""
    if not summary["like_for_like"]:
        return ["No verdict: the site does not deliver the same heat with and without these assets."]
    pays = summary["npv_eur"] >= 0
    terms = f"at {rate(summary['rate'])} over {_years(summary['lifetime_years'])}"
    scaled = any(1 / year["scale"] < _NEARLY_WHOLE for year in summary["recorded_years"])
    basis = ", if a part year can stand for a whole one" if scaled else ""
    turns = [
        f"{_LABELS[row['name']].lower()} {setting(row)}"
        for row in summary["sensitivities"]
        if (row["npv_eur"] >= 0) != pays
    ]
    turns += [
        f"every year like {year['label']}"
        for year in summary["recorded_years"]
        if (year["npv_if_every_year_eur"] >= 0) != pays
    ]
    return [
        f"The investment {'pays' if pays else 'does not pay'} {terms}{basis}.",
        f"The answer turns with any one of: {'; '.join(turns)}."
        if turns
        else "No single change that was tried turns the answer.",
    ]


def caveats(summary: Summary) -> list[Caveat]:
    found = [caveat for year in summary["recorded_years"] for caveat in _of_year(year)]
    if summary["like_for_like"] and not all(row["like_for_like"] for row in summary["sensitivities"]):
        text = "In the sensitivities marked with *, the two sites do not deliver the same heat."
        found.append(Caveat("Not like for like", text))
    if summary["objective"] == "cash_flow":
        text = "The gain is that of the owner of all that burns no fuel, and not the whole site's saving."
        if summary["burners"]:
            text += f" It holds neither the fuel nor the earnings of {', '.join(summary['burners'])}."
        found.append(Caveat("Cash flow", text, alarming=bool(summary["burners"])))
    if summary["objective"] == "matching":
        found.append(Caveat("Matching", "The site's objective is to follow wind and sun, not to save money."))
    return found + findings.caveats({**summary, "unmet_mwh": 0.0})


def _of_year(year: Summary) -> Iterator[Caveat]:
    built, unbuilt, label = year["with"], year["without"], year["label"]
    extra_mwh = unbuilt["unmet_mwh"] - built["unmet_mwh"]
    if abs(extra_mwh) > NEGLIGIBLE_MWH:
        case, effect = ("without", "understates") if extra_mwh > 0 else ("with", "overstates")
        text = (
            f"In {label} the site {case} these assets leaves {amount(abs(extra_mwh), 'MWh')} more heat "
            f"unmet, and does not pay for that heat. The gain {effect} their worth. "
            "Give the site a boiler that covers the load in both cases."
        )
        yield Caveat("Not like for like", text, alarming=True)
    elif not year["like_for_like"]:
        demands = (amount(case["heat_demand_mwh"], "MWh") for case in (built, unbuilt))
        text = "In {} the heat demand is {} with these assets and {} without.".format(label, *demands)
        yield Caveat("Not like for like", text, alarming=True)
    if year["scale"] != 1:
        text = (
            f"{label} covers only {percent(1 / year['scale'])} of a year, "
            f"and its gain is multiplied by {year['scale']:.4g}. "
            "Load and prices follow the seasons, so decide on whole years."
        )
        yield Caveat("Part year", text, alarming=1 / year["scale"] < _NEARLY_WHOLE)
    for key, what in (("fallbacks", "plans fell back"), ("limit_violations", "limit violations")):
        if built[key] or unbuilt[key]:
            text = f"In {label}, {what}: {built[key]} with these assets and {unbuilt[key]} without."
            yield Caveat("Disturbed run", text)


def money(summary: Summary) -> list[Finding]:
    """The terms of the NPV, and last the NPV itself."""
    npv_eur, investment_eur = summary["npv_eur"], summary["investment_eur"]
    residual = ", with the residual value" if summary["residual_eur"] else ""
    terms = f"at {rate(summary['rate'])} over {_years(summary['lifetime_years'])}"
    alike = summary["like_for_like"]
    return [
        Finding("Discounted gains", amount(npv_eur + investment_eur, "EUR"), f"less fixed costs{residual}"),
        Finding("Investment", amount(investment_eur, "EUR"), "paid at the start"),
        Finding(
            "NPV", amount(npv_eur, "EUR"), terms if alike else "not like for like", npv_eur < 0 or not alike
        ),
    ]


def measures(summary: Summary) -> list[Finding]:
    def payback(label: str, key: str) -> Finding:
        if summary[key] is None:
            return Finding(label, "none", f"within {_years(summary['lifetime_years'])}")
        return Finding(label, f"{summary[key]:.1f} years")

    years, break_even_eur = summary["recorded_years"], summary["break_even_investment_eur"]
    found = [
        Finding("IRR", rate(summary["irr"])),
        payback("Payback", "payback_years"),
        payback("Discounted payback", "discounted_payback_years"),
        Finding("Break-even investment", "none", "it loses money even if free")
        if break_even_eur is None
        else Finding("Break-even investment", amount(break_even_eur, "EUR"), "for an NPV of zero"),
        Finding("Yearly gain", amount(summary["gain_eur_per_year"], "EUR"), "mean, before fixed costs"),
    ]
    if "co2_avoided_t" in years[0]:
        avoided_t = sum(year["co2_avoided_t"] for year in years) / len(years)
        found.append(Finding("CO2 avoided", amount(avoided_t, "t"), "yearly mean"))
    return found


def year_table(summary: Summary) -> Table:
    years = summary["recorded_years"]
    key, word = (
        ("cash_flow_eur", "Cash flow") if summary["objective"] == "cash_flow" else ("cost_eur", "Cost")
    )
    columns = {
        ("Days", ""): [year["days"] for year in years],
        **{(f"{word} {case}", "EUR"): [year[case][key] for year in years] for case in ("without", "with")},
        ("Stored heat", "EUR"): [year["stored_correction_eur"] for year in years],
        ("Gain", "EUR a year"): [year["gain_eur"] for year in years],
        ("NPV alone", "EUR"): [year["npv_if_every_year_eur"] for year in years],
    }
    if any(year[case]["unmet_mwh"] > NEGLIGIBLE_MWH for year in years for case in ("without", "with")):
        columns |= {
            (f"Unmet {c}", "MWh"): [year[c]["unmet_mwh"] for year in years] for c in ("without", "with")
        }
    if "co2_avoided_t" in years[0]:
        columns["CO2 avoided", "t a year"] = [year["co2_avoided_t"] for year in years]
    rows = [Row(y["label"], [number(values[i]) for values in columns.values()]) for i, y in enumerate(years)]
    caption = (
        "They repeat in turn to fill the lifetime. NPV alone is the NPV if every year were like that one."
    )
    return Table("Recorded years", caption, [("Year", ""), *columns], rows)


def sensitivity_table(summary: Summary) -> Table:
    rows = [
        Row(
            f"{label(row)} {setting(row)}{'' if row['like_for_like'] else ' *'}",
            [number(row["gain_eur_per_year"]), number(row["npv_eur"]), rate(row["irr"])],
        )
        for row in summary["sensitivities"]
    ]
    caption = "One change at a time. For a change of price, both sites ran through every year again."
    if not all(row["like_for_like"] for row in summary["sensitivities"]):
        caption += " * Not like for like."
    return Table(
        "Sensitivities", caption, [("Change", ""), ("Gain", "EUR a year"), ("NPV", "EUR"), ("IRR", "")], rows
    )


def cost_table(summary: Summary) -> Table:
    columns = [("Asset", ""), ("Investment", "EUR"), ("Fixed cost", "EUR a year"), ("Lifetime", "years")]
    rows = [
        Row(name, [number(value) for value in costs.values()]) for name, costs in summary["assets"].items()
    ]
    caption = "In today's money, before tax."
    if summary["residual_eur"]:
        residual = amount(summary["residual_eur"], "EUR")
        caption += f" What outlasts the shortest lifetime is then still worth {residual}."
    return Table("Assumed costs", caption, columns, rows)


def label(sensitivity: Summary) -> str:
    return _LABELS[sensitivity["name"]]


def setting(sensitivity: Summary) -> str:
    name, value = sensitivity["name"], sensitivity["value"]
    if name == "lifetime":
        return _years(value)
    return rate(value) if name == "rate" else f"{100 * (value - 1):+.3g} %"


def rate(share: float | None) -> str:
    return "none" if share is None else f"{round(100 * share, 2) + 0.0:g} %"


def _years(count: int) -> str:
    return "1 year" if count == 1 else f"{count} years"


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
            "y": [label(row) for row in side],
            "text": [setting(row) for row in side],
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


def invest_text(summary: Summary) -> str:
    figures = [*money(summary), *measures(summary)]
    lines = aligned([[figure.label for figure in figures], [figure.value for figure in figures]])
    tables = year_table, sensitivity_table, cost_table
    return paragraphs(
        [title(summary), *facts(summary)],
        [f"{caveat.label.upper()}: {caveat.text}" for caveat in caveats(summary)],
        verdict(summary),
        [f"{line} {'!' if f.alarming else ' '} {f.detail}" for line, f in zip(lines, figures, strict=True)],
        *(_lines(table(summary)) for table in tables),
        [f"Note: {note}" for note in summary["notes"]],
    )


def _lines(table: Table) -> list[str]:
    rows = [*zip(*table.columns, strict=True), *((row.label, *row.cells) for row in table.rows)]
    return [f"{table.title}. {table.caption}", *aligned(list(zip(*rows, strict=True)))]


_METHOD = (
    "The controller ran the simulated plant through each recorded year, with and without the assets.",
    "The gain is the difference between the two, corrected for the heat that each leaves in store.",
    "The investment is paid at the start. Each year's gain, less the fixed costs, comes at its end.",
    "Prices do not rise, assets do not wear, and the site's choices do not move the electricity price.",
)


def write_invest_report(summary: Summary, out_dir: Path) -> Path:
    """Writes `summary.json`, four CSV files and `report.html`, whose path it returns."""
    write_text(out_dir / "summary.json", json.dumps(summary, indent=2) + "\n")
    years, cases = summary["recorded_years"], ("with", "without")
    _write_rows(out_dir / "years.csv", [{k: v for k, v in y.items() if k not in cases} for y in years])
    runs = [{"label": year["label"], "case": case, **year[case]} for year in years for case in cases]
    _write_rows(out_dir / "runs.csv", runs)
    _write_rows(out_dir / "cash_flows.csv", summary["cash_flows"])
    _write_rows(out_dir / "sensitivities.csv", summary["sensitivities"])
    blocks: list[Block] = [
        Notes("Verdict", verdict(summary)),
        Cards(money(summary), signs=("\N{MINUS SIGN}", "=")),
        Cards(measures(summary)),
        balance_chart(summary),
        tornado_chart(summary),
        year_table(summary),
        sensitivity_table(summary),
        cost_table(summary),
        Notes("Method", _METHOD),
        Notes("Notes", summary["notes"]),
    ]
    path = out_dir / "report.html"
    write_text(path, render_page(title(summary), facts(summary), caveats(summary), blocks))
    return path


def _write_rows(path: Path, rows: Sequence[Summary]) -> None:
    """None of the cells holds a user's text."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    write_csv(path, keys, ([row.get(key) for key in keys] for row in rows))
