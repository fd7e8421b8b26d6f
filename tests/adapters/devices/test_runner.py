import asyncio
from contextlib import asynccontextmanager

import pytest

from heatpilot.adapters.devices.port import Shared, open_link
from heatpilot.adapters.devices.service import Runner
from heatpilot.model.messages.decoded import Setpoint
from tests.adapters.devices.modbus_plc import FLAGGED, Plc, flagged_plc, over_rtu, over_tcp, twin_plc
from tests.adapters.devices.stand_ins import boiler
from tests.support.daemon import in_loop, until
from tests.support.sites import make_site, store


class Host:
    def __init__(self):
        self.time_s, self.allowed, self.readings, self.problem = 0.0, True, [], None

    def now_s(self):
        return self.time_s

    def may_write(self, name):
        return self.allowed

    def deliver(self, reading):
        self.readings.append(reading)

    def report(self, name, problem):
        self.problem = problem

    async def read(self, after_s=0):
        self.time_s += after_s
        self.runner.poll()
        await self.runner.settled()

    async def write(self, heat_mw, valid_s=60):
        self.runner.offer(Setpoint("gas", self.time_s, self.time_s + valid_s, "p", 1, {"heat_mw": heat_mw}))
        await self.runner.settled()


@asynccontextmanager
async def hosting(mapped, shared=None, turn=None):
    host = Host()
    host.runner = Runner(mapped, open_link(mapped, shared or Shared()), turn or asyncio.Lock(), host)
    try:
        yield host
    finally:
        await host.runner.close()


@in_loop
async def test_a_sentinel_between_two_readings_is_missing():
    level = {"address": 0, "type": "uint16", "scale": 0.1, "unit": "%", "sentinels": [65535]}
    plc, problems = Plc(), []
    async with over_tcp({1: plc}) as url:
        tables = {
            "devices": {"tank": {"url": url, "template": "gauge"}},
            "templates": {"gauge": {"read": {"level_mwh": level}}},
        }
        async with hosting(make_site(tables=tables, tank=store(500)).device_maps["tank"]) as host:
            for word in (20, 65535, 20):
                plc.set("holding", 0, word)
                await host.read(1)
                problems.append(host.problem)
    assert [reading.values.get("level_mwh") for reading in host.readings] == [10, None, 10]
    assert problems == [None, "gives no level_mwh: a sentinel", None]


@pytest.mark.parametrize("over", [over_tcp, over_rtu])
@pytest.mark.parametrize("lost", [1, 2, 3])
@in_loop
async def test_a_late_answer_is_never_taken_for_the_next(over, lost):
    """The answers have one function and length, so nothing in an RTU frame tells them apart."""
    plc = Plc()
    plc.set("holding", 0, 1, 2)
    plc.set("input", 0, 85, 12)
    async with over({1: plc}) as url:
        mapped = boiler(url)
        link = open_link(mapped, Shared())
        first = mapped.template.read["heat_mw"].model_copy(update={"type": "uint16"})
        temperature, power = first, first.model_copy(update={"address": 1})
        setting = power.model_copy(update={"table": "holding"})
        plc.answering.clear()
        for _ in range(lost):
            with pytest.raises(TimeoutError):
                async with asyncio.timeout(0.05):
                    await link.read({"temperature": temperature})
        waiting = asyncio.create_task(link.read({"power": power}))
        assert not (await asyncio.wait([waiting], timeout=0.03))[0]
        plc.answering.set()
        assert await waiting == {"power": (12,)}
        assert await link.read({"setting": setting}) == {"setting": (2,)}
        assert await link.read({"temperature": temperature}) == {"temperature": (85,)}
        await link.close()


@pytest.mark.parametrize("over", [over_tcp, over_rtu])
@in_loop
async def test_devices_on_one_line_take_turns_and_a_mute_one_backs_off(over):
    mute, shared, turn = twin_plc(1), Shared(), asyncio.Lock()
    mute.answering.clear()
    async with (
        over({1: mute, 2: twin_plc(2), 3: twin_plc(3)}) as url,
        hosting(boiler(url, unit=1, timeout="50ms"), shared, turn) as first,
        hosting(boiler(url, unit=2), shared, turn) as second,
        hosting(boiler(url, unit=3), shared, turn) as third,
    ):
        tried_s = []
        for _ in range(9):
            before_s = first.runner._failed_s
            await asyncio.gather(*(host.read(1) for host in (first, second, third)))
            tried_s += [first.time_s] * (first.runner._failed_s != before_s)
        assert tried_s == [1, 2, 4, 8]
        assert first.problem == "cannot be read: no answer within 0.05s"
        assert [r.values["heat_mw"] for r in second.readings + third.readings] == [2] * 9 + [3] * 9
        await first.write(10)
        mute.answering.set()
        while not first.readings:
            await first.read(30)
        assert (first.problem, first.readings[0].values, mute.writes) == (None, {"heat_mw": 1}, [])


@in_loop
async def test_the_heartbeat_changes_only_with_a_valid_setpoint():
    plc = twin_plc()
    plc.set("holding", 2, 1)  # left by an earlier run
    async with over_tcp({1: plc}) as url, hosting(boiler(url)) as host:
        await host.read()
        await host.write(120.5)
        await host.read(1)
        await host.read(1)
        await host.write(7, valid_s=0)
        await host.write(120.5)
        host.allowed = False
        await host.write(8)
    assert plc.writes == [("holding", 0, (0x42F1, 0, 2)), ("holding", 0, (0x42F1, 0, 3))]
    assert host.problem is None


@in_loop
async def test_a_setpoint_that_expires_while_it_waits_is_not_written():
    plc = flagged_plc()
    async with over_tcp({1: plc}) as url, hosting(boiler(url, FLAGGED)) as host:
        await host.read()
        plc.answering.clear()
        asked, writing = plc.requests, asyncio.create_task(host.write(10))
        await until(lambda: plc.requests > asked)
        host.time_s = 61
        plc.answering.set()
        await writing
    assert plc.writes == []


@in_loop
async def test_what_is_not_held_or_cannot_be_written_is_reported():
    plc = flagged_plc()
    plc.keeps_writes = False
    async with over_tcp({1: plc}) as url, hosting(boiler(url, FLAGGED)) as host:
        await host.read()
        await host.write(95)
        assert "outside its valid range" in host.problem
        assert plc.writes == []
        await host.write(10)
        await host.read(1)
        assert host.problem.startswith("does not hold the heat_mw")
        plc.keeps_writes = True
        await host.write(10)
        await host.read(1)
        assert host.problem is None


@in_loop
async def test_local_and_trip_flags():
    plc = flagged_plc()
    async with over_rtu({1: plc}) as url, hosting(boiler(url, FLAGGED)) as host:
        await host.read()
        plc.set("discrete", 0, 0)  # after the reading
        await host.write(10)
        await host.read(1)
        assert host.problem == "is switched to local"
        plc.set("discrete", 0, 1)
        for status in (0b1000, 65535):
            plc.set("input", 2, status)
            await host.read(1)
        await host.write(10)
    assert plc.writes == []
    flags = [(reading.values["local"], reading.available) for reading in host.readings]
    assert flags == [(0, True), (1, True), (0, False), (1, True)]
