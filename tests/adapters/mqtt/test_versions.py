# ruff: noqa: F811
"""MQTT 5 against Mosquitto and its own clients, and the fallback to 3.1.1."""

import asyncio
import getpass
import json
import subprocess
import time
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import pytest

from heatpilot.adapters.devices.port import DeviceError, Shared, open_link
from heatpilot.adapters.doctor.bus import Hearing, check_broker
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.bus import MqttBus
from heatpilot.adapters.mqtt.client import Dialler
from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.mqtt.courier import deliver
from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
from heatpilot.adapters.mqtt.outbox import Refusals
from heatpilot.cli.wiring import running_daemon
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.model.errors import InputError
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.messages.decoded import SeriesIssue, Setpoint
from heatpilot.model.series import Series
from heatpilot.model.site.field.devices import Device, DeviceMap, DevicePoint, Template
from tests.support.daemon import in_loop, until, watching
from tests.support.mosquitto import Mosquitto, mosquitto  # noqa: F401
from tests.support.needs import program
from tests.support.sites import T0, gas, make_site

CODEC = Codec("test")
WILL = Packet("will", b"gone", retain=True)


def setpoint(asset, life_s, now_s=T0):
    return CODEC.encode(Setpoint(asset, now_s, now_s + life_s, "p", 1, {"heat_mw": 1}))


def subscribe(broker, *options, version="5", topic="#"):
    """As a device with a session that the broker keeps. The lines are topic and seconds left."""
    command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-V", version]
    command += ["-c", "-i", f"device{version}", "-q", "1", "-t", topic, "-F", "%t %E", "-W", "20", *options]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def guarded(folder, rules, more=""):
    (folder / "acl").write_text(rules)
    return Mosquitto(folder, f"user {getpass.getuser()}\nallow_anonymous true\nacl_file {folder}/acl\n{more}")


@asynccontextmanager
async def connected(broker, topics=(), hear=print, **options):
    broker = broker if isinstance(broker, Broker) else Broker.parse(broker.url)
    async with MqttConnection(broker, topics, hear, **{"now_s": lambda: T0, **options}) as connection:
        await connection.require(30)
        yield connection


async def send(connection, *packets):
    for packet in packets:
        connection.publish(packet)
    await connection.flush()


