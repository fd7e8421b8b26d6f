"""What is wrong with the inputs: telemetry, feeds and series."""

import math
from collections.abc import Iterator, Mapping

from heatpilot.controller.alarms import Alarm
from heatpilot.controller.inbox import Inbox
from heatpilot.model.series import EMPTY
from heatpilot.model.settings import Mode
from heatpilot.model.site import SITE_SOURCE
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import format_time


def input_alarms(
    inbox: Inbox, states: Mapping[str, AssetState], measured: Mapping[str, float], modes: Mapping[str, Mode]
) -> Iterator[Alarm]:
    for name, asset in inbox.site.assets.items():
        state = states.get(name)
        if modes[name] == "off":
            continue
        if state is None:
            points = ", ".join(point for point, limits in asset.points().items() if limits.required)
            cause = inbox.faults.get(name, "stale" if name in inbox.states else "none has arrived")
            yield Alarm("stale", name, f"{name}: no trusted {points} ({cause}), so it is on local control")
        elif not state.available:
            yield Alarm("trip", name, f"{name}: tripped")
        elif name in inbox.levels and inbox.levels[name].jumped_mwh:
            yield Alarm(
                "sensor", name, f"{name}: its level jumped; both the old and the new are kept in limits"
            )
        if state is not None and (concern := asset.concern(state.values)):
            yield Alarm("asset", name, f"{name}: {concern}")
    for name in inbox.measurements:
        if name not in measured:
            cause = inbox.faults.get(name) or inbox.faults.get(SITE_SOURCE, "stale")
            yield Alarm("stale", name, f"{SITE_SOURCE}: no trusted {name} ({cause})")


def feed_alarms(inbox: Inbox, now_s: float) -> Iterator[Alarm]:
    for name, feed in inbox.site.feeds.items():
        if not feed.live or (health := inbox.feeds.get(name)) is None:
            continue
        if now_s > health.valid_until_s:
            since = format_time(health.time_s // 1)
            yield Alarm("feed", name, f"feed {name}: silent since {since}; check that `heatpilot feed` runs")
        elif health.state == "failed":
            yield Alarm("feed", name, f"feed {name} failed: {health.reason or 'no reason given'}")


def limit_alarms(inbox: Inbox, now_s: float) -> Iterator[Alarm]:
    for name, firm_mw in inbox.site.firm_limits_mw.items():
        if math.isnan(inbox.book.series.get(name, EMPTY).at(now_s)):
            yield Alarm("input", name, f"{name} is not published for now, so the firm {firm_mw:g} MW hold")
