"""A day's schedule for tanks whose temperature nobody sees: when to close and open their relays."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.fleet.schedules import ANSWER_WITHIN_S, MAX_CHANGES, QUARTERS, may_change
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import HOUR_S, QUARTER_S
from heatpilot.policies.fleet.habits import DRAWS_PER_KWH, Habits
from heatpilot.policies.fleet.tank_values import LEVELS, TankClasses, TankValues

# A schedule cannot react to the day's draws, so it is judged on the whole distribution of a class's heat.
# Partial schedules grow step by step. Their rank is the cost so far, plus the value function over that
# distribution. Only the best is kept of those with the same changes and about the same mean level.

Indices: TypeAlias = NDArray[np.intp]
Shares: TypeAlias = NDArray[np.float32]

STEP_S = 1800.0
_KEPT = 24  # partial schedules
_LEVEL_BANDS = 12
_WAIT_STEPS = 4  # after midnight, until a tank's turn comes
# A change that is used may be lacking tomorrow, and still more later today. Tuned on prices of 2016.
_CHANGE_EUR, _CHANGE_IN_RANK_EUR = 0.001, 0.01
_OVER_PEAK_EUR_KWH = 0.5
# Assumed shares of a tank's heat: what is drawn before its thermostat closes, and what is never usable,
# since hot and cold water mix where they meet.
_UNNOTICED_SHARE, _MIXED_SHARE = 0.12, 0.06

# The element warms the cold water at the bottom first, and that heat is of no use until all of that water
# is warm enough. So a tank is in one of three states, beside its level.
_STATES = _IDLE, _CALLING, _LUKEWARM = range(3)
_CELLS = np.arange(LEVELS, dtype=np.float32)
_FULL = LEVELS - 1
_CALLS = np.clip((1 - _UNNOTICED_SHARE) * _FULL - _CELLS + 0.5, 0, 1)
_RISK_WEIGHTS = np.exp(-_CELLS / 4)
_ONES = np.ones(LEVELS, dtype=np.float32)

# Typical distributions of the level: the cells that are lacking are gamma-distributed about these means.
_LACKING = np.array([0.5, 1.5, 2.5, 3.5, 5, 6.5, 8, 10, 12, 14, 17, 21])[:, None]
_TYPICAL = (LEVELS - 0.5 - _CELLS) ** (_LACKING / 2.5 - 1) * np.exp(_CELLS / 2.5)
_TYPICAL = (_TYPICAL / _TYPICAL.sum(axis=1, keepdims=True)).astype(np.float32)


class Bounds(NamedTuple):
    """What a schedule must keep to, for each group of tanks."""

    # By group, state at midnight (open, closed) and change: its first possible step. Beyond the day, never.
    earliest: Indices
    may_start: Bools  # by group and state at midnight
    may_be: Bools  # by group, step and state
    may_change: Bools  # by step

    @classmethod
    def only(cls, closed: Bools) -> "Bounds":
        """Leaves no choice but these schedules, by group and step."""
        groups, steps = closed.shape
        may_be = np.stack((~closed, closed), axis=-1)
        return cls(np.zeros((groups, 2, steps + 1), np.intp), may_be[:, 0], may_be, np.ones(steps, bool))


class Schedules(NamedTuple):
    """By group, and the first three also by step. The figures are expected ones, for one tank."""

    closed: Bools
    heated_kwh: Floats
    running: Floats  # the share of the tanks that heat as the step begins
    cold_draws: Floats
    end: Floats  # the share of the tanks at each level


class _Partial(NamedTuple):
    """By group and schedule."""

    shares: Shares  # and by state and level
    lukewarm: Shares  # the cells of heat that lukewarm tanks cannot use
    cost_eur: Floats
    cold_draws: Floats
    first: Indices  # the relay at midnight; 1 is closed
    changes: Indices


class TankDay:
    """How the classes' heat moves in the steps of one day."""

    def __init__(self, classes: TankClasses, habits: Habits, edges_s: Floats) -> None:
        self.classes, self.steps, hours = classes, len(edges_s) - 1, STEP_S / HOUR_S
        self._habits, self._start_s = habits, edges_s[0]
        self._cell_kwh = classes.capacity_kwh / _FULL
        drawn_kwh = habits.days(edges_s[:-1], edges_s[1:])[:, None] * classes.kwh_per_day
        self._draws = DRAWS_PER_KWH * drawn_kwh
        chances = habits.chances(drawn_kwh, self._cell_kwh, LEVELS).astype(np.float32)
        fall = np.subtract.outer(np.arange(LEVELS), np.arange(LEVELS))
        drawn = chances[..., np.maximum(fall, 0)] * (fall >= 0)
        drawn[..., 0] = np.maximum(1 - drawn[..., 1:].sum(axis=-1), 0)
        ambient = (classes.ambient_kwh / self._cell_kwh)[:, None]
        warmth = np.maximum(_CELLS - ambient, 0) / (_FULL - ambient)
        self._fall = drawn @ _moves(
            _CELLS - (classes.full_loss_kw * hours / self._cell_kwh)[:, None] * warmth
        )
        self._gain = (classes.power_kw * hours / self._cell_kwh).astype(np.float32)
        self._rise = _moves(np.minimum(_CELLS + self._gain[:, None], _FULL))
        comfort = classes.comfort_kwh / classes.capacity_kwh
        self._warmed_per_cell = ((1 - comfort) / comfort).astype(np.float32)

    def later_eur(self, eur_mwh: Floats, cold_draw_eur: float, least_eur_mwh: float = -np.inf) -> Shares:
        """The cost of the rest of the day and beyond, by step, class, level and way to go on.

        The value function counts on seeing the level, and so holds only from midnight on. Before that, one
        way to go on serves all levels. Those are kept that are best for some typical distribution.
        The next day has the same prices, but none below `least_eur_mwh`.
        """
        kinds, waited = np.arange(len(self._gain))[:, None], range(self.steps, self.steps + _WAIT_STEPS)
        edges_s = self._start_s + STEP_S * np.arange(waited.stop + 1)
        again_eur_mwh = np.resize(np.maximum(eur_mwh, least_eur_mwh), waited.stop)
        values = TankValues(self.classes, self._habits, edges_s, again_eur_mwh, cold_draw_eur)
        end_eur = values.cost_eur[-1]
        for step in reversed(waited):
            end_eur = values.after_draws(step, end_eur) + cold_draw_eur * values.cold_draws[step]
        later = np.empty((self.steps + 1, len(kinds), len(_TYPICAL), LEVELS), np.float32)
        later[-1] = end_eur[:, None]
        heated_kwh = np.minimum(self._gain[:, None], _FULL - _CELLS) * self._cell_kwh[:, None]
        for step in reversed(range(self.steps)):
            closed = later[step + 1] @ self._rise.mT + (eur_mwh[step] / 1000 * heated_kwh)[:, None]
            ways = np.concatenate((later[step + 1], closed), axis=1, dtype=np.float32) @ self._fall[step].mT
            ways += cold_draw_eur * values.cold_draws[step, :, None]
            later[step] = ways[kinds, (ways @ _TYPICAL.T).argmin(axis=1)]
        return np.ascontiguousarray(later.mT)

    def follow(self, kinds: Indices, start: Floats, closed: Bools) -> Schedules:
        """What comes of given schedules."""
        nothing = np.zeros((self.steps + 1, len(self._gain), LEVELS, 1), np.float32)
        return self.choose(kinds, start, Bounds.only(closed), np.zeros(self.steps), 0.0, nothing, kept=1)

    def choose(
        self,
        kinds: Indices,
        start: Floats,
        bounds: Bounds,
        eur_mwh: Floats,
        cold_draw_eur: float,
        later_eur: Shares,
        most_running: Floats | None = None,
        kept: int = _KEPT,
    ) -> Schedules:
        """The best schedule that is found for each group, whose class is in `kinds`.

        `start` is its share at each level, and `later_eur` what that method gave.
        In each step more than `most_running` of the tanks heat only where comfort is worth more.
        """
        groups, cell_kwh = np.arange(len(kinds))[:, None], self._cell_kwh[kinds, None]
        shares = np.zeros((len(kinds), 1, len(_STATES), LEVELS), np.float32)
        shares[:, 0, _IDLE] = start
        zeros = np.zeros((len(kinds), 1))
        now = _Partial(shares, zeros.astype(np.float32), zeros, zeros, *[zeros.astype(np.intp)] * 2)
        trail = []
        for step in range(self.steps):
            now = self._draw(now, kinds, step, cold_draw_eur)
            now, closed, heated, running = self._branch(now, kinds, step, bounds)
            cost_eur = now.cost_eur + eur_mwh[step] / 1000 * cell_kwh * heated
            if most_running is not None:
                over_kwh = np.maximum(running - most_running[step], 0) * cell_kwh * self._gain[kinds, None]
                cost_eur += _OVER_PEAK_EUR_KWH * over_kwh
            if step == self.steps - 1:  # the calendar may follow, and close the relay at midnight
                late = bounds.earliest[groups, now.first, now.changes] > self.steps
                cost_eur[late & ~closed] = np.inf
            levels = now.shares.sum(axis=2)
            rank = cost_eur + (levels @ later_eur[step + 1, kinds]).min(axis=2)
            if step < self.steps - 1:
                best = _best_of_each_sort(rank, now, closed, levels @ _CELLS, kept)
            else:
                best = rank.argmin(axis=1)[:, None]
            now = _Partial._make(part[groups, best] for part in now._replace(cost_eur=cost_eur))
            trail.append((best % (rank.shape[1] // 2), *(x[groups, best] for x in (closed, heated, running))))
        path, at = [], np.zeros_like(groups)
        for parent, *found in reversed(trail):
            path.append([each[groups, at] for each in found])
            at = parent[groups, at]
        closed, heated, running = (np.hstack(each[::-1]) for each in zip(*path, strict=True))
        end = now.shares[:, 0].sum(axis=1, dtype=float)
        return Schedules(closed, heated * cell_kwh, running.astype(float), now.cold_draws[:, 0], end)

    def _draw(self, now: _Partial, kinds: Indices, step: int, cold_draw_eur: float) -> _Partial:
        """Every draw is cold while a tank has no usable heat."""
        shares = (now.shares.reshape(len(kinds), -1, LEVELS) @ self._fall[step, kinds]).reshape(
            now.shares.shape
        )
        noticed = shares[:, :, _IDLE] * _CALLS
        shares[:, :, _IDLE] -= noticed
        shares[:, :, _CALLING] += noticed
        empty = _MIXED_SHARE * _FULL + 0.5 - _CELLS
        cold = shares[:, :, _CALLING] @ _ramp(empty)
        cold += (shares[:, :, _LUKEWARM] * _ramp(empty + now.lukewarm[..., None])) @ _ONES
        cold_draws = cold * self._draws[step, kinds, None]
        return now._replace(
            shares=shares,
            cost_eur=now.cost_eur + cold_draw_eur * cold_draws,
            cold_draws=now.cold_draws + cold_draws,
        )

    def _branch(
        self, now: _Partial, kinds: Indices, step: int, bounds: Bounds
    ) -> tuple[_Partial, Bools, Shares, Shares]:
        """Each schedule with the relay open, then with it closed; that state, cells heated, share running."""
        groups, count = np.arange(len(kinds))[:, None], now.first.shape[1]
        hot, lukewarm, heated, running = self._heat(now, kinds)
        closed = np.broadcast_to(np.arange(2 * count) >= count, (len(kinds), 2 * count))
        cost_eur, cold_draws = (np.concatenate((x, x), axis=1) for x in (now.cost_eur, now.cold_draws))
        first, changes = (np.concatenate((x, x), axis=1) for x in (now.first, now.changes))
        allowed = np.repeat(bounds.may_be[:, step], count, axis=1)
        if step == 0:
            first, allowed = closed.astype(np.intp), allowed & bounds.may_start
        else:
            changed = closed != (first + changes) % 2
            in_time = (bounds.earliest[groups, first, changes] <= step) & bounds.may_change[step]
            allowed &= in_time | ~changed
            changes, cost_eur = changes + (changed & in_time), cost_eur + _CHANGE_EUR * changed
        pairs = ((now.shares, hot), (now.lukewarm, lukewarm), (0 * heated, heated), (0 * running, running))
        shares, lukewarm, heated, running = (np.concatenate(pair, axis=1) for pair in pairs)
        cost_eur = np.where(allowed, cost_eur, np.inf)
        return _Partial(shares, lukewarm, cost_eur, cold_draws, first, changes), closed, heated, running

    def _heat(self, now: _Partial, kinds: Indices) -> tuple[Shares, Shares, Shares, Shares]:
        """After a step with the relay closed: shares, unusable cells, cells heated and the share running."""
        shares, released = now.shares.copy(), (now.first + now.changes) % 2 == 0
        # At a release every calling tank begins to warm cold water. The emptiest weigh most in their mean.
        fresh = shares[:, :, _CALLING] * released[..., None]
        old, new = shares[:, :, _LUKEWARM] @ _RISK_WEIGHTS, fresh @ _RISK_WEIGHTS
        lukewarm = now.lukewarm * old / np.maximum(old + new, 1e-30) + self._gain[kinds, None]
        shares[:, :, _CALLING] -= fresh
        shares[:, :, _LUKEWARM] += fresh
        calling = shares[:, :, _CALLING] + shares[:, :, _LUKEWARM]
        heated = (calling @ np.minimum(self._gain[kinds, None], _FULL - _CELLS)[..., None])[..., 0]
        shares[:, :, _CALLING:] = shares[:, :, _CALLING:] @ self._rise[kinds, None]
        warm = _ramp(_CELLS + (lukewarm * self._warmed_per_cell[kinds, None] + 0.5 - _FULL)[..., None])
        warm *= shares[:, :, _LUKEWARM]
        shares[:, :, _LUKEWARM] -= warm
        shares[:, :, _CALLING] += warm
        shares[:, :, _IDLE, _FULL] += shares[:, :, _CALLING, _FULL] + shares[:, :, _LUKEWARM, _FULL]
        shares[:, :, _CALLING:, _FULL] = 0
        return shares, lukewarm, heated, calling @ _ONES


def _best_of_each_sort(rank: Floats, now: _Partial, closed: Bools, mean_cells: Shares, kept: int) -> Indices:
    """A relay that has been closed all day comes first, so that one schedule always keeps the rules."""
    groups = np.arange(len(rank))[:, None]
    band = (mean_cells * (_LEVEL_BANDS / LEVELS)).astype(np.intp)
    sort = (2 * now.changes + now.first) * _LEVEL_BANDS + band
    rank = np.where(closed & (now.changes == 0), rank - 1e9, rank + _CHANGE_IN_RANK_EUR * now.changes)
    order = np.lexsort((rank, sort))
    sort, rank = sort[groups, order], rank[groups, order]
    rank[:, 1:][sort[:, 1:] == sort[:, :-1]] += 1e9
    best: Indices = order[groups, rank.argsort(axis=1)[:, :kept]]
    return best


def _moves(to_cells: Floats) -> Shares:
    """By class: from each level to the two that lie beside `to_cells`."""
    moves: Shares = np.maximum(1 - np.abs(np.maximum(to_cells, 0)[..., None] - _CELLS), 0).astype(np.float32)
    return moves


def _ramp(cells: Shares) -> Shares:
    return np.minimum(np.maximum(cells, 0), 1)


def earliest_changes(before: Bools, per_step: int) -> tuple[Indices, Bools]:
    """`Bounds.earliest` and `may_start` after each of these days, which have `per_step` columns a step.

    A change must come at least 24 hours after the sixth before it. One at midnight counts too.
    """
    count, columns = before.shape
    day = round(24 * HOUR_S / STEP_S) * per_step
    # A day's own first column may have been a change. That matters only when the day is short.
    at = np.where(before[:, 1:] != before[:, :-1], np.arange(1, columns), -day)
    free = -(-(np.sort(at, axis=1)[:, -MAX_CHANGES:] + day - columns) // per_step)
    free = np.hstack((np.maximum(free, 0), np.full((count, 2), 2 * day)))
    free[:, MAX_CHANGES] = day // per_step  # after one at midnight
    same = before[:, -1, None] == np.array([False, True])
    earliest = np.where(same[..., None], free[:, None, :-1], free[:, None, 1:])
    earliest[..., MAX_CHANGES] = 2 * day
    may_start = same | (free[:, :1] == 0)
    if columns < day:  # the changes of the day before it are not known, so they are waited out
        earliest, may_start = np.maximum(earliest, (day - columns) // per_step), may_start & [False, True]
    return earliest, may_start


def single_fits(days: Sequence[Bools], today: date, quarter: int) -> Bools:
    """Whether a single control that closes each relay keeps the rules, however late it comes.

    `days` are yesterday, today and tomorrow, by relay and quarter-hour. The control is sent from today's
    `quarter` on, and holds until the programme closes the relay, or until midnight.
    """
    closed, midnights = np.hstack(days), np.cumsum([day.shape[1] for day in days])
    allowed = np.concatenate([may_change(today + timedelta(days=ahead)) for ahead in (-1, 0, 1)])
    fits, quarters = np.ones(len(closed), bool), np.arange(closed.shape[1])
    for at in range(midnights[0] + quarter, midnights[1] + round(ANSWER_WITHIN_S / QUARTER_S)):
        held = ~np.logical_or.accumulate(closed & (quarters >= at), axis=1)
        held &= (quarters >= at) & (quarters < midnights[midnights > at][0])
        changes = np.diff(closed | held, axis=1).cumsum(axis=1)
        fits &= ((changes[:, QUARTERS:] - changes[:, :-QUARTERS]) <= MAX_CHANGES).all(axis=1)
        fits &= allowed[at] | ~held[:, at]
    return fits
