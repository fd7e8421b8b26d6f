"""`heatpilot demo`: a broker, the daemon and the simulated plant together."""

import asyncio
import math
import secrets
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatpilot.cli.options import (
    AreaOption,
    JsonOption,
    RatesOption,
    ShiftOption,
    StartOption,
    TickOption,
    duration_option,
    note,
    prepare_out,
    print_json,
    progress,
    rates_option,
    time_option,
)
from heatpilot.model.errors import InputError
from heatpilot.model.time import DAY_S, format_time, parse_time

if TYPE_CHECKING:
    from heatpilot.controller.runtime.daemon import Daemon
    from heatpilot.model.results.run import Counts
    from heatpilot.model.series import Dataset
    from heatpilot.model.site.site import Site
    from heatpilot.simulators.simulation import Simulation

# A typical week, not chosen by its saving: of the town's weeks in March, April and October to December,
# the one whose prices have the median spread. Earlier weeks leave the forecasts little history.
USUAL_START = "2025-04-21"
_ONE_WEEK = "This week saves more than most, and some weeks lose. Try others with --start and --days."
TOWN_PLANT, CITY_PLANT = "demo_town.toml", "demo_site.toml"
USUAL_DAYS = 7
MAX_DAYS = 36_600
READY_WAIT_S = 30.0
USUAL_ADDRESS = "127.0.0.1:8080"
USUAL_SPEED = 120.0


def demo_command(
    site_file: Annotated[
        Path | None, typer.Option("--site", metavar="SITE", help="A site file in place of the built-in one.")
    ] = None,
    data: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A data file in place of the synthetic year. Repeat it to join files."
        ),
    ] = None,
    start: StartOption = None,
    days: Annotated[
        int | None, typer.Option(metavar="N", help="How many days to run; a week if not given.")
    ] = None,
    tick: TickOption = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A folder for the report and the CSV files.")
    ] = Path("out/demo"),
    area: AreaOption = None,
    shift: ShiftOption = None,
    rates: RatesOption = None,
    json: JsonOption = False,
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep running and show the operator page, in place of a report.")
    ] = False,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help=f"With --serve; {USUAL_ADDRESS} if not given.")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help=f"With --serve: times real time; {USUAL_SPEED:g} if not given."),
    ] = None,
) -> None:
    """Run the daemon against a simulated plant over an embedded broker, and write a report."""
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.tabular.data_file import load_data
    from heatpilot.adapters.tabular.period import select_period
    from heatpilot.cli.run import run_until_stopped
    from heatpilot.reports.backtest.run_report import write_run_report
    from heatpilot.reports.text import summary_text
    from heatpilot.simulators.backtest import compare, with_bound
    from heatpilot.simulators.bus.demo_pace import watchable_tick_s
    from heatpilot.simulators.fair_baseline import with_supply
    from heatpilot.simulators.simulation import Simulation

    if days is not None and not 1 <= days <= MAX_DAYS:
        raise InputError(f"--days: {days} is out of range; give 1 to {MAX_DAYS}, such as {USUAL_DAYS}")
    if not serve and (http is not None or speed is not None):
        raise InputError("--http and --speed are for the operator page; add --serve")
    if serve and json:
        raise InputError("--json: --serve writes no summary; leave out one of the two")
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed: {speed:g} is not a speed; give a number above zero, such as 600")
    site = load_site(site_file) if site_file else _built_in(TOWN_PLANT)
    named = str(site_file or "built in, a made-up plant like Billund's")
    if data and not site_file:
        unchecked = load_data(data, site, area, shift, needed=(), rates=rates_option(rates), check=False)
        if not _suits(unchecked, site):
            site, named = _built_in(CITY_PLANT), "built in, a made-up plant for a large city"
    # Without its devices the plant is all simulated, and cannot come to harm.
    site = site.model_copy(update={"devices": {}}).with_control(mode="auto")
    if data:
        dataset = load_data(data, site, area, shift, rates=rates_option(rates))
    else:
        dataset = _synthetic(site if site_file else None)
    if not (site_file or data or start or days):
        dataset = replace(dataset, notes=(_ONE_WEEK,))
    start_s = time_option(start, "--start", site.zone) if start or data else parse_time(USUAL_START)
    start_s, until_s = _period(dataset, site, start_s, days)
    dataset, start_s, end_s = select_period(dataset, site, start_s, None if serve and not days else until_s)
    tick_s = duration_option(tick, "--tick")
    if serve:
        speed = speed or USUAL_SPEED
        simulation = Simulation(site, dataset, start_s, end_s, tick_s or watchable_tick_s(site, speed))
        run_until_stopped(serve_page(simulation, http or USUAL_ADDRESS, speed, synthetic=dataset.synthetic))
        return
    simulation = Simulation(site, dataset, start_s, end_s, tick_s)
    prepare_out(out)

    note(f"Site: {named}")
    note(
        f"Data: {dataset.source}" + (" (made up; give --data for recorded data)" if dataset.synthetic else "")
    )
    note(f"Period: {format_time(start_s)} to {format_time(end_s)}")
    with progress("demo", 1.0) as advance:
        counts = run_until_stopped(_close_the_loop(simulation, lambda done: advance(0.9 * done)))
        if counts is None:
            raise KeyboardInterrupt
        comparison = compare(simulation, counts, progress=lambda done: advance(0.9 + 0.1 * done))
        comparison = with_bound(with_supply(comparison, simulation), dataset)
    report = write_run_report(comparison, out)
    if json:
        print_json(comparison.summary())
    else:
        print(summary_text(comparison.summary()), end="\n\n", flush=True)
    note(f"Report: {report}")


