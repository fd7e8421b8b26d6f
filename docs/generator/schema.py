"""A table of keys for each object of a JSON Schema, with the objects inside it after it."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from .text import capital, codes, link, plain, section, table

Schema = dict[str, Any]

_TYPES = {
    "number": "number",
    "integer": "whole number",
    "string": "text",
    "boolean": "true or false",
    "null": "null",
    "array": "list",
}
_FORMATS = {"date": "date", "date-time": "time"}
_TITLES = {
    "series": "a series' name",
    "dated": "a [dated list](../how-to/set-tariffs-and-fuels.md#prices-that-change)",
}
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "&lt;", "maximum": "≤"}
_GENERAL_LIMITS = (1e8, 2**63)  # of a file's numbers, which its page states once, and of a counter


class KeyTables:
    """`titles` names the objects that the page lays out. Any other follows the first table that has it."""

    def __init__(self, definitions: dict[str, Schema], titles: dict[str, str], noun: str = "table") -> None:
        self._definitions, self._titles, self._noun = definitions, dict(titles), noun
        self._inner: list[str] = []

    def of(self, name: str, about: str | None = None, keys: Iterable[str] | None = None) -> Iterator[str]:
        schema, title = self._definitions[name], self._titles[name]
        if about is None:
            about = capital(plain(schema.get("description", "")).removeprefix(f"{title}: "))
        rows = [self._row(schema, key, title) for key in (schema["properties"] if keys is None else keys)]
        inner, self._inner = self._inner, []
        yield from section(title, about)
        yield from table(("Key", "Values", "Default", "Meaning"), rows)
        for name in inner:
            yield from self.of(name)

    def _row(self, schema: Schema, key: str, title: str) -> tuple[str, ...]:
        entry = schema["properties"][key]
        default = "required" if key in schema.get("required", ()) else _default(entry)
        values = self.values(entry, f"`{key}` in {title}")
        return f"`{key}`", values, default, capital(plain(entry.get("description", "")))

    def values(self, schema: Schema, place: str) -> str:
        if "$ref" in schema:
            name = schema["$ref"].rpartition("/")[2]
            if name not in self._titles:
                self._titles[name] = place
                self._inner.append(name)
            return link(self._titles[name], self._noun)
        if "enum" in schema or "const" in schema:
            choices = schema.get("enum") or [schema["const"]]
            return codes(choice if isinstance(choice, str) else json.dumps(choice) for choice in choices)
        if "min|s" in schema.get("pattern", ""):
            return "duration"
        if known := _FORMATS.get(schema.get("format", "")) or _TITLES.get(schema.get("title", "")):
            return known
        if "anyOf" in schema:
            return " or ".join(self.values(member, place) for member in schema["anyOf"])
        patterns = schema.get("patternProperties", {}).values()
        for pattern, item in (
            ("list of {}", schema.get("items")),
            ("{} by name", next(iter(patterns), schema.get("additionalProperties"))),
        ):
            if item and isinstance(item, dict):
                return pattern.format(self.values(item, place))
        bounds = [
            f"{sign} {schema[bound]:.10g}"
            for bound, sign in _BOUNDS.items()
            if bound in schema and schema[bound] not in _GENERAL_LIMITS
        ]
        return f"{_TYPES.get(schema.get('type', ''), self._noun)} {', '.join(bounds)}".strip()


def _default(schema: Schema) -> str:
    value = schema.get("default")
    if "If not set" in schema.get("description", ""):  # the site replaces the field's own default
        return "automatic"
    if value is None:
        return "none"
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value, ensure_ascii=False)}`"
