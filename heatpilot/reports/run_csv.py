"""A run and its baseline as tidy CSV: one observation a row, one quantity a column."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from heatpilot.model.arrays import Floats
from heatpilot.model.run import Comparison
from heatpilot.model.time import format_time
from heatpilot.reports.files import spreadsheet_text, write_csv


def write_run_csv(comparison: Comparison, out_dir: Path) -> None:
    """Writes `totals.csv` and `assets.csv`."""
    records = {"run": comparison.run, "baseline": comparison.baseline}
    edges = {case: [format_time(time_s) for time_s in r.grid.edges_s.tolist()] for case, r in records.items()}

    keys = _keys(record.totals for record in records.values())
    rows = (row for case, r in records.items() for row in _rows(edges[case], [case], r.totals, keys))
    write_csv(out_dir / "totals.csv", ["time", "end", "case", *keys], rows)

    keys = _keys(columns for record in records.values() for columns in record.assets.values())
    rows = (
        row
        for case, record in records.items()
        for name, columns in record.assets.items()
        for row in _rows(edges[case], [case, spreadsheet_text(name)], columns, keys)
    )
    write_csv(out_dir / "assets.csv", ["time", "end", "case", "asset", *keys], rows)


def _keys(tables: Iterable[Mapping[str, Floats]]) -> list[str]:
    return list(dict.fromkeys(key for table in tables for key in table))


def _rows(
    edges: Sequence[str], labels: Sequence[str], columns: Mapping[str, Floats], keys: Sequence[str]
) -> Iterator[Sequence[object]]:
    length = len(edges) - 1
    cells = [_cells(columns[key]) if key in columns else [""] * length for key in keys]
    return zip(edges[:-1], edges[1:], *([label] * length for label in labels), *cells, strict=True)


def _cells(values: Floats) -> Sequence[object]:
    return [value if math.isfinite(value) else "" for value in (values.round(6) + 0.0).tolist()]
