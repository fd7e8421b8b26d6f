"""Opens a file of any format, told by its content, and lists the columns that it offers."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from heatpilot.adapters.files.column import Column
from heatpilot.adapters.files.documents.read import is_document, read_document
from heatpilot.adapters.files.offer import Offer
from heatpilot.adapters.files.steps import Piece
from heatpilot.adapters.files.table import read_table
from heatpilot.adapters.files.table_offers import table_offers
from heatpilot.adapters.files.text import MEGABYTE, as_text, read_bytes, shown
from heatpilot.adapters.files.workbook import as_csv, is_workbook, read_sheets
from heatpilot.model.data_column import DataColumn
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.time import format_time

MAX_BYTES = 64 * MEGABYTE
_FORMS = "CSV, xlsx, xls, ods, JSON or XML"


def open_file(path: Path, known: Collection[str], zone: ZoneInfo | None, notes: list[str]) -> list[Offer]:
    """`known` holds plain headings that tell a header from a title. Reading a column adds to `notes` too."""
    raw = read_bytes(path, _FORMS, MAX_BYTES)
    if is_workbook(raw):
        return _of_workbook(raw, path, known, zone, notes)
    text, origin = as_text(raw, path, _FORMS), str(path)
    if is_document(text):
        document = read_document(text, origin, zone)
        notes += document.notes
        if document.table is None:
            return [_of_column(column, origin) for column in document.columns]
        text, origin = as_csv(document.table), f"{path} (as a table, with a line for each record)"
    return table_offers(read_table(text, origin, known, notes), zone)


def _of_workbook(
    raw: bytes, path: Path, known: Collection[str], zone: ZoneInfo | None, notes: list[str]
) -> list[Offer]:
    offers, refusals = [], []
    for sheet, text in read_sheets(raw, path).items():
        if text.strip(',"\n'):
            try:
                table = read_table(text, f"{path}, sheet {shown(sheet)}", known, notes)
                offers += table_offers(table, zone, sheet)
            except InputError as error:
                refusals.append(str(error))
    if not offers:
        raise InputError(refusals[0] if refusals else f"{path}: the workbook is empty; give one with data")
    notes += [f"{refusal.partition('; ')[0]}; the sheet is left out" for refusal in refusals]
    return offers


def _of_column(column: Column, origin: str) -> Offer:
    read = partial(_read_column, column.series, origin)
    return Offer(column.name, origin, read, column.unit, column.area, column.standard, column.aliases)


def _read_column(series: Series, origin: str, name: str, hints: DataColumn, strict: bool) -> Piece:
    if hints.label == "end" and len(series.values):
        series = Series(series.edges_s - (series.edges_s[1] - series.edges_s[0]), series.values)
    return Piece(series, lambda time_s: f"{origin}, at {format_time(time_s)}")
