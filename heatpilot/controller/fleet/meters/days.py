"""A fleet's day behind meters' relays, by groups of like households: what is expected, and what to send."""

import math
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from heatpilot.controller.fleet.meters.readings import Households
from heatpilot.controller.fleet.requests import packed, unpacked
from heatpilot.model.fleet.schedules import may_change, midnight_s
from heatpilot.model.fleet.settings import KWH_PER_L_K, TankFleet
from heatpilot.model.fleet.tanks import Roster
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import HOUR_S, QUARTER_S
from heatpilot.policies.fleet.schedules import STEP_S, Bounds, Indices, TankDay, earliest_changes
from heatpilot.policies.fleet.tank_values import LEVELS, classify

FREE, REHEATED, UNBLOCKED = range(3)  # what a household's schedule may be
_PER_STEP = round(STEP_S / QUARTER_S)
_MOST_CLASSES = 64
_PARTS = 8  # no group is much more than this part of the fleet
_BIN_RATIO = 1.25
_DOUBT = 0.4  # a household that has not been watched may draw this much more than is listed
_GOLDEN = (math.sqrt(5) - 1) / 2


class Outcome(NamedTuple):
    """A day's schedules, by group, and what is expected of them."""

    group: Indices  # of each household
    closed: Bools  # by quarter-hour
    end: Floats  # the share of its tanks at each level at midnight
    load_mw: Floats  # of the fleet, by step


