"""Reads a CSV file that lists things, one to a row, under known headings."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from heatpilot.adapters.files.headings import plain_name
from heatpilot.adapters.files.numbers import decimal_marks, read_numbers
from heatpilot.adapters.files.table import MAX_TITLE_LINES, Table, as_headers, fill_rows
from heatpilot.adapters.files.text import shown
from heatpilot.model.arrays import Floats
from heatpilot.model.errors import InputError

_SUMS = re.compile(r"(grand |sub)?(totals?|sum|summe|summa|gesamt|yhteensä|average|mean)\W*", re.IGNORECASE)


def read_listing(text: str, origin: str, columns: Sequence[str], thing: str, most: int) -> Table:
    """`thing` is what a row stands for."""
    if text.count("\n") > most + MAX_TITLE_LINES:
        raise InputError(f"{origin} is over the limit of {most} rows; list fewer {thing}s")
    table = _find_header(text, origin, columns)
    for name in table.names:
        # An address is passed over, but a misspelt heading would give the default in silence.
        absent = [column for column in columns if column not in table.names]
        alike = [c for c in absent if name.split("_")[0] == c.split("_")[0] or name.endswith(f"_{c}")]
        if name not in columns and (meant := get_close_matches(name, absent, 1, 0.75) or alike):
            raise InputError(
                f"{origin}, line {table.header_line}: unknown column {shown(name)}; name it {meant[0]} "
                "if it holds that, in that unit, and otherwise remove it"
            )
    fill_rows(table, text)
    if not table.rows:
        raise InputError(f"{origin} has a header but no {thing}s; add one row for each")
    for row, cells in enumerate(table.rows):
        if _SUMS.fullmatch(cells[0].strip()):
            raise InputError(f"{table.place(row)}: {shown(cells[0])} is no {thing}; remove the row")
        if len(cells) == 1 < len(table.names):
            raise InputError(
                f"{table.place(row)}: {shown(cells[0])} stands alone; give a {thing} a cell under each "
                "heading, or begin a remark with #"
            )
    return table


def numbers_in(table: Table, names: Sequence[str]) -> dict[str, Floats]:
    """NaN for an empty cell or a missing column."""
    cells = {name: table.column(name) for name in names if name in table.names}
    marks = decimal_marks(cell for column in cells.values() for cell in column)
    mark = marks.pop() if len(marks) == 1 else None
    numbers = {name: np.full(len(table.rows), np.nan) for name in names}
    for name, column in cells.items():
        numbers[name], faults = read_numbers(column, mark)
        for row, fault in faults.items():
            raise InputError(f"{table.place(row)}: {name} {shown(column[row])} {fault}")
    return numbers


def within(
    table: Table, name: str, values: Floats, low: float, high: float, *, whole: bool = False
) -> Floats:
    for row in np.flatnonzero((values < low) | (values > high) | (whole & (values % 1 > 0))).tolist():
        what = "a whole number" if whole else "a number"
        cell = shown(table.column(name)[row])
        raise InputError(f"{table.place(row)}: {name} is {cell}; write {what} from {low} to {high}")
    return values


def _find_header(text: str, origin: str, columns: Sequence[str]) -> Table:
    lines = list(enumerate(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES], 1))
    tables = [t for number, line in lines if line[:1] != "#" for t in as_headers(line, number, origin)]
    tables += [Table(origin, ";", number, [plain_name(line)]) for number, line in lines]  # a single column
    best = max(tables, key=lambda table: len(set(table.names) & set(columns)))
    if not set(best.names) & set(columns):
        raise InputError(f"{origin}: no header found; begin with a line that has any of {','.join(columns)}")
    return best
