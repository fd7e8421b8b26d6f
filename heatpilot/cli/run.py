"""The commands that run the daemon and a fleet's worker, and how they stop."""

import asyncio
import logging
import signal
from collections.abc import Coroutine
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from heatpilot.cli.options import SiteArgument, duration_option, prepare_out
from heatpilot.model.errors import InputError, suggest

if TYPE_CHECKING:
    from heatpilot.controller.runtime.daemon import Daemon
    from heatpilot.model.messages.decoded import SeriesIssue
    from heatpilot.model.site.site import Site

T = TypeVar("T")


def run_until_stopped(work: Coroutine[Any, Any, T]) -> T | None:
    """The result of `work`, or None if a signal stopped it. It has cleaned up either way."""

    async def main() -> T | None:
        task = asyncio.create_task(work)

        def stop() -> None:
            if not task.cancelling():  # a second signal must not cut the cleaning short
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        await asyncio.wait([task])
        return None if task.cancelled() else task.result()

    return asyncio.run(main())


log = logging.getLogger(__name__)

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class ClockChoice(StrEnum):
    WALL = "wall"
    BUS = "bus"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def run_command(
    site_file: SiteArgument,
    broker_url: Annotated[
        str, typer.Option("--broker", metavar="URL", help="The MQTT broker, such as mqtt://localhost:1883.")
    ],
    state: Annotated[
        Path | None,
        typer.Option(
            "--state", metavar="DIR", help="A folder for the journal, from which a restart resumes."
        ),
    ] = None,
    keep: Annotated[
        str | None,
        typer.Option(
            "--keep", metavar="DURATION", help="How long the journal keeps records. By default 90d."
        ),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(
            "--http", metavar="HOST:PORT", help="Serve the API, metrics and health. A bare port is local."
        ),
    ] = None,
    accounts: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", envvar="HEATPILOT_ACCOUNTS", help="Who may sign in; see `heatpilot account`."
        ),
    ] = None,
    tls_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM certificate and its chain.")
    ] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's PEM key.")] = None,
    proxy: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="A reverse proxy that names the user. Repeat it for several."),
    ] = None,
    proxy_user_header: Annotated[
        str | None, typer.Option(metavar="NAME", help="The proxy's header with the user's name.")
    ] = None,
    proxy_groups_header: Annotated[
        str | None, typer.Option(metavar="NAME", help="The proxy's header with the user's groups.")
    ] = None,
    proxy_role: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=GROUP", help="Give a group a role. Repeat it for several."),
    ] = None,
    clock: Annotated[
        ClockChoice, typer.Option("--clock", help="Real time, or that of `heatpilot simulate` on the bus.")
    ] = ClockChoice.WALL,
    influx: Annotated[
        str | None,
        typer.Option("--influx", metavar="URL", help="Copy the journal to this InfluxDB. It needs --state."),
    ] = None,
    etcd: Annotated[
        str | None,
        typer.Option("--etcd", metavar="URL[,URL]", help="Share the lead with a standby, through this etcd."),
    ] = None,
    take_over: Annotated[
        bool, typer.Option("--take-over", help="Take the plant from a daemon that controls it.")
    ] = False,
    history: Annotated[
        list[Path] | None,
        typer.Option("--history", metavar="FILE", help="Recent load, prices or weather, to learn from."),
    ] = None,
    log_format: Annotated[
        LogFormat, typer.Option("--log-format", help="Plain lines, or one JSON object a line.")
    ] = LogFormat.TEXT,
) -> None:
    """Control the plant over MQTT until stopped. SIGHUP reloads the site file.

    SIGTERM or Ctrl-C stops it with status 0, and devices return to local control as their setpoints expire.
    It waits for a broker that is not there yet. Without --state nothing is recorded, and a restart forgets
    what operators have set. Only one daemon can use a state folder.

    It reads certificates for the broker and for OPC UA only at the start. --tls-key has no passphrase.
    --etcd cannot be used with --clock bus. --take-over counts only at the start, in auto or manual mode,
    and does not displace a leader that has --etcd.

    The broker's port is by default 1883, or 8883 with mqtts://. The URL may name the user, as in
    mqtts://pilot@HOST, but not the password. Put that in HEATPILOT_MQTT_PASSWORD, or in the file that
    HEATPILOT_MQTT_PASSWORD_FILE names. TLS always verifies the certificate and the host name.

    A fleet's opt-outs are kept in fleets.npz in the state folder. If that file is unreadable, all tanks stay
    on their thermostats. When commands expire, all thermostats take over at once, beyond `peak_share`.
    """
    stops: list[int] = []
    for number in STOP_SIGNALS:  # the imports take a while, and a stop during them is as clean as any
        signal.signal(number, lambda received, _: stops.append(received))
    hangups: list[int] = []
    signal.signal(signal.SIGHUP, lambda received, _: hangups.append(received))

    import asyncio

    from heatpilot.adapters.journal.store import KEEP_S
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.system.logs import log_to_stderr
    from heatpilot.adapters.system.secrets import SOURCES, read_token
    from heatpilot.adapters.system.systemd import notifying
    from heatpilot.adapters.web.access.listener import is_loopback, listen
    from heatpilot.adapters.web.access.settings import TOKENS_ONLY, Access, Proxy
    from heatpilot.cli.wiring import Part, running_daemon

    keep_s = duration_option(keep, "--keep")
    if keep_s is not None and state is None:
        raise InputError("--keep: there is no journal without --state; add --state DIR")
    site = load_site(site_file)
    recorded, notes = _recorded(history, site) if history else ([], ())
    token = None if http is None else read_token()
    access, trusted = TOKENS_ONLY, None
    if proxy or proxy_user_header or proxy_groups_header or proxy_role:
        trusted = Proxy.parse(proxy or [], proxy_user_header, proxy_groups_header, proxy_role or [])
    if http is not None:
        access = Access.read(accounts, tls_cert, tls_key, trusted)
    elif tls_cert or tls_key or trusted:
        raise InputError("TLS and a proxy are for the page and the API; add --http HOST:PORT")
    broker = Broker.parse(broker_url)
    listener = None if http is None else listen(http)
    prepare_out(state)
    parts: list[Part] = [notifying]
    if influx is not None:
        from heatpilot.adapters.history.exporter import exporting

        parts.append(exporting(influx, state))
    log_to_stderr(as_json=log_format is LogFormat.JSON)
    for text in notes:
        log.warning("--history: %s", text)

    async def serve() -> None:
        stop, hangup = asyncio.Event(), asyncio.Event()
        loop = asyncio.get_running_loop()
        for number in STOP_SIGNALS:
            loop.add_signal_handler(number, stop.set)
        loop.add_signal_handler(signal.SIGHUP, hangup.set)
        if stops:
            return
        if hangups:
            hangup.set()
        if state is None:
            log.warning(
                "without --state nothing is recorded, and a restart forgets modes, overrides and outages"
            )
        if listener is not None and not is_loopback(listener) and access.tls is None:
            log.warning(
                "--http %s is open to the network without TLS: anyone there can overhear the status, "
                "tokens and passwords; give --tls-cert and --tls-key, or listen on 127.0.0.1",
                http,
            )
        if listener is not None and token is None and not access.names_people:
            log.info("without %s or --accounts the API takes no changes", SOURCES)
        async with running_daemon(
            site,
            broker,
            clock=clock.value,
            http=listener,
            state=state,
            keep_s=keep_s or KEEP_S,
            token=token,
            access=access,
            site_file=site_file,
            parts=parts,
            etcd=etcd,
            take_over=take_over,
        ) as daemon:
            for issue in recorded:
                daemon.clock.receive(issue)
            mode = daemon.controller.operators.site_mode  # an operator's may stand in place of the file's
            log.info("site %s, mode %s, broker %s, %s clock", site.name, mode, broker, clock)
            if mode == "shadow":
                log.info(
                    "shadow mode writes no setpoints; to control the plant, use `heatpilot mode auto` "
                    'or set mode = "auto" in [control]'
                )
            if take_over and mode in ("shadow", "off"):
                log.warning("--take-over does nothing in %s mode; start in auto mode to take the plant", mode)
            reloads = asyncio.create_task(_reload_on(hangup, daemon, site_file))
            try:
                await stop.wait()
            finally:
                reloads.cancel()
        log.info("stopped")

    asyncio.run(serve())


