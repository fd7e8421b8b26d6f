"""Splits text into a table of cells: finds the separator and the header, and skips what is no data."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from heatpilot.adapters.files.text import shown
from heatpilot.model.errors import InputError

MAX_ROWS = 1_100_000
MAX_COLUMNS = 1000
MAX_TITLE_LINES = 100

UTC_NAMES = ("time_utc", "timestamp_utc", "datetime_utc")
TIME_NAMES = ("time", "timestamp", "datetime", "date_time", *UTC_NAMES, "date")
_SEPARATORS = ",;\t|"
_NUMERIC = re.compile(r"\W*\d")


@dataclass(slots=True)
class Table:
    """The cells under a header. Its readers add what they skipped or assumed to `notes`."""

    origin: str
    separator: str
    header_line: int
    names: list[str]  # as `plain_name` spells them
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def column(self, name: str) -> list[str]:
        if self.names.count(name) > 1:
            raise InputError(
                f"{self.origin}, line {self.header_line}: two columns are named {name}; remove or rename one"
            )
        index = self.names.index(name)
        return [row[index].strip() if index < len(row) else "" for row in self.rows]

    def place(self, row: int) -> str:
        return f"{self.origin}, line {self.lines[row]}"


def plain_name(heading: str) -> str:
    """`Price (EUR/MWh)` becomes `price_eur_mwh`."""
    text = unicodedata.normalize("NFKC", heading).casefold().replace("€", " eur ")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def read_table(text: str, origin: str, known: Collection[str]) -> Table:
    """`known` holds the plain names of series, which tell the header from a title."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{origin} is over the limit of {MAX_ROWS} lines; split it, and give each part")
    table = _find_header(text, origin, known)
    fill_rows(table, text)
    _skip_units_and_footer(table)
    if not table.rows:
        raise InputError(f"{origin} has a header but no data; add one row for each time")
    width = len(table.names)
    if short := [line for line, row in zip(table.lines, table.rows, strict=True) if len(row) < width]:
        table.notes.append(
            f"{origin}, line {short[0]}: fewer cells than headings; the last columns count as gaps "
            f"(rows like it: {len(short)})"
        )
    return table


def fill_rows(table: Table, text: str) -> None:
    """Add the rows under its header, except for empty ones, comments and the header again."""
    origin = table.origin
    stream = io.StringIO(text)
    for _ in range(table.header_line):
        stream.readline()
    # A comment may hold a lone quote, so it is emptied before the cells are split.
    reader = csv.reader(
        ("\n" if line.startswith("#") else line for line in stream),
        delimiter=table.separator,
        skipinitialspace=True,
    )
    width, line = len(table.names), table.header_line
    try:
        for row in reader:
            first_line, line = line + 1, table.header_line + reader.line_num
            if line > first_line and any(re.search(r"\n\d{1,4}[-./]\d.*[,;\t|]", cell) for cell in row):
                raise InputError(f"{origin}, line {first_line}: a quote is not closed; close or remove it")
            if len(row) > width and "".join(row[width:]).strip():
                raise InputError(
                    f"{origin}, line {first_line}: {len(row)} cells under {width} headings; name every "
                    f"column, and use decimal points or quotes if a cell holds {table.separator!r}"
                )
            if "".join(row).strip() and not _is_header(row, table):
                table.rows.append(row)
                table.lines.append(first_line)
    except csv.Error:
        raise InputError(
            f"{origin}, line {line + 1}: a cell is too long, or a quote is not closed; correct the line"
        ) from None


def as_headers(line: str, number: int, origin: str) -> Iterator[Table]:
    """The line read as a header, once with each separator that it holds."""
    for separator in _SEPARATORS:
        if separator not in line:
            continue
        if line.count(separator) >= MAX_COLUMNS or len(line) > csv.field_size_limit():
            raise InputError(f"{origin}, line {number}: over the limit of {MAX_COLUMNS} columns; remove some")
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        names = [plain_name(cell) for cell in cells]
        while names and not names[-1]:
            names.pop()
        yield Table(origin, separator, number, names)


def _find_header(text: str, origin: str, known: Collection[str]) -> Table:
    best, best_score = None, (False, 0, 0)
    for number, line in enumerate(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES], 1):
        for table in as_headers(line, number, origin):
            has_time = any(name in TIME_NAMES for name in table.names)
            series = sum(name in known for name in table.names)
            score = (has_time and series > 0, series, len(table.names) if has_time else 0)
            if score > best_score:
                best, best_score = table, score
        if best_score[0]:
            break
    if best is None:
        first = text.lstrip().partition("\n")[0]
        found = f"no header found (the file begins {shown(first)})" if first else "the file is empty"
        raise InputError(f"{origin}: {found}; begin with a line such as time,price_eur_mwh,heat_load_mw")
    if not any(name in TIME_NAMES for name in best.names):
        raise InputError(
            f"{origin}, line {best.header_line}: no column is named time; give that name to the column "
            "that holds the start of each interval"
        )
    return best


def _is_header(row: list[str], table: Table) -> bool:
    """Files that were pasted together repeat their header."""
    return (
        not row[0][:1].isdigit()
        and all(plain_name(cell) == name for cell, name in zip(row, table.names, strict=False))
        and len(row) >= len(table.names)
    )


def _skip_units_and_footer(table: Table) -> None:
    def skip(index: int) -> None:
        text = table.separator.join(table.rows[index])
        table.notes.append(f"{table.place(index)}: skipped {shown(text)}, which is no row of data")
        del table.rows[index], table.lines[index]

    if table.rows and not any(_NUMERIC.match(cell) for cell in table.rows[0]):
        skip(0)
    times = [index for index, name in enumerate(table.names) if name in TIME_NAMES]
    for _ in range(min(MAX_TITLE_LINES, len(table.rows) - 1)):
        row = table.rows[-1]
        has_time = any(re.search(r"\d:\d|^\W*\d", row[index]) for index in times if index < len(row))
        if has_time or not row[0].strip()[:1].isalpha():
            break
        skip(-1)
