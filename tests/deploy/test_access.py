"""The broker's access rules, on Mosquitto."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.model.errors import InputError
from tests.support.access import Guarded, write_access
from tests.support.daemon import in_loop, until
from tests.support.processes import result, started

CLIENTS = """controller device:hp device:eb device:site gateway:homes:north gateway:homes:south app:homes
substation:main feed trader ecp reserve:r viewer simulator shelly:s1 tasmota:t1"""
STATUS_READERS = "device-hp device-eb device-site gateway-homes-north gateway-homes-south simulator"
# Who may write each topic, and who may read it beside the controller and the viewer.
OF_THE_SITE = {
    "series/price_eur_mwh": ("feed simulator controller", ""),
    "series/position_mw": ("trader simulator controller", ""),
    "series/reserve_r_up_mw": ("reserve-r simulator controller", ""),
    "feed/prices": ("feed", ""),
    "telemetry/hp": ("device-hp simulator controller", "simulator"),
    "telemetry/eb": ("device-eb simulator controller", "simulator"),
    "telemetry/site": ("device-site simulator controller", "simulator"),
    "setpoint/hp": ("controller", "device-hp simulator"),
    "setpoint/eb": ("controller", "device-eb simulator"),
    "bid": ("controller", "trader simulator"),
    "penalty/main": ("controller", "substation-main"),
    "plan": ("controller", "reserve-r simulator"),
    "trade": ("trader", "simulator"),
    "activation": ("reserve-r simulator", ""),
    "offer/r/capacity": ("controller", "reserve-r simulator"),
    "history/heat_load_mw": ("feed simulator controller", ""),
    "status": ("controller", f"{STATUS_READERS} trader ecp reserve-r"),
    "rejected": ("controller", "feed trader ecp reserve-r"),
    "acknowledgement": ("trader reserve-r", ""),
    "document/in": ("ecp", ""),
    "document/out/nordpool/curveorders": ("controller", "trader"),
    "document/out/energy/mfrr": ("controller", "ecp"),
    "document/out/capacity/afrr": ("controller", "ecp"),
    "document/out/response": ("controller", "ecp"),
    "document/out/acknowledgement": ("controller", "ecp"),
    "clock": ("simulator", ""),
    "clock/ack": ("controller", "simulator"),
    "conditions/hp": ("simulator", "device-hp"),
    "pace": ("simulator", "simulator"),
    "pace/set": ("simulator", "simulator"),
    "doctor/1": ("controller", ""),
    "fleet/homes/report/north": ("gateway-homes-north simulator", ""),
    "fleet/homes/report/south": ("gateway-homes-south simulator", ""),
    "fleet/homes/command/north": ("controller", "gateway-homes-north simulator"),
    "fleet/homes/wish": ("app-homes", ""),
}
RIGHTS = {f"heatpilot/test/{t}": (w, f"{r} controller viewer") for t, (w, r) in OF_THE_SITE.items()} | {
    **dict.fromkeys(
        ("s1/status/temperature:100", "s1/status/switch:0", "s1/online"), ("shelly-s1", "controller")
    ),
    **dict.fromkeys(("s1/rpc", "s1/command"), ("controller", "shelly-s1")),
    **dict.fromkeys(("tele/t1/SENSOR", "tele/t1/LWT"), ("tasmota-t1", "controller")),
    **dict.fromkeys(("cmnd/t1/Power1", "cmnd/t1/TimedPower1"), ("controller", "tasmota-t1")),
    "heatpilot/other/setpoint/hp": ("", ""),
}


@in_loop
async def test_each_role_writes_and_reads_its_own_topics_and_no_other(tmp_path):
    write_access(tmp_path, "test", *CLIENTS.split())
    users, passed, connections = CLIENTS.replace(":", "-").split(), set(), {}
    with Guarded(tmp_path) as broker:
        async with AsyncExitStack() as stack:
            for user in users:
                connection = MqttConnection(
                    broker.login(user), ["#"], lambda p, u=user: passed.add((p.payload.decode(), p.topic, u))
                )
                connections[user] = await stack.enter_async_context(connection)
                await connection.require(30)
            for user, connection in connections.items():
                for topic in RIGHTS:
                    connection.publish(Packet(topic, user.encode()))
                await connection.flush()
            allowed = {(w, t, r) for t, (ws, rs) in RIGHTS.items() for w in ws.split() for r in rs.split()}
            await until(lambda: passed >= allowed)
            for connection in connections.values():  # its answer comes after all that was queued for it
                connection.publish(Packet("nobody's", b""))
                await connection.flush()
            await asyncio.sleep(0)
    assert passed == allowed


@in_loop
async def test_a_stranger_a_wrong_password_and_a_removed_client_are_refused(tmp_path):
    write_access(tmp_path, "test", "viewer", "feed")
    before = (tmp_path / "mqtt-viewer").read_text()
    write_access(tmp_path, "test", "viewer")
    assert (tmp_path / "mqtt-viewer").read_text() == before
    assert {file.stat().st_mode & 0o777 for file in tmp_path.iterdir()} == {0o600}
    with Guarded(tmp_path) as broker:
        wrong = replace(broker.login("viewer"), password="wrong")
        for login in (Broker("127.0.0.1", broker.port), wrong, broker.login("feed")):
            problem = asyncio.Queue()
            async with MqttConnection(login, [], print, on_state=problem.put_nowait) as connection:
                assert await problem.get() is not None
                with pytest.raises(InputError, match="refuses"):
                    await connection.require(0)


@pytest.mark.parametrize(
    "clients", ["device:#", "device:a\nuser b", "device:", "device", "admin", "gateway:a-b:c,gateway:a:b-c"]
)
def test_a_name_that_would_widen_a_rule_is_refused_and_nothing_is_written(tmp_path, clients):
    done = write_access(tmp_path, "test", *clients.split(","))
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


SITE = """
name = "test"
control = { mode = "auto", step = "1h", horizon = "4h" }
[assets]
gas = { kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50 }
hp = { kind = "heat_pump", heat_mw = 10, cop = 2 }
homes = { kind = "water_heaters", count = 20 }
"""


@pytest.mark.slow
def test_run_and_simulate_close_the_loop_under_the_rules(tmp_path):
    site, data = tmp_path / "site.toml", tmp_path / "data.csv"
    site.write_text(SITE)
    rows = (f"2025-01-01T{hour:02}:00Z,30,25" for hour in range(3))
    data.write_text("\n".join(["time,price_eur_mwh,heat_load_mw", *rows]))
    write_access(tmp_path, "test", "controller", "simulator")
    with Guarded(tmp_path) as broker:
        on_bus = site, "--broker", broker.url
        with started("run", *on_bus, "--clock", "bus", env=broker.environment("controller")):
            summary = result("simulate", *on_bus, "--data", data, env=broker.environment("simulator"))
    assert summary["local_control_share"] == 0
