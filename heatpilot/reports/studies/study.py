"""What a study returns, published against reproduced, for the terminal and as files."""

import html
import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from heatpilot.model.quantities import Floats
from heatpilot.reports.charts import MUTED, RULE, Figure, Trace, base_layout, paints, plain
from heatpilot.reports.findings import Caveat
from heatpilot.reports.formats import spreadsheet_text, write_csv, write_text
from heatpilot.reports.page import Block, Chart, Notes, Row, Table, render_page
from heatpilot.reports.studies.evidence import (
    WIDEST_TOLERANCE,
    Calibrated,
    Claim,
    Evidence,
    Result,
    Verdict,
    shown,
)
from heatpilot.reports.text import aligned, paragraphs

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


PERFECT_FORESIGHT = Caveat(
    "Perfect foresight",
    "Outside the closed-loop rows, each plan knows its prices, loads and weather, so the gains are more "
    "than control would earn.",
)


@dataclass(slots=True)
class Part:
    """What one experiment adds to a study."""

    results: list[Result] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)


class Count(NamedTuple):
    """Of the rows with one kind of evidence."""

    agree: int
    compared: int
    without_verdict: int


@dataclass(frozen=True, slots=True)
class StudyOutcome:
    title: str
    paper: str
    data: str  # the files or the generator, and the period
    caveats: Sequence[Caveat]
    inputs: Sequence[str]  # those that are synthetic, assumed or filled
    parts: Sequence[Part]
    synthetic: bool = False
    claims: Sequence[Claim] = ()
    calibrated: Sequence[Calibrated] = ()

    def __post_init__(self) -> None:
        if unnamed := {r.follows_from for r in self.results} - {"", *(c.name for c in self.calibrated)}:
            raise ValueError(f"rows follow from {sorted(unnamed)}, which are not listed as calibrated")
        if twice := [name for name, count in Counter(r.name for r in self.results).items() if count > 1]:
            raise ValueError(f"the rows {twice} are there twice")

    @property
    def results(self) -> list[Result]:
        return [result for part in self.parts for result in part.results]

    @property
    def charts(self) -> list[Chart]:
        return [chart for part in self.parts for chart in part.charts]

    @property
    def counts(self) -> dict[Evidence, Count]:
        def count(evidence: Evidence) -> Count:
            verdicts = [result.verdict for result in self.results if result.evidence == evidence]
            return Count(verdicts.count("agrees"), len(verdicts) - verdicts.count(None), verdicts.count(None))

        return {evidence: count(evidence) for evidence in get_args(Evidence)}

    def to_json(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "paper": self.paper,
            "data": self.data,
            "synthetic": self.synthetic,
            "foresight": "perfect"
            if PERFECT_FORESIGHT.label in (c.label for c in self.caveats)
            else "forecast",
            "claims": [
                {"claim": claim.text, "verdict": claim.verdict(self.results), "rows": list(claim.rows)}
                for claim in self.claims
            ],
            "counts": {evidence: count._asdict() for evidence, count in self.counts.items()},
            "caveats": [f"{caveat.label}: {caveat.text}" for caveat in self.caveats],
            "calibrated": [calibrated._asdict() for calibrated in self.calibrated],
            "inputs": list(self.inputs),
            "results": [result.to_json() for result in self.results],
        }


_SECTIONS: dict[Evidence, tuple[str, str]] = {
    "value": (
        "Values",
        "A simulated figure agrees if it lies within the stated tolerance of the published one. "
        f"No tolerance is wider than {100 * WIDEST_TOLERANCE:g} %.",
    ),
    "direction": ("Directions", "These test only a published order or sign, and say nothing about size."),
    "arithmetic": (
        "Arithmetic",
        "These follow from published or calibrated inputs. They check our reading, not the paper's findings.",
    ),
}


def _tables(outcome: StudyOutcome) -> list[Table]:
    """One for each kind of evidence, after one of the rows that have no verdict."""

    def table(title: str, caption: str, results: list[Result], hidden: Sequence[str]) -> Table:
        rows = [{k: cell for k, cell in _cells(result).items() if k not in hidden} for result in results]
        columns = [(heading, "") for heading in ("Result", *(rows[0] if rows else ()))]
        lines = [Row(result.name, list(row.values())) for result, row in zip(results, rows, strict=True)]
        return Table(title, caption, columns, lines)

    tables = []
    if own := [result for result in outcome.results if result.verdict is None]:
        caption = "The paper has no such figures, so these have no verdict and count as no agreement."
        tables.append(table("Not in the paper", caption, own, ("Published", "Criterion", "Agrees")))
    for evidence, (title, caption) in _SECTIONS.items():
        count = outcome.counts[evidence]
        if results := [r for r in outcome.results if r.evidence == evidence and r.verdict]:
            hidden = ["Criterion"] if evidence == "direction" else []
            tables.append(
                table(f"{title}: {count.agree} of {count.compared} agree", caption, results, hidden)
            )
    return tables


