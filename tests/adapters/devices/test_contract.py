"""What every link must do. A new protocol adds its stand-in to `STAND_INS`."""

import asyncio
from contextlib import aclosing, suppress
from types import SimpleNamespace

import pytest

from heatpilot.adapters.devices.port import decode, encode, open_link, same
from tests.adapters.devices.stand_ins import STAND_INS
from tests.support.daemon import PATIENCE_S, in_loop


async def eventually(ask, expected):
    """Some protocols deliver in their own time."""
    async with asyncio.timeout(PATIENCE_S):
        while await ask() != expected:  # noqa: ASYNC110
            await asyncio.sleep(0.005)


@pytest.mark.parametrize("protocol", STAND_INS)
@in_loop
async def test_a_link_keeps_the_contract(protocol):
    async with STAND_INS[protocol]() as device:
        link, template = open_link(device.mapped, device.shared), device.mapped.template
        heat, setpoint = template.read["heat_mw"], template.write["heat_mw"]

        async def measured():
            raw = await link.read(template.points)
            assert raw.keys() == template.points.keys()
            return decode(heat, raw["read.heat_mw"])

        async with aclosing(SimpleNamespace(aclose=link.close)):
            # Reading follows the device, and changes nothing.
            for value in (12.5, 80.25):
                await device.set(value)
                await eventually(measured, value)
            assert await device.get() == (0, 0)

            # What is written arrives, and can be read back.
            number = encode(setpoint, 33.5)
            await link.write([(setpoint, number), (template.heartbeat, 7)])
            await eventually(device.get, (33.5, 7))
            assert same(setpoint, (await link.read({"back": setpoint}))["back"], number)

            # A call may be cancelled at any stage, and the next gets its own answer.
            for turns in range(1, 5):
                abandoned = asyncio.create_task(link.read({"other": setpoint}))
                for _ in range(turns):
                    await asyncio.sleep(0)
                abandoned.cancel()
                with suppress(asyncio.CancelledError):
                    await abandoned
                assert await measured() == 80.25

            await device.set(float("nan"))
            await eventually(measured, None)
        await link.close()  # again
        assert await device.get() == (33.5, 7)
