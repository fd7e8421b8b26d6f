"""Output limits, starts, run times and ramps of a unit, continued from its estimated state.

ready[k] = on[k] - starts within the start-up time before k
giving[k] = ready[k] + the part of step k that is left when a start-up ends in it
min·giving[k] <= output[k] <= capacity[k]·giving[k]
on[k] - on[k-1] = start[k] - stop[k]
starts within min_up before k <= on[k]
stops within min_down before k <= 1 - on[k]
output[k] - output[k-1] <= ramp·length[k], or up to the minimum load at a start; likewise down
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from heatpilot.forecasts.window import hold_last
from heatpilot.model.assets.producer import Producer
from heatpilot.model.limits import capacity_mw
from heatpilot.model.messages.decoded import RUNNING
from heatpilot.model.quantities import Bools, Floats, Quantity
from heatpilot.model.snapshot import Window
from heatpilot.model.time import HOUR_S
from heatpilot.policies.coarsening import fine_steps
from heatpilot.policies.long_runs import has_long_runs
from heatpilot.policies.merit import most_heat_mw
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.beyond import value_end
from heatpilot.policies.milp.block import Block, Readiness, Source, once_a_window

# A meter may show this share of the rating while the unit gives nothing.
_NO_OUTPUT_SHARE = 0.02
_LEAST_SHARE_ON = 1e-4


_Steps = NDArray[np.intp]


class _Room(NamedTuple):
    """What a window leaves open for one unit."""

    low_mw: Floats
    high_mw: Floats
    min_mw: Floats  # while it runs
    must_run: Floats
    may_run: Floats
    forced: Floats  # 1 where a hold or a lack of capacity decides
    was_running: bool
    initial_mw: float
    warm: Floats  # the share of each step after a start-up that is under way; the limits above include it


class Unit(NamedTuple):
    heat_mw: cp.Variable
    on: cp.Variable | None
    giving: cp.Expression | float = 1.0  # the share of each step in which it gives heat
    least_mw: cp.Expression | float = 0.0  # its minimum load for that share


def add_unit(asset: Producer, block: Block) -> Unit:
    room = once_a_window(lambda window: _room(asset, block.name, window))
    if block.period is not None:
        return _relaxed_unit(asset, block, room)
    heat_mw = block.variable(0.0 if asset.warm_up_s else lambda w: room(w).low_mw, lambda w: room(w).high_mw)
    on = start = stop = None
    unit = Unit(heat_mw, None)
    if asset.has_commitment:
        on = cp.Variable(block.steps, boolean=True)
        start, stop = block.variable(high=1.0), block.variable(high=1.0)
        block.bound(on, lambda w: room(w).must_run, lambda w: room(w).may_run)
        switches = once_a_window(lambda window: _Switches(room(window), window.grid.starts_s))
        ready = giving = on
        if asset.warm_up_s:
            ready = block.variable(high=1.0)
            giving = block.variable()
            excused = once_a_window(lambda window: switches(window).excused_starts(asset.warm_up_s))
            block.require(
                ready == on - _within(block, start, asset.warm_up_s) + block.parameter(excused),
                giving == ready + _rest_of_step(asset, block, start, excused),
                heat_mw >= block.times(lambda w: room(w).low_mw, giving),
            )
        block.require(
            heat_mw >= block.times(lambda w: room(w).min_mw, giving),
            heat_mw <= block.times(lambda w: room(w).high_mw, giving),
            on - block.previous(on, lambda w: room(w).was_running) == start - stop,
            _within(block, start, asset.least_run_s) - on
            <= block.parameter(lambda w: switches(w).excused_starts(asset.least_run_s)),
            _within(block, stop, asset.min_down_s) + on - 1
            <= block.parameter(lambda w: switches(w).excused_stops(asset.min_down_s)),
        )
        if asset.least_run_s and (asset.availability or block.name in block.site.dated_outages):
            block.bound(
                start,
                -np.inf,
                lambda w: np.maximum(~w.cut_short(block.name, asset.least_run_s), room(w).must_run),
            )
        _pay_for_starts(asset, block, start, stop)
        if has_long_runs(block.site, block.name):
            value_end(asset, block, on, start, stop)
        unit = Unit(heat_mw, on)
        if asset.fuel_curve is not None:
            shares = block.times(lambda w: room(w).warm, giving)
            unit = Unit(heat_mw, on, shares, block.times(lambda w: room(w).min_mw, giving))
        block.outputs[RUNNING] = on
        if (fine := fine_steps(block.site)) is not None:
            block.finish = partial(_round_up_running, fine)

        def readiness() -> Readiness:
            startable, idle = block.variable(high=lambda w: room(w).may_run), 1 - ready
            block.require(startable <= idle)
            if asset.min_down_s:
                excused = block.parameter(lambda w: switches(w).excused_stops(asset.min_down_s))
                block.require(startable <= idle - _within(block, stop, asset.min_down_s) + excused)
            return Readiness(ready, giving, startable, lambda w: 1.0 * (room(w).warm < 1))

        block.readiness = cache(readiness)
        if asset.warm_up_s:
            # Output begins when it is ready. `_limit_ramp` must allow the step to the minimum load there.
            start = block.variable()
            block.require(start == giving - block.previous(giving, lambda w: room(w).was_running) + stop)
    if block.site.reserves:
        most_mw = block.parameter(lambda w: room(w).high_mw)
        block.room_mw = {1: most_mw - heat_mw, -1: heat_mw}
        if on is not None:
            block.room_mw = {
                1: cp.multiply(most_mw, ready) - heat_mw,
                -1: heat_mw - block.times(lambda w: room(w).min_mw, ready),
            }
    if asset.ramp_mw_per_min is not None:
        _limit_ramp(asset, block, room, heat_mw, start, stop)
    return unit


def _round_up_running(fine: int, columns: dict[str, Floats]) -> None:
    """A plan shows a unit as running in a merged step if it is on for any part of it."""
    on = columns[RUNNING]
    columns[RUNNING] = np.append(on[:fine], on[fine:] > _LEAST_SHARE_ON)


def _pay_for_starts(asset: Producer, block: Block, start: cp.Variable, stop: cp.Variable) -> None:
    """Each is paid as a cold one, less a discount for each time off that has not passed since a stop."""

    def stopped_within(off_s: float, window: Window) -> Quantity:
        state = window.snapshot.states.get(block.name)
        return 0.0 if state is None or state.running else 1.0 * (window.grid.starts_s - state.since_s < off_s)

    block.costs_eur.append(asset.cold_start_eur * cp.sum(start))
    for (off_s, eur), (_, colder_eur) in pairwise([*asset.warm_starts, (math.inf, asset.cold_start_eur)]):
        warm = block.variable()
        recent = _within(block, stop, off_s) - stop + block.parameter(partial(stopped_within, off_s))
        block.require(warm <= start, warm <= recent)
        block.costs_eur.append((eur - colder_eur) * cp.sum(warm))


def _rest_of_step(asset: Producer, block: Block, start: cp.Variable, excused: Source) -> cp.Expression:
    """For each step, the share that is left of it after a start-up that ends there."""
    site = block.site
    quick = [
        name
        for name, other in site.assets.items()
        if isinstance(other, Producer) and other.network == asset.network and not other.warm_up_s
    ]

    def counts(window: Window) -> bool:
        """Not if a hold may cut a start-up short, nor with reserves, which are held for whole steps."""
        return not site.reserves and not np.any(excused(window))

    def bridged(window: Window) -> Quantity:
        """A step's mean would hide a shortfall in its first minutes, so others must be able to fill those."""
        others_mw = sum(most_heat_mw(window, name) for name in quick)
        return 1.0 * counts(window) * (others_mw >= window.load_mw(asset.network))

    def after_first(window: Window) -> Floats:
        left = (window.grid.ends_s - window.grid.edges_s[0] - asset.warm_up_s) / (window.grid.hours * HOUR_S)
        return np.where((left > 0) & (left < 1), left, 0.0) * counts(window)

    def left(edges_s: Floats, steps: _Steps, starts: _Steps) -> Floats:
        share = (edges_s[steps + 1] - edges_s[starts] - asset.warm_up_s) / np.diff(edges_s)[steps]
        return np.where((share > 0) & (share < 1), share, 0.0)

    later = _lagged(block, start, asset.warm_up_s, left, bridged)
    return later + block.parameter(after_first) * start[0]