def _built_in(name: str) -> "Site":
    from importlib.resources import files

    from heatpilot.adapters.sitefile.reader import parse_site

    return parse_site((files("heatpilot.simulators") / name).read_text(encoding="utf-8"), name)


def _suits(dataset: "Dataset", town: "Site") -> bool:
    """Not if the load exceeds all its units for over 1 % of the time, or the series are the city's only."""
    import numpy as np

    from heatpilot.model.series_names import HEAT_LOAD

    if not dataset.series.keys() >= set(town.series_needed):
        return not dataset.series.keys() >= set(_built_in(CITY_PLANT).series_needed)
    rated_mw = sum(offer.capacity_mw for a in town.assets.values() if (offer := a.offer({})) is not None)
    return bool(np.mean(dataset.series[HEAT_LOAD].values > rated_mw) <= 0.01)


def _synthetic(own_site: "Site | None") -> "Dataset":
    """The town's year, or for a user's site the city's, which has every series that a site may need."""
    from heatpilot.simulators import synthetic

    if own_site is None:
        return synthetic.danish_town_year()
    year = synthetic.synthetic_year()
    is_too_large = min(synthetic.load_factors(own_site, year).values(), default=1.0) < synthetic.PEAK_SHARE
    return synthetic.scaled_to(own_site, year) if is_too_large else year


def _period(
    dataset: "Dataset", site: "Site", start_s: float | None, days: int | None
) -> tuple[float | None, float | None]:
    """From the data's start unless told. The usual week ends early if the data does."""
    import numpy as np

    spans = [
        series.edges_s[[known[0], known[-1] + 1]].tolist()
        for name, series in dataset.series.items()
        if name in site.series_needed and len(known := np.flatnonzero(~np.isnan(series.values)))
    ]
    if not spans:  # `select_period` explains what is missing
        return start_s, None
    if start_s is None:
        start_s = max(first_s for first_s, _ in spans)
    end_s = start_s + (days or USUAL_DAYS) * DAY_S
    return start_s, end_s if days or end_s <= min(last_s for _, last_s in spans) else None


async def _await_solver(daemon: "Daemon") -> None:
    with suppress(TimeoutError):  # a solver that cannot start shows as an alarm and as fallbacks
        async with asyncio.timeout(READY_WAIT_S):
            await daemon.ready()


async def _close_the_loop(simulation: "Simulation", progress: Callable[[float], None]) -> "Counts":
    from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
    from heatpilot.cli.wiring import running_daemon
    from heatpilot.simulators.bus.simulator import BusSimulator

    async with embedded_broker() as broker, running_daemon(simulation.site, broker, clock="bus") as daemon:
        await _await_solver(daemon)
        await BusSimulator(simulation, broker).run(progress=progress)
        return daemon.controller.counts


async def serve_page(simulation: "Simulation", address: str, speed: float, *, synthetic: bool) -> None:
    """Until cancelled."""
    from heatpilot.adapters.journal.accounts import keeping_books
    from heatpilot.adapters.metrics import Metrics
    from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
    from heatpilot.adapters.web.access.listener import listen
    from heatpilot.adapters.web.access.server import serving
    from heatpilot.adapters.web.app import create_app
    from heatpilot.cli.wiring import running_daemon
    from heatpilot.simulators.bus.demo_pace import DemoPace
    from heatpilot.simulators.bus.simulator import BusSimulator

    token, data = secrets.token_hex(16), "synthetic" if synthetic else "recorded"
    pace = DemoPace(simulation, speed)

    @asynccontextmanager
    async def page(daemon: "Daemon") -> AsyncIterator[None]:
        daemon.observers.append(metrics := Metrics(daemon))
        app = create_app(daemon, metrics, token=token)
        app.state.notice = lambda: f"Demo: a simulated plant on {data} data, {pace}"
        async with serving(app, listener):
            yield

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
            note("Sign in with that token and any name. It allows both operating and approving bids.")
            note(f"The plant is simulated and the data is {data}. Ctrl-C ends the demo and its journal.")
            await _await_solver(daemon)
            plant = BusSimulator(simulation, broker)
            await plant.run(progress=lambda _: pace.adjust(plant.pace, daemon.controller.draft))
            note("The period has ended. The page stays until Ctrl-C.")
            await asyncio.Event().wait()