@asynccontextmanager
async def in_front(broker, hangs_up):
    """A proxy that hangs up if `hangs_up(protocol levels so far)`."""
    levels = []

    async def pump(reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
        writer.close()

    async def serve(reader, writer):
        connect = await reader.read(1 << 16)
        levels.append(connect[connect.index(b"MQTT") + 4])
        if hangs_up(levels):
            writer.close()
            return
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", broker.port)
        far_writer.write(connect)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield Broker("127.0.0.1", server.sockets[0].getsockname()[1]), levels


@pytest.mark.slow
@in_loop
async def test_a_device_that_was_away_gets_no_expired_setpoint_in_either_version(mosquitto):
    for version in ("5", "311"):
        subscribe(mosquitto, "-E", version=version)
    async with connected(mosquitto) as connection:  # its clock is a simulator's, far from the broker's
        assert connection.version == "5"
        await send(connection, setpoint("old", 1), setpoint("live", 120), Packet("end", b"1"))
    await asyncio.sleep(2.1)  # the broker's clock cannot be set, and counts whole seconds
    topic, left_s, last = subscribe(mosquitto, "-C", "2")
    assert (topic, last) == ("heatpilot/test/setpoint/live", "end") and 60 < int(left_s) <= 118
    assert subscribe(mosquitto, "-C", "2", version="311") == [topic, last]


@in_loop
async def test_the_broker_keeps_no_session_for_us(mosquitto):
    heard = asyncio.Queue()
    async with connected(mosquitto, ["a"], identifier="same"):
        pass
    async with connected(mosquitto) as other:
        await send(other, Packet("a", b"while away"))
        async with connected(mosquitto, ["a"], heard.put_nowait, identifier="same"):
            await send(other, Packet("a", b"new"))
            assert (await heard.get()).payload == b"new"


@pytest.mark.parametrize(("will", "user"), [(None, None), (WILL, None), (None, "pilot")])
@in_loop
async def test_amqtt_gets_3_1_1(will, user):
    heard = asyncio.Queue()
    async with (
        embedded_broker() as broker,
        connected(replace(broker, user=user), ["#"], heard.put_nowait, will=will) as connection,
    ):
        await send(connection, setpoint("hp", 60))
        assert connection.version == "3.1.1"
        assert json.loads((await heard.get()).payload)["heat_mw"] == 1


@pytest.mark.parametrize(
    ("hangs_up", "tried", "version"),
    [
        (lambda levels: levels[-1] == 5, [5, 4, 5, 4], "3.1.1"),
        (lambda levels: len(levels) < 2, [5, 4, 5], "5"),  # the broker comes up between two attempts
        (lambda levels: len(levels) < 5, [5, 4, 5, 4, 5], "5"),
    ],
)
@in_loop
async def test_a_broker_that_hangs_up_on_5_is_told_from_an_outage(
    mosquitto, monkeypatch, hangs_up, tried, version
):
    monkeypatch.setattr(Dialler, "_ask_plainly", lambda *_: asyncio.sleep(0))  # a slow machine would add one
    async with (
        in_front(mosquitto, hangs_up) as (broker, levels),
        connected(mosquitto, ["will"], (wills := []).append) as watcher,
        connected(broker, will=WILL) as connection,
    ):
        await send(watcher, Packet("other", b""))
        assert (levels, connection.version, wills) == (tried, version, [])


@in_loop
async def test_a_refused_login_is_not_tried_in_3_1_1(tmp_path):
    states = asyncio.Queue()
    with Mosquitto(tmp_path, "allow_anonymous false") as server:
        async with (
            in_front(server, lambda _: False) as (broker, levels),
            MqttConnection(replace(broker, user="u", password="p"), [], print, on_state=states.put_nowait),
        ):
            assert "refuses the user name or password" in await states.get()
            await until(lambda: len(levels) > 1)
    assert set(levels) == {5}


@in_loop
async def test_a_packet_over_the_brokers_limit_is_refused_alone(tmp_path):
    told, heard = [], []
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 200") as broker:
        async with connected(broker, ["#"], heard.append, on_state=told.append, on_refusal=told.append) as it:
            # 1 + 2 of length, 2 + 1 of topic, 2 of identifier and 1 of properties leave 191.
            await send(it, Packet("a", b"x" * 192))
            await send(it, Packet("a", b"x" * 191))
            await until(lambda: heard)
    assert [len(packet.payload) for packet in heard] == [191]
    assert told[0] is None is told[2] and len(told) == 3 and "limit of 200 bytes" in told[1]


@pytest.mark.parametrize("setting", ["max_inflight_messages 2", "retain_available false", "max_qos 0"])
@in_loop
async def test_a_brokers_limits_are_kept(tmp_path, setting):
    states, heard = [], []
    with Mosquitto(tmp_path, f"allow_anonymous true\n{setting}") as broker:
        async with connected(broker, ["n"], heard.append, will=WILL, on_state=states.append) as it:
            await send(it, *(Packet("n", b"%d" % n, retain=True) for n in range(50)))
            await until(lambda: len(heard) == 50)
            assert (it.version, it.refusal, states) == ("5", None, [None])
            assert it._client.window == (2 if "inflight" in setting else 20)


def test_a_refusal_stands_until_the_topic_is_taken_or_for_ten_minutes():
    refusals = Refusals()
    for topic in "dcba":
        refusals.note(topic, "(no)", 0)
    assert refusals.problem == "the broker refuses messages on a, b, c and others (no)"
    refusals.note("a", None, 1)
    refusals.note("b", "(no)", 2)
    assert refusals.problem == "the broker refuses messages on b, c, d (no)"
    refusals.note("e", None, 601)
    assert refusals.problem == "the broker refuses messages on b (no)"


@in_loop
async def test_the_daemon_names_its_version_and_raises_an_alarm_for_refused_setpoints(tmp_path):
    with guarded(tmp_path, "topic readwrite #\ntopic deny heatpilot/test/setpoint/gas\n") as broker:
        site = make_site({"mode": "auto"}, gas=gas())
        async with watching(broker.url) as bus, running_daemon(site, Broker.parse(broker.url)) as daemon:
            await bus.next("status", mqtt_version="5")
            daemon.bus.publish(Setpoint("gas", time.time(), time.time() + 60, "p", 1, {"heat_mw": 1}))
            await until(lambda: any(a.subject == "broker refusal" for a in daemon.controller.alarms))
            assert "setpoint/gas (Not authorized); check its access rules" in str(daemon.status.reasons)


@in_loop
async def test_a_refused_bid_is_not_confirmed_but_another_refusal_does_not_spoil_one(tmp_path):
    rules = "topic readwrite #\ntopic deny heatpilot/{}\n"
    for denied, is_confirmed in (("test/bid", False), ("test/setpoint/gas", True)):
        with guarded(tmp_path, rules.format(denied)) as broker:
            bus = MqttBus(Broker.parse(broker.url), "test", with_clock=False)
            async with bus.serving(print, print, lambda: T0):
                bus.publish(Setpoint("gas", T0, T0 + 60, "p", 1, {"heat_mw": 1}))
                bus.publish(Bid(T0, ()))
                assert await bus.confirmed() == is_confirmed


@in_loop
async def test_a_command_whose_message_is_refused_fails(tmp_path):
    prices = SeriesIssue("price_eur_mwh", T0, Series.regular(T0, 3600, [50.0]))
    with guarded(tmp_path, "topic read #\n") as broker, pytest.raises(InputError, match="access rules"):
        await deliver("test", Broker.parse(broker.url), [prices])


@in_loop
async def test_a_vendors_write_expires_and_no_heartbeat_follows_a_refused_one(tmp_path):
    kw, other, beat = (DevicePoint(topic=f"acme/{name}") for name in ("kw", "other", "beat"))
    template = Template(read={"heat_mw": DevicePoint(topic="state")}, write={"heat_mw": kw}, heartbeat=beat)
    with guarded(tmp_path, "topic readwrite #\ntopic deny acme/other\n") as broker:
        subscribe(broker, "-E", topic="acme/#")
        shared = Shared(Broker.parse(broker.url), setpoint_ttl_s=120)
        link = open_link(DeviceMap("hp", Device(url="mqtt:"), template), shared)
        with pytest.raises(DeviceError, match="acme/other"):
            await link.write([(other, 1), (beat, 1)])
        await link.write([(kw, 1), (beat, 2)])
        await link.close()
        lines = subscribe(broker, "-C", "2", topic="acme/#")
    assert lines[::2] == ["acme/kw", "acme/beat"] and all(60 < int(left_s) < 120 for left_s in lines[1::2])


@in_loop
async def test_the_doctor_names_the_version(tmp_path):
    async def version(broker):
        findings, _ = await check_broker(broker, Hearing(make_site(gas=gas()), Checkpoint(), on_bus=False), 0)
        return next(f"{f.result} {f.text}" for f in findings if f.check == "broker version")

    async with embedded_broker() as broker:
        assert (await version(broker)).startswith("ok MQTT 3.1.1, so it cannot expire")
    with Mosquitto(tmp_path, "allow_anonymous true\nretain_available false") as server:
        assert (await version(Broker.parse(server.url))).startswith("warn MQTT 5, but it retains nothing")
