"""What each key of a table means: the docstring below its field.

Pydantic can collect these, but it would parse every table's source at each start.
"""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise

from pydantic import BaseModel


def key_docs(model: type[BaseModel]) -> dict[str, str]:
    """By the key as a file spells it. A field that is declared anew does not inherit its docstring."""
    docs: dict[str, str] = {}
    for base in reversed(model.__mro__):
        if issubclass(base, BaseModel) and base is not BaseModel:
            docs |= _own_docs(base)
    fields = model.model_fields.items()
    return {f.alias or name: text for name, f in fields if (text := f.description or docs.get(name))}


@cache
def _own_docs(model: type) -> dict[str, str]:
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
