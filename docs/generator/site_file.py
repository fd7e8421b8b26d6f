"""The keys of a site file."""

from collections.abc import Iterable, Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from heatpilot.adapters.sitefile.keys import keys_of
from heatpilot.adapters.sitefile.problems import site_schema
from heatpilot.model.assets.base import KINDS, Asset
from heatpilot.model.site.site import Site

from .schema import KeyTables
from .text import capital, codes, doc, link, section

Model = type[BaseModel]
TOP_LEVEL = "These keys stand above the first table."
_INNER = {
    "DevicePoint": "A point of a template",
    "StatusPoint": "A point's `quality`",
    "DatedOutage": "An entry of `outages`",
    "RuleChange": "`[[market.rules]]`",
    "TermsChange": "`[[reserves.NAME.rules]]`",
}


def model_in(annotation: Any) -> Model | None:
    return next((m for m in (annotation, *get_args(annotation)) if isinstance(m, type(BaseModel))), None)


def about(model: Model) -> str:
    """Its docstring, without the table's name at its start."""
    text = doc(model)
    return capital(text.split("`: ", 1)[-1]) if text.startswith("`[") else text


def own_keys(model: Model, listed: Iterable[Model]) -> list[str]:
    """Its keys, less those that it takes unchanged from a base with a table of its own."""
    bases = [keys_of(base) for base in listed if base is not model and issubclass(model, base)]
    return [
        key
        for key, field in keys_of(model).items()
        if not any(repr(base.get(key)) == repr(field) for base in bases)
    ]


def page() -> Iterator[str]:
    schema = site_schema()
    headings: dict[Model, list[str]] = {}
    for key, field in keys_of(Site).items():
        if (model := model_in(field.annotation)) not in (None, Asset):
            is_named = get_origin(field.annotation) is dict
            headings.setdefault(model, []).append(f"[{key}.NAME]" if is_named else f"[{key}]")
    kinds = {k: m for k, m in sorted(KINDS.all().items()) if m.__module__.startswith("heatpilot.")}
    shared = _shared_bases(kinds)
    titles = {"Site": "Top level", **_INNER}
    titles |= {model.__name__: codes(names) for model, names in headings.items()}
    titles |= {model.__name__: f'`kind = "{kind}"`' for kind, model in kinds.items()}
    titles |= {base.__name__: "Every asset" if base is Asset else f"{base.__name__} keys" for base in shared}
    # A base has no schema of its own, so it borrows that of its first kind.
    bases = {base.__name__: schema["$defs"][kinds[users[0]].__name__] for base, users in shared.items()}
    tables = KeyTables(schema["$defs"] | bases | {"Site": schema}, titles)

    yield from section("Tables", level=2)
    top = [key for key, field in keys_of(Site).items() if model_in(field.annotation) is None]
    yield from tables.of("Site", TOP_LEVEL, top)
    for model in headings:
        yield from tables.of(model.__name__, about(model))
    for name in _INNER:
        yield from tables.of(name)
    yield from section("Assets", level=2)
    for model in (*shared, *kinds.values()):
        text = doc(model)
        if model is Asset:
            text = "Each `[assets.NAME]` table has a `kind`, and may have these keys."
        elif model in shared:
            text = f"For {codes(shared[model])}.\n\n{text}".strip()
        elif taken := [link(titles[b.__name__]) for b in shared if b is not Asset and issubclass(model, b)]:
            text += f"\n\nIt also takes the {' and the '.join(taken)}."
        yield from tables.of(model.__name__, text, [key for key in own_keys(model, shared) if key != "kind"])


def _shared_bases(kinds: dict[str, type[Asset]]) -> dict[Model, list[str]]:
    users: dict[Model, list[str]] = {}
    for kind, model in kinds.items():
        for base in reversed(model.__mro__):
            if issubclass(base, Asset) and base not in kinds.values():
                users.setdefault(base, []).append(kind)
    return {base: names for base, names in users.items() if len(names) > 1 and base.__annotations__}
