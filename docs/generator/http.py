"""The daemon's routes, the roles that may use them, and their bodies."""

from collections.abc import Iterator
from unittest.mock import MagicMock

from fastapi.routing import APIRoute

from heatpilot.adapters.web.access.rights import RIGHTS_OF, needed
from heatpilot.adapters.web.app import create_app

from .schema import KeyTables, Schema
from .text import codes, doc, link, plain, section, table


def page() -> Iterator[str]:
    app = create_app(MagicMock(), MagicMock())  # no route is called, so none needs a daemon
    described = app.openapi()
    definitions = described["components"]["schemas"]
    tables = KeyTables(definitions, {name: name for name in definitions}, "object")

    def body(message: Schema) -> str:
        if not message:
            return ""
        schema = message["content"]["application/json"]["schema"]
        return link(schema["$ref"].rpartition("/")[2]) if "$ref" in schema else tables.values(schema, "")

    rows = [
        (
            *_route(method.upper(), path),
            plain(route["description"]),
            body(route.get("requestBody", {})),
            body(route["responses"]["200"]),
        )
        for path, methods in described["paths"].items()
        for method, route in methods.items()
    ]
    for route in app.routes:
        if isinstance(route, APIRoute):
            rows.append((*_route("GET", route.path), doc(route.endpoint), "", ""))
    yield from section("Routes", level=2)
    yield from table(("Route", "Roles", "Purpose", "Request", "Answer"), rows)
    yield from section("Bodies", level=2)
    for name in definitions:
        yield from tables.of(name)


def _route(method: str, path: str) -> tuple[str, str]:
    right = needed(method, path)
    roles = codes(role for role, rights in RIGHTS_OF.items() if right in rights)
    return f"`{method} {path}`", "anyone" if right == "none" else roles
