"""`heatpilot demo --serve`: the demo at a watchable speed, behind the operator page."""

import asyncio
import secrets
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from heatpilot.adapters.bookkeeper import keeping_books
from heatpilot.adapters.metrics import Metrics
from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
from heatpilot.adapters.web.app import create_app
from heatpilot.adapters.web.listener import listen
from heatpilot.adapters.web.server import serving
from heatpilot.cli.demo import READY_WAIT_S
from heatpilot.cli.options import note
from heatpilot.cli.wiring import running_daemon
from heatpilot.controller.daemon import Daemon
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.bus import BusSimulator
from heatpilot.simulators.simulation import Simulation

# The first hours run at full speed, so that the page has a past to show.
HEAD_START_S = 12 * HOUR_S
HEAD_START_TICKS = 144
_REAL_TICK_S = 3.0
_ROUND_TICKS_S = (10.0, 30.0, 60.0, 300.0, 900.0)


class _CaughtUp(Exception):
    pass


def watchable_tick_s(site: Site, speed: float) -> float:
    """The longest round tick with which the page still moves every few seconds."""
    step_s = site.control.step_s
    ticks_s = [tick_s for tick_s in _ROUND_TICKS_S if step_s % tick_s == 0] or [step_s]
    return max((tick_s for tick_s in ticks_s if tick_s <= _REAL_TICK_S * speed), default=ticks_s[0])


async def serve_page(simulation: Simulation, address: str, speed: float, *, synthetic: bool) -> None:
    """Until cancelled."""
    token, data = secrets.token_hex(16), "synthetic" if synthetic else "recorded"
    caught_up_s = simulation.time_s + min(HEAD_START_S, HEAD_START_TICKS * simulation.tick_s)

    @asynccontextmanager
    async def page(daemon: Daemon) -> AsyncIterator[None]:
        daemon.observers.append(metrics := Metrics(daemon))
        app = create_app(daemon, metrics, token=token)
        app.state.notice = f"Demo: a simulated plant on {data} data, at {speed:g} times real time"
        async with serving(app, listener):
            yield

    def stop_hurrying(_: float) -> None:
        if simulation.time_s >= caught_up_s:
            raise _CaughtUp

    with listen(address) as listener, tempfile.TemporaryDirectory(prefix="heatpilot-demo-") as state:
        host, port = listener.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        async with (
            embedded_broker() as broker,
            running_daemon(
                simulation.site, broker, clock="bus", state=Path(state), parts=[page, keeping_books]
            ) as daemon,
        ):
            print(f"Operator page: http://{f'[{host}]' if ':' in host else host}:{port}/")
            print(f"Operator token: {token}", flush=True)
            note(f"The plant is simulated and the data is {data}. Ctrl-C ends the demo and its journal.")
            with suppress(TimeoutError):  # a solver that cannot start shows as an alarm
                async with asyncio.timeout(READY_WAIT_S):
                    await daemon.ready()
            plant = BusSimulator(simulation, broker)
            with suppress(_CaughtUp):
                await plant.run(progress=stop_hurrying)
            await plant.run(speed)
            note("The period has ended. The page stays until Ctrl-C.")
            await asyncio.Event().wait()
