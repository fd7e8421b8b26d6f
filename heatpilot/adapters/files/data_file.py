"""Reads data files: text, then a table of cells, then times and numbers, then series."""

from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from heatpilot.adapters.files.numbers import decimal_marks, read_numbers, without_euro_signs
from heatpilot.adapters.files.steps import Piece, differ, join, row_edges
from heatpilot.adapters.files.table import TIME_NAMES, Table, plain_name, read_table
from heatpilot.adapters.files.text import MEGABYTE, read_text, shown
from heatpilot.adapters.files.times import read_times
from heatpilot.model.arrays import Floats
from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.series_names import STANDARD, is_price, plausible_range
from heatpilot.model.site import Site
from heatpilot.model.time import format_time

MAX_BYTES = 64 * MEGABYTE


def load_data(paths: Sequence[Path], site: Site) -> Dataset:
    """The standard series and those that the site names, from all the files, joined on time."""
    wanted = {plain_name(name): name for name in (*STANDARD, *site.series_needed)}
    dataset, ignored = _read(paths, site, wanted, site.series_needed)
    _require(site.series_needed, dataset.series, ignored, ", ".join(map(str, paths)))
    return _without_empty(dataset)


def load_columns(
    paths: Sequence[Path], site: Site, headings: Mapping[str, str], required: Collection[str]
) -> Dataset:
    """A log's series, each from the column with its heading. A faulty cell is a gap."""
    wanted: dict[str, str] = {}
    for name, heading in headings.items():
        if (other := wanted.setdefault(plain_name(heading), name)) != name:
            raise InputError(f"--column: {other} and {name} both read {heading!r}; give each its own column")
    dataset, ignored = _read(paths, site, wanted, ())
    dataset = _without_empty(dataset)
    if missing := sorted(set(required) - set(dataset.series)):
        others = f" (unused: {shown(', '.join(ignored), 200)})" if ignored else ""
        raise InputError(
            f"{dataset.source} has no values under {headings[missing[0]]!r}; add that column, or name "
            f"another with --column {missing[0]}=HEADING{others}"
        )
    return dataset


def _without_empty(dataset: Dataset) -> Dataset:
    known = {name: one for name, one in dataset.series.items() if not np.isnan(one.values).all()}
    return Dataset(known, dataset.source, notes=dataset.notes)


def _read(
    paths: Sequence[Path], site: Site, wanted: Mapping[str, str], strict: Collection[str]
) -> tuple[Dataset, dict[str, str]]:
    """The series by their columns' plain names, and the place of each other column."""
    if not paths:
        raise InputError("no data file is given; add --data FILE")
    pieces: dict[str, list[Piece]] = {}
    notes: list[str] = []
    ignored: dict[str, str] = {}
    for path in dict.fromkeys(paths):
        table = read_table(read_text(path, "CSV", MAX_BYTES), str(path), wanted)
        columns = {wanted[name]: table.column(name) for name in table.names if name in wanted}
        for name in table.names:
            if name and name not in wanted and name not in TIME_NAMES:
                ignored[name] = f"{path}, line {table.header_line}"
        if not columns:
            notes.append(f"{path}: ignored, because no column has the name of a series")
            continue
        values = _read_values(table, columns, strict)
        for name, piece in _to_pieces(table, read_times(table, site.zone), values, site).items():
            pieces.setdefault(name, []).append(piece)
        notes += table.notes
    series = {name: join(name, parts) for name, parts in pieces.items()}
    return Dataset(series, ", ".join(path.name for path in paths), notes=tuple(notes)), ignored


