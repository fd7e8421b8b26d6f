"""The topics, from the first line of each payload's docstring, and the payloads' keys."""

import re
from collections.abc import Iterator
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from heatpilot.adapters.sitefile.keys import own_docs
from heatpilot.model.messages import fleet_payloads, meter_payloads, payloads
from heatpilot.simulators.bus import pace

from .schema import KeyTables
from .text import capital, doc, link, section, table

_OPENING = re.compile(r"(`[^`]+`(?: and `[^`]+`)*)[:.,]? ?(.*)", re.DOTALL)
_RESTATED = ("a number", "true or false", "a whole number, 0 or more")  # by the column of values


class _WithMeanings(GenerateJsonSchema):
    """A field's description says how to spell it. Its docstring, which says what it means, outranks that."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        result = super().model_schema(schema)
        for entry in result["properties"].values():
            if entry.get("format") == "date-time" or entry.get("description") in _RESTATED:
                entry.pop("description", None)
        for base in reversed(schema["cls"].__mro__):
            for key, text in own_docs(base).items() if issubclass(base, payloads.Payload) else ():
                if text and key in result["properties"]:
                    result["properties"][key]["description"] = text
        return result


def page() -> Iterator[str]:
    openings = {
        model: opening
        for module in (payloads, fleet_payloads, meter_payloads, pace)
        for model in vars(module).values()
        if isinstance(model, type) and issubclass(model, payloads.Payload)
        if (opening := _OPENING.match(_with_capitals(doc(model))))
    }
    _, schema = models_json_schema([(m, "validation") for m in openings], schema_generator=_WithMeanings)
    tables = KeyTables(schema["$defs"], {m.__name__: found[1] for m, found in openings.items()}, "object")
    yield from section("Topics", level=2)
    senders = [(link(found[1]), capital(found[2].partition("\n\n")[0])) for found in openings.values()]
    yield from table(("Topic", "Sender"), senders)
    yield from section("Payloads", level=2)
    for model, found in openings.items():
        yield from tables.of(model.__name__, capital(found[2].strip()))


def _with_capitals(text: str) -> str:
    """`<asset>` becomes `ASSET`, since a heading's anchor would lose what looks like a tag."""
    return re.sub(r"<([a-z]+)>", lambda found: found[1].upper(), text)
