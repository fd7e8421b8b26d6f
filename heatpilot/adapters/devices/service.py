"""Joins a site's devices to the daemon."""

import asyncio
import gc
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from heatpilot.adapters.devices.port import Shared, open_link
from heatpilot.adapters.devices.runner import Runner
from heatpilot.adapters.mqtt.connection import Broker
from heatpilot.controller.daemon import Daemon
from heatpilot.controller.effects import Effect
from heatpilot.controller.events import Event
from heatpilot.controller.ports import Input
from heatpilot.model.cycle import Cycle
from heatpilot.model.messages import Setpoint, Telemetry
from heatpilot.model.site import SITE_SOURCE
from heatpilot.model.wire import Clock

# Readings are spread over this part of each dispatch period: clear of the writes, and in time for the next.
FIRST_SHARE, LAST_SHARE = 0.3, 0.8


class DeviceService:
    """Opens nothing until `serving`. With `on_bus`, the bus's clock says when to read."""

    def __init__(self, daemon: Daemon, broker: Broker | None, *, on_bus: bool) -> None:
        self._daemon, self._on_bus = daemon, on_bus
        shared = Shared(broker)
        turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.runners = {
            name: Runner(mapped, open_link(mapped, shared), turns[mapped.device.line or f" {name}"], self)
            for name, mapped in daemon.controller.site.device_maps.items()
        }

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """On leaving nothing is written: each device's watchdog returns it to its own control."""
        self._daemon.devices = self
        self._daemon.observers.append(self)
        polling = None if self._on_bus else asyncio.create_task(self._keep_polling())
        gc.freeze()  # or each full collection walks all that was imported, and holds up a round of setpoints
        try:
            yield
        finally:
            gc.unfreeze()
            if polling is not None:
                polling.cancel()
            await asyncio.gather(*(r.close() for r in self.runners.values()), return_exceptions=True)

    def receive(self, message: Input | Clock) -> None:
        """From the bus. An asset has one source, or two might disagree on whether it has tripped."""
        source = message.source if isinstance(message, Telemetry) else SITE_SOURCE
        if source == SITE_SOURCE or source not in self.runners:
            self._daemon.clock.receive(message)

    def poll(self) -> None:
        for runner in self.runners.values():
            runner.poll()

    async def settled(self) -> None:
        for runner in self.runners.values():
            await runner.settled()

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        if any(isinstance(effect, Cycle) for effect in effects):
            setpoints = {effect.asset: effect for effect in effects if isinstance(effect, Setpoint)}
            for name, runner in self.runners.items():
                runner.offer(setpoints.get(name))

    def now_s(self) -> float:
        return self._daemon.clock.now_s() or 0.0

    def may_write(self, name: str) -> bool:
        daemon = self._daemon
        daemon.check_turn()
        return not (daemon.standby or daemon.silenced) and daemon.controller.desk.modes.get(name) in (
            "auto",
            "manual",
        )

    def deliver(self, reading: Telemetry) -> None:
        if self._on_bus:
            self._daemon.feed(reading)
        else:
            self._daemon.clock.receive(reading)

    def report(self, name: str, problem: str | None) -> None:
        self._daemon.report(f"device {name}", problem and f"{name}: its device {problem}", essential=False)

    async def _keep_polling(self) -> None:
        self.poll()
        while True:
            period_s = self._daemon.controller.site.control.dispatch_every_s
            start_s = time.monotonic() + (FIRST_SHARE * period_s - self.now_s()) % period_s
            gap_s = (LAST_SHARE - FIRST_SHARE) * period_s / len(self.runners)
            for place, runner in enumerate(self.runners.values()):
                await asyncio.sleep(start_s + place * gap_s - time.monotonic())
                runner.poll()
            await asyncio.sleep(
                0.01 * period_s
            )  # a timer may fire early, and must not begin this round again
