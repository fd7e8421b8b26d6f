"""Puts the daemon together from its adapters."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Literal

from heatpilot.adapters.mqtt.bus import MqttBus
from heatpilot.adapters.mqtt.connection import Broker
from heatpilot.adapters.solver_process import START_LIMIT_S, Planning, SolverProcess
from heatpilot.adapters.solver_worker import portfolio_planner
from heatpilot.controller.bus_clock import BusClock
from heatpilot.controller.core import Controller
from heatpilot.controller.daemon import Daemon
from heatpilot.controller.logbook import Logbook
from heatpilot.controller.wall_clock import WallClock
from heatpilot.model.site import Site

# How long a real plant waits for a starting solver before it gets a fallback plan.
WALL_START_WAIT_S = 30.0

_last_epoch = 0


def next_epoch() -> int:
    """Seconds since 1970, so that it rises with each restart though nothing is stored."""
    global _last_epoch
    _last_epoch = max(_last_epoch + 1, int(time.time()))
    return _last_epoch


@asynccontextmanager
async def running_daemon(
    site: Site,
    broker: Broker,
    *,
    clock: Literal["wall", "bus"] = "wall",
    http: socket.socket | None = None,
    new_planner: Callable[[], Planning] = portfolio_planner,
) -> AsyncIterator[Daemon]:
    """Yields at once; `await daemon.ready()` waits for the broker and the solver.

    On leaving, the loops stop, the status becomes `offline` and the solver's process ends.
    """
    on_bus = clock == "bus"
    bus = MqttBus(broker, site.name, with_clock=on_bus)
    solver = SolverProcess(site, new_planner, start_wait_s=START_LIMIT_S if on_bus else WALL_START_WAIT_S)
    daemon = Daemon(lambda: Controller(site, next_epoch()), BusClock if on_bus else WallClock, bus, solver)
    daemon.observers.append(Logbook())
    async with AsyncExitStack() as stack:
        if http is not None:
            from heatpilot.adapters.metrics import Metrics
            from heatpilot.adapters.web import app, server

            metrics = Metrics(daemon)
            daemon.observers.append(metrics)
            await stack.enter_async_context(server.serving(app.create_app(daemon, metrics), http))
        await stack.enter_async_context(solver.serving(partial(daemon.report, "solver")))
        await stack.enter_async_context(
            bus.serving(
                daemon.clock.receive, partial(daemon.report, "broker"), lambda: daemon.clock.now_s() or 0
            )
        )
        owner = asyncio.current_task()
        loops = asyncio.create_task(daemon.run())

        def stop_owner_on_failure(_: object) -> None:
            # A daemon without its loops must not linger and look well.
            if not loops.cancelled() and owner is not None:
                owner.cancel()

        loops.add_done_callback(stop_owner_on_failure)
        try:
            yield daemon
        finally:
            loops.cancel()
            await asyncio.wait([loops])
            if not loops.cancelled():
                loops.result()
