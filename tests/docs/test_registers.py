"""Holds the manual's table of the simulator's Modbus registers against the server."""

import re
from types import SimpleNamespace

import pytest

from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.simulators.bus.field import Field
from heatpilot.simulators.bus.modbus_server import holding_addresses, input_addresses
from tests.support.manual import DOCS

UNLISTED = ("tick", "mass_c", "tally_mwh", "north_supply_c", "west_supply_c", "airport_supply_c")


def listed(kind):
    """The further inputs and holding registers of a kind, in the manual's order."""
    page = (DOCS / "how-to/test-with-scenarios.md").read_text("utf-8")
    for row in re.findall(r"^\| (`.*) \|$", page, re.MULTILINE):
        kinds, inputs, holding = (re.findall(r"`(\w+)`", cell) for cell in row.split("|"))
        if kind in kinds:
            return inputs, holding
    return [], []


@pytest.mark.parametrize("example", ["everything", "billund-solar", "billund-network", "helsinki"])
def test_each_kinds_registers_are_in_the_printed_order(example):
    site = load_site(DOCS.parent / "examples" / f"{example}.toml")
    field = Field(SimpleNamespace(site=site))
    for name, asset in site.assets.items():
        if asset.kind == "water_heaters":
            continue
        inputs = [p for p, at in input_addresses(field, name).items() if at >= 12 and p not in UNLISTED]
        holding = [point for point, at in holding_addresses(field, name).items() if at >= 4]
        for served, printed in zip((inputs, holding), listed(asset.kind), strict=True):
            assert served == [point for point in printed if point in served], name
