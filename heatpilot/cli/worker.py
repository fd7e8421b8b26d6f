"""`heatpilot worker`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.options import SiteArgument, prepare_out
from heatpilot.cli.run import LogFormat
from heatpilot.model.errors import InputError, suggest

log = logging.getLogger(__name__)


def command(
    site_file: SiteArgument,
    which: Annotated[
        str,
        typer.Argument(metavar="FLEET/WORKER", help="A fleet and one of its `workers`, as in homes/north."),
    ],
    broker_url: Annotated[
        str, typer.Option("--broker", metavar="URL", help="The MQTT broker, such as mqtt://localhost:1883.")
    ],
    state: Annotated[
        Path | None,
        typer.Option("--state", metavar="DIR", help="A folder of its own, for opt-outs and what it learns."),
    ] = None,
    adopt: Annotated[
        list[Path] | None,
        typer.Option(
            "--adopt", metavar="FILE", help="The fleets.npz of whoever ran some of its tanks before."
        ),
    ] = None,
    http: Annotated[
        str | None, typer.Option("--http", metavar="HOST:PORT", help="Serve /metrics. A bare port is local.")
    ] = None,
    log_format: Annotated[
        LogFormat, typer.Option("--log-format", help="Plain lines, or one JSON object a line.")
    ] = LogFormat.TEXT,
) -> None:
    """Run one worker's part of a split fleet until stopped, on any machine."""
    from contextlib import AsyncExitStack, ExitStack

    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.adapters.fleet.memory_file import claimed
    from heatpilot.adapters.fleet.shard_service import ShardService
    from heatpilot.adapters.logs import log_to_stderr
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.web.listener import listen
    from heatpilot.cli.stopping import run_until_stopped
    from heatpilot.model.assets.water_heaters import WaterHeaters

    site = load_site(site_file)
    known = [f"{n}/{w}" for n, a in site.assets.items() if isinstance(a, WaterHeaters) for w in a.workers]
    if not known:
        raise InputError(f"{site_file} splits no fleet; add a table such as [assets.homes.workers]")
    if which not in known:
        raise InputError(f"{site_file} has no worker {which!r}; {suggest(which, known)}")
    broker = Broker.parse(broker_url)
    prepare_out(state)
    with ExitStack() as held:
        file = None if state is None else held.enter_context(claimed(state))
        listener = None if http is None else held.enter_context(listen(http))
        name, worker = which.split("/")
        service = ShardService(site, name, worker, broker, file, adopt or [])
        log_to_stderr(as_json=log_format is LogFormat.JSON)
        log.info(
            "site %s, worker %s, %d tanks", site.name, which, len(service.shard.fleets.agents[name].table)
        )
        if state is None:
            log.warning("without --state a restart forgets the households' opt-outs and what was learnt")

        async def serve() -> None:
            async with AsyncExitStack() as stack:
                if listener is not None:
                    from heatpilot.adapters.fleet.shard_metrics import metrics_app
                    from heatpilot.adapters.web.server import serving

                    await stack.enter_async_context(serving(metrics_app(service), listener))
                await service.run()

        run_until_stopped(serve())
    log.info("stopped")