def _relaxed_unit(asset: Producer, block: Block, room: Callable[[Window], _Room]) -> Unit:
    """It runs at any load and starts for nothing. Its ramp holds, except into the first step."""

    def reach_mw(window: Window) -> Floats:
        limited_mw = np.minimum(asset.ramp_mw_per_s * HOUR_S * window.grid.hours, asset.heat_mw)
        fall_mw = -np.diff(room(window).high_mw, prepend=0.0)
        return np.where(np.arange(block.steps) == 0, asset.heat_mw, np.maximum(limited_mw, fall_mw))

    heat_mw = block.sized(lambda w: room(w).low_mw, lambda w: room(w).high_mw)
    if asset.ramp_mw_per_s * HOUR_S * block.grid.hours.min() < asset.heat_mw:
        change_mw, allowed_mw = heat_mw - block.previous(heat_mw), block.scaled(reach_mw)
        block.require(change_mw <= allowed_mw, -change_mw <= allowed_mw)
    return Unit(heat_mw, None)


def _room(asset: Producer, name: str, window: Window) -> _Room:
    grid, state = window.grid, window.snapshot.states.get(name)
    zeros = np.zeros(len(grid))
    found_mw = math.inf if state is None else state.capacity_mw
    # A unit that falls a little short of its minimum load still runs when it is told that load.
    min_mw = min(asset.min_heat_mw, found_mw) if found_mw > asset.min_heat_mw / 2 else asset.min_heat_mw
    low_mw, high_mw = zeros, zeros + capacity_mw(asset.available_offer(window.series), state)
    forced = high_mw < min_mw
    if (held_mw := window.held(name)) is not None:
        is_held = ~np.isnan(held_mw)
        runs = held_mw > asset.min_heat_mw / 2
        held_mw = np.where(runs, np.minimum(np.maximum(held_mw, min_mw), high_mw), 0.0)
        free_mw = high_mw
        low_mw, high_mw = np.where(forced, 0.0, held_mw), np.where(is_held, held_mw, high_mw)
        if (partly := window.partly_held(name)) is not None:
            part_mw, free = partly
            most_mw = np.minimum(np.maximum(part_mw + free * free_mw, min_mw * (part_mw > 0)), free_mw)
            low_mw = np.where((free > 0) & ~forced, np.minimum(part_mw, most_mw), low_mw)
            high_mw = np.where(free > 0, most_mw, high_mw)
        forced = forced | is_held
    was_running = state is not None and state.available and state.running
    must_run, may_run = low_mw > 0, high_mw >= min_mw
    initial_mw = measured_mw = window.measured(name, asset.point)
    warm = zeros + 1.0
    if state is not None and state.available and state.last_command is not None:
        initial_mw = state.last_command.get(asset.point, measured_mw)
    binds_s = max(asset.least_run_s, asset.min_down_s, 0.0 if state is None else state.start_delay_s)
    if state is not None and grid.edges_s[0] - state.since_s < binds_s:  # its last switch still matters
        locked = grid.starts_s - state.since_s < (asset.least_run_s if was_running else asset.min_down_s)
        if was_running:
            unbroken = np.logical_and.accumulate(may_run)
            if measured_mw <= max(min_mw / 2, _NO_OUTPUT_SHARE * asset.heat_mw):
                ready_s = state.since_s + max(asset.warm_up_s, state.start_delay_s)
                warm = 1 - unbroken * np.clip((ready_s - grid.starts_s) / (grid.hours * HOUR_S), 0.0, 1.0)
                warm = np.floor(warm) if window.snapshot.site.reserves else warm
            must_run = must_run | ((locked | (warm < 1)) & unbroken)
        else:
            may_run = may_run & (~locked | np.logical_or.accumulate(must_run))
    initial_mw = min(max(initial_mw, min_mw * was_running), asset.heat_mw, found_mw)
    if warm[0] < 1 or (min_mw and not was_running):
        initial_mw = 0.0
    return _Room(
        low_mw * warm,
        high_mw * warm,
        min_mw * warm,
        must_run.astype(float),
        may_run.astype(float),
        forced,
        was_running,
        initial_mw,
        warm,
    )


