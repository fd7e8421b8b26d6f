# ruff: noqa: F811
"""The whole way to meters' relays: the daemon on both clocks, its workers, and Datahub's stand-in."""

import json

import pytest

from heatpilot.adapters.fleet.bus_handler import FleetBusHandler
from heatpilot.adapters.fleet.shard import Shard
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.adapters.mqtt.fleet_codec import FleetCodec, encode_share
from heatpilot.adapters.sitefile.reader import load_site, parse_site
from heatpilot.cli.wiring import running_daemon
from heatpilot.controller.core import Controller
from heatpilot.controller.runtime.standby import StandbyController
from heatpilot.model.fleet.schedules import MeterRequests
from heatpilot.model.fleet.tanks import Share
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.orders import AddDirective, SetMode, Signed
from heatpilot.model.time import DAY_S, HOUR_S, format_time
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.bus.simulator import BusSimulator
from heatpilot.simulators.driver import Driver
from heatpilot.simulators.rough import flaws_of
from heatpilot.simulators.simulation import Simulation
from tests.support.access import Guarded, write_access
from tests.support.daemon import ScriptedPlanner, in_loop, until, watching
from tests.support.meter_relays import decoded, finnish_s, judged, most_changes_in_24_h
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.needs import ROOT
from tests.support.sites import make_data

SITE = """name = "test"
[control]
mode = "auto"
dispatch_every = "200ms"
setpoint_ttl = "2s"
[assets.homes]
kind = "water_heaters"
equipment = "meter"
count = 20
"""
PREFIX, T, SIGNED = "heatpilot/test/", finnish_s("2026-01-05T08:00"), Signed("tester", "a test")
# Dear but for the hours around the clock change, so that the best schedules would switch within it.
PRICES = [20, 5, 200, *[150] * 9, 10, *[300] * 8, 150, 100, 60]


def example(count):
    return load_site(ROOT / "examples/meter-relays.toml", {"assets.homes.count": count})


