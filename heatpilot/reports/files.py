"""Writes a report's files, so that none is left half written."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from heatpilot.model.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def spreadsheet_text(text: str) -> str:
    """A user's text for a CSV cell. An apostrophe keeps a spreadsheet from running it as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The caller passes users' text through `spreadsheet_text`."""
    with _replacing(path) as file:
        # Excel splits at semicolons in many locales, and would find a cell's start within a bare name.
        writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        file.write(",".join(header) + "\n")
        writer.writerows(rows)


def write_text(path: Path, text: str) -> None:
    with _replacing(path) as file:
        file.write(text)


def write_bytes(path: Path, data: bytes) -> None:
    with _replacing(path) as file:
        file.buffer.write(data)


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        remedy = "choose a folder that can be written, and close the file if it is open elsewhere"
        raise InputError(f"cannot write {path}: {error.strerror}; {remedy}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
