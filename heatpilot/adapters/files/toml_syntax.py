"""Parses TOML, explains its syntax errors, and finds the line of each key."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any, NamedTuple

from heatpilot.adapters.files.text import shown

MAX_DEPTH = 16
# Each repair means parsing again, so a large file gets fewer of them.
_REPARSE_CHARACTERS = 2_000_000
_MAX_REPAIRS = 50

KeyPath = tuple[str | int, ...]

_TOKEN = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|\'\'\'.*?(?:\'{3,5}|\Z)|"(?:\\[^\n]|[^"\\\n])*"?|\'[^\'\n]*\'?'
    r"|#[^\n]*|[\w-]+|\n|\S",
    re.DOTALL,
)
_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_CURLY_QUOTES = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e\u00ab\u00bb", '"') | dict.fromkeys("\u2018\u2019", "'")
)
_ODD_SIGNS = str.maketrans(
    dict.fromkeys("\u00a0\u202f\u2009\u3000", " ") | dict.fromkeys("\u2212\u2013", "-") | {"\u200b": ""}
)


class Problem(NamedTuple):
    line: int | None
    key: KeyPath
    text: str


def parse_toml(text: str) -> tuple[dict[str, Any] | None, dict[KeyPath, int], list[Problem]]:
    """The tables, the line of each key, and the syntax errors.

    A line with an obvious slip is reported and then repaired, so that later problems show too.
    """
    problems: list[Problem] = []
    lines = text.split("\n")
    for _ in range(min(_MAX_REPAIRS, 1 + _REPARSE_CHARACTERS // (len(text) + 1))):
        text = "\n".join(lines)
        key_lines, too_deep_at = _scan(text)
        if too_deep_at:
            remedy = f"nested more than {MAX_DEPTH} levels deep; remove the extra brackets or dots"
            return None, {}, [*problems, Problem(too_deep_at, (), remedy)]
        try:
            return tomllib.loads(text), key_lines, problems
        except ValueError as error:
            match = _PLACE.fullmatch(str(error))
        if match is None:
            return None, {}, [*problems, Problem(None, (), "a number has thousands of digits; shorten it")]
        number = int(match[2] or text.rstrip().count("\n") + 1)
        key = max((path for path, line in key_lines.items() if line == number), key=len, default=())
        repaired, remedy = _explain(lines[number - 1], match[1])
        problems.append(Problem(number, key, remedy))
        if repaired is None:
            break
        lines[number - 1] = repaired
    return None, {}, problems


def _explain(line: str, complaint: str) -> tuple[str | None, str]:
    if re.search("overwrite|twice|redefine|Duplicate|immutable", complaint):
        return None, f"{shown(line.strip())} repeats an earlier key or table; remove or rename one of them"
    if not _parses(line):
        for repaired, cause in _repairs(line):
            if _parses(repaired):
                example = "".join(_before_comment(repaired)).strip()[:100]
                return repaired, f"{cause}; write {example or repaired.strip()[:100]}"
    return None, (
        f"cannot read {shown(line.strip())} ({complaint[0].lower()}{complaint[1:]}); write [table], "
        'key = 1.5 or key = "text", and close every quote and bracket'
    )


def _before_comment(line: str) -> str:
    return next((line[: token.start()] for token in _TOKEN.finditer(line) if token[0][0] == "#"), line)


def _repairs(line: str) -> Iterator[tuple[str, str]]:
    line = line.translate(_ODD_SIGNS)
    yield line, "it holds a typographic space or dash"
    line = line.translate(_CURLY_QUOTES)
    yield line, "curly quotes are not read as quotes"
    code = _before_comment(line).strip()
    if code.startswith((";", "//")):
        yield "# " + code.lstrip(";/ "), "a comment begins with #"
    if code.startswith("["):
        parts = [part.strip() for part in code.strip("[]").split(".")]
        names = [part if re.fullmatch(r'[A-Za-z0-9_-]+|".*"', part) else f'"{part}"' for part in parts]
        yield (
            f"[{'.'.join(names)}]",
            "a table has two brackets, and quotes around a name with spaces or accents",
        )
    if not (match := re.fullmatch(r"([\w.-]+) *([=:])(.+)", code.replace("\t", " "))):
        return
    key, value = match[1], match[3].strip()
    yield f"{key} = {value}", "a key is followed by ="
    yield f"{key} = {value.rstrip(',;')}", "a line ends without a comma or semicolon"
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", value):
        cause = f"{value} has a comma, which seems to mark thousands (if not, use {value.replace(',', '.')})"
        yield f"{key} = {value.replace(',', '')}", cause
    if re.fullmatch(r"-?[\d., ]+", value):
        number = value.replace(" ", "")
        number = number.replace(",", "") if "." in number.partition(",")[2] else number
        number = number.replace(".", "").replace(",", ".") if "," in number else number
        number = re.sub(r"^(-?)0*(?=\d)|^(-?)(?=\.)", lambda m: m[1] if m[2] is None else m[2] + "0", number)
        yield (
            f"{key} = {number.rstrip('.')}",
            "a number has a decimal point between digits, and no separators",
        )
    elif value.lower() in ("true", "false"):
        yield f"{key} = {value.lower()}", "true and false are in lower case"
    elif unit := re.fullmatch(r"(-?[\d.]+) *(MWh?|EUR(/MWh)?)", value, re.IGNORECASE):
        yield f"{key} = {unit[1]}", "the unit is in the key's name"
    elif share := re.fullmatch(r"(\d+(?:\.\d+)?) *%", value):
        yield f"{key} = {float(share[1]) / 100:g}", "a share is a number from 0 to 1"
    elif not value.startswith(("[", "{", '"""', "'''")):
        bare = value.strip("\"'")
        yield f'{key} = "{bare}"', "text and durations need a pair of quotes"


def _parses(line: str) -> bool:
    try:
        tomllib.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _scan(text: str) -> tuple[dict[KeyPath, int], int | None]:
    """The first line of each key, and the line at which nesting goes too deep. Takes broken TOML too."""
    key_lines: dict[KeyPath, int] = {}
    array_lengths: dict[KeyPath, int] = {}
    table: KeyPath = ()
    key: KeyPath = ()
    line, depth, dots, in_value = 1, 0, 0, False
    for token in _TOKEN.findall(text):
        dots = 0 if token in "\n=," else dots + (token == ".")
        if token == "\n" and (depth <= 0 or not in_value):
            key, depth, in_value = (), 0, False
        elif token in "[{":
            depth += 1
        elif token in "]}":
            if not in_value and key:
                table, key = key, ()
                if depth == 2:
                    array_lengths[table] = array_lengths.get(table, 0) + 1
                    table = (*table, array_lengths[table] - 1)
                key_lines.update(
                    {table[:n]: key_lines.get(table[:n], line) for n in range(1, len(table) + 1)}
                )
            depth -= 1
        elif not in_value and token in "=:":
            in_value = True
            for length in range(1, len(key) + 1):
                key_lines.setdefault(table + key[:length], line)
        elif not in_value and token[0] not in "#." and len(key) <= MAX_DEPTH:
            key = (*key, token.strip("\"'"))
        if max(depth, dots) > MAX_DEPTH:
            return key_lines, line
        line += token.count("\n")
    return key_lines, None
