"""Tells a document's format by its content, and hands it to that format's reader."""

import re
from collections import Counter
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.adapters.files.column import Column, Document, NoData
from heatpilot.adapters.files.documents import (
    energinet,
    entsoe,
    fingrid,
    fmi,
    nordpool,
    open_meteo,
    series_message,
    tibber,
)
from heatpilot.adapters.files.documents.fields import quoted
from heatpilot.adapters.files.documents.records import as_records, read_records
from heatpilot.adapters.files.documents.syntax import parse_json, parse_xml
from heatpilot.model.errors import InputError

_BLANK = "\ufeff \t\r\n"
# A table's first heading can be `[kWh]` or `<date>`.
_OPENING = re.compile(r"""\{|\[\s*[\[\]{"]|<[?!]|<[^\W\d][\w.:-]*(\s|/>|>(?![,;]|\t<\w+>\t))""")
# Remarks above the JSON, and the fence of a page that it was copied from.
_REMARKS = re.compile(r"(?:(?://|#|```)[^\n]*+\s*+){1,50}(?=\{\s*\"|\[\s*[\[{])")
_JSON_FORMATS = (nordpool, tibber, energinet, fingrid, open_meteo, series_message)


def is_document(text: str) -> bool:
    """Whether the text begins like JSON or XML."""
    text = text.lstrip(_BLANK)
    return bool(_OPENING.match(text) or _REMARKS.match(text))


def read_document(text: str, origin: str, zone: ZoneInfo | None = None) -> Document:
    """`origin` names the file or source in messages. `zone` is for times that have no offset."""
    try:
        document = _without_empty(_read(text.lstrip("\ufeff"), zone))
    except InputError as error:
        raise type(error)(f"{origin}: {error}") from None
    return replace(document, notes=tuple(f"{origin}: {note}" for note in dict.fromkeys(document.notes)))


def _read(text: str, zone: ZoneInfo | None) -> Document:
    opening = text.lstrip(_BLANK)[:1]
    if not opening:
        raise NoData("it is empty; ask for a period that has been published")
    if opening == "<":
        root = parse_xml(text)
        if entsoe.matches(root):
            return entsoe.read(root)
        return fmi.read(root) if fmi.matches(root) else read_records(as_records(root))
    if remarks := _REMARKS.match(text.lstrip(_BLANK)):
        body = text.lstrip(_BLANK)[remarks.end() :].rstrip(_BLANK).removesuffix("```")
        text = "\n" * remarks[0].count("\n") + body
    value = parse_json(text)
    # Replies for several days, pages or places may have been saved together.
    pages = [page for page in (value if isinstance(value, list) else [value]) if page is not None]
    if pages and all(isinstance(page, dict) for page in pages):
        for publisher in _JSON_FORMATS:
            if all(publisher.matches(page) for page in pages):
                document: Document = publisher.read(pages, zone)
                return document
    try:
        return read_records(value)
    except InputError:
        _refuse_error_reply(value)
        raise


def _refuse_error_reply(value: object) -> None:
    if isinstance(value, dict):
        for key in ("reason", "message", "errors", "error", "detail"):
            if value.get(key):
                raise InputError(f"it holds a message and no data: {quoted(value[key], 300)}; ask again")


def _without_empty(document: Document) -> Document:
    if document.table is not None:
        return document
    columns, notes = [], list(document.notes)
    for column in document.columns:
        if np.isnan(column.series.values).all():
            notes.append(
                f"{quoted(column.name)}{f' of {quoted(column.area)}' if column.area else ''} is empty"
            )
        else:
            columns.append(column)
    if not columns:
        raise NoData("it holds no values; ask for a period that has been published")
    return Document(_named_apart(columns), tuple(notes))


def _named_apart(columns: list[Column]) -> tuple[Column, ...]:
    """A price can come in two currencies. The one that heatpilot cannot use then carries its unit."""
    counts = Counter((column.name, column.area) for column in columns)
    return tuple(
        replace(column, name=f"{column.name} [{column.unit}]", aliases=())
        if counts[column.name, column.area] > 1 and column.standard is None
        else column
        for column in columns
    )
