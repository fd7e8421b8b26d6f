"""The commands that get prices and weather from their publishers."""

import io
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from heatpilot.cli.options import (
    EndOption,
    SiteArgument,
    StartOption,
    names_option,
    note,
    prepare_out,
    time_option,
)
from heatpilot.cli.run import LogFormat
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.series_names import STANDARD
from heatpilot.model.site.money.currency import EURO, Currency
from heatpilot.model.time import DAY_S, parse_time

if TYPE_CHECKING:
    from heatpilot.model.site.feed import Feed

FeedOption = Annotated[
    list[str] | None, typer.Option("--feed", metavar="NAME", help="Use only this feed. It may be repeated.")
]


def feed_command(
    site_file: SiteArgument,
    broker_url: Annotated[
        str, typer.Option("--broker", metavar="URL", help="The MQTT broker, such as mqtt://localhost:1883.")
    ],
    only: FeedOption = None,
    once: Annotated[
        bool, typer.Option("--once", help="Poll once and end, with status 1 if a feed failed.")
    ] = False,
    log_format: Annotated[
        LogFormat, typer.Option("--log-format", help="Plain lines, or one JSON object a line.")
    ] = LogFormat.TEXT,
) -> None:
    """Poll the site's sources of prices and weather, and publish their series on MQTT.

    It publishes the prices of the past 7 days and those ahead, and up to 5 days of forecasts. It publishes no
    measurements, since the daemon takes those as telemetry. It reads the site file only at its start.
    """
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.publishers.reader import Reader
    from heatpilot.adapters.publishers.service import FeedService, Poller
    from heatpilot.adapters.publishers.transport import Transport
    from heatpilot.adapters.sitefile.reader import load_site
    from heatpilot.adapters.system.logs import log_to_stderr
    from heatpilot.cli.run import run_until_stopped

    site = load_site(site_file)
    feeds = {name: feed for name, feed in chosen(site.feeds, only, str(site_file)).items() if feed.live}
    if not feeds:
        raise InputError(f"{site_file}: there is nothing to poll; remove `live = false` from a feed")
    taken = {*STANDARD, *site.series_needed, *site.series_of_reserves}  # the daemon refuses any other
    for name, feed in feeds.items():
        if feed.is_balancing and feed.series is None:
            feeds[name] = feed.model_copy(update={"series": [n for n in feed.names if n in taken]})
    log_to_stderr(as_json=log_format is LogFormat.JSON)
    transport = Transport()
    pollers = [
        Poller(name, Reader(name, feed, transport, history=False, money=site.money))
        for name, feed in feeds.items()
    ]
    service = FeedService(site.name, Broker.parse(broker_url), pollers, transport.timer)
    run_until_stopped(service.run_once() if once else service.run())
    if once:
        for poller in pollers:
            print(": ".join(filter(None, (poller.name, poller.state, poller.reason))))
        raise typer.Exit(int(any(poller.state == "failed" for poller in pollers)))


def chosen(feeds: Mapping[str, "Feed"], only: Sequence[str] | None, origin: str) -> dict[str, "Feed"]:
    if not feeds:
        raise InputError(f'{origin} has no feed; add a table such as [feeds.prices] with source = "entsoe"')
    names = names_option(only or [], feeds)
    for name in set(names) - set(feeds):
        raise InputError(f"--feed: {origin} has no feed {name!r}; {suggest(name, feeds)}")
    return {name: feed for name, feed in feeds.items() if name in names or not names}


MAX_YEARS = 10


