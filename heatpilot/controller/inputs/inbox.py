"""Checks every input, and keeps the latest that can be trusted."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.events import Rejected
from heatpilot.controller.inputs.assets import AssetReadings
from heatpilot.controller.inputs.checks import NEVER, Checks, Refusal, without_flagged
from heatpilot.controller.inputs.sensors import LARGEST_OFFSET_S, Sender, measured_ranges, plausible_ranges
from heatpilot.controller.inputs.series_book import History, SeriesBook
from heatpilot.model.errors import suggest
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.messages.quality import GOOD, Quality
from heatpilot.model.series import EMPTY
from heatpilot.model.series_names import (
    SITE_MEASUREMENTS,
    STANDARD,
)
from heatpilot.model.site.feed import HEALTH_LIFE_S, FeedHealth
from heatpilot.model.site.forecast import RECORDED_S
from heatpilot.model.site.money.currency import foreign_series_remedy
from heatpilot.model.site.site import SITE_SOURCE, Site
from heatpilot.model.time import format_duration, format_time

# A reading may be stamped this far ahead, once its sender's clock is allowed for.
CLOCK_TOLERANCE_S = 30.0


class Inbox:
    def __init__(self, site: Site, checkpoint: Checkpoint) -> None:
        self.book = SeriesBook(checkpoint.series, checkpoint.issued_s)
        self.history = History(site.control.step_s, checkpoint.history)
        self._checks = Checks()
        self.assets = AssetReadings(
            site, checkpoint.states, self._checks, self.history, self.fresh_measurements
        )
        self.measurements = dict.fromkeys(checkpoint.measured, NEVER)  # time and value
        self.faults: dict[str, str] = {}  # why the latest reading of an asset or a measurement was refused
        self.feeds: dict[str, FeedHealth] = {}
        self.series_changed: set[str] = set()  # of those that a plan reads, since the last one
        self._revision = 0
        self._latest: dict[str, Telemetry] = {}
        # By source. Several may share telemetry/site, and are told apart by the first value that they send.
        self.senders = {key.partition("/")[::2]: Sender(s) for key, s in checkpoint.clocks_ahead_s.items()}
        self.configure(site)

    def configure(self, site: Site) -> None:
        self.site = site
        self.history.step_s = site.control.step_s
        self._series_names = {*STANDARD, *site.series_needed, *site.series_offered, *site.series_dealt}
        self._series_names.update(site.series_of_reserves)
        measured = {*SITE_MEASUREMENTS, *(name for name in self._series_names if self.site.is_measured(name))}
        self._ranges = plausible_ranges(site, {*measured, *self._series_names})
        self._site_points = measured_ranges(site, {name: self._ranges[name] for name in measured})
        self.faults = {n: f for n, f in self.faults.items() if n in (SITE_SOURCE, *site.assets, *measured)}
        self._checks.configure(site, measured)
        self.assets.configure(site)
        self.senders = {key: s for key, s in self.senders.items() if key[0] in (SITE_SOURCE, *site.assets)}

    @property
    def revision(self) -> int:
        """Rises when something changes that is worth remembering."""
        return self._revision + self.assets.revision

    @property
    def flagged(self) -> dict[tuple[str, str], Quality]:
        """The points that their devices flag now, by source and name."""
        flags = self._checks.flags
        return {key: flags[key].quality for key in sorted(flags)} if flags else {}

    @property
    def clocks_ahead_s(self) -> dict[str, float]:
        return {"/".join(key): sender.offset_s for key, sender in self.senders.items() if sender.offset_s}

    def shift(self, by_s: float) -> None:
        """Our clock has stepped by so much. Run times and ages stay what they were."""
        for sender in self.senders.values():
            sender.shift(by_s)
        self._checks.shift(by_s)
        self.assets.shift(by_s)
        for (name, _), sender in self.senders.items():
            if sender.ahead_s != sender.offset_s:  # its setpoints would expire wrongly
                self.assets.distrust(name)
        self.measurements |= {name: (at_s + by_s, value) for name, (at_s, value) in self.measurements.items()}
        self._latest = {name: replace(m, time_s=m.time_s + by_s) for name, m in self._latest.items()}
        self._revision += 1

    def step_back_to(self, now_s: float) -> None:
        """The clock went back, so the age of every reading is unknown."""
        self.book.step_back_to(now_s)
        self.assets.step_back_to(now_s)
        self._checks.flags.clear()
        self.measurements = dict.fromkeys(self.measurements, NEVER)
        self._latest.clear()

    def fresh_measurements(self, now_s: float, stale_s: float) -> dict[str, float]:
        return {
            name: value
            for name, (time_s, value) in self.measurements.items()
            if now_s <= self._checks.trusted_until_s(SITE_SOURCE, name, time_s, stale_s)
        }

    def note_missing(self, assets: Collection[str], measured: Collection[str]) -> None:
        """A dispatch cycle has had only these to go by."""
        for (source, point), sender in self.senders.items():
            if point not in measured if source == SITE_SOURCE else source not in assets:
                sender.miss(others_heard=bool(assets or measured))

    @property
    def longest_gap_s(self) -> float:
        """Between the messages of senders that are silent for longer than their age limits by habit."""
        return max([sender.longest_gap_s for sender in self.senders.values()], default=0.0)

    def clock_offset_s(self, asset: str) -> float:
        return sender.offset_s if (sender := self.senders.get((asset, ""))) else 0.0

    def limits_mw(self, start_s: float, end_s: float) -> dict[str, float]:
        """The least of each series of limits or of availability."""
        return {
            name: float(self.book.series.get(name, EMPTY).minima(np.array([start_s, end_s]), firm_mw)[0])
            for name, firm_mw in self.site.unpublished_limits.items()
        }

    def take_series(self, issue: SeriesIssue, now_s: float) -> list[Rejected]:
        topic = issue.topic
        if issue.name not in self._series_names:
            remedy = foreign_series_remedy(issue.name, self._series_names) or suggest(
                issue.name, self._series_names
            )
            return [Rejected(topic, "unknown", f"no such series; {remedy}")]
        if issue.issued_s > now_s + LARGEST_OFFSET_S:
            return [Rejected(topic, "future", _future(issue.issued_s, now_s))]
        low, high, _ = self._ranges[issue.name]
        values = issue.series.values
        if (outside := ((values < low) | (values > high)).nonzero()[0]).size:
            reason = f"values[{outside[0]}] is {values[outside[0]]:g}, outside {low:g} to {high:g}"
            return [
                Rejected(
                    topic, "implausible", f"implausible: {reason}; check the unit, and send null for a gap"
                )
            ]
        if issue.recorded:
            return self._take_history(issue, now_s)
        if self.book.add(issue, now_s):
            self.series_changed |= {issue.name} & self.site.series_used
            self._revision += 1
        return []

    def take_feed(self, health: FeedHealth) -> list[Rejected]:
        """The broker keeps the last word of a feed that has left the site file, so that is no error."""
        if health.name in self.site.feeds:
            self.feeds[health.name] = health
        return []

    def await_feeds(self, now_s: float) -> None:
        """From now on, a poller that was never started shows as one that has stopped."""
        for name in self.site.feeds.keys() - self.feeds.keys():
            self.feeds[name] = FeedHealth(name, now_s, now_s + HEALTH_LIFE_S, "waiting")

    def _take_history(self, issue: SeriesIssue, now_s: float) -> list[Rejected]:
        past = issue.series.between(now_s - RECORDED_S, now_s)
        if np.isnan(past.values).all():
            reason = f"no value lies in the last {format_duration(RECORDED_S)}; send the latest history"
            return [Rejected(issue.topic, "stale", reason)]
        if issue.name in self.site.series_needed and self.site.is_measured(issue.name):
            self.history.fill(issue.name, past)
        return []

    def take_telemetry(self, message: Telemetry, now_s: float, stale_s: float) -> list[Rejected]:
        source = message.source
        if source != SITE_SOURCE and source not in self.site.assets:
            reason = f"no such asset; {suggest(source, [SITE_SOURCE, *self.site.assets])}"
            return [Rejected(f"telemetry/{source}", "unknown", reason)]
        known = self._site_points if source == SITE_SOURCE else self.assets.points[source]
        message = without_flagged(message)
        named = {**message.values, **message.quality} if message.quality else message.values
        points = list(filter(known.__contains__, named))
        limit_s = self._checks.message_limit_s(source, points, stale_s)
        message = self._on_our_clock(message, points, now_s, limit_s)
        if mistimed := self._mistimed(message, points, now_s, limit_s):
            refusals = [mistimed]
            if mistimed[0] in ("future", "stale", "retained"):
                self.faults[source] = mistimed[0]
        else:
            self._latest[source] = message
            self.faults.pop(source, None)
            if source == SITE_SOURCE:
                refusals = self._take_site(message, points, stale_s)
            else:
                refusals = self._checks.note_flags(message, points, stale_s)
                fault, untrue = self.assets.take(message, stale_s)
                refusals += untrue
                if fault is not None:
                    self.faults[source] = fault
        return [Rejected(f"telemetry/{source}", *refusal) for refusal in refusals] if refusals else []

    def _on_our_clock(self, message: Telemetry, points: list[str], now_s: float, limit_s: float) -> Telemetry:
        source = message.source
        key = (source, min(points, default="") if source == SITE_SOURCE else "")
        sender = self.senders.get(key) or self.senders.setdefault(key, Sender())
        offset_s = sender.offset_s
        if not message.retained:  # the broker kept it for a while, so its age says nothing of the clock
            sender.hear(message.time_s, now_s, limit_s)
        if not offset_s and not sender.ahead_s:
            return message
        self._revision += sender.offset_s != offset_s
        if sender.offset_s > offset_s:  # earlier readings were dated too late, and must not outrank this one
            self._latest.pop(source, None)
            for name in self.measurements.keys() & points if source == SITE_SOURCE else ():
                time_s, value = self.measurements[name]
                self.measurements[name] = (time_s - (sender.offset_s - offset_s), value)
        return replace(message, time_s=message.time_s - sender.offset_s) if sender.offset_s else message

    def _mistimed(
        self, message: Telemetry, points: list[str], now_s: float, stale_s: float
    ) -> Refusal | None:
        time_s, latest = message.time_s, self._latest.get(message.source)
        if time_s > now_s + CLOCK_TOLERANCE_S:
            return "future", _future(time_s, now_s)
        if now_s - time_s > stale_s:
            age = f"measured at {format_time(time_s)}, over {format_duration(stale_s)} ago"
            if message.retained:
                return "retained", f"old retained message, stale: {age}; do not retain telemetry"
            return "stale", f"stale: {age}; check the link and the sender's clock"
        if latest is not None and message.source != SITE_SOURCE and time_s > latest.time_s:
            return None
        if message.source == SITE_SOURCE:
            # Several senders may share telemetry/site, so there each value has an order of its own.
            known = {n: self.measurements.get(n, NEVER) for n in message.values if n in self._site_points}
            latest_s = min(known.values(), default=NEVER)[0]
            if time_s > latest_s:
                return None
            same = all(at_s > time_s or value == message.values[n] for n, (at_s, value) in known.items())
        elif latest is None:
            return None
        else:
            latest_s = latest.time_s
            same = (message.values, message.available) == (latest.values, latest.available)
        if time_s < latest_s:
            return "out_of_order", f"out of order: the reading of {format_time(latest_s)} came first"
        # Other values at the same time are a correction, or from a sender that stamps whole seconds.
        same = same and all(
            self._checks.quality(message.source, p) == message.quality.get(p, GOOD) for p in points
        )
        if time_s == latest_s and same:
            return "duplicate", f"duplicate: the reading of {format_time(time_s)} has already arrived"
        return None

    def _take_site(self, message: Telemetry, points: list[str], stale_s: float) -> list[Refusal]:
        news = [
            name
            for name in points
            if message.time_s >= self.measurements.get(name, NEVER)[0]
            and not self._checks.is_overtaken(message, name)
        ]
        accepted, refusals = {}, self._checks.note_flags(message, news, stale_s)
        for name in news:
            if name in message.quality:
                if message.quality[name].level == "bad" and name in self.measurements:
                    self.measurements[name] = NEVER
            elif refusal := self._checks.untrue(message, name, self._site_points[name]):
                refusals.append(refusal)
                self.faults[name] = refusal[0]
                if refusal[0] == "frozen":
                    self.measurements[name] = NEVER
            else:
                self._revision += name not in self.measurements
                self.faults.pop(name, None)
                unsteered = self._unsteered(name, message.values[name], message.time_s, stale_s)
                self.measurements[name] = (message.time_s, unsteered)
                if name in self.site.series_learnt:
                    accepted[name] = unsteered
        self._revision += self.history.add(message.time_s, accepted)
        return refusals

    def _unsteered(self, name: str, value: float, time_s: float, stale_s: float) -> float:
        """A load without what its customers take beyond their usual demand; that is their `heat_mw`."""
        if name not in self.site.metered_customers:
            return value
        groups, states = self.site.metered_customers[name], self.assets.fresh(time_s, stale_s)
        spared = sum(
            share * states[n].values.get("heat_mw", 0.0) for n, share in groups.items() if n in states
        )
        return max(value + spared, 0.0)


def _future(time_s: float, now_s: float) -> str:
    return f"future-dated: {format_time(time_s)} is after {format_time(now_s)}; check the sender's clock"
