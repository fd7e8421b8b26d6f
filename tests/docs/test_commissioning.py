"""Follows the commissioning tutorial and the Modbus guide as they are printed."""

import asyncio
import re

import pytest

from tests.adapters.devices.modbus_plc import Plc, over_tcp
from tests.support.daemon import in_loop
from tests.support.manual import blocks, follow
from tests.support.mosquitto import free_port
from tests.support.needs import program


def free(*ports):
    """A free port for each printed one. None holds a printed one, which would be swapped again."""
    unused = (port for port in iter(free_port, None) if not any(printed in str(port) for printed in ports))
    return dict(zip(ports, unused, strict=False))


@pytest.mark.slow
def test_the_tutorial_goes_from_shadow_mode_to_closed_loop_and_back(tmp_path):
    program("mosquitto")
    page = "tutorials/commissioning.md"
    shown = follow(page, tmp_path, replacing=free("5020", "1884", "8080"), timeout_s=150).stdout
    (untouched,) = blocks(page, "text")
    before, shadow, closed = shown.split(untouched.text)
    assert "example-town" in before and "heat 20.0 MW (not written)" in shadow
    assert re.findall(r"^read\.heat_mw .* (\d+)$", closed, re.MULTILINE) == ["5", "20"]
    assert "step test" in closed and "sent 5.00 MW" in closed


@pytest.mark.slow
@in_loop
async def test_the_modbus_guide_reaches_shadow_mode_and_writes_nothing(tmp_path):
    program("mosquitto_pub")
    boiler, meter = Plc(), Plc()
    boiler.set("input", 10, 12400, 0b0001)
    boiler.set("holding", 100, 0, 0)
    meter.set("input", 0, 0, 12400)
    async with over_tcp({3: boiler, 4: meter}) as url:
        swaps = {"modbus://plc1:502": url} | free("1883", "8080")
        done = await asyncio.to_thread(follow, "how-to/connect-modbus.md", tmp_path, swaps, 100)
    assert "Failed: 0." in done.stdout and "heat 12.4 MW (not written)" in done.stdout
    assert boiler.requests and not boiler.writes
