"""200 Modbus TCP devices, ten of them mute, on a 1 s cycle: `python -m benchmarks.bench_devices [CYCLES]`.

The whole daemon runs in real time, with its broker and solver. The devices are another process on loopback.
A reading's delay runs from the request to its runner until the controller has it. A setpoint's runs from
the whole second at which its cycle is due until the device has it, so it includes the dispatch itself.
"""

import asyncio
import multiprocessing
import sys
import time
from contextlib import AsyncExitStack

import numpy as np

from benchmarks.common import timed, verdict
from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
from heatpilot.cli.wiring import running_daemon
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.series import Series
from tests.adapters.devices.modbus_plc import Plc, over_tcp
from tests.support.sites import gas, make_site

DEVICES, MUTE_EVERY = 200, 20
TARGET_S = 0.1


class Boiler(Plc):
    """It follows at once, and notes when each setpoint came."""

    def __init__(self, arrivals):
        super().__init__()
        self._arrivals = arrivals
        self.set_float("input", 0, 0.5)
        self.set("holding", 0, 0, 0, 0)

    async def answer(self, pdu):
        answer = await super().answer(pdu)
        if pdu[0] == 16:
            self._arrivals.append(time.time())
            self.set_float("input", 0, self.float("holding", 0))
        return answer


async def _serve(pipe):
    arrivals = [[] for _ in range(DEVICES)]
    async with AsyncExitStack() as stack:
        units = [{1: Boiler(arrivals[n])} if n % MUTE_EVERY else {} for n in range(DEVICES)]
        pipe.send([await stack.enter_async_context(over_tcp(unit)) for unit in units])
        await asyncio.to_thread(pipe.recv)
        pipe.send(arrivals)


def serve(pipe):
    asyncio.run(_serve(pipe))


def time_readings(service, delays_s):
    asked_s, deliver = {}, service.deliver

    def timed_poll(name, poll):
        def asking():
            asked_s.setdefault(name, time.perf_counter())
            poll()

        return asking

    def delivering(reading):
        deliver(reading)
        if reading.source in asked_s:
            delays_s.append(time.perf_counter() - asked_s.pop(reading.source))

    for name, runner in service.runners.items():
        runner.poll = timed_poll(name, runner.poll)
    service.deliver = delivering


async def measure(urls, cycles):
    devices = {f"b{n}": {"url": url, "unit": 1} for n, url in enumerate(urls)}
    site = make_site(
        {"dispatch_every": "1s", "horizon": "2h"},
        tables={"devices": devices},
        **{name: gas(1, 30 + n / 10) for n, name in enumerate(devices)},
    )
    async with embedded_broker() as broker, running_daemon(site, broker) as daemon:
        await daemon.ready()
        now_s, reads_s = time.time(), []
        prices = Series.regular(now_s // 3600 * 3600, 3600, [50.0] * 6)
        daemon.clock.receive(SeriesIssue("price_eur_mwh", now_s, prices))

        async def cycle():
            daemon.clock.receive(Telemetry("site", time.time(), {"heat_load_mw": 95.0}))
            await asyncio.sleep(1 - (time.time() + 0.1) % 1)

        while daemon.controller.plan is None or daemon.solving:
            await cycle()
        await cycle()
        start_s = time.time()
        time_readings(daemon.devices, reads_s)
        with timed() as took:
            for _ in range(cycles):
                await cycle()
        mute = sum("no answer" in reason for reason in daemon.status.reasons)
        return start_s, took, list(reads_s), mute


def main():
    cycles = int(sys.argv[1]) if sys.argv[1:] else 30
    context = multiprocessing.get_context("spawn")
    pipe, theirs = context.Pipe()
    context.Process(target=serve, args=(theirs,), daemon=True).start()
    start_s, took, reads_s, mute = asyncio.run(measure(pipe.recv(), cycles))
    pipe.send("done")
    # A device's nth setpoint is held against the nth cycle, so that a skipped one counts as a second late.
    writes_s = [
        at_s - due_s
        for arrivals in pipe.recv()
        for due_s, at_s in enumerate(
            (at_s for at_s in arrivals if start_s < at_s < start_s + took.wall_s), int(start_s) + 1
        )
    ]
    wanted = cycles * (DEVICES - DEVICES // MUTE_EVERY)
    print(f"{cycles} cycles; the daemon took {1000 * took.cpu_s / cycles:.0f} ms of CPU for each")
    missed = verdict(f"{mute} mute devices are named in the status", mute == DEVICES // MUTE_EVERY)
    for label, delays_s in (("readings", reads_s), ("setpoints", writes_s)):
        median_s, p99_s, most_s = np.percentile(delays_s or [np.inf], [50, 99, 100])
        missed += verdict(
            f"{len(delays_s)} of {wanted} {label}: median {1000 * median_s:.1f} ms, "
            f"99th percentile {1000 * p99_s:.1f} ms, longest {1000 * most_s:.1f} ms",
            len(delays_s) >= wanted and p99_s < TARGET_S,
        )
    return missed


if __name__ == "__main__":
    sys.exit(main())
