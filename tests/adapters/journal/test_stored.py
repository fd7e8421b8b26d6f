"""The table of stored names agrees with the classes, and with the journals that exist."""

import inspect
import json
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Union, get_args, get_origin

import pytest

import heatpilot.adapters.history.exporter
import heatpilot.adapters.standby.replica  # noqa: F401  (these two declare a record of their own)
from heatpilot.adapters.journal import codec
from heatpilot.adapters.journal.stored import COMMANDS, STORED, Stored
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.model.orders import Command
from heatpilot.model.series import TimeGrid

each_record = pytest.mark.parametrize("kind", list(STORED), ids=lambda kind: kind.__name__)


def hints_in(hint):
    yield hint
    for inner in get_args(hint):
        yield from hints_in(inner)


@each_record
def test_the_table_names_every_field_and_no_other(kind):
    fields, keys = inspect.signature(kind).parameters, codec.keys_of(kind)
    assert sorted(key.attribute for key in keys) == sorted(fields), "change adapters/journal/stored.py"
    for key in keys:
        assert key.required or fields[key.attribute].default is not inspect.Parameter.empty, key.name


@each_record
def test_what_a_record_holds_can_be_stored_too(kind):
    for hint in (hint for key in codec.keys_of(kind) for hint in hints_in(key.hint)):
        if isinstance(hint, type) and (is_dataclass(hint) or hasattr(hint, "_fields")):
            assert hint in STORED or hint is TimeGrid
        if get_origin(hint) in (Union, UnionType):  # nothing stored would say which of two it was
            assert len(set(get_args(hint)) - {NoneType}) == 1


def test_every_command_has_a_stored_name():
    assert set(COMMANDS.values()) == set(get_args(Command)) <= set(STORED)


def test_no_stored_key_has_changed():
    def line(keys):
        required, added = (sorted(key.name for key in keys if key.required is flag) for flag in (True, False))
        return " ".join([*required, "+", *added])

    lines = Path(__file__).with_name("stored-keys.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(line(codec.keys_of(kind)) for kind in STORED) == sorted(x for x in lines if x[0] != "#")


def test_a_missing_key_is_an_error_although_its_field_has_a_default():
    data = json.loads(codec.encode(Checkpoint()))
    del data["orders"]["last_id"]
    with pytest.raises(ValueError, match="lacks last_id"):
        codec.decode(Checkpoint, json.dumps(data).encode())


def test_a_renamed_field_keeps_its_key_and_an_added_one_takes_its_default(monkeypatch):
    @dataclass
    class Renamed:
        heat_mw: float = 0.0
        note: str = "none"

    monkeypatch.setitem(STORED, Renamed, Stored("mw=heat_mw", added="note"))
    assert codec.encode(Renamed(5.0)) == b'{"mw":5.0,"note":"none"}'
    assert codec.decode(Renamed, b'{"mw":5,"dropped":1}') == Renamed(5.0, "none")
    with pytest.raises(ValueError, match="lacks mw"):
        codec.decode(Renamed, b'{"heat_mw":5}')