def _recorded(files: list[Path], site: "Site") -> tuple[list["SeriesIssue"], tuple[str, ...]]:
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.model.messages.decoded import SeriesIssue

    dataset = load_data(files, site, needed=())
    series = dataset.series
    if not (names := [name for name in site.series_learnt if name in series]):
        raise InputError(f"--history: no column is one of {', '.join(site.series_learnt)}; rename one")
    issues = [SeriesIssue(name, series[name].start_s, series[name], recorded=True) for name in names]
    return issues, dataset.notes


async def _reload_on(hangup: "asyncio.Event", daemon: "Daemon", site_file: Path) -> None:
    from heatpilot.adapters.web.api import reload_site
    from heatpilot.model.orders import Signed

    while await hangup.wait():
        hangup.clear()
        with suppress(InputError):  # a refusal is in the log and the status already
            await reload_site(daemon, site_file, Signed("SIGHUP", "a signal asked for it"))


def worker_command(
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

    from heatpilot.adapters.fleet.shard import ShardService
    from heatpilot.adapters.fleet.storage import claimed
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.system.logs import log_to_stderr
    from heatpilot.adapters.web.access.listener import listen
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
                    from heatpilot.adapters.fleet.shard import metrics_app
                    from heatpilot.adapters.web.access.server import serving

                    await stack.enter_async_context(serving(metrics_app(service), listener))
                await service.run()

        run_until_stopped(serve())
    log.info("stopped")