def _read_values(table: Table, columns: dict[str, list[str]], needed: Collection[str]) -> dict[str, Floats]:
    """A fault stops the reading if the site needs that series. In another series it is a gap."""
    columns = {
        name: without_euro_signs(cells) if is_price(name) else cells for name, cells in columns.items()
    }
    marks = {name: decimal_marks(cells) for name, cells in columns.items()}
    file_marks = set().union(*marks.values())
    result = {}
    for name, cells in columns.items():
        is_plain_csv = table.separator == "," and not any("," in cell for cell in cells)
        likely = marks[name] or file_marks or ({"."} if is_plain_csv else set())
        values, faults = read_numbers(cells, next(iter(likely)) if len(likely) == 1 else None)
        low, high = plausible_range(name)
        outside = np.flatnonzero((values < low) | (values > high))
        remedy = f"is outside {low:.0f} to {high:.0f}; check the unit, or leave the cell empty for a gap"
        faults.update(dict.fromkeys(outside.tolist(), remedy))
        values[outside] = np.nan
        if faults:
            row = min(faults)
            fault = f"{table.place(row)}: {name}: {shown(cells[row])} {faults[row]}"
            if name in needed:
                raise InputError(fault + (f" ({len(faults)} cells are at fault)" if len(faults) > 1 else ""))
            table.notes.append(f"{fault.rpartition(';')[0]}; such cells count as gaps ({len(faults)} in all)")
        result[name] = values
    return result


def _to_pieces(table: Table, times_s: Floats, columns: dict[str, Floats], site: Site) -> dict[str, Piece]:
    for row in np.flatnonzero(np.isnan(times_s)).tolist():
        if not all(np.isnan(values[row]) for values in columns.values()):
            raise InputError(
                f"{table.place(row)}: {shown(table.separator.join(table.rows[row]), 30)} is at a time that "
                f"the clocks skip in {site.timezone}; if the file is in UTC or another zone, add Z or the "
                "offset to its times, and otherwise remove the row"
            )
    rows = np.argsort(times_s, kind="stable")[: np.count_nonzero(~np.isnan(times_s))]
    starts_s, firsts = np.unique(times_s[rows], return_index=True)
    if len(starts_s) < 2:
        raise InputError(f"{table.origin} has only one time, so its step is unknown; give at least two")
    origin, lines = table.origin, np.array(table.lines)[rows[firsts]]

    def place(time_s: float) -> str:
        return f"{origin}, line {lines[starts_s.searchsorted(time_s, side='right') - 1]}"

    edges_s = row_edges(starts_s)
    pieces = {}
    for name, column in columns.items():
        highest, lowest = np.fmax.reduceat(column[rows], firsts), np.fmin.reduceat(column[rows], firsts)
        if len(conflicts := differ(highest, lowest)):
            index = conflicts[0]
            at_time = times_s == starts_s[index]
            one, other = sorted(int(np.argmax(at_time & (column == v[index]))) for v in (highest, lowest))
            raise InputError(
                f"{table.place(other)}: {name} at {format_time(starts_s[index])} is {column[other]:.10g}, "
                f"but {column[one]:.10g} on line {table.lines[one]}; remove one row, or correct its time "
                f"(times without an offset are read in {site.timezone})"
            )
        values = np.full(len(edges_s) - 1, np.nan)
        values[edges_s.searchsorted(starts_s)] = highest
        pieces[name] = Piece(Series(edges_s, values), place)
    if len(rows) > len(starts_s):
        table.notes.append(
            f"{origin}: rows that repeat a time count once ({len(rows) - len(starts_s)} in all)"
        )
    return pieces


def _require(
    needed: Sequence[str], series: Mapping[str, Series], ignored: dict[str, str], source: str
) -> None:
    problems = []
    for name in needed:
        if name in series:
            if np.isnan(series[name].values).all():
                problems.append(f"{source}: the column {name} is empty, but the site needs it; fill it in")
        elif nearest := get_close_matches(name, ignored, n=1, cutoff=0.5):
            problems.append(
                f"{ignored[nearest[0]]}: the site needs a column {name}; did you mean {nearest[0]!r}? "
                "Rename it, if it is in that unit"
            )
        else:
            problems.append(f"{source}: the site needs a column {name}; add it, or a --data file that has it")
    if problems:
        raise InputError("\n  ".join(problems))