class FleetDay:
    """Tanks of about one volume are scaled to it, since what counts most is their draws for each litre."""

    def __init__(self, asset: TankFleet, roster: Roster, households: Households, day: date) -> None:
        self._asset, self._roster, self._day = asset, roster, day
        self.edges_s = np.arange(midnight_s(day), midnight_s(day + timedelta(days=1)) + 1, STEP_S)
        volume_l = _bin_means(roster.volume_l)
        self._size = size = roster.volume_l / volume_l
        self._kwh_per_day = households.kwh_per_day * (1 + _DOUBT / (1 + households.watched_days / 2))
        power_kw = roster.power_kw / size
        tanks = (
            volume_l,
            _bin_means(power_kw),
            roster.loss_w_per_k / size,
            asset.hot_c,
            self._kwh_per_day / size,
        )
        classes, self._kind = classify(asset, *tanks, most=_MOST_CLASSES)
        classes = classes._replace(power_kw=np.bincount(self._kind, power_kw) / np.bincount(self._kind))
        self._model = TankDay(classes, households.habits, self.edges_s)

    def expect(self, closed: Bools, before: Outcome | None) -> Outcome:
        """`closed` is by household and quarter-hour. Without the day `before`, the tanks begin full."""
        codes, which = np.unique(packed(closed), return_inverse=True)
        keys, group = np.unique(self._kind * len(codes) + which, return_inverse=True)
        closed = unpacked(codes[keys % len(codes)], closed.shape[1])
        found = self._model.follow(keys // len(codes), _start(group, before), closed[:, ::_PER_STEP])
        return Outcome(group, closed, found.end, self._load_mw(group, found.heated_kwh))

    def choose(
        self, eur_mwh: Floats, today: Outcome, possible: list[Bools], modes: Indices, most_kw: float
    ) -> Outcome:
        """Each of `possible` is a way in which every household's relay may run on the day before.

        The groups choose in turn, and each keeps within what those before it leave of `most_kw`. The order
        changes from day to day, so all get the cheapest hours equally often.
        """
        model, rated_kw = self._model, self._roster.power_kw
        parts = np.ceil(_PARTS * np.bincount(self._kind, rated_kw) / rated_kw.sum() - 1e-9).astype(np.intp)
        part = np.arange(len(modes)) % parts[self._kind]
        keys, group = np.unique((self._kind * _PARTS + part) * 3 + modes, return_inverse=True)
        kinds, mode, group_kw = keys // 3 // _PARTS, keys % 3, np.bincount(group, rated_kw)
        turn = (keys // 3 % _PARTS / parts[kinds] + (kinds + self._day.toordinal()) * _GOLDEN) % 1
        order = np.lexsort((turn, mode == FREE, mode != UNBLOCKED))
        beyond_kw = np.maximum(group_kw[order].cumsum() - most_kw, 0.0)
        rounds = np.ceil(_PARTS * beyond_kw / rated_kw.sum() - 1e-6)

        cold_draw_eur = self._asset.cold_draw_eur * self._asset.caution
        # The cheapest hours have room for only so much. Heat that is lacking at the next midnight costs what
        # the dearest hour does that the fleet needs to make up for this midnight's.
        full_kwh = model.classes.capacity_kwh[self._kind] * self._size
        needed = full_kwh @ (today.end @ np.linspace(1, 0, LEVELS))[today.group] / max(most_kw, 1e-9) / 24
        dearest_eur_mwh = float(np.quantile(eur_mwh, min(float(needed), 1.0)))
        later_eur = model.later_eur(eur_mwh, cold_draw_eur, dearest_eur_mwh)
        start, bounds = _start(group, today), self._bounds(group, mode, possible, eur_mwh)
        closed, heated_kwh = np.ones((len(keys), model.steps), bool), np.zeros((len(keys), model.steps))
        end, used_kw = np.zeros_like(start), np.zeros(model.steps)
        for some in np.split(order, np.flatnonzero(np.diff(rounds)) + 1):
            own = Bounds(
                bounds.earliest[some], bounds.may_start[some], bounds.may_be[some], bounds.may_change
            )
            room = np.maximum(most_kw - used_kw, 0.0) / group_kw[some].sum()
            found = model.choose(kinds[some], start[some], own, eur_mwh, cold_draw_eur, later_eur, room)
            closed[some], heated_kwh[some], end[some] = found.closed, found.heated_kwh, found.end
            used_kw += group_kw[some] @ found.running
        return Outcome(group, closed.repeat(_PER_STEP, axis=1), end, self._load_mw(group, heated_kwh))

    def _bounds(self, group: Indices, mode: Indices, possible: list[Bools], eur_mwh: Floats) -> Bounds:
        """A group keeps the rule of six changes after whatever any of its households may have run."""
        steps, quarters = self._model.steps, possible[0].shape[1]
        earliest, may_start = earliest_changes(np.ones((len(mode), quarters), bool), _PER_STEP)
        for closed in possible:
            codes, which = np.unique(packed(closed), return_inverse=True)
            own, code = np.divmod(np.unique(group * len(codes) + which), len(codes))
            after, may = earliest_changes(unpacked(codes, quarters), _PER_STEP)
            np.maximum.at(earliest, own, after[code])
            np.logical_and.at(may_start, own, may[code])
        may_start[:, 1] = True  # every schedule leaves a change for that
        may_be = np.ones((len(mode), steps, 2), bool)
        may_be[mode == UNBLOCKED, :, 0] = False
        needed = np.zeros(len(mode), np.intp)
        np.maximum.at(
            needed, group, np.minimum(np.ceil(self._reheating_h() * HOUR_S / STEP_S), steps).astype(int)
        )
        for each in np.flatnonzero(mode == REHEATED).tolist():
            first = int(np.convolve(eur_mwh, np.ones(needed[each]), "valid").argmin())
            may_be[each, first : first + needed[each], 0] = False
        return Bounds(earliest, may_start, may_be, may_change(self._day)[::_PER_STEP])

    def _reheating_h(self) -> Floats:
        """From empty to the cut-off, at a low voltage and while the household draws more than usual."""
        full_kwh = self._roster.volume_l * KWH_PER_L_K * (self._asset.hot_c - self._asset.cold_c)
        return full_kwh / np.maximum(0.9 * self._roster.power_kw - 1.5 * self._kwh_per_day / 24, 1e-3)

    def _load_mw(self, group: Indices, heated_kwh: Floats) -> Floats:
        return np.asarray(np.bincount(group, self._size) @ heated_kwh / 1000 / (STEP_S / HOUR_S))


def _bin_means(values: Floats) -> Floats:
    bins = (np.log(values / values.min()) / math.log(_BIN_RATIO)).astype(np.intp)
    means: Floats = (np.bincount(bins, values) / np.maximum(np.bincount(bins), 1))[bins]
    return means


def _start(group: Indices, before: Outcome | None) -> Floats:
    """Each group's share at each level, mixed from the groups that its households were in."""
    start = np.zeros((int(group.max()) + 1, LEVELS))
    if before is None:
        start[:, -1] = 1.0
        return start
    pairs, counts = np.unique(group * len(before.end) + before.group, return_counts=True)
    np.add.at(start, pairs // len(before.end), counts[:, None] * before.end[pairs % len(before.end)])
    start /= start.sum(axis=1, keepdims=True)
    return start
