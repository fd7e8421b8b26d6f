"""The files that `heatpilot invest` leaves behind."""

import json
from collections.abc import Sequence
from pathlib import Path

from heatpilot.reports.files import write_csv, write_text
from heatpilot.reports.findings import Summary
from heatpilot.reports.invest import findings
from heatpilot.reports.invest.charts import balance_chart, tornado_chart
from heatpilot.reports.page import Block, Cards, Notes, render_page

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
        Notes("Verdict", findings.verdict(summary)),
        Cards(findings.money(summary), signs=("\N{MINUS SIGN}", "=")),
        Cards(findings.measures(summary)),
        balance_chart(summary),
        tornado_chart(summary),
        findings.year_table(summary),
        findings.sensitivity_table(summary),
        findings.cost_table(summary),
        Notes("Method", _METHOD),
        Notes("Notes", summary["notes"]),
    ]
    path = out_dir / "report.html"
    write_text(
        path, render_page(findings.title(summary), findings.facts(summary), findings.caveats(summary), blocks)
    )
    return path


def _write_rows(path: Path, rows: Sequence[Summary]) -> None:
    """None of the cells holds a user's text."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    write_csv(path, keys, ([row.get(key) for key in keys] for row in rows))
