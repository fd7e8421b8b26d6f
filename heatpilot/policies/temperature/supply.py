"""The room that a plan has for a network's supply temperature, and what steers it.

The margins were chosen on four weeks of 2015 with `examples/zagreb.toml`. Smaller ones saved less. The mean
offset is steered to zero, since a supply that stays low is a better curve and no flexibility.
"""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from heatpilot.model.assets.network import Network
from heatpilot.model.limits import capacity_mw
from heatpilot.model.plan import STEERING
from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.series_names import SUPPLY, of_network
from heatpilot.model.snapshot import Window
from heatpilot.policies.merit import heat_cost_eur_mwh, marginal_cost_eur_mwh
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block, Source, once_a_window


class Course(NamedTuple):
    """Limits of the offset and of its change in each step. Before the first step it counts as zero."""

    low_k: Floats
    high_k: Floats
    fall_k: Floats
    rise_k: Floats


def curve_c(asset: Network, window: Window) -> Floats:
    return window.series[of_network(asset.network, "curve_c")]


def lowest_c(asset: Network, window: Window) -> Floats:
    curve = curve_c(asset, window)
    drop_k = curve - window.snapshot.site.heat_networks[asset.network].return_c
    return np.asarray(asset.lowest_c(curve, drop_k, window.load_mw(asset.network)))


def course(
    asset: Network,
    name: str,
    window: Window,
    initial_k: float,
    top_c: Floats,
    least_k: Callable[[int, float], float] | None = None,
) -> Course:
    """The limits admit following only the holds and the curve, so a plan always exists.

    `least_k` is the lowest offset that a step can reach from the one before, whatever the ramp.
    """
    curve, reach_k = curve_c(asset, window), asset.ramp_k_per_h * window.grid.hours
    held_c = window.held(name, curve)
    if (state := window.snapshot.states.get(name)) is not None and asset.doubt(state.values):
        held_c = curve
    free = np.full(len(curve), True) if held_c is None else np.isnan(held_c)
    low_c = lowest_c(asset, window)
    wanted_c = curve if held_c is None else np.where(free, curve, held_c).clip(low_c, asset.highest_c(curve))
    drift_k = np.diff(curve, prepend=curve[0])
    fall_k, rise_k = -reach_k - drift_k, reach_k - drift_k
    offsets_k = [initial_k]
    steps = zip((wanted_c - curve).tolist(), fall_k.tolist(), rise_k.tolist(), strict=True)
    for step, (wanted_k, fall, rise) in enumerate(steps):
        offset_k = min(max(wanted_k, offsets_k[-1] + fall), offsets_k[-1] + rise)
        offsets_k.append(offset_k if least_k is None else max(offset_k, least_k(step, offsets_k[-1])))
    passive_k, change_k = np.array(offsets_k[1:]), np.diff(offsets_k)
    start_k = initial_k * (np.arange(len(curve)) == 0)
    return Course(
        np.where(free, np.minimum(passive_k, low_c - curve), passive_k),
        np.where(free, np.maximum(passive_k, top_c - curve), passive_k),
        np.minimum(fall_k, change_k) + start_k,
        np.maximum(rise_k, change_k) + start_k,
    )


def add_offset(asset: Network, block: Block, limits: Callable[[Window], Course]) -> cp.Variable:
    """The offset within its limits, and the plan's `supply_c`."""
    offset_k = block.variable(lambda w: limits(w).low_k, lambda w: limits(w).high_k)
    block.bound(offset_k - block.previous(offset_k), lambda w: limits(w).fall_k, lambda w: limits(w).rise_k)
    block.outputs["supply_c"] = block.parameter(lambda w: curve_c(asset, w)) + offset_k
    return offset_k


# What steers a network's supply in a plan besides the heat balance. None of it is in the plan's cost.

# A front never arrives quite when it is expected, and the balancing unit covers the error. So each change of
# the offset pays what that unit costs beyond the marginal one, on this share of the heat behind the front.
_MISPLACED = 0.05
_WITH_A_TANK = 0.25  # of that, if a tank takes the error first
# Forecasts err too. Each MWh sent off the curve pays this share of the dearest boiler's cost.
_SENT = 0.08
_MOST_PULL = 4.0


class _Worth(NamedTuple):
    boiler_eur_mwh: float
    dearest_eur_mwh: float
    offset_eur_per_k_h: Floats
    front_eur_per_k: float


