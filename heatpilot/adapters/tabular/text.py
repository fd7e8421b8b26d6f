"""Turns a file into text, however it was saved."""

from pathlib import Path

import chardet

from heatpilot.model.errors import InputError

MEGABYTE = 1_000_000

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_ENCODINGS = ("ascii", *_UNICODE, "cp1252", "latin-1")
_PACKED = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF file",
    b"{\\rtf": "rich text",
}


def read_text(path: Path, form: str, max_bytes: int) -> str:
    """The file's text with plain line ends. `form` names what it should be, such as `CSV`."""
    return as_text(read_bytes(path, form, max_bytes), path, form)


def read_bytes(path: Path, form: str, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the path") from None
    except OSError as error:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the {form} file in it") from None
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path and rights") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes / MEGABYTE:g} MB; give a smaller file")
    return raw


def as_text(raw: bytes, path: Path, form: str) -> str:
    for start, what in _PACKED.items():
        if raw.startswith(start):
            raise InputError(f"{path} is {what}; unpack it or save it as plain {form}")
    encoding = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS)["encoding"]
    if encoding is None or "\0" in (text := raw.decode(encoding, "replace")):
        raise InputError(f"{path} is damaged or is not text; save it as {form} in UTF-8")
    return tidy(text)


def tidy(text: str) -> str:
    # Files that were pasted together have byte-order marks in the middle too.
    return (
        text.replace("\ufeff", "")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .rstrip("\x1a")
    )


def shown(text: str, most: int = 60) -> str:
    """A user's text, quoted and cut short for a message."""
    return repr(text if len(text) <= most else text[:most] + "...")
