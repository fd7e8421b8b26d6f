"""Parses JSON and XML within limits."""

import json
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from heatpilot.adapters.files.text import MEGABYTE, shown
from heatpilot.model.errors import InputError

MAX_CHARACTERS = 64 * MEGABYTE
MAX_DEPTH = 32
MAX_JSON_ITEMS = 2_000_000
MAX_XML_TAGS = 2_000_000

_AGAIN = "if it was cut short or edited, download it again"
_TOO_DEEP = f"it is nested over the limit of {MAX_DEPTH} levels; export a plain list of records"
_SPACE = re.compile(r"[\s\ufeff]*")
_WEB_PAGE = re.compile(r"<(!doctype\s+html|html|head|body|meta)[\s>]", re.IGNORECASE)


def parse_json(text: str) -> Any:
    """Several values in a row, as in JSON lines, come as a list."""
    _check_size(text, ",[{", MAX_JSON_ITEMS, "items")
    decoder = json.JSONDecoder(object_pairs_hook=_object)
    values: list[Any] = []
    position = 0
    try:
        while (space := _SPACE.match(text, position)) and space.end() < len(text):
            if values and text[space.end()] not in "[{":
                raise json.JSONDecodeError("Extra data", text, space.end())
            value, position = decoder.raw_decode(text, space.end())
            values.append(value)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: this is not valid JSON ({error.msg}); {_AGAIN}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"a number has thousands of digits; {_AGAIN}") from None
    _check_depth(values)
    return values[0] if len(values) == 1 else values


def parse_xml(text: str) -> Element:
    """The root. Names lose their namespaces, which differ between a format's versions."""
    _check_size(text, "<", MAX_XML_TAGS, "tags")
    body = text.lstrip()
    if _WEB_PAGE.match(body):
        raise InputError(
            "it is a web page; download the data itself, or open it in a spreadsheet and save it as CSV"
        )
    parser = DefusedXMLParser(target=_Builder())
    try:
        parser.feed(body)
        root: Element = parser.close()
    except DefusedXmlException:
        raise InputError("it declares XML entities, which are refused; remove its DOCTYPE") from None
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(body))
        raise InputError(
            f"line {line}: this is not valid XML ({ErrorString(error.code)}); {_AGAIN}"
        ) from None
    return root


def _check_size(text: str, marks: str, most: int, what: str) -> None:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"it is over the limit of {MAX_CHARACTERS // MEGABYTE} MB; split the period")
    if max(map(text.count, marks)) > most:
        raise InputError(f"it is over the limit of {most:,} {what}; split the period")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        for key, value in pairs:
            if result[key] is not value and result[key] != value:
                raise InputError(f"the key {shown(key)} comes twice with different values; keep one")
    return result


def _check_depth(level: list[Any]) -> None:
    for _ in range(MAX_DEPTH):
        level = [
            child
            for parent in level
            if isinstance(parent, dict | list)
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
    if level:
        raise InputError(_TOO_DEEP)


class _Builder:
    def __init__(self) -> None:
        self._tree, self._depth = TreeBuilder(), 0
        self.data, self.close = self._tree.data, self._tree.close

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(_TOO_DEEP)
        self._tree.start(_local(tag), {_local(name): value for name, value in attributes.items()})

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._tree.end(_local(tag))


def _local(name: str) -> str:
    return name.rpartition("}")[2]
