"""`heatpilot feed`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from heatpilot.cli.options import SiteArgument, names_option
from heatpilot.cli.run import LogFormat
from heatpilot.model.errors import InputError, suggest

if TYPE_CHECKING:
    from heatpilot.model.feed import Feed

FeedOption = Annotated[
    list[str] | None, typer.Option("--feed", metavar="NAME", help="Use only this feed. It may be repeated.")
]


def command(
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
    """Poll the site's sources of prices and weather, and publish their series on MQTT."""
    from heatpilot.adapters.feeds.poller import Poller
    from heatpilot.adapters.feeds.reader import Reader
    from heatpilot.adapters.feeds.service import FeedService
    from heatpilot.adapters.feeds.transport import Transport
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.adapters.logs import log_to_stderr
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.cli.stopping import run_until_stopped

    site = load_site(site_file)
    feeds = {name: feed for name, feed in chosen(site.feeds, only, str(site_file)).items() if feed.live}
    if not feeds:
        raise InputError(f"{site_file}: there is nothing to poll; remove `live = false` from a feed")
    log_to_stderr(as_json=log_format is LogFormat.JSON)
    transport = Transport()
    pollers = [Poller(name, Reader(name, feed, transport, history=False)) for name, feed in feeds.items()]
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
