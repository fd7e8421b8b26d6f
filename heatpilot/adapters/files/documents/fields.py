"""Reads a document's single fields. `place` names the field in a message."""

import math
from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import Any
from xml.etree.ElementTree import Element

from heatpilot.adapters.files.text import shown
from heatpilot.model.errors import InputError
from heatpilot.model.time import parse_time

Record = dict[str, Any]

_UNIX_TIMES_S = (parse_time("1971-01-01"), parse_time("2199-12-31"))
REMEDY = "correct it, or download the document again"


def quoted(value: object, most: int = 60) -> str:
    return shown(" ".join(str(value).split()), most)


def text_of(element: Element, *paths: str) -> str:
    """The text at the first of the paths that has any."""
    return next((text for path in paths if (text := (element.findtext(path) or "").strip())), "")


def number(value: object, place: str) -> float:
    """NaN for null, `NaN` and the other ways of writing no value."""
    if value is None or (isinstance(value, str) and value.lower() in ("", "-", "n/a", "n/e", "null")):
        return math.nan
    try:
        if isinstance(value, int | float | str) and not isinstance(value, bool):
            result = float(value)
            if not math.isinf(result):
                return result
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{place}: {quoted(value)} is not a number; {REMEDY}")


def instant(value: object, place: str, zone: tzinfo | None = None) -> float:
    """UTC seconds, from ISO 8601 or Unix seconds."""
    try:
        if isinstance(value, str):
            moment = datetime.fromisoformat(value.strip())
        else:
            moment = None
            time_s = number(value, place)
    except ValueError:
        moment, time_s = None, math.nan
    if moment is not None:
        if moment.tzinfo is None and zone is None:
            raise InputError(f"{place}: {quoted(value)} has no offset; name its zone with --timezone")
        time_s = moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    if not _UNIX_TIMES_S[0] <= time_s <= _UNIX_TIMES_S[1]:
        fault = "the time is missing" if value in (None, "") else f"{quoted(value)} is not a time"
        raise InputError(f"{place}: {fault}; {REMEDY}")
    return time_s


def record(value: object, place: str) -> Record:
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise InputError(f"{place}: {quoted(value)} is not an object; {REMEDY}")
    return value


def items(value: object, place: str) -> list[Any]:
    if value is None:
        return []
    if not isinstance(value, list):
        raise InputError(f"{place}: {quoted(value)} is not a list; {REMEDY}")
    return value


def records(parent: Record, key: str) -> Iterator[tuple[str, Record]]:
    """The objects listed under `key`, each with its place."""
    for index, value in enumerate(items(parent.get(key), key)):
        yield f"{key}[{index}]", record(value, f"{key}[{index}]")


def first_record(parent: Record, key: str) -> Record:
    """For telling formats apart, so it never fails."""
    value = parent.get(key)
    return value[0] if isinstance(value, list) and value and isinstance(value[0], dict) else {}
