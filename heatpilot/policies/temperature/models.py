"""The two formulations of a network's supply pipes: as an ideal store, and with transport delay."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from heatpilot.model.assets.network import Network
from heatpilot.model.quantities import Floats
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block, once_a_window
from heatpilot.policies.milp.objective import value_stored_heat
from heatpilot.policies.temperature.supply import Course, add_offset, course, curve_c, steer

# A network as the ideal store of Salpakari, Mikkola and Lund, whose water is all at one temperature.
#
# level[k] = retention[k] · level[k-1] - hours[k] · heat[k],    supply[k] = curve[k] + level[k] / mwh_per_k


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
        if (
            asset.network == network
            and not asset.burns_fuel
            and (offer := asset.available_offer(window.series))
        ):
            total_mw += offer.capacity_mw
    return total_mw


# A network whose heat comes back when the hotter water reaches the customers.
#
#     heat[k] = arriving[k] - flow[k] · offset[k]
#
# What the pipes hold now arrives as plug flow. What the plan sends out passes mixed tanks in series, whose
# delay follows the forecast flow. Heat still on its way when the horizon ends has no value, and heat that is
# still owed then is charged for.

# So many tanks spread the delay as widely as the customers' distances do.
_TANKS = 5


class _Flow(NamedTuple):
    course: Course
    last_k: float  # the offset of the water that was sent last
    mw_per_k: Floats
    stays: Floats  # share of a tank's content that is there a step later
    leaves: Floats  # share of it that flows on within the step
    caught: Floats  # share of a step's inflow that is in the tank when the step ends
    passes: Floats  # share of it that flows on within the step
    old_mw: Floats  # what arrives of the heat that the pipes hold now
    old_mwh: Floats  # and what is left of it


def formulate_transport(asset: Network, block: Block) -> None:
    flow = once_a_window(lambda window: _flow(asset, block.name, window))
    offset_k = add_offset(asset, block, lambda w: flow(w).course)
    sent_mw = block.times(lambda w: flow(w).mw_per_k, offset_k)
    level_mwh: cp.Expression = block.parameter(lambda w: flow(w).old_mwh)
    stays, leaves = block.parameter(lambda w: flow(w).stays), block.parameter(lambda w: flow(w).leaves)
    caught, passes = block.parameter(lambda w: flow(w).caught), block.parameter(lambda w: flow(w).passes)
    inflow_mwh = cp.Variable(block.steps)
    block.require(inflow_mwh == block.times(lambda w: flow(w).mw_per_k * w.grid.hours, offset_k))
    for _ in range(_TANKS):
        tank_mwh, outflow_mwh = cp.Variable(block.steps), cp.Variable(block.steps)
        before_mwh = block.previous(tank_mwh)
        block.require(
            tank_mwh == cp.multiply(stays, before_mwh) + cp.multiply(caught, inflow_mwh),
            outflow_mwh == cp.multiply(leaves, before_mwh) + cp.multiply(passes, inflow_mwh),
        )
        level_mwh, inflow_mwh = level_mwh + tank_mwh, outflow_mwh
    arriving_mw = block.times(lambda w: 1 / w.grid.hours, inflow_mwh) + block.parameter(
        lambda w: flow(w).old_mw
    )
    block.heat_mw[asset.network] = heat_mw = arriving_mw - sent_mw
    block.outputs["level_mwh"] = level_mwh
    steer(asset, block, offset_k, level_mwh, lambda w: flow(w).mw_per_k, lambda w: flow(w).last_k)

    def intake_mw(network: str, outlet_c: float) -> cp.Expression:
        """Below the outlet it takes any water. Above, each kelvin shrinks the heat pumps' share."""

        def lost_mw_per_k(window: Window) -> Floats:
            table, curve = block.site.heat_networks[network], curve_c(asset, window)
            share = table.share_below(outlet_c, curve, table.return_c) * (curve > outlet_c)
            lost: Floats = share * window.load_mw(network) / (curve - table.return_c)
            return lost

        net_mw = cp.Variable(block.steps)
        block.require(net_mw == -heat_mw)
        cool_mw = block.times(lambda w: curve_c(asset, w) <= outlet_c, net_mw)
        return cool_mw - block.times(lost_mw_per_k, offset_k)

    block.intake_mw = intake_mw


def _flow(asset: Network, name: str, window: Window) -> _Flow:
    site, hours, curve = window.snapshot.site, window.grid.hours, curve_c(asset, window)
    state = window.snapshot.states.get(name)
    values = {} if state is None else state.values
    pipe = asset.pipe(values)
    # Hotter water flows more slowly. To stay linear, the pipes are taken to remain as warm as they are.
    drop_k = np.maximum(curve - site.heat_networks[asset.network].return_c + pipe.mean_k, 2.0)
    mw_per_k = np.maximum(window.load_mw(asset.network), 0.0) / drop_k
    turnovers = mw_per_k * hours / asset.mwh_per_k
    flushed, cooled = _TANKS * turnovers, asset.decay_per_h * hours
    rate = np.maximum(flushed + cooled, 1e-12)
    stays, caught = np.exp(-rate), -np.expm1(-rate) / rate
    left_mwh = asset.mwh_per_k * pipe.remaining_k(np.concatenate(([0.0], turnovers.cumsum())))
    retention = np.exp(-cooled.cumsum())
    initial_k = asset.supply_c(values, curve[0] + pipe.mean_k) - curve[0]
    return _Flow(
        course(asset, name, window, initial_k, _top_c(asset, site, curve)),
        float(pipe.offsets_k[0]),
        mw_per_k,
        stays,
        (1 - stays) * flushed / rate,
        caught,
        (1 - caught) * flushed / rate,
        -np.diff(left_mwh) * np.exp(cooled / 2 - cooled.cumsum()) / hours,
        left_mwh[1:] * retention,
    )


def _top_c(asset: Network, site: Site, curve: Floats) -> Floats:
    """The supply never passes a temperature at which a tank stops discharging or a heat pump needs help."""
    top_c: Floats = asset.highest_c(curve)
    for other in site.assets.values():
        if other.network == asset.network and (limit_c := other.hottest_supply_c) is not None:
            top_c = np.where(curve <= limit_c, np.minimum(top_c, limit_c), top_c)
    return top_c
