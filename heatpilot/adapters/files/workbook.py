"""Turns the sheets of a workbook (xlsx, xls or ods) into CSV text, so that one set of rules reads both."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from datetime import timedelta
from pathlib import Path

from heatpilot.adapters.files.table import MAX_COLUMNS
from heatpilot.adapters.files.text import MEGABYTE, shown
from heatpilot.model.errors import InputError

MAX_UNPACKED_BYTES = 128 * MEGABYTE
MAX_PARTS = 2000
MAX_CELLS = 10_000_000


def is_workbook(raw: bytes) -> bool:
    if raw.startswith(b"PK\x03\x04"):
        return b"xl/workbook.xml" in raw or b"opendocument.spreadsheet" in raw
    return raw.startswith(b"\xd0\xcf\x11\xe0")


def as_csv(rows: Iterable[Sequence[str]]) -> str:
    """A line for each row, so that a message's line is the row's number."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([" ".join(cell.split()) for cell in row] for row in rows)
    return text.getvalue()


def read_sheets(raw: bytes, path: Path) -> dict[str, str]:
    """The visible sheets. A formula gives the value that was saved with it, and is never run."""
    import pandas as pd  # slow to load
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    try:
        if raw.startswith(b"PK"):
            _check_archive(raw, path)
        sheets, cells_left = {}, MAX_CELLS
        with pd.ExcelFile(io.BytesIO(raw), engine="calamine") as file:
            for sheet in file.book.sheets_metadata:
                if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet:
                    last_row, last_column = file.book.get_sheet_by_name(sheet.name).end or (0, 0)
                    cells_left -= (last_row + 1) * (last_column + 1)
                    if cells_left < 0 or last_column >= MAX_COLUMNS:
                        raise InputError(
                            f"{path} is over the limit of {MAX_CELLS} cells or {MAX_COLUMNS} columns; "
                            "remove some, and any stray cell far from the table"
                        )
                    cells = pd.read_excel(file, sheet.name, header=None, dtype=object, na_filter=False)
                    sheets[sheet.name] = as_csv([_text(value) for value in row] for row in cells.to_numpy())
        return sheets
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file can make the library panic, which is no Exception
        raise InputError(
            f"{path} is a locked or damaged workbook ({shown(str(error), 80)}); save it again as xlsx or CSV"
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


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    text = str(value)
    # A number's 1.234 must not be taken for a thousand.
    return text + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text
