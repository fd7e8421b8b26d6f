"""Which keys a table takes, read off the models."""

import ast
import inspect
import textwrap
from contextlib import suppress
from functools import cache
from itertools import pairwise
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from heatpilot.model.assets.base import KINDS, Asset
from heatpilot.model.errors import InputError
from heatpilot.model.site.section import SeriesName


def keys_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """A table's fields, by their names in the file."""
    return {field.alias or name: field for name, field in model.model_fields.items()}


def members(annotation: Any) -> list[Any]:
    """The plain types that a value may have."""
    if get_origin(annotation) is Annotated:
        return members(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [member for one in get_args(annotation) for member in members(one)]
    return [annotation]


def model_of(annotation: Any, table: object) -> type[BaseModel] | None:
    """None for a table of names, and for a value that is no table."""
    if not isinstance(table, dict):
        return None
    model = next((m for m in members(annotation) if isinstance(m, type) and issubclass(m, BaseModel)), None)
    if model is Asset and isinstance(kind := table.get("kind"), str):
        with suppress(InputError):
            return KINDS[kind]
    return model


def inside(annotation: Any, holder: object, part: str | int) -> Any:
    """The type of what a table or a list holds under `part`."""
    if model := model_of(annotation, holder):
        return getattr(keys_of(model).get(str(part)), "annotation", None)
    shapes = (dict,) if isinstance(holder, dict) else (list, tuple)
    arguments = next((get_args(m) for m in members(annotation) if get_origin(m) in shapes), ())
    return next((item for item in reversed(arguments) if item is not ...), None)


def is_by_series(annotation: Any) -> bool:
    """Whether a table's keys are the names of series, and not names that the user has made up."""
    return any(get_origin(m) is dict and get_args(m)[0] == SeriesName for m in members(annotation))


# What each key of a table means: the docstring below its field.
#
# Pydantic can collect these, but it would parse every table's source at each start.


def key_docs(model: type[BaseModel]) -> dict[str, str]:
    """By the key as a file spells it. A field that is declared anew does not inherit its docstring."""
    docs: dict[str, str] = {}
    for base in reversed(model.__mro__):
        if issubclass(base, BaseModel) and base is not BaseModel:
            docs |= own_docs(base)
    fields = model.model_fields.items()
    return {f.alias or name: text for name, f in fields if (text := f.description or docs.get(name))}


@cache
def own_docs(model: type) -> dict[str, str]:
    try:
        (tree,) = ast.parse(textwrap.dedent(inspect.getsource(model))).body
    except (OSError, TypeError, SyntaxError):  # it has no source that stands alone
        return {}
    assert isinstance(tree, ast.ClassDef)
    docs = {}
    for statement, following in pairwise([*tree.body, None]):
        if isinstance(statement, ast.AnnAssign) and isinstance(statement.target, ast.Name):
            match following:
                case ast.Expr(ast.Constant(str(text))):
                    docs[statement.target.id] = inspect.cleandoc(text)
                case _:
                    docs[statement.target.id] = ""
    return docs