def simulation_of(site, start_s, hours, **options):
    data = make_data(PRICES * 12, 0, start_s=start_s // DAY_S * DAY_S - 3 * DAY_S)
    return Simulation(site, data, start_s, start_s + hours * HOUR_S, **options)


def answers_to(request, time, **keys):
    points = [point for control in request["controls"] for point in control["accounting_points"]]
    entries = [point | {"time_stamp": time, "confirmation_of_control": True} | keys for point in points]
    return {"time": time, "confirmations": entries}


@pytest.mark.parametrize("count", [30, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("friday", "sunday"), [("2026-03-27", "2026-03-29"), ("2026-10-23", "2026-10-25")])
@in_loop
async def test_the_example_keeps_every_rule_across_a_clock_change(tmp_path, friday, sunday, count):
    site = example(count)
    simulation = simulation_of(site, finnish_s(f"{friday}T06:00"), 66, flaws=flaws_of(site, "rough"))
    write_access(tmp_path, site.name, "controller", "simulator", "viewer")
    with Guarded(tmp_path) as broker:
        async with (
            watching(broker.login("viewer"), site.name) as watcher,
            running_daemon(site, broker.login("controller"), clock="bus") as daemon,
        ):
            await daemon.ready()
            await BusSimulator(simulation, broker.login("simulator")).run()
            await watcher.next("clock", time=format_time(simulation.end_s - HOUR_S))
    schedules = judged(watcher.seen)
    assert len(schedules) == 3 and len(schedules[sunday]) > 0.9 * count
    assert most_changes_in_24_h(schedules) <= 6
    assert sum(len(periods) > 1 for periods in schedules[sunday].values()) > 0.8 * count
    assert simulation.record().summary()["limit_violations"] == 0
    assert daemon.controller.counts.rejected == 0 and daemon.status.state == "running"
    assert simulation.plant.twins["homes"].households().total("blocked_h").mean() > 12


@pytest.mark.slow
@in_loop
async def test_on_the_wall_clock_requests_wait_for_auto_and_a_refusal_is_an_alarm(mosquitto):
    site = parse_site(SITE.replace('"auto"', '"shadow"'), "site")
    async with (
        watching(mosquitto.url) as gateway,
        running_daemon(site, Broker.parse(mosquitto.url), new_planner=ScriptedPlanner) as daemon,
    ):
        for _ in range(5):
            now = (await gateway.next("telemetry/homes"))["time"]
        assert not any("request" in topic for topic in gateway.topics())
        await daemon.command(SetMode(SIGNED, None, "manual"))
        await daemon.command(AddDirective(SIGNED, "override", "homes", None, daemon.clock.now_s() + 600, 0.0))
        request = await gateway.next("fleet/homes/request/g0", request_type="calendar_control")
        await gateway.next("telemetry/homes", awaited_meters=20)
        refused = answers_to(request, now, confirmation_of_control=False, error_code="EC.LCR.101")
        gateway.send("fleet/homes/answer/g0", refused)
        await until(lambda: "20 of its meters are refused by Datahub" in str(daemon.status.reasons))


def requests_in(driver, simulation, hours):
    """Nothing reaches the plant."""
    sent = []
    for _ in range(hours):
        driver.now_s = simulation.time_s
        sent += driver.cycle(HOUR_S, simulation.inputs())
        simulation.advance()
    return [order for order in sent if isinstance(order, MeterRequests)]


@pytest.mark.parametrize("mode", ["shadow", "off", "standby"])
def test_nothing_is_sent_or_counted_as_sent_without_control(mode):
    site = example(20)
    controller = StandbyController(site) if mode == "standby" else Controller(site.with_control(mode=mode))
    driver, simulation = Driver(controller, Planner("milp")), simulation_of(site, T, 3)
    assert requests_in(driver, simulation, 2) == []
    controller.lead() if mode == "standby" else driver.handle(SetMode(SIGNED, None, "auto"))
    assert [len(batch.ids) for batch in requests_in(driver, simulation, 1)] == [20]


def test_silence_outlasts_a_restart_and_raises_an_alarm_with_its_count():
    site = example(20)
    driver, simulation = Driver(Controller(site), Planner("milp")), simulation_of(site, T, 9)
    assert len(requests_in(driver, simulation, 2)) == 1
    driver.controller = controller = Controller(site, 2, driver.controller.checkpoint())
    assert requests_in(driver, simulation, 5) == [] and controller.status.state == "running"
    (again,) = requests_in(driver, simulation, 1)
    assert controller.status.state == "degraded"
    assert "homes: 20 of its meters gave no answer in 6 h" in controller.status.reasons[0]
    (packet,) = FleetCodec(site.name).encode(again)
    answers = answers_to(json.loads(packet.payload), format_time(driver.now_s))
    answers["confirmations"][0]["confirmation_of_control"] = False
    driver.handle(decoded("answer", answers))
    requests_in(driver, simulation, 1)
    assert controller.status.state == "running"
    assert "1 of its meters did not take a request" in controller.status.reasons[0]


def test_a_fleet_worker_that_takes_over_does_not_repeat_the_leaders_requests():
    site, sent, late = parse_site(SITE, "site"), [], []
    leader, standby = (FleetBusHandler(site, {}, packets.append, print) for packets in (sent, late))

    def requests(handler, packets, epoch, now_s):
        handler.permit(epoch, frozenset(["homes"]))
        handler.hear(
            Codec("test").encode(Setpoint("homes", now_s, now_s + 2, "", epoch, {}, seq=now_s)), now_s
        )
        handler.act(now_s)
        return [packet for packet in packets if "/request/" in packet.topic]

    (request,) = requests(leader, sent, 1, int(T))
    assert PREFIX + "fleet/homes/request/#" in standby.filters
    standby.hear(request, T)
    assert requests(standby, late, 2, int(T + 60)) == []
    assert len(requests(standby, late, 2, int(T + 7 * HOUR_S))) == 1


def test_a_split_fleets_worker_sends_for_its_own_gateways_and_hears_their_answers():
    site = parse_site(SITE.replace("20\n", '1003\nworkers = {north = ["g0"], south = ["g1"]}\n'), "site")
    shard = Shard(site, "homes", "south", [], (sent := []).append)
    shard.act(T)
    assert shard.latest.state == "working" and shard.latest.tanks == 3 and len(sent) == 1
    shard.hear(
        encode_share(Codec("test"), Share("homes", "south", shard.latest.instance, T, T + 1, 1, 1, 0.0)), T
    )
    shard.act(T)
    assert sent[1].topic == PREFIX + "fleet/homes/request/g1" and len(sent) == 2
    answers = answers_to(json.loads(sent[1].payload), format_time(T), confirmation_of_control=False)
    wish = {"time": format_time(T), "id": "t1001", "opt_out": True}
    for topic, body in (("fleet/homes/answer/g1", answers), ("fleet/homes/wish", wish)):
        assert PREFIX + topic in shard.filters
        shard.hear(Packet(PREFIX + topic, json.dumps(body).encode()), T)
    shard.act(T + 1)
    assert shard.latest.values["rejected_meters"] == 3 and shard.latest.values["opted_out_tanks"] == 1
