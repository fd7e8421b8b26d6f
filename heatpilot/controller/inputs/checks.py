"""Whether a reading may be used, by its range, its movement and its device's flag, and for how long."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

from heatpilot.controller.inputs.sensors import FrozenWatch
from heatpilot.model.actuator import Point
from heatpilot.model.messages.decoded import LOCAL, Telemetry
from heatpilot.model.messages.quality import GOOD, Quality
from heatpilot.model.series_names import GRID_IMPORT
from heatpilot.model.site.site import SITE_SOURCE, Site

Refusal = tuple[str, str]  # the fault, and the reason in words
NEVER = (-math.inf, math.nan)  # the time and value of a point that has no reading


class Flag(NamedTuple):
    quality: Quality
    time_s: float  # of the latest message that had it
    ends_trust_s: float  # the last good value serves no longer than this


class Checks:
    """A flagged value is never used. A bad one ends the last good one at once, an uncertain one soon."""

    def __init__(self) -> None:
        self.flags: dict[tuple[str, str], Flag] = {}  # by source and point
        self._frozen = FrozenWatch()

    def configure(self, site: Site, site_points: Collection[str]) -> None:
        self._site, self._frozen_after_s = site, site.frozen_after
        self._points = {name: asset.points() for name, asset in site.assets.items()}
        self._own_limits_s = {SITE_SOURCE: site.stale_after} | {
            name: {
                p: limit_s
                for p, limit_s in (site.stale_after | asset.stale_after).items()
                if p in self._points[name]
            }
            for name, asset in site.assets.items()
        }
        self.flags = {
            (source, point): flag
            for (source, point), flag in self.flags.items()
            if point in (site_points if source == SITE_SOURCE else self._points.get(source, ()))
        }

    def shift(self, by_s: float) -> None:
        self.flags = {
            key: Flag(flag.quality, flag.time_s + by_s, flag.ends_trust_s + by_s)
            for key, flag in self.flags.items()
        }

    def age_limit_s(self, source: str, point: str, stale_s: float) -> float:
        """A `stale_s` that a simulation's ticks have stretched stretches the others too."""
        if (own_s := self._own_limits_s[source].get(point)) is None:
            return stale_s
        return max(own_s, stale_s) if stale_s > self._site.control.stale_after_s else own_s

    def message_limit_s(self, source: str, points: Iterable[str], stale_s: float) -> float:
        if not self._own_limits_s[source]:
            return stale_s
        return max((self.age_limit_s(source, point, stale_s) for point in points), default=stale_s)

    def trusted_until_s(self, source: str, point: str, heard_s: float, stale_s: float) -> float:
        until_s, flag = heard_s + self.age_limit_s(source, point, stale_s), self.flags.get((source, point))
        return until_s if flag is None else min(until_s, flag.ends_trust_s)

    def quality(self, source: str, point: str) -> Quality:
        return flag.quality if (flag := self.flags.get((source, point))) else GOOD

    def is_overtaken(self, message: Telemetry, point: str) -> bool:
        """Whether a later message has flagged the point."""
        flag = self.flags.get((message.source, point))
        return flag is not None and message.time_s < flag.time_s

    def note_flags(self, message: Telemetry, points: Iterable[str], stale_s: float) -> list[Refusal]:
        """A flag stands until the point comes without one. It is refused once, when it is news."""
        refusals = []
        for point in points if message.quality or self.flags else ():
            key, quality = (message.source, point), message.quality.get(point)
            before = self.flags.pop(key, None)
            if quality is not None:
                ends_s = -math.inf if quality.level == "bad" else message.time_s + stale_s
                self.flags[key] = Flag(
                    quality, message.time_s, min(ends_s, before.ends_trust_s) if before else ends_s
                )
                if before is None or before.quality != quality:
                    refusals.append(
                        ("flagged", f"flagged: the device calls {point} {quality}; check the sensor")
                    )
        return refusals

    def untrue(self, message: Telemetry, point: str, limits: Point) -> Refusal | None:
        value = message.values[point]
        if not math.isfinite(value) or not limits.low <= value <= limits.high:
            return "implausible", f"implausible: {point} is {_outside(point, value, limits)}"
        if point not in self._frozen_after_s:
            return None
        frozen = self._frozen.problem(
            message.source, point, value, message.time_s, self._frozen_after_s[point]
        )
        return None if frozen is None else ("frozen", frozen)


def without_flagged(message: Telemetry) -> Telemetry:
    """Only the values that are good, and only the flags that are not. "In local" is believed all the same."""
    if not message.quality:
        return message
    flags = {point: quality for point, quality in message.quality.items() if quality.level != "good"}
    values = {point: value for point, value in message.values.items() if point not in flags or point == LOCAL}
    return replace(message, values=values, quality=flags)


def _outside(point: str, value: float, limits: Point) -> str:
    if not math.isfinite(value):
        return "no number; check the sensor"
    remedy = "check the sensor, and its point's type and unit"
    if point == GRID_IMPORT:
        remedy += ", or give the connection's import_mw and export_mw"
    return f"{value:g}, outside {limits.low:g} to {limits.high:g}; {remedy}"
