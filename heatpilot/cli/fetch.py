"""`heatpilot fetch`."""

import io
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatpilot.cli.feed import FeedOption, chosen
from heatpilot.cli.options import EndOption, StartOption, note, prepare_out, time_option
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.time import DAY_S, parse_time

if TYPE_CHECKING:
    from heatpilot.model.feed import Feed

MAX_YEARS = 10


def command(
    site_file: Annotated[
        Path | None, typer.Argument(metavar="[SITE]", help="A site file with [feeds.NAME] tables.")
    ] = None,
    preset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="In place of SITE: copenhagen or aarhus. Needs no key."),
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
    """Save past prices and weather as a data file."""
    import asyncio

    from heatpilot.adapters.feeds.history import fetch_history
    from heatpilot.adapters.feeds.presets import PRESET_NOTE
    from heatpilot.adapters.feeds.reader import Reader
    from heatpilot.adapters.feeds.transport import Transport
    from heatpilot.adapters.files.data_writer import write_data
    from heatpilot.reports.files import write_text

    feeds = _feeds(site_file, preset)
    feeds = chosen(feeds | _moved(feeds, url or []), only, str(site_file or preset))
    start_s, end_s = _period(year, start, end, time.time())
    if out is not None:
        if out.exists():
            raise InputError(f"--out: {out} exists already; choose another name, or remove it")
        prepare_out(out.parent)
    transport = Transport()
    readers = {name: Reader(name, feed, transport, history=True) for name, feed in feeds.items()}
    series, failed = asyncio.run(fetch_history(readers, start_s, end_s, transport.timer, note))
    if not series:
        note("error: no source gave a value for this period, so nothing is written")
        raise typer.Exit(1)
    text = io.StringIO()
    write_data(series, text)
    if out is None:
        sys.stdout.write(text.getvalue())
    else:
        write_text(out, text.getvalue())
    if preset is not None:
        note(PRESET_NOTE)
    if failed:
        note(f"error: the data is incomplete; fetch the rest with --feed {','.join(failed)}")
        raise typer.Exit(1)


def _feeds(site_file: Path | None, preset: str | None) -> dict[str, "Feed"]:
    from heatpilot.adapters.feeds.presets import PRESETS
    from heatpilot.adapters.files.site_file import load_site

    if site_file is not None and preset is None:
        return load_site(site_file).feeds
    if site_file is not None or preset is None:
        raise InputError("give either a site file, or a preset such as --preset copenhagen")
    if preset.lower() not in PRESETS:
        raise InputError(f"--preset: there is no {preset!r}; {suggest(preset, PRESETS)}")
    return PRESETS[preset.lower()]


def _moved(feeds: dict[str, "Feed"], urls: list[str]) -> dict[str, "Feed"]:
    from heatpilot.model.feed import base_url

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
    if not start_s < end_s <= now_s:
        raise InputError(
            "the period is empty, or not over yet; give a --start before --end, both in the past"
        )
    if end_s - start_s > MAX_YEARS * 366 * DAY_S:
        raise InputError(f"the period is over {MAX_YEARS} years; fetch it in parts")
    return start_s, end_s
