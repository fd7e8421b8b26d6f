"""Which readings can be true, and how each sender keeps time."""

import math
from collections import deque
from collections.abc import Collection, Mapping

from heatpilot.model.actuator import Point
from heatpilot.model.assets.consumer import Consumer
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.assets.surplus.heat_source import HeatSource
from heatpilot.model.series_names import GRID_IMPORT, plausible_range
from heatpilot.model.site.plausibility import BEYOND_RATINGS, load_limits
from heatpilot.model.site.site import Site
from heatpilot.model.time import MINUTE_S, format_duration

# Room on a meter for what the site file does not list. It is below 65,535 kW, which is -1 read as unsigned.
_UNLISTED_MW = 40.0


def plausible_ranges(site: Site, names: Collection[str]) -> dict[str, Point]:
    """For series and site measurements. The ratings bound the heat loads; units the rest."""
    ranges = {name: Point(*plausible_range(name)) for name in names}
    ranges |= dict.fromkeys(site.availability_series, Point(0.0, 1.0))
    return ranges | {name: Point(0.0, limits.highest_mw) for name, limits in load_limits(site).items()}


def measured_ranges(site: Site, ranges: Mapping[str, Point]) -> dict[str, Point]:
    """`ranges`, narrowed for the meters that the site's ratings bound too."""
    highest_mw: dict[str, float] = {}
    for name, asset in site.assets.items():
        if isinstance(asset, Consumer | Renewable | HeatSource) and asset.series and asset.series in ranges:
            most_mw = max(actuator.high for actuator in site.rated[name])
            if isinstance(asset, Consumer):
                most_mw = (BEYOND_RATINGS * most_mw + _UNLISTED_MW) / asset.share
            elif isinstance(asset, Renewable):
                most_mw = BEYOND_RATINGS * (asset.series_capacity_mw or most_mw) + _UNLISTED_MW
            else:  # it may take a small part of what its supplier has
                most_mw = 10 * most_mw + _UNLISTED_MW
            highest_mw[asset.series] = max(most_mw, highest_mw.get(asset.series, 0.0))
    loads = {table.metered.load_series for table in site.heat_networks.values()}
    narrowed = {n: ranges[n]._replace(high=most_mw) for n, most_mw in highest_mw.items() if n not in loads}
    grid, known = site.electricity, site.electricity.peak_so_far
    rated_mw = sum(
        abs(actuator.electricity_per_unit) * max(actuator.high, -actuator.low)
        for actuators in site.rated.values()
        for actuator in actuators
    )

    def most_through_mw(limit_mw: float | None, series: str | None) -> float:
        most_mw = 2 * max(rated_mw, limit_mw or 0.0, known.mw if known else 0.0) + _UNLISTED_MW
        return min(most_mw, 10 * limit_mw) if limit_mw and not series else most_mw

    meter = Point(
        -most_through_mw(grid.export_mw, grid.export_series),
        most_through_mw(grid.import_mw, grid.import_series),
    )
    return {**ranges, **narrowed, GRID_IMPORT: meter}


class FrozenWatch:
    """A value that does not change at all for longer than the site allows. Zero is a unit at rest."""

    def __init__(self) -> None:
        self._unchanged: dict[tuple[str, str], tuple[float, float]] = {}  # value, and since when

    def problem(self, source: str, point: str, value: float, time_s: float, limit_s: float) -> str | None:
        last, since_s = self._unchanged.get((source, point), (math.nan, time_s))
        if value != last or time_s < since_s:
            self._unchanged[source, point] = (value, time_s)
        elif value and time_s - since_s > limit_s:
            limit = format_duration(limit_s)
            return f"frozen: {point} has read {value:g} for over {limit}; check the sensor"
        return None


# A clock that is off by no more is allowed for.
LARGEST_OFFSET_S = 2 * MINUTE_S
# Leads that differ by no more come from one clock. Links and whole-second stamps account for the rest.
_JITTER_S = 3.0
_LEADS = 5
_INTERVALS = 10
_SPARSE_LASTS_S = 30 * MINUTE_S


