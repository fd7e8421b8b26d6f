"""A study for the terminal, and the files that it leaves behind."""

import html
import math
import textwrap
from pathlib import Path

from heatpilot.reports.files import spreadsheet_text, write_csv, write_text
from heatpilot.reports.page import Block, Notes, Row, Table, render_page
from heatpilot.reports.study.outcome import Outcome, Result, shown
from heatpilot.reports.text import paragraphs

_HEADINGS = ("Result", "Unit", "Published", "Reproduced", "Class", "Criterion", "Agrees")
_FLUSH_RIGHT = ("Published", "Reproduced")
_CLASSES = (
    "An exact result follows from published parameters, and a close one uses the paper's data. "
    "A direction uses other data, so only a range, a sign or an order can agree."
)


def study_text(outcome: Outcome) -> str:
    head = [outcome.title, f"After {outcome.paper}", f"Data: {outcome.data}"]
    caveats = [line for c in outcome.caveats for line in _wrapped(f"{c.label.upper()}: {c.text}")]
    rows = [list(_HEADINGS), *map(_cells, outcome.results)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join(
            cell.rjust(width) if heading in _FLUSH_RIGHT else cell.ljust(width)
            for heading, cell, width in zip(_HEADINGS, row, widths, strict=True)
        )
        for row in rows
    ]
    causes = [line for cause in _causes(outcome) for line in _wrapped(f"Disagrees: {cause}")]
    inputs = [line for text in outcome.inputs for line in _wrapped(f"Input: {text}")]
    return paragraphs(head, caveats, table, [f"{outcome.tally}."], causes, inputs)


def write_study_report(outcome: Outcome, out_dir: Path) -> Path:
    """Writes `results.csv`, `figures.csv` and `report.html`, whose path it returns."""
    results = [result.to_json() for result in outcome.results]
    write_csv(out_dir / "results.csv", list(results[0]), ([*map(_csv_cell, r.values())] for r in results))
    points = (
        [*map(_csv_cell, (chart.title, trace["meta"], html.unescape(trace["name"]), x, y))]
        for chart in outcome.charts
        for trace in chart.figure["data"]
        if "meta" in trace  # a map has none
        for x, y in zip(trace["x"], trace["y"], strict=True)
    )
    write_csv(out_dir / "figures.csv", ["figure", "panel", "series", "x", "y"], points)
    rows = [Row(cells[0], cells[1:]) for cells in map(_cells, outcome.results)]
    blocks: list[Block] = [
        Table(outcome.tally, _CLASSES, [(heading, "") for heading in _HEADINGS], rows),
        Notes("Why results disagree", _causes(outcome)),
        *outcome.charts,
        Notes("Inputs that are synthetic or assumed", outcome.inputs),
    ]
    facts = [f"After {outcome.paper}", f"Data: {outcome.data}"]
    path = out_dir / "report.html"
    write_text(path, render_page(outcome.title, facts, outcome.caveats, blocks))
    return path


def _cells(result: Result) -> list[str]:
    values = shown(result.published, 6), shown(result.reproduced, 6 if result.class_ == "exact" else 3)
    verdict = "yes" if result.agrees else "NO"
    return [result.name, result.unit, *values, result.class_, result.criterion.words, verdict]


def _causes(outcome: Outcome) -> list[str]:
    """Each cause once, after the results that share it."""
    names: dict[str, list[str]] = {}
    for result in outcome.results:
        if result.cause is not None:
            names.setdefault(result.cause, []).append(result.name)
    return [f"{'; '.join(sharing)}. {cause}" for cause, sharing in names.items()]


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 110, subsequent_indent="  ")


def _csv_cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return round(value, 6) + 0.0 if math.isfinite(value) else ""
    return spreadsheet_text(value) if isinstance(value, str) else "" if value is None else value
