"""Turns the sheets of an xlsx workbook into CSV text, so that one set of rules reads both."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta
from pathlib import Path

from heatpilot.adapters.files.table import MAX_COLUMNS, MAX_ROWS
from heatpilot.adapters.files.text import MEGABYTE, shown
from heatpilot.model.errors import InputError

MAX_UNPACKED_BYTES = 128 * MEGABYTE
MAX_PARTS = 2000
MAX_CELLS = 10_000_000


def is_workbook(raw: bytes) -> bool:
    return raw.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in raw


def as_csv(rows: Iterable[Sequence[str]]) -> str:
    """A line for each row, so that a message's line is the row's number."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([" ".join(cell.split()) for cell in row] for row in rows)
    return text.getvalue()


def read_sheets(raw: bytes, path: Path) -> dict[str, str]:
    """The visible sheets. A formula gives the value that was saved with it, and is never run."""
    import openpyxl

    try:
        _check_archive(raw, path)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            cells_left = MAX_CELLS

            def rows(values: Iterable[Sequence[object]]) -> Iterator[list[str]]:
                nonlocal cells_left
                for number, row in enumerate(values):
                    cells_left -= len(row) + 1
                    if cells_left < 0 or number >= MAX_ROWS or any(row[MAX_COLUMNS:]):
                        raise InputError(
                            f"{path} is over the limit of {MAX_CELLS} cells, {MAX_ROWS} rows or "
                            f"{MAX_COLUMNS} columns; remove some"
                        )
                    cells = [_text(value) for value in row[:MAX_COLUMNS]]
                    yield cells if any(cells) else []

            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs state a wrong size
                    sheets[sheet.title] = as_csv(_padded(rows(sheet.iter_rows(values_only=True))))
            return sheets
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere within the library
        raise InputError(
            f"{path} is a damaged workbook ({shown(str(error), 80)}); save it again as xlsx or CSV"
        ) from None


def _check_archive(raw: bytes, path: Path) -> None:
    """zipfile never unpacks more than a part states, so the stated sizes can be trusted."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = archive.infolist()
        if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES / MEGABYTE:g} MB or {MAX_PARTS} "
                "parts; save the sheet that is needed as CSV"
            )


def _padded(rows: Iterable[list[str]]) -> Iterator[list[str]]:
    """A sheet leaves out the empty cells at a row's end, which in CSV would look like a fault."""
    width = 0
    for row in rows:
        width = max(width, len(row))
        yield row + [""] * (width - len(row)) if row else row


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(value, time):
        return value.isoformat()
    text = "" if value is None else str(value)
    # A number's 1.234 must not be taken for a thousand.
    return text + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text
