"""Docstrings and rows as Markdown."""

import inspect
import re
from collections.abc import Iterable, Iterator

_CODE_OR_MARKUP = re.compile(r"(^ {4}.*|`[^`]+`)|[<$*]", re.MULTILINE)
_ESCAPED = {"<": "&lt;", "$": r"\$", "*": r"\*"}


def plain(text: str) -> str:
    """Escapes, outside code, the signs that Markdown takes for a tag, an equation or emphasis."""
    return _CODE_OR_MARKUP.sub(lambda found: found[1] or _ESCAPED[found[0]], text)


def doc(documented: object) -> str:
    return plain(inspect.cleandoc(documented.__doc__ or ""))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def codes(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def link(title: str, words: str = "") -> str:
    """To a heading of the same page."""
    anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
    return f"[{words or title}](#{anchor})"


def section(title: str, about: str = "", level: int = 3) -> Iterator[str]:
    yield from (f"{'#' * level} {title}", "")
    if about:
        yield from (about, "")


def table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> Iterator[str]:
    lines = [_row(row) for row in rows]
    if lines:
        headings = list(headings)
        yield from (_row(headings), "|---" * len(headings) + "|", *lines, "")


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"
