"""The stored form of records."""

import json
import math
import struct
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatpilot.adapters.journal import codec
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.model.cycle import Cycle
from heatpilot.model.orders import AddDirective, CancelDirective, Reload, SetMode
from heatpilot.model.series import Series
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Hold
from tests.support.journal import SIGNED, small_history, small_site
from tests.support.needs import ROOT

ORDERS = {"site_mode": None, "asset_modes": {}, "directives": [], "last_id": 0}


@pytest.mark.slow
@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(), max_size=5))
def test_floats_come_back_bit_for_bit_through_strict_json(values):
    text = codec.encode(Series.regular(0, 1, values))
    json.loads(text, parse_constant=pytest.fail)
    for before, after in zip(values, codec.decode(Series, text).values, strict=True):
        assert (
            math.isnan(after) if math.isnan(before) else struct.pack("d", before) == struct.pack("d", after)
        )


def test_the_text_is_as_documented():
    assert codec.encode(Hold(-math.inf, math.inf, np.float64(0.1))) == (
        b'{"start_s":"-inf","end_s":"inf","value":0.1,"others":[]}'
    )


def test_a_cycle_comes_back_equal():
    cycle = small_history().controller.last_cycle
    assert cycle.directives and cycle.inputs.actuators
    assert codec.decode(Cycle, codec.encode(cycle), cycle.inputs.site) == cycle


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"time_s": "soon"}, "is not a number"),
        ({"orders": []}, "is not a dict"),
        ({"orders": ORDERS | {"directives": [{}]}}, "lacks id, kind"),
        ({"orders": ORDERS | {"site_mode": {"mode": "auto"}}}, "lacks file_mode, signed"),
        ({"orders": ORDERS | {"site_mode": {"mode": "on", "file_mode": "auto", "signed": {}}}}, "is none of"),
    ],
)
def test_a_wrong_record_is_refused(change, words):
    with pytest.raises(ValueError, match=words):
        codec.decode(Checkpoint, json.dumps(json.loads(codec.encode(Checkpoint())) | change).encode())


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_a_site_comes_back_equal_with_its_assets_in_order(path):
    tables = tomllib.loads(path.read_text())  # a fleet's list of tanks is stored apart
    site = load_site(path) if "currency" in tables else Site.model_validate(tables)
    again = codec.decode_site(codec.encode_site(site))
    assert again == site and list(again.assets) == list(site.assets)


@pytest.mark.parametrize(
    "command",
    [
        SetMode(SIGNED, None, "off"),
        AddDirective(SIGNED, "outage", "hp", None, 9.0),
        CancelDirective(SIGNED, 3),
        Reload(SIGNED, small_site()),
    ],
)
def test_a_command_comes_back_equal(command):
    assert codec.command_from(json.loads(codec.encode(codec.command_data(command))), small_site()) == command
