"""The twins' OPC UA server, as any client sees it."""

import asyncio
import socket

import pytest
from asyncua import Client, ua

from heatpilot.model.errors import InputError
from heatpilot.simulators.bus.field import Field
from heatpilot.simulators.bus.opcua_server import serving_opcua
from heatpilot.simulators.simulation import Simulation
from tests.support.mosquitto import free_port
from tests.support.sites import T0, electric, gas, make_data, make_site


def bench():
    site = make_site({"setpoint_ttl": "2min"}, eb=electric(10), gas=gas(100))
    simulation = Simulation(site, make_data([500], 50), T0, T0 + 3600, tick_s=60)
    return simulation, Field(simulation)


@pytest.mark.slow
def test_a_twin_obeys_while_its_heartbeat_changes():
    (simulation, field), port = bench(), free_port()

    async def scenario():
        async with serving_opcua(field, "127.0.0.1", port), Client(f"opc.tcp://127.0.0.1:{port}") as client:
            heat, setpoint, beat, available = (
                client.get_node(f"ns=2;s=eb.{name}")
                for name in ("heat_mw", "set.heat_mw", "heartbeat", "available")
            )

            async def tick(heartbeat):
                await beat.write_value(heartbeat, ua.VariantType.UInt16)
                field.apply()
                simulation.advance()
                await field.show(simulation.inputs())
                return await heat.read_value()

            with pytest.raises(ua.uaerrors.BadWaitingForInitialData):
                await heat.read_value()
            await field.show(simulation.inputs())
            assert await available.read_value() is True
            await setpoint.write_value(3.0)
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await heat.write_value(5.0)
            with pytest.raises(ua.uaerrors.BadTypeMismatch):
                await setpoint.write_value("5")
            obeyed = [await tick(heartbeat) == 3 for heartbeat in (0, 1, 1, 1, 1, 2)]
            assert obeyed == [False, True, True, False, False, True]
            assert await client.get_node("ns=2;s=site.heat_load_mw").read_value() == 50

    asyncio.run(scenario())


@pytest.mark.slow
def test_a_port_in_use_is_bad_input():
    async def scenario(port):
        async with serving_opcua(bench()[1], "127.0.0.1", port):
            pass

    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="cannot listen"):
        asyncio.run(scenario(taken.getsockname()[1]))
