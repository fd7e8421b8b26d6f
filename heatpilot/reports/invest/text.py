"""An investment's summary for the terminal."""

from heatpilot.reports.findings import Summary
from heatpilot.reports.invest import findings
from heatpilot.reports.page import Table
from heatpilot.reports.text import aligned, paragraphs


def invest_text(summary: Summary) -> str:
    figures = [*findings.money(summary), *findings.measures(summary)]
    lines = aligned([[figure.label for figure in figures], [figure.value for figure in figures]])
    tables = findings.year_table, findings.sensitivity_table, findings.cost_table
    return paragraphs(
        [findings.title(summary), *findings.facts(summary)],
        [f"{caveat.label.upper()}: {caveat.text}" for caveat in findings.caveats(summary)],
        findings.verdict(summary),
        [f"{line} {'!' if f.alarming else ' '} {f.detail}" for line, f in zip(lines, figures, strict=True)],
        *(_lines(table(summary)) for table in tables),
        [f"Note: {note}" for note in summary["notes"]],
    )


def _lines(table: Table) -> list[str]:
    rows = [*zip(*table.columns, strict=True), *((row.label, *row.cells) for row in table.rows)]
    return [f"{table.title}. {table.caption}", *aligned(list(zip(*rows, strict=True)))]
