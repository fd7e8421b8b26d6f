"""The keys, events and expectations of a scenario file."""

import re
from collections.abc import Iterator
from typing import get_args

from heatpilot.adapters.sitefile.problems import ForToml
from heatpilot.model.site.flaws import Flaws
from heatpilot.model.site.scenario import CLAIM_KEYS, EVENT_KEYS, SIZES, Event, Expectation, Scenario

from .schema import KeyTables
from .site_file import TOP_LEVEL, about
from .text import doc, section, table


def page() -> Iterator[str]:
    schema = Scenario.model_json_schema(schema_generator=ForToml)
    titles = {"Scenario": "Top level", "Event": "Events", "Expectation": "Expectations", "Flaws": "Flaws"}
    tables = KeyTables(schema["$defs"] | {"Scenario": schema}, titles)
    yield from section("Tables", level=2)
    yield from tables.of("Scenario", TOP_LEVEL)
    for model, selector, keys in ((Event, "kind", EVENT_KEYS), (Expectation, "that", CLAIM_KEYS)):
        opening, _, listing = doc(model).partition("\n\n")
        meanings = dict(re.findall(r"^- `(.+?)`: (.*(?:\n  .*)*)", listing, re.MULTILINE))
        rows = [
            (f"`{kind}`", ", ".join(_key(kind, key) for key in keys.get(kind, "").split()), meanings[kind])
            for kind in get_args(model.model_fields[selector].annotation)
        ]
        kinds = table((f"`{selector}`", "Its own keys, required if bold", "Meaning"), rows)
        others = [key for key in schema["$defs"][model.__name__]["properties"] if key != selector]
        yield from tables.of(model.__name__, "\n".join([opening, "", *kinds]).strip(), others)
    yield from tables.of("Flaws", f"`[flaws.NAME]` names an asset, a role or `site`. {about(Flaws)}")


def _key(kind: str, key: str) -> str:
    if key == "size":
        default, least, most = SIZES[kind]
        return f"`size` ({least:.10g} to {most:.10g}, default {default:.10g})"
    return f"**`{key[:-1]}`**" if key.endswith("!") else f"`{key}`"