class Sender:
    """A message's lead is its stamp less its arrival: the clock's offset, less the link's delay."""

    def __init__(self, ahead_s: float = 0.0) -> None:
        self.ahead_s = ahead_s  # of our clock
        self.heard_s = -math.inf
        self.longest_gap_s = 0.0  # between its messages, while those are often too far apart
        self._stamp_s = math.nan
        self._leads_s: deque[float] = deque(maxlen=_LEADS)
        self._is_missed = self._is_missed_alone = False
        self._gaps_s: deque[float] = deque(maxlen=_INTERVALS)  # zero for an interval that was short enough
        self._gap_ended_s = -math.inf

    @property
    def offset_s(self) -> float:
        """What is allowed for."""
        return self.ahead_s if self.ahead_s and _is_within_reach(self.ahead_s) else 0.0

    def shift(self, by_s: float) -> None:
        """Our own clock has stepped."""
        self.ahead_s, self.heard_s = _rounded_s(self.ahead_s - by_s), self.heard_s + by_s
        self._leads_s = deque((lead_s - by_s for lead_s in self._leads_s), _LEADS)

    def hear(self, stamp_s: float, now_s: float, limit_s: float) -> None:
        """`limit_s` is the age at which its readings go stale."""
        if stamp_s == self._stamp_s:
            return
        self._stamp_s = stamp_s
        self._note_lead(stamp_s - now_s)
        gap_s, self.heard_s = now_s - self.heard_s, now_s
        is_long, is_own = self._is_missed and gap_s > limit_s, self._is_missed_alone
        self._is_missed = self._is_missed_alone = False
        if gap_s < math.inf:
            self._gaps_s.append(gap_s if is_long else 0.0)
        # One gap among short intervals is a fault of the link, not the sender's habit.
        is_first = len(self._gaps_s) == 1 and gap_s > 2 * limit_s and is_own
        if is_long and (is_first or sum(map(bool, self._gaps_s)) > 1):
            self.longest_gap_s, self._gap_ended_s = max(self.longest_gap_s, *self._gaps_s), now_s
        elif self.longest_gap_s <= limit_s or (
            now_s - self._gap_ended_s > max(3 * self.longest_gap_s, _SPARSE_LASTS_S)
        ):
            self.longest_gap_s = 0.0

    def miss(self, *, others_heard: bool) -> None:
        """A cycle has had to do without it."""
        self._is_missed, self._is_missed_alone = True, self._is_missed_alone or others_heard

    def _note_lead(self, lead_s: float) -> None:
        leads_s = self._leads_s
        if self.ahead_s and not _is_within_reach(self.ahead_s) and _is_within_reach(lead_s):
            # A clock has been set, or a slow link has cleared. Too low an offset only shortens a setpoint.
            leads_s.clear()
            self.ahead_s = _rounded_s(min(lead_s, 0.0))
        leads_s.append(lead_s)
        if abs(lead_s - self.ahead_s) <= _JITTER_S:
            return
        # A delay only ever lowers a lead. So a higher one is soon believed, and a lower one if steady.
        if len(leads_s) > 1 and max(leads_s) - min(leads_s) <= 2 * _JITTER_S:
            self.ahead_s = _rounded_s(max(leads_s))
        elif lead_s > self.ahead_s and _is_within_reach(lead_s):
            is_sure = lead_s <= _JITTER_S or len(leads_s) == 1
            self.ahead_s = _rounded_s(
                lead_s if is_sure else max(min(lead_s, sorted(leads_s)[-2]), self.ahead_s)
            )


def _is_within_reach(ahead_s: float) -> bool:
    return abs(ahead_s) <= LARGEST_OFFSET_S + _JITTER_S


def _rounded_s(ahead_s: float) -> float:
    return float(round(ahead_s)) if abs(ahead_s) > _JITTER_S else 0.0
