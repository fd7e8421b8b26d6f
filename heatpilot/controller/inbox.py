"""Checks every input, and keeps the latest that can be trusted."""

import math
from dataclasses import replace

import numpy as np

from heatpilot.controller.effects import Rejected
from heatpilot.controller.series_book import History, SeriesBook
from heatpilot.model.actuator import Point
from heatpilot.model.errors import suggest
from heatpilot.model.messages import IN_STATE, RUNNING, SeriesIssue, Telemetry
from heatpilot.model.series_names import STANDARD, plausible_range
from heatpilot.model.site import SITE_SOURCE, Site
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import format_time

# Clocks of devices and feeds may run this far ahead.
CLOCK_TOLERANCE_S = 30.0


class Inbox:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.book = SeriesBook()
        self.history = History(site.control.step_s)
        self.states: dict[str, AssetState] = {}
        self.measurements: dict[str, tuple[float, float]] = {}  # time and value
        self.series_changed = False
        self._series_names = {*STANDARD, *site.series_needed}
        self._points = {name: asset.points() for name, asset in site.assets.items()}
        self._main_actuators = {name: asset.actuators({})[0] for name, asset in site.assets.items()}

    def fresh_states(self, now_s: float, stale_s: float) -> dict[str, AssetState]:
        return {name: state for name, state in self.states.items() if now_s - state.time_s <= stale_s}

    def fresh_measurements(self, now_s: float, stale_s: float) -> dict[str, float]:
        return {
            name: value for name, (time_s, value) in self.measurements.items() if now_s - time_s <= stale_s
        }

    def take_series(self, issue: SeriesIssue, now_s: float) -> list[Rejected]:
        topic = f"series/{issue.name}"
        if issue.name not in self._series_names:
            return [Rejected(topic, "unknown", f"no such series; {suggest(issue.name, self._series_names)}")]
        if issue.issued_s > now_s + CLOCK_TOLERANCE_S:
            return [_future(topic, issue.issued_s, now_s)]
        low, high = plausible_range(issue.name)
        values = issue.series.values
        if (outside := np.flatnonzero((values < low) | (values > high))).size:
            reason = f"values[{outside[0]}] is {values[outside[0]]:g}, outside {low:g} to {high:g}; send null"
            return [Rejected(topic, "implausible", f"implausible: {reason} for a gap")]
        if self.book.add(issue, now_s):
            self.series_changed = True
        return []

    def take_telemetry(self, message: Telemetry, now_s: float, stale_s: float) -> list[Rejected]:
        topic = f"telemetry/{message.source}"
        if message.source != SITE_SOURCE and message.source not in self._points:
            remedy = suggest(message.source, [SITE_SOURCE, *self._points])
            return [Rejected(topic, "unknown", f"no such asset; {remedy}")]
        if message.time_s > now_s + CLOCK_TOLERANCE_S:
            return [_future(topic, message.time_s, now_s)]
        if now_s - message.time_s > stale_s:
            return [Rejected(topic, "stale", f"stale: measured at {format_time(message.time_s)}")]
        if message.source == SITE_SOURCE:
            return self._take_site(message, topic)
        return self._take_asset(message, topic)

    def _take_site(self, message: Telemetry, topic: str) -> list[Rejected]:
        accepted, refused = {}, []
        for name, value in message.values.items():
            if name in self._series_names:
                if problem := _implausible(name, value, Point(*plausible_range(name))):
                    refused.append(Rejected(topic, "implausible", problem))
                elif message.time_s >= self.measurements.get(name, (-math.inf,))[0]:
                    accepted[name] = value
                    self.measurements[name] = (message.time_s, value)
        self.history.add(message.time_s, accepted)
        return refused

    def _take_asset(self, message: Telemetry, topic: str) -> list[Rejected]:
        name = message.source
        previous = self.states.get(name)
        if previous is not None and message.time_s < previous.time_s:
            return [Rejected(topic, "out_of_order", "out of order: a later reading has arrived")]
        values = {}
        for point, limits in self._points[name].items():
            value = message.values.get(point)
            if value is not None and not (problem := _implausible(point, value, limits)):
                values[point] = value
            elif limits.required and message.available:
                if value is None:
                    return [Rejected(topic, "incomplete", f"{point} is missing; send it in every message")]
                return [Rejected(topic, "implausible", problem or "")]
        main = self._main_actuators[name]
        running = values.get(main.point, 0.0) > main.min_on / 2
        running = message.available and bool(message.values.get(RUNNING, running))
        state = AssetState(message.time_s, values, message.available, running)
        if (in_state_s := message.values.get(IN_STATE, math.nan)) >= 0:
            state = replace(state, since_s=message.time_s - in_state_s)
        elif previous is not None:
            state = replace(
                state, since_s=previous.since_s if previous.running == running else message.time_s
            )
        self.states[name] = state
        return []


def _implausible(name: str, value: float, limits: Point) -> str | None:
    if limits.low <= value <= limits.high:
        return None
    return f"implausible: {name} is {value:g}, outside {limits.low:g} to {limits.high:g}; check the sensor"


def _future(topic: str, time_s: float, now_s: float) -> Rejected:
    reason = f"future-dated: {format_time(time_s)} is after {format_time(now_s)}; check the sender's clock"
    return Rejected(topic, "future", reason)