class _Switches:
    """How far holds break a run time in each step, even if nothing else switches.

    That much is allowed, so a plan always exists. A unit is still not started just before an outage.
    """

    def __init__(self, room: _Room, starts_s: Floats) -> None:
        self._starts_s = starts_s
        self._on: Floats | None = None
        if room.forced.any():
            decided = np.where(room.must_run == room.may_run, room.must_run, np.nan)
            self._on = hold_last(decided, float(room.was_running))
            self._switches = np.diff(self._on, prepend=float(room.was_running))

    def excused_starts(self, duration_s: float) -> Quantity:
        return 0.0 if self._on is None else self._beyond(self._switches > 0, duration_s, self._on)

    def excused_stops(self, duration_s: float) -> Quantity:
        return 0.0 if self._on is None else self._beyond(self._switches < 0, duration_s, 1 - self._on)

    def _beyond(self, events: Bools, duration_s: float, allowed: Floats) -> Quantity:
        starts_s = self._starts_s
        first = np.minimum(starts_s.searchsorted(starts_s - duration_s, side="right"), np.arange(len(events)))
        counts = np.concatenate(([0.0], events.cumsum()))
        return np.maximum(counts[1:] - counts[first] - allowed, 0.0)


def _within(block: Block, events: cp.Variable, duration_s: float) -> cp.Expression:
    """For each step, the sum of `events` in that step and in those less than `duration_s` before it."""
    if block.steps == 1 or not duration_s:
        return events

    def is_recent(edges_s: Floats, steps: _Steps, earlier: _Steps) -> Floats:
        return (edges_s[steps] < edges_s[earlier] + duration_s).astype(float)

    # The first step starts now, wherever in a step that is, so its reach is a parameter.
    reach = min(math.ceil(duration_s / block.site.control.step_s) + 1, block.steps)
    first = block.parameter(lambda w: w.grid.starts_s[:reach] < w.grid.edges_s[0] + duration_s, reach)
    later = _lagged(block, events, duration_s, is_recent)
    return later + sparse.eye_array(block.steps, reach, format="csc") @ (first * events[0])


