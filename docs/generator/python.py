"""The public functions and classes."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterator

import heatpilot

from .text import doc, section


def page() -> Iterator[str]:
    yield from section("Functions and classes", level=2)
    public = [getattr(heatpilot, name) for name in heatpilot.__all__]
    for function in filter(inspect.isfunction, public):
        yield from _function(f"heatpilot.{function.__name__}", function)
    for kind in filter(inspect.isclass, public):
        yield from section(f"`heatpilot.{kind.__name__}`", doc(kind))
        for name, member in vars(kind).items():
            if not name.startswith("_"):
                yield from _function(f"{kind.__name__}.{name}", member)


def _function(name: str, function: Callable[..., object]) -> Iterator[str]:
    yield from section(f"`{name}`")
    if inspect.isfunction(function):
        (node,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
        assert isinstance(node, ast.FunctionDef)
        # The source's own lines, since they keep the aliases and the line breaks.
        head = textwrap.dedent(inspect.getsource(function)).splitlines()[: node.body[0].lineno - 1]
        yield from ("```python", *head, "```", "")
    yield from (doc(function), "")