def _cells(result: Result) -> dict[str, str]:
    return {
        "Unit": result.unit,
        "Published": shown(result.published, 6),
        "Ours": shown(result.reproduced, 6 if result.evidence == "arithmetic" else 3),
        "Criterion": result.criterion.words if result.criterion else "",
        "Agrees": "yes" if result.agrees else "NO",
    }


def _opening(outcome: StudyOutcome) -> list[str]:
    counts = ", ".join(
        f"{count.agree} of {count.compared} {_SECTIONS[evidence][0].lower()}"
        for evidence, count in outcome.counts.items()
    )
    verdicts = [claim.verdict(outcome.results) for claim in outcome.claims]
    return [
        "The paper's headline claims, in our words:",
        ", ".join(f"{verdicts.count(each)} {each}" for each in get_args(Verdict) if each in verdicts) + ".",
        *(f"{each.capitalize()}: {claim.text}" for each, claim in zip(verdicts, outcome.claims, strict=True)),
        f"Rows that agree with the paper: {counts}.",
    ]


def _calibrated(outcome: StudyOutcome) -> list[str]:
    lines = []
    for name, how in outcome.calibrated:
        following = "; ".join(result.name for result in outcome.results if result.follows_from == name)
        lines.append(f"{name}: {how}" + (f" These rows follow from it: {following}." if following else ""))
    return lines


def study_text(outcome: StudyOutcome) -> str:
    def wrapped(texts: Iterable[str]) -> list[str]:
        return [line for text in texts for line in textwrap.wrap(text, 110, subsequent_indent="  ")]

    def lines(table: Table) -> list[str]:
        rows = [[heading for heading, _ in table.columns], *([row.label, *row.cells] for row in table.rows)]
        return [*wrapped([f"{table.title}. {table.caption}"]), *aligned(list(zip(*rows, strict=True)))]

    return paragraphs(
        wrapped([outcome.title, f"After {outcome.paper}", f"Data: {outcome.data}"]),
        wrapped(_opening(outcome)),
        wrapped(f"{caveat.label.upper()}: {caveat.text}" for caveat in outcome.caveats),
        *map(lines, _tables(outcome)),
        wrapped(f"Disagrees: {cause}" for cause in _causes(outcome)),
        wrapped(f"Calibrated: {text}" for text in _calibrated(outcome)),
        wrapped(f"Input: {text}" for text in outcome.inputs),
    )


def write_study_report(outcome: StudyOutcome, out_dir: Path) -> Path:
    """Writes the CSV files and `report.html`, whose path it returns."""
    results = [result.to_json() for result in outcome.results]
    files: dict[str, tuple[Sequence[str], Iterable[Iterable[object]]]] = {
        "results": (list(results[0]), (result.values() for result in results)),
        "claims": (
            ["claim", "verdict", "rows"],
            ((c.text, c.verdict(outcome.results), "; ".join(c.rows)) for c in outcome.claims),
        ),
        "counts": (["evidence", *Count._fields], ((name, *count) for name, count in outcome.counts.items())),
        "calibrated": (Calibrated._fields, outcome.calibrated),
        "figures": (
            ["figure", "panel", "series", "x", "y"],
            (
                (chart.title, trace["meta"], html.unescape(trace["name"]), x, y)
                for chart in outcome.charts
                for trace in chart.figure["data"]
                if "meta" in trace  # a map has none
                for x, y in zip(trace["x"], trace["y"], strict=True)
            ),
        ),
    }
    for name, (headings, rows) in files.items():
        write_csv(out_dir / f"{name}.csv", list(headings), ([*map(_csv_cell, row)] for row in rows))
    blocks: list[Block] = [
        *_tables(outcome),
        Notes("Why results disagree", _causes(outcome)),
        Notes("Inputs that are calibrated to the paper", _calibrated(outcome)),
        Notes("Inputs that are synthetic or assumed", outcome.inputs),
        *outcome.charts,
    ]
    facts = [f"After {outcome.paper}", f"Data: {outcome.data}"]
    path = out_dir / "report.html"
    write_text(path, render_page(outcome.title, facts, outcome.caveats, blocks, _opening(outcome)))
    return path


def _causes(outcome: StudyOutcome) -> list[str]:
    """Each cause once, after the results that share it."""
    names: dict[str, list[str]] = {}
    for result in outcome.results:
        if result.cause is not None:
            names.setdefault(result.cause, []).append(result.name)
    return [f"{'; '.join(sharing)}. {cause}" for cause, sharing in names.items()]


def _csv_cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return round(value, 6) + 0.0 if math.isfinite(value) else ""
    return spreadsheet_text(value) if isinstance(value, str) else "" if value is None else value
