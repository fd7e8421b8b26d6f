"""The files that a backtest or the demo leaves behind."""

import json
from pathlib import Path

from heatpilot.model.run import Comparison
from heatpilot.reports import findings
from heatpilot.reports.files import write_text
from heatpilot.reports.formats import local_time
from heatpilot.reports.page import Block, Cards, Notes, render_page
from heatpilot.reports.palette import paints
from heatpilot.reports.run_charts import run_charts
from heatpilot.reports.run_csv import write_run_csv
from heatpilot.reports.run_table import asset_table, loss_tables


def write_run_report(comparison: Comparison, out_dir: Path) -> Path:
    """Writes `summary.json`, `totals.csv`, `assets.csv` and `report.html`, whose path it returns."""
    write_text(out_dir / "summary.json", json.dumps(comparison.summary(), indent=2) + "\n")
    write_run_csv(comparison, out_dir)
    path = out_dir / "report.html"
    write_text(path, _page(comparison))
    return path


def _page(comparison: Comparison) -> str:
    run, summary = comparison.run, comparison.summary()
    start, end = (local_time(time_s, run.site.zone) for time_s in run.grid.edges_s[[0, -1]])
    facts = [f"{start} to {end}", f"Data: {comparison.data_source}", f"Foresight: {summary['foresight']}"]
    asset_paints = paints(run.assets)
    blocks: list[Block] = [
        Cards(findings.money(summary), signs=("\N{MINUS SIGN}", "+", "=")),
        *([Cards(flawed)] if (flawed := findings.flaws(summary)) else []),
        Cards([*findings.aims(summary), *findings.heat(summary), *findings.control(summary)]),
        *([Cards(traded)] if (traded := findings.trading(summary)) else []),
        Notes("Assumed flaws", comparison.flaws.described()),
        Notes("Notes", comparison.notes),
        Notes("Examples of limit violations", run.violation_examples),
        Notes("Examples of limit violations in the baseline", comparison.baseline.violation_examples),
        *run_charts(comparison, asset_paints),
        asset_table(comparison, asset_paints),
        *loss_tables(comparison),
    ]
    title = f"{run.site.name}: {comparison.policy} against rules"
    return render_page(title, facts, findings.caveats(summary), blocks)
