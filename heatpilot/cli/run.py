"""`heatpilot run`: the daemon."""

import logging
import signal
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.options import SiteArgument, prepare_out

log = logging.getLogger(__name__)

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class ClockChoice(StrEnum):
    WALL = "wall"
    BUS = "bus"


def command(
    site_file: SiteArgument,
    broker_url: Annotated[
        str, typer.Option("--broker", metavar="URL", help="The MQTT broker, such as mqtt://localhost:1883.")
    ],
    state: Annotated[
        Path | None, typer.Option("--state", metavar="DIR", help="A folder for the daemon's own files.")
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(
            "--http", metavar="HOST:PORT", help="Serve /metrics, /healthz and /readyz. A bare port is local."
        ),
    ] = None,
    clock: Annotated[
        ClockChoice, typer.Option("--clock", help="Real time, or that of `heatpilot simulate` on the bus.")
    ] = ClockChoice.WALL,
) -> None:
    """Control the plant over MQTT until stopped."""
    stops: list[int] = []
    for number in STOP_SIGNALS:  # the imports take a while, and a stop during them is as clean as any
        signal.signal(number, lambda received, _: stops.append(received))

    import asyncio

    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.adapters.mqtt.connection import Broker
    from heatpilot.adapters.web.listener import listen
    from heatpilot.cli.wiring import running_daemon

    site = load_site(site_file)
    broker = Broker.parse(broker_url)
    listener = None if http is None else listen(http)
    prepare_out(state)
    _log_to_stderr()

    async def serve() -> None:
        stop = asyncio.Event()
        loop = asyncio.get_running_loop()
        for number in STOP_SIGNALS:
            loop.add_signal_handler(number, stop.set)
        if stops:
            return
        log.info("site %s, mode %s, broker %s, %s clock", site.name, site.control.mode, broker, clock)
        if site.control.mode == "shadow":
            log.info('shadow mode writes no setpoints; set mode = "auto" in [control] to control the plant')
        async with running_daemon(site, broker, clock=clock.value, http=listener):
            await stop.wait()
        log.info("stopped")

    asyncio.run(serve())


def _log_to_stderr() -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("heatpilot").setLevel(logging.INFO)