def steer(
    asset: Network,
    block: Block,
    offset_k: cp.Expression,
    level_mwh: cp.Expression,
    mw_per_k: Source,
    initial_k: Source,
) -> None:
    worth = once_a_window(lambda window: _worth(asset, block.name, window))
    above_k, below_k, rise_k, fall_k = (block.variable() for _ in range(4))
    block.require(
        above_k - below_k == offset_k, rise_k - fall_k == offset_k - block.previous(offset_k, initial_k)
    )

    def sent_eur_per_k_h(window: Window) -> Floats:
        return np.asarray(_SENT * worth(window).boiler_eur_mwh * mw_per_k(window) + penalties.TIE_BREAK)

    steering_eur = (
        block.times(lambda w: worth(w).front_eur_per_k, rise_k + fall_k)
        + block.times(lambda w: sent_eur_per_k_h(w) * w.grid.hours, above_k + below_k)
        + block.times(lambda w: worth(w).offset_eur_per_k_h * w.grid.hours, offset_k)
    )
    block.penalties_eur.append(cp.sum(steering_eur))
    if asset.policy == "price_signal":
        block.outputs[STEERING] = steering_eur
    if asset.max_lower_k:
        owed_mwh = cp.Variable(1, nonneg=True)
        block.require(owed_mwh >= -level_mwh[-1])
        block.penalties_eur.append(block.parameter(lambda w: worth(w).dearest_eur_mwh, 1) @ owed_mwh)


def _worth(asset: Network, name: str, window: Window) -> _Worth:
    site, series, states = window.snapshot.site, window.series, window.snapshot.states
    marginal_eur_mwh = marginal_cost_eur_mwh(site, asset.network, series, states, states=states)
    costs_eur_mwh = [window.grid.mean(marginal_eur_mwh), 1.0]
    for unit in site.assets.values():
        if unit.network == asset.network and (offer := unit.offer({})) and not offer.electricity_per_heat:
            cost_eur_mwh = heat_cost_eur_mwh(site, unit, unit.available_offer(series) or offer, series)
            costs_eur_mwh.append(window.grid.mean(cost_eur_mwh))
    offset_eur = _heat_pumps_eur_per_k_h(asset, window)
    if asset.max_lower_k:
        # Staying low saves losses and electricity, but that is a better curve, not flexibility.
        # So the mean gain is taken off, and more the longer the supply has been low: its mean stays zero.
        state = window.snapshot.states.get(name)
        days = asset.lowered_days({} if state is None else state.values)
        staying_eur = window.grid.mean(offset_eur) + asset.loss_mw_per_k * max(costs_eur_mwh[:2])
        # A price signal never takes a dearer plan, so it cannot pay to make up for the past.
        most_pull = 1.0 if asset.policy == "price_signal" else _MOST_PULL
        offset_eur = offset_eur - staying_eur * min(1 + days, most_pull)
    boiler_eur_mwh = max(costs_eur_mwh)
    front_eur = _MISPLACED * asset.mwh_per_k * _error_eur_mwh(asset, window, marginal_eur_mwh, boiler_eur_mwh)
    return _Worth(boiler_eur_mwh, max(boiler_eur_mwh, marginal_eur_mwh.max()), offset_eur, front_eur)


def _error_eur_mwh(asset: Network, window: Window, marginal_eur_mwh: Floats, boiler_eur_mwh: float) -> float:
    """What a MWh that comes at the wrong time costs. Unless units are named, a boiler balances."""
    site, share = window.snapshot.site, 1.0
    balancing_eur_mwh: Quantity = boiler_eur_mwh
    for name in site.heat_networks[asset.network].balancing_units:
        if offer := site.assets[name].available_offer(window.series):
            balancing_eur_mwh = heat_cost_eur_mwh(site, site.assets[name], offer, window.series)
            break
        share = _WITH_A_TANK
    return share * window.grid.mean(np.abs(balancing_eur_mwh - marginal_eur_mwh))


def _heat_pumps_eur_per_k_h(asset: Network, window: Window) -> Floats:
    """What a kelvin more costs in COP and capacity, with the units in merit order as the pipes charge."""
    site, series, curve = window.snapshot.site, window.series, curve_c(asset, window)
    hotter = {**series, of_network(asset.network, SUPPLY): curve + 1.0}
    drop_k = curve - site.heat_networks[asset.network].return_c
    most_mw = window.load_mw(asset.network) * (1 + asset.max_raise_k / drop_k)
    units = [(site.assets[name], state) for name, state in window.snapshot.states.items()]

    def cost_eur_h(conditions: dict[str, Floats]) -> Floats:
        offers = [
            (u, s, o) for u, s in units if u.network == asset.network and (o := u.available_offer(conditions))
        ]
        costs, capacities_mw = np.zeros((2, max(len(offers), 1), len(curve)))
        for row, (unit, state, offer) in enumerate(offers):
            costs[row] = heat_cost_eur_mwh(site, unit, offer, series)
            capacities_mw[row] = capacity_mw(offer, state)
        order = costs.argsort(axis=0)
        costs, capacities_mw = (np.take_along_axis(rows, order, 0) for rows in (costs, capacities_mw))
        made_mw = np.diff(np.minimum(capacities_mw.cumsum(axis=0), most_mw), axis=0, prepend=0.0)
        total: Floats = (costs * made_mw).sum(axis=0) + costs[-1] * (most_mw - made_mw.sum(axis=0))
        return total

    return np.maximum(cost_eur_h(hotter) - cost_eur_h(dict(series)), 0.0)
