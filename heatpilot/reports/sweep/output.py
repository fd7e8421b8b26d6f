"""A sweep's summary for the terminal, and the files that it leaves behind."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from heatpilot.reports.files import spreadsheet_text, write_csv, write_text
from heatpilot.reports.findings import Summary
from heatpilot.reports.page import Block, Notes, render_page
from heatpilot.reports.sweep import findings
from heatpilot.reports.sweep.charts import key_chart, ranking_chart
from heatpilot.reports.text import aligned, paragraphs

_MOST_LINES = 30
_METHOD = (
    "The controller ran each variant of the simulated plant through each year.",
    "Variants rank by unmet heat, then by cold houses, cold draws and hygiene breaches, then by total.",
    "Heat left in store, or taken out of it, counts at one price for all the variants of a year.",
    "The first was chosen on these very years, so its lead in another year may be smaller.",
)


def sweep_text(summary: Summary) -> str:
    table = findings.ranking_table(summary)
    rows = [*zip(*table.columns, strict=True), *((r.label, *r.cells) for r in table.rows[:_MOST_LINES])]
    more = len(table.rows) - _MOST_LINES
    return paragraphs(
        [findings.title(summary), *findings.facts(summary)],
        [f"{caveat.label.upper()}: {caveat.text}" for caveat in findings.caveats(summary)],
        findings.verdict(summary),
        [table.caption, *aligned(list(zip(*rows, strict=True)))],
        [f"And {more} more, which --json and --out list."] * (more > 0),
        [f"Note: {note}" for note in summary["notes"]],
    )


def write_sweep_report(summary: Summary, out_dir: Path) -> Path:
    """Writes `summary.json`, `ranking.csv`, `runs.csv` and `report.html`, whose path it returns."""
    write_text(out_dir / "summary.json", json.dumps(summary, indent=2, default=str) + "\n")
    # A table that is passed on alone must still say what it rests on.
    basis = {key: summary[key] for key in ("capital", "foresight", "synthetic")}
    variants, runs = [], []
    for row in summary["ranking"]:
        head = {"rank": row["rank"], **{key: _cell(value) for key, value in row["settings"].items()}}
        variants.append(head | {k: v for k, v in row.items() if k not in ("settings", "runs")} | basis)
        runs += [head | run | basis for run in row["runs"]]
    _write_rows(out_dir / "ranking.csv", variants)
    _write_rows(out_dir / "runs.csv", runs)
    blocks: list[Block] = [
        Notes("Verdict", findings.verdict(summary)),
        ranking_chart(summary),
        *(key_chart(summary, key) for key, values in summary["vary"].items() if len(values) > 1),
        findings.ranking_table(summary),
        Notes("Method", _METHOD),
        Notes("Notes", summary["notes"]),
    ]
    path = out_dir / "report.html"
    write_text(
        path, render_page(findings.title(summary), findings.facts(summary), findings.caveats(summary), blocks)
    )
    return path


def _cell(value: Any) -> object:
    return value if isinstance(value, int | float) else spreadsheet_text(findings.value_text(value))


def _write_rows(path: Path, rows: Sequence[Summary]) -> None:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    # A varied key holds an asset's name, and `write_csv` does not quote headings.
    header = ['"{}"'.format(spreadsheet_text(key).replace('"', '""')) for key in keys]
    write_csv(path, header, ([row.get(key) for key in keys] for row in rows))