def fetch_command(
    site_file: Annotated[
        Path | None, typer.Argument(metavar="[SITE]", help="A site file with [feeds.NAME] tables.")
    ] = None,
    preset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="In place of SITE: copenhagen, aarhus or billund. Needs no key."),
    ] = None,
    year: Annotated[
        int | None, typer.Option(metavar="YYYY", help="A UTC year. By default, the last whole one.")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    only: FeedOption = None,
    url: Annotated[
        list[str] | None, typer.Option(metavar="FEED=URL", help="Another base URL for this feed.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file to write, in place of standard output.")
    ] = None,
) -> None:
    """Save past prices and weather as a data file, and say what is missing.

    Gaps stay empty. Isolated gaps of up to 3 hours, and hours that are not due yet, leave the exit status 0.
    The weather of the presets copenhagen and aarhus is a reanalysis, and not a station's readings. The preset
    billund also fetches balancing prices and past weather forecasts.
    """
    import asyncio

    from heatpilot.adapters.publishers.forecast_archive import fetch_forecasts
    from heatpilot.adapters.publishers.forecast_file import write_forecasts
    from heatpilot.adapters.publishers.presets import credits
    from heatpilot.adapters.publishers.reader import Reader, fetch_history
    from heatpilot.adapters.publishers.transport import Transport
    from heatpilot.adapters.tabular.importing import write_data

    feeds, money = _feeds(site_file, preset)
    feeds = chosen(feeds | _moved(feeds, url or []), only, str(site_file or preset))
    start_s, end_s = _period(year, start, end, time.time())
    archives = [name for name, feed in feeds.items() if feed.is_archive]
    forecasts_out = out
    if archives and len(archives) < len(feeds):  # they have other rows, and so a file of their own
        if out is None:
            note(f"{', '.join(archives)}: left out, since forecasts need a second file; add --out FILE")
            feeds, archives = {name: feed for name, feed in feeds.items() if not feed.is_archive}, []
        else:
            forecasts_out = out.with_stem(f"{out.stem}-forecasts")
    for path in filter(None, (out, forecasts_out)):
        if path.exists():
            raise InputError(f"--out: {path} exists already; choose another name, or remove it")
        prepare_out(path.parent)
    transport = Transport()
    readers = {name: Reader(name, feed, transport, history=True, money=money) for name, feed in feeds.items()}
    of_archives = {name: readers.pop(name) for name in archives}

    async def fetch() -> tuple[bool, list[str]]:
        """The first file is written before the forecasts are asked for, which takes long."""
        series, failed = await fetch_history(readers, start_s, end_s, transport.timer, note)
        if series:
            _save(partial(write_data, series), out)
        forecasts, lacking = await fetch_forecasts(of_archives, start_s, end_s, transport.timer.now_s(), note)
        if forecasts:
            _save(partial(write_forecasts, forecasts), forecasts_out)
            note(f"The forecasts are in {forecasts_out or 'the output'}; give them as a --data of their own.")
        return bool(series or forecasts), failed + lacking

    has_values, failed = asyncio.run(fetch())
    if not has_values:
        note("error: no source gave a value for this period, so nothing is written")
        raise typer.Exit(1)
    for line in credits(feeds.values()):
        note(line)
    if preset is not None:
        note("There is no heat load in this file: give your own meter readings as a second --data.")
    if failed:
        note(f"error: the data of {', '.join(failed)} is incomplete, as listed above; what came is written")
        raise typer.Exit(1)


def _save(write: Callable[[TextIO], None], out: Path | None) -> None:
    from heatpilot.reports.formats import write_text

    write(text := io.StringIO())
    if out is None:
        sys.stdout.write(text.getvalue())
    else:
        write_text(out, text.getvalue())


def _feeds(site_file: Path | None, preset: str | None) -> tuple[dict[str, "Feed"], Currency]:
    from heatpilot.adapters.publishers.presets import PRESETS
    from heatpilot.adapters.sitefile.reader import load_site

    if site_file is not None and preset is None:
        site = load_site(site_file)
        return site.feeds, site.money
    if site_file is not None or preset is None:
        raise InputError("give either a site file, or a preset such as --preset copenhagen")
    if preset.lower() not in PRESETS:
        raise InputError(f"--preset: there is no {preset!r}; {suggest(preset, PRESETS)}")
    return PRESETS[preset.lower()], EURO


def _moved(feeds: dict[str, "Feed"], urls: list[str]) -> dict[str, "Feed"]:
    from heatpilot.model.site.feed import base_url

    moved = {}
    for name, _, url in (text.partition("=") for text in urls):
        if name not in feeds:
            raise InputError(f"--url: write FEED=URL, where FEED is one of: {', '.join(feeds)}")
        try:
            moved[name] = feeds[name].model_copy(update={"url": base_url(url)})
        except ValueError as error:
            raise InputError(f"--url: {error}") from None
    return moved


def _period(year: int | None, start: str | None, end: str | None, now_s: float) -> tuple[float, float]:
    start_s, end_s = time_option(start, "--start"), time_option(end, "--end")
    this_year, midnight_s = time.gmtime(now_s).tm_year, now_s // DAY_S * DAY_S
    if start_s is None and end_s is None:
        year = this_year - 1 if year is None else year
        if not 1971 <= year <= this_year:
            raise InputError(f"--year: {year} is out of range; give 1971 to {this_year}")
        start_s, end_s = parse_time(f"{year}-01-01"), min(parse_time(f"{year + 1}-01-01"), midnight_s)
    elif year is not None or start_s is None:
        raise InputError("give either --year, or --start with or without --end")
    end_s = midnight_s if end_s is None else end_s
    if not start_s < min(end_s, now_s):
        raise InputError("the period is empty, or has not begun; give a --start in the past, before --end")
    if end_s - start_s > MAX_YEARS * 366 * DAY_S:
        raise InputError(f"the period is over {MAX_YEARS} years; fetch it in parts")
    return start_s, end_s
