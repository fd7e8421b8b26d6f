"""Reads a column of cells as numbers, with either decimal mark.

By hand, because pandas drops a thousands mark wherever it stands: it would read 1,5 as 15 in silence.
"""

import math
import re
from collections.abc import Iterable

import numpy as np

from heatpilot.model.arrays import Floats

_NO_VALUE = {"", "-", "--", "\u2014", "nan", "na", "n/a", "n/e", "#n/a", "null", "none"}
_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2013", "-") | dict.fromkeys("\u00a0\u202f\u2009'\u2019", " "))
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
# 1.234 is either a little over one or a little over a thousand.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[ {group}]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}


def without_euro_signs(cells: list[str]) -> list[str]:
    """A spreadsheet saves a column in currency format with the sign in every cell."""
    return [cell.replace("€", "").strip() for cell in cells]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell shows beyond doubt."""
    marks: set[str] = set()
    for cell in set(cells):
        if "," in cell or ("." in cell and "." not in marks):
            cell = cell.translate(_SIGNS)
            fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
            if len(fitting) == 1:
                marks.update(fitting)
    return marks


def read_numbers(cells: list[str], mark: str | None) -> tuple[Floats, dict[int, str]]:
    """The values, with NaN for gaps and faults, and each fault by row. `mark` decides what 1.234 means."""
    if mark == "." and not _NOT_PLAIN.search("".join(cells)):
        try:
            values = np.array([float(cell or "nan") for cell in cells])
            if not np.isinf(values).any():
                return values, {}
        except ValueError:
            pass  # found again below, with its row
    values, faults = np.full(len(cells), np.nan), {}
    for row, cell in enumerate(cells):
        number = _read_number(cell.translate(_SIGNS).strip(), mark)
        if isinstance(number, str):
            faults[row] = number
        else:
            values[row] = number
    return values, faults


def _read_number(cell: str, mark: str | None) -> float | str:
    if cell.lower() in _NO_VALUE:
        return math.nan
    if mark is None and _AMBIGUOUS.fullmatch(cell):
        whole, part = re.split("[.,]", cell)
        return f"can be read in two ways; write {whole}{part} or {whole}{cell[-4]}{part}0"
    for decimal, group in (",.", ".,") if mark == "," else (".,", ",."):
        if _SPELLINGS[decimal].fullmatch(cell):
            try:
                number = float(cell.replace(" ", "").replace(group, "").replace(",", "."))
            except ValueError:
                break
            if math.isfinite(number):
                return number
    return "is not a number; write a number without a unit, or leave the cell empty for a gap"
