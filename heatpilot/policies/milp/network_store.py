"""A network as the ideal store of Salpakari, Mikkola and Lund, whose water is all at one temperature.

level[k] = retention[k] · level[k-1] - hours[k] · heat[k],    supply[k] = curve[k] + level[k] / mwh_per_k
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.network import Network
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block, once_a_window
from heatpilot.policies.milp.supply_course import Course, add_offset, course, curve_c
from heatpilot.policies.milp.terminal import value_stored_heat


class _Room(NamedTuple):
    course: Course
    retention: Floats
    initial_mwh: Floats  # what the first step keeps of the measured level; zero in the others
    most_mwh: Floats  # at each step's end
    most_kept_mwh: Floats  # of the step before


_RoomOf = Callable[[Window], _Room]


def formulate_store(asset: Network, block: Block) -> None:
    room = once_a_window(lambda window: _room(asset, block.name, window))
    level_mwh = asset.mwh_per_k * add_offset(asset, block, lambda w: room(w).course)
    kept_mwh = block.times(lambda w: room(w).retention, block.previous(level_mwh))
    kept_mwh += block.parameter(lambda w: room(w).initial_mwh)
    heat_mw = block.variable(-np.inf, lambda w: w.load_mw(asset.network))
    block.require(level_mwh == kept_mwh - block.times(lambda w: w.grid.hours, heat_mw))
    block.penalise(penalties.TIE_BREAK, level_mwh)
    block.heat_mw[asset.network] = heat_mw
    block.outputs["level_mwh"] = level_mwh
    value_stored_heat(block, asset.network, level_mwh[-1], asset.capacity_mwh)
    intake_mw = cache(lambda outlet_c: _intake_mw(asset, block, room, kept_mwh, outlet_c))
    block.intake_mw = lambda _, outlet_c: intake_mw(outlet_c)
    if asset.precedence:
        block.join = lambda others: _take_precedence(asset, block, others, room, kept_mwh)


def _room(asset: Network, name: str, window: Window) -> _Room:
    hours, load_mw = window.grid.hours, window.load_mw(asset.network)
    initial_mwh = max(window.measured(name, "level_mwh"), 0.0)
    retention = np.exp(-asset.decay_per_h * hours)
    drawn_k = load_mw * hours / asset.mwh_per_k
    limits = course(
        asset,
        name,
        window,
        initial_mwh / asset.mwh_per_k,
        asset.highest_c(curve_c(asset, window)),
        lambda step, before_k: max(before_k * retention[step] - drawn_k[step], 0.0),
    )
    most_mwh = limits.high_k * asset.mwh_per_k
    most_kept_mwh = retention * np.concatenate(([initial_mwh], most_mwh[:-1]))
    return _Room(limits, retention, most_kept_mwh * (np.arange(len(hours)) == 0), most_mwh, most_kept_mwh)


def _intake_mw(
    asset: Network, block: Block, room: _RoomOf, kept_mwh: cp.Expression, outlet_c: float
) -> cp.Expression:
    """intake · hours <= max(what fits below the outlet - what is stored, 0)."""

    @once_a_window
    def fits_mwh(window: Window) -> Floats:
        return np.clip(outlet_c - curve_c(asset, window), 0.0, None) * asset.mwh_per_k

    def above_mwh(window: Window) -> Floats:
        return np.maximum(room(window).most_kept_mwh - fits_mwh(window), 0.0)

    def is_open(window: Window) -> Floats:
        """Whether the step can begin on either side of the outlet. The first one's level is known."""
        return 1.0 * (above_mwh(window) > 0) * (fits_mwh(window) > 0) * (np.arange(block.steps) > 0)

    intake_mw, too_hot = block.variable(), cp.Variable(block.steps, boolean=True)
    intake_mwh = block.times(lambda w: w.grid.hours, intake_mw)
    block.bound(too_hot, -np.inf, is_open)
    block.bound(
        intake_mwh + kept_mwh - block.times(above_mwh, too_hot),
        -np.inf,
        lambda w: fits_mwh(w) + above_mwh(w) * (1 - is_open(w)),
    )
    block.bound(intake_mwh + block.times(fits_mwh, too_hot), -np.inf, fits_mwh)
    block.penalise(penalties.TIE_BREAK, too_hot)
    return intake_mw


def _take_precedence(
    asset: Network, block: Block, others: Mapping[str, Block], room: _RoomOf, kept_mwh: cp.Expression
) -> None:
    """Either the step ends with the network empty, or no burner and no tank serves the load in it."""
    network, served_mw, bounded = asset.network, [], True
    for name, other in others.items():
        if other is block or network not in other.heat_mw:
            continue
        if block.site.assets[name].burns_fuel:
            served_mw.append(other.heat_mw[network])
        elif "level_mwh" in other.outputs:
            served_mw.append(block.variable())
            block.require(served_mw[-1] >= other.heat_mw[network])
        elif block.site.assets[name].offer({}) is None:
            bounded = False
    if not served_mw:
        return

    def load_mwh(window: Window) -> Floats:
        return window.load_mw(network) * window.grid.hours

    empty = cp.Variable(block.steps, boolean=True)
    # Demand, holds and run times outrank the rule.
    excess_mw = block.variable()
    block.penalise(penalties.RESERVE, excess_mw)
    # Splitting the earlier level between the two cases makes the relaxation much tighter.
    spent_mwh, level_mwh = block.variable(), block.outputs["level_mwh"]
    served_mwh = block.times(lambda w: w.grid.hours, sum(served_mw) - excess_mw)
    block.require(
        served_mwh + spent_mwh <= block.times(load_mwh, empty),
        level_mwh <= block.times(lambda w: room(w).most_mwh, 1 - empty),
        spent_mwh <= kept_mwh,
        spent_mwh <= block.times(lambda w: np.minimum(load_mwh(w), room(w).most_kept_mwh), empty),
        kept_mwh - spent_mwh <= block.times(lambda w: room(w).most_kept_mwh, 1 - empty),
    )
    if bounded:
        gain_mwh = block.times(
            lambda w: _fuel_free_mw(block.site, network, w) * w.grid.hours - load_mwh(w), 1 - empty
        )
        forced_mw = block.variable()
        block.penalise(2 * penalties.RESERVE, forced_mw)
        slack_mwh = block.times(lambda w: w.grid.hours, forced_mw)
        block.require(level_mwh <= kept_mwh - spent_mwh + gain_mwh + slack_mwh)


def _fuel_free_mw(site: Site, network: str, window: Window) -> Floats:
    """The most that the producers without fuel can give."""
    total_mw = np.zeros(len(window.grid))
    for asset in site.assets.values():
        if asset.network == network and not asset.burns_fuel and (offer := asset.offer(window.series)):
            total_mw += offer.capacity_mw
    return total_mw