def _lagged(
    block: Block,
    events: cp.Variable,
    duration_s: float,
    weigh: Callable[[Floats, _Steps, _Steps], Floats],
    factor: Source | None = None,
) -> cp.Expression:
    """For each step, `factor` times a weighted sum of the events after the first step.

    `weigh` takes a grid's edges, steps, and steps no later than those. It gives zero beyond `duration_s`.
    Merged steps differ from plan to plan, so their weights are parameters.
    """
    lags = np.arange(min(math.ceil(duration_s / block.site.control.step_s), block.steps))
    steps, lags = np.nonzero(np.arange(block.steps)[:, None] > lags)
    earlier, is_far = steps - lags, steps >= (fine_steps(block.site) or block.steps)
    weights, shape = weigh(block.grid.edges_s, steps, earlier) * ~is_far, (block.steps, block.steps)
    used = weights > 0
    total = sparse.csc_array((weights[used], (steps[used], earlier[used])), shape) @ events
    total = total if factor is None else block.times(factor, total)
    if not (count := int(is_far.sum())):
        return total
    steps, earlier = steps[is_far], earlier[is_far]

    def far_weights(window: Window) -> Floats:
        factors = 1.0 if factor is None else np.broadcast_to(factor(window), block.steps)[steps]
        return factors * weigh(window.grid.edges_s, steps, earlier)

    sums = sparse.csc_array((np.ones(count), (steps, np.arange(count))), (block.steps, count))
    return total + sums @ cp.multiply(block.parameter(far_weights, count), events[earlier])


def _limit_ramp(
    asset: Producer,
    block: Block,
    room: Callable[[Window], _Room],
    heat_mw: cp.Variable,
    start: cp.Variable | None,
    stop: cp.Variable | None,
) -> None:
    def reach_mw(window: Window) -> Floats:
        return np.minimum(asset.ramp_mw_per_s * HOUR_S * window.grid.hours, asset.heat_mw)

    def excusable_mw(window: Window) -> Floats:
        now = room(window)
        fall_mw = np.concatenate(([now.initial_mw], now.high_mw[:-1])) - now.high_mw
        return np.where(now.forced, asset.heat_mw, np.maximum(fall_mw, 0.0))

    # A hold or a fall in capacity may come too soon to ramp to.
    excused_mw = block.variable(high=excusable_mw)
    block.penalties_eur.append(penalties.DUMPED_HEAT * cp.sum(excused_mw))
    change_mw = heat_mw - block.previous(heat_mw, lambda w: room(w).initial_mw)
    allowed_mw = block.parameter(reach_mw) + excused_mw
    if start is None or stop is None:
        block.require(change_mw <= allowed_mw, -change_mw <= allowed_mw)
        return

    def jump_mw(window: Window) -> Floats:
        return np.maximum(asset.min_heat_mw - reach_mw(window), 0.0)

    def warming_mw(window: Window) -> Floats:
        """The step to the minimum load at the end of a start-up that is under way."""
        warm = room(window).warm
        return jump_mw(window) * np.diff(warm, prepend=np.floor(warm[0]))

    block.require(
        change_mw <= allowed_mw + block.times(jump_mw, start) + block.parameter(warming_mw),
        -change_mw <= allowed_mw + block.times(jump_mw, stop),
    )
