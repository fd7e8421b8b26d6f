"""What a household's interval energy, with all its other loads in it, shows of its tank."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatpilot.controller.fleet.learning import SIZES_KWH, WEEK
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.fleet.tanks import Roster
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.site.holidays import holiday_region
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, QUARTER_S
from heatpilot.policies.fleet.habits import Habits
from heatpilot.policies.fleet.schedules import Indices

_RUNNING_SHARES = (0.6, 1.4)  # of its rating; the mains voltage varies, and so do the other loads
_STEP_SHARE = 0.6


class TankUse(NamedTuple):
    """By household and quarter-hour."""

    kwh: Floats
    cut_off: Bools  # a run ended although the relay stayed closed, so the tank is full
    started: Bools  # the load rose by the element's power at a release


def tank_use(energy_kwh: Floats, closed: Bools, power_kw: Floats) -> TankUse:
    """An element runs at its rating until the tank is hot. So it shows as a plateau, unlike most loads."""
    full_kwh = power_kw[:, None] * (QUARTER_S / HOUR_S)
    known = ~np.isnan(energy_kwh)
    ranked_kwh, rows = np.sort(energy_kwh, axis=1), np.arange(len(energy_kwh))
    usual_kwh = ranked_kwh[rows, known.sum(axis=1) // 3, None]
    excess = (energy_kwh - usual_kwh) / full_kwh
    high = closed & (excess >= _RUNNING_SHARES[0])
    # Each stretch of high load is judged whole. A short one counts only where the relay begins or ends it.
    release, stretch = closed & ~_before(closed, True), (high & ~_before(high)).cumsum().reshape(high.shape)
    evidence = (excess <= _RUNNING_SHARES[1]) + 2 * release + ~_after(closed)
    running = high & (np.bincount(stretch.ravel(), (high * evidence).ravel()) >= 3)[stretch]
    last, first = (closed & ~running & side(running) for side in (_before, _after))
    part = np.clip(excess, 0.0, 1.0)
    kwh = np.where(known, full_kwh * np.where(running, 1.0, part * (last | first | release)), np.nan)
    rise_kwh = np.diff(energy_kwh, axis=1, prepend=usual_kwh)
    return TankUse(kwh, last & known, release & (rise_kwh >= _STEP_SHARE * full_kwh))


def _before(values: Bools, outside: bool = False) -> Bools:
    return np.hstack((np.full((len(values), 1), outside), values[:, :-1]))


def _after(values: Bools) -> Bools:
    return np.hstack((values[:, 1:], np.ones((len(values), 1), dtype=bool) & values[:, -1:]))


_LISTED_DAYS = 2.0  # what the roster's figure weighs
_HOUSEHOLD_DAYS = 40.0  # it forgets over about this long
_AWAY_SHARE, _AWAY_WEIGHT = 0.3, 0.05  # a household that draws less than this share is taken to be away
_LONGEST_SPAN_S, _SPELL_DAYS = 4 * DAY_S, 0.6
_USUAL_FILL = 0.8  # of a tank's heat, for its loss
_HABIT_DAYS, _PRIOR_KWH = 5.0, 30.0  # the fleet's habits change over this long, and need this much evidence
_RESPONSE_DAYS, _LEAST_RESPONSE = 6.0, 0.15
# The night's few draws cannot be told from the evening's. They are taken to be fewer, which is the safe side.
_ASLEEP, _ASLEEP_SHARE = np.arange(48) % 24 < 5, 0.4
HABITS = "meter_habits"


class Households:
    """From one cut-off to the next, a tank takes what was drawn and lost meanwhile."""

    def __init__(self, asset: TankFleet, roster: Roster, site: Site, stored: Mapping[str, Floats]) -> None:
        self._stored, self._count = stored, len(roster)
        self._columns: dict[str, Floats] = {}
        column = self.column
        self.kwh_per_day = column("kwh_per_day", roster.draw_l_per_day * asset.tap_kwh_per_l)
        self.watched_days = column("watched_days", 0.0)
        self.read_s = column("read_s", 0.0)  # the end of its interval energy so far
        self.hot_s = column("hot_s", 0.0)  # when it was last surely hot all through
        self.response = column("response", 1.0)  # the share of late days on which it started at a release
        self._full_s, self._since_kwh = column("full_s", 0.0), column("since_kwh", 0.0)
        self._spell_days, self._spell_kwh = column("spell_days", 0.0), column("spell_kwh", 0.0)
        self.habits = Habits(site.zone, region=holiday_region(site))
        usual = np.append(self.habits.shares * np.where(_ASLEEP, _ASLEEP_SHARE, 1.0), self.habits.size_kwh)
        self._revise(stored.get(HABITS, usual))
        self._unexplained_kwh2 = self._judged_kwh = 0.0
        self._power_kw = roster.power_kw
        warm_k = _USUAL_FILL * (asset.hot_c - asset.cold_c) + asset.cold_c - asset.ambient_c
        self._loss_kw = roster.loss_w_per_k / 1000 * max(warm_k, 0.0)
        self._found_kwh, self._expected_kwh = np.zeros((2, len(self.habits.shares)))

    def column(self, name: str, first: Floats | float) -> Floats:
        """A value for each household that outlasts a restart. It is changed in place."""
        if (key := f"meter_{name}") not in self._columns:
            kept = self._stored.get(key, np.full(self._count, np.nan))
            self._columns[key] = np.where(np.isnan(kept), first, kept)
        return self._columns[key]

    @property
    def unresponsive(self) -> Bools:
        """Its element is broken, or its relay is stuck. A tank whose household is away still starts often."""
        return self.response < _LEAST_RESPONSE

    def arrays(self) -> dict[str, Floats]:
        return {key: values.copy() for key, values in self._columns.items()} | {
            HABITS: np.append(self.habits.shares, self.habits.size_kwh)
        }

    def read(self, rows: Indices, start_s: float, energy_kwh: Floats, closed: Bools, sure: Bools) -> Floats:
        """Returns the tanks' energy; NaN where it is missing or was read before.

        `closed` is when each relay may have been closed, and `sure` where its state is known.
        """
        edges_s = start_s + QUARTER_S * np.arange(energy_kwh.shape[1] + 1)
        power_kw, new = self._power_kw[rows], edges_s[:-1] >= self.read_s[rows, None]
        use = tank_use(energy_kwh, closed, power_kw)
        judged = (closed & ~_before(closed, True) & sure & new & ~np.isnan(energy_kwh)).any(axis=1)
        weight = judged * min((edges_s[-1] - start_s) / DAY_S, 1.0) / _RESPONSE_DAYS
        self.response[rows] += weight * (use.started.any(axis=1) - self.response[rows])
        working = ~self.unresponsive[rows]
        kwh = use.kwh
        if not working.all():
            kwh[~working] = tank_use(
                energy_kwh[~working], np.ones_like(closed[~working]), power_kw[~working]
            ).kwh
        cut_off = use.cut_off & sure & new & working[:, None]
        # Other loads only add, so a quarter-hour with less than the element takes is proof.
        proof = cut_off & (np.fmin(energy_kwh, np.roll(energy_kwh, -1, 1)) < 0.7 * power_kw[:, None] / 4)
        self.hot_s[rows] = np.maximum(self.hot_s[rows], (proof * edges_s[:-1]).max(axis=1))
        self._close_spans(rows, edges_s, np.where(new, kwh, 0.0), cut_off)
        return np.where(new, kwh, np.nan)

    def learn_habits(self) -> None:
        """Once a day. Each hour's share moves by how much more was drawn in the spans that held it."""
        ratio = (self._found_kwh + _PRIOR_KWH) / (self._expected_kwh + _PRIOR_KWH)
        shares = self.habits.shares * ratio ** (2 / _HABIT_DAYS * np.repeat((1.0, 2.0), 24))
        change_kwh = self._unexplained_kwh2 / (self._judged_kwh + 20 * _PRIOR_KWH) / (2 * _HABIT_DAYS)
        self._revise(
            np.append(np.where(_ASLEEP, self.habits.shares, shares), self.habits.size_kwh + change_kwh)
        )
        self._found_kwh[:] = self._expected_kwh[:] = self._unexplained_kwh2 = self._judged_kwh = 0.0

    def _revise(self, habits: Floats) -> None:
        """The shares, and then the size of a draw."""
        shares, size_kwh = habits[:-1], float(np.clip(habits[-1], *SIZES_KWH))
        self.habits = replace(self.habits, shares=shares / (shares @ WEEK), size_kwh=size_kwh)

    def _close_spans(self, rows: Indices, edges_s: Floats, kwh: Floats, cut_off: Bools) -> None:
        """A gap in the readings makes its span NaN, and that span teaches nothing."""
        carried_kwh = np.where(self.read_s[rows] >= edges_s[0], self._since_kwh[rows], np.nan)
        gaps = np.isnan(kwh).cumsum(axis=1)
        summed_kwh = np.nan_to_num(kwh).cumsum(axis=1)
        home, quarter = np.nonzero(cut_off)
        # The end of the readings closes one more span for each household, which is carried on.
        home = np.append(home, np.arange(len(rows)))
        order = home.argsort(kind="stable")
        home, quarter = home[order], np.append(quarter, np.full(len(rows), kwh.shape[1] - 1))[order]
        first, carried = np.diff(home, prepend=-1) > 0, np.diff(home, append=len(rows)) > 0
        end_s, at_kwh, at_gaps = (
            edges_s[quarter] + QUARTER_S / 2,
            summed_kwh[home, quarter],
            gaps[home, quarter],
        )
        from_s = np.where(first, self._full_s[rows[home]], np.roll(end_s, 1))
        span_kwh = at_kwh + np.where(first, carried_kwh[home], -np.roll(at_kwh, 1))
        span_kwh[at_gaps > np.where(first, 0, np.roll(at_gaps, 1))] = np.nan
        self._full_s[rows] = np.where(np.isnan(span_kwh[carried]), 0.0, from_s[carried])
        self._since_kwh[rows] = np.nan_to_num(span_kwh[carried])
        self.read_s[rows] = np.maximum(self.read_s[rows], edges_s[-1])
        good = ~carried & ~np.isnan(span_kwh) & (end_s - from_s <= _LONGEST_SPAN_S)
        if good.any():
            self._learn(rows, home[good], from_s[good], end_s[good], span_kwh[good])

    def _learn(self, rows: Indices, home: Indices, from_s: Floats, to_s: Floats, span_kwh: Floats) -> None:
        hours_s = HOUR_S * np.arange(from_s.min() // HOUR_S, to_s.max() // HOUR_S + 2)
        first = int((hours_s[0] + self.habits.offset_s(hours_s[-1])) // HOUR_S)
        slots = self.habits.slots(first, first + len(hours_s) - 2)
        hourly_days = self.habits.shares[slots]
        passed_days = np.append(0.0, hourly_days.cumsum())
        days = np.interp(to_s, hours_s, passed_days) - np.interp(from_s, hours_s, passed_days)
        drawn_kwh = span_kwh - self._loss_kw[rows[home]] * (to_s - from_s) / HOUR_S
        usual_kwh = days * self.kwh_per_day[rows[home]]
        by_home = (np.bincount(home, x, len(rows)).astype(float) for x in (days, drawn_kwh))
        weight = self._end_spells(rows, *by_home)[home]
        for sums, kwh in ((self._found_kwh, np.maximum(drawn_kwh, 0.0)), (self._expected_kwh, usual_kwh)):
            rate = weight * kwh / np.maximum(days, 1e-3)
            places = (np.round((at_s - hours_s[0]) / HOUR_S).astype(np.intp) for at_s in (from_s, to_s))
            begun, ended = (np.bincount(place, rate, len(hours_s)) for place in places)
            sums += np.bincount(slots, (begun - ended).cumsum()[:-1] * hourly_days, len(sums))

    def _end_spells(self, rows: Indices, days: Floats, drawn_kwh: Floats) -> Floats:
        """Spans add up to spells of about a day, which show who is away. Returns each household's weight."""
        days, drawn_kwh = days + self._spell_days[rows], drawn_kwh + self._spell_kwh[rows]
        usual_kwh, ended = days * self.kwh_per_day[rows], days >= _SPELL_DAYS
        self._spell_days[rows], self._spell_kwh[rows] = days * ~ended, drawn_kwh * ~ended
        home = drawn_kwh >= _AWAY_SHARE * usual_kwh
        weight, surprise_kwh = np.where(home, 1.0, _AWAY_WEIGHT), drawn_kwh - usual_kwh
        # Part of a surprise is the error in the daily draw, and one spell must not count for many.
        usual_kwh2, learning = (
            self.habits.size_kwh * usual_kwh,
            days / (self.watched_days[rows] + _LISTED_DAYS),
        )
        found_kwh2 = np.minimum(surprise_kwh**2 / (1 + learning), 16 * usual_kwh2)
        self._unexplained_kwh2 += float((found_kwh2 - usual_kwh2) @ (home & ended))
        self._judged_kwh += float(usual_kwh @ (home & ended))
        self.watched_days[rows] = np.minimum(self.watched_days[rows] + weight * ended * days, _HOUSEHOLD_DAYS)
        change_kwh = weight * ended * surprise_kwh / (self.watched_days[rows] + _LISTED_DAYS)
        self.kwh_per_day[rows] = np.maximum(self.kwh_per_day[rows] + change_kwh, 0.1)
        return weight
