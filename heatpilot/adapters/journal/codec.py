"""The stored form of the model's records: strict JSON, which every later release must read.

A record is an object with a key for each field, and is read back by its type's annotations. So a new
field with a default needs no change here, and a key that is no longer a field is passed over. A field's
name is part of the format: renaming one takes a migration.

A float is exact, or one of "inf", "-inf" and "nan". A site is stored apart from the records that hold it.
"""

import dataclasses
import json
import math
from collections.abc import Mapping
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from heatpilot.model.orders import (
    Acknowledge,
    AddDirective,
    ApproveBid,
    CancelDirective,
    Command,
    Reload,
    SetMode,
)
from heatpilot.model.site import Site
from heatpilot.model.timegrid import TimeGrid

Record = TypeVar("Record")

_COMMANDS: dict[str, type[Command]] = {
    "set_mode": SetMode,
    "add_directive": AddDirective,
    "cancel_directive": CancelDirective,
    "reload": Reload,
    "acknowledge": Acknowledge,
    "approve_bid": ApproveBid,
}
_NOT_FINITE = ("inf", "-inf", "nan")


def encode(record: object) -> bytes:
    return json.dumps(_plain(record), allow_nan=False, separators=(",", ":")).encode()


def decode(kind: type[Record], text: bytes, site: Site | None = None) -> Record:
    """`site` is the one that the record held. Raises `ValueError` if the text is no such record."""
    try:
        return cast(Record, _build(kind, json.loads(text), site))
    except (TypeError, KeyError) as error:
        raise ValueError(f"not a stored {kind.__name__}: {error}") from error


def encode_site(site: Site) -> str:
    """The keys of its site file that differ from their defaults. The order of assets is kept."""
    return json.dumps(site.model_dump(mode="json", exclude_defaults=True), separators=(",", ":"))


def decode_site(text: str) -> Site:
    return Site.from_journal(json.loads(text))


def command_data(command: Command) -> dict[str, Any]:
    """Its fields, with `command`, `author` and `reason` beside them."""
    name = next(name for name, kind in _COMMANDS.items() if isinstance(command, kind))
    fields = _plain(command)
    return {"command": name, **fields.pop("signed"), **fields}


def command_from(data: Mapping[str, Any], site: Site | None = None) -> Command:
    return cast(Command, _build(_COMMANDS[data["command"]], {**data, "signed": dict(data)}, site))


@cache
def _fields(kind: type) -> dict[str, Any]:
    """The annotation of each field of a dataclass or a named tuple."""
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind) if field.init]
    elif hasattr(kind, "_fields"):
        names = kind._fields
    else:
        raise TypeError(f"{kind.__name__} has no stored form")
    hints = get_type_hints(kind)
    return {name: hints[name] for name in names}


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else str(float(value))
    if isinstance(value, Enum):
        return value.value
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, TimeGrid):
        return _plain(value.edges_s)
    if isinstance(value, Site):
        return None
    kind: type = type(value)
    return {name: _plain(getattr(value, name)) for name in _fields(kind)}


def _build(hint: Any, data: Any, site: Site | None) -> Any:
    kind, args = get_origin(hint) or hint, get_args(hint)
    if kind is float:
        return _float(data)
    if kind in (str, int, bool, NoneType):
        return _expect(kind, data)
    if kind is Literal:
        if data not in args:
            raise ValueError(f"{data!r:.40} is none of {args}")
        return data
    if kind in (Union, UnionType):
        return _build_either(args, data, site)
    if kind is np.ndarray:
        return np.array([_float(item) for item in _expect(list, data)], dtype=np.float64)
    if kind in (Mapping, dict):
        return {key: _build(args[1], item, site) for key, item in _expect(dict, data).items()}
    if kind is tuple:
        hints = [args[0]] * len(data) if args[-1] is ... else args
        return tuple(_build(h, item, site) for h, item in zip(hints, _expect(list, data), strict=True))
    if kind is TimeGrid:
        return TimeGrid(_build(np.ndarray, data, site))
    if kind is Site:
        return _expect(Site, site)
    if issubclass(kind, Enum):
        return kind(data)
    _expect(dict, data)
    return kind(**{name: _build(h, data[name], site) for name, h in _fields(kind).items() if name in data})


def _build_either(hints: tuple[Any, ...], data: Any, site: Site | None) -> Any:
    for hint in hints[:-1]:
        try:
            return _build(hint, data, site)
        except (TypeError, ValueError):
            continue
    return _build(hints[-1], data, site)


def _float(data: Any) -> float:
    if type(data) not in (float, int) and data not in _NOT_FINITE:
        raise ValueError(f"{data!r:.40} is not a number")
    return float(data)


def _expect(kind: type, data: Any) -> Any:
    if not isinstance(data, kind):
        raise ValueError(f"{data!r:.40} is not a {kind.__name__}")
    return data
