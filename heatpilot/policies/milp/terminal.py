"""The value of heat left in store when the horizon ends."""

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats, Quantity
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import Window
from heatpilot.model.varying import value_of
from heatpilot.policies.merit import supply
from heatpilot.policies.milp.block import Block, Source, once_a_window

# The first quarter of a store will displace the dearest heat, the last quarter the cheapest.
_QUANTILES = np.array([0.875, 0.625, 0.375, 0.125])
# The load of the days after the horizon, as equally likely multiples of the horizon's mean: log-normal, 20 %.
_LOADS = np.exp(0.2 * np.array([[-1.534], [-0.887], [-0.489], [-0.157], [0.157], [0.489], [0.887], [1.534]]))
_BACK_TO_HALF_H = 72.0


def values_stores(block: Block) -> bool:
    objective = block.site.objective
    return objective.value_stored_heat and objective.kind != "matching" and block.period is None


def added_to_price_eur_mwh(block: Block, window: Window) -> Quantity:
    """The fee and the steering price of CO2 on what the block's asset buys."""
    site = block.site
    name = site.assets[block.name].connection
    co2_eur_mwh = site.grid_connections[name].co2_t_mwh * value_of(site.objective.co2_eur_t, window.series)
    return site.fee_eur_mwh(name, window.series) + co2_eur_mwh


def value_stored_heat(block: Block, network: str, end_mwh: cp.Expression, capacity_mwh: float) -> None:
    """Credit `end_mwh` with the expected cost of heat in days like the horizon's, whose load is unsure.

    A store lets the load be made in the cheapest steps, so that cost is where the supply of all steps
    together meets the load, and what brings the store back to half full.
    """
    if not values_stores(block):
        return

    def worth_eur_mwh(window: Window) -> Floats:
        able = {name: state for name, state in window.snapshot.states.items() if state.available}
        costs, capacities_mw = supply(block.site, network, window.series, able, steered=True, states=able)
        if not costs.size:
            return np.zeros(len(_QUANTILES))
        shares = window.grid.hours / window.grid.hours.sum()
        order = costs.argsort(axis=None)
        supplied_mw = (capacities_mw * shares).ravel()[order].cumsum()
        refill_mw = (_QUANTILES - 0.5) * capacity_mwh / _BACK_TO_HALF_H
        marginal = supplied_mw.searchsorted(_LOADS * (window.load_mw(network) @ shares) + refill_mw)
        worth: Floats = np.maximum(costs.ravel()[order.take(marginal, mode="clip")].mean(axis=0), 0.0)
        return worth

    quarters_mwh = cp.Variable(len(_QUANTILES), bounds=[0, capacity_mwh / len(_QUANTILES)])
    block.require(cp.sum(quarters_mwh) <= end_mwh)
    block.penalties_eur.append(-block.parameter(worth_eur_mwh, len(_QUANTILES)) @ quarters_mwh)


def value_stored_electricity(
    block: Block, end_mwh: cp.Expression, capacity_mwh: float, running_eur_mwh: Source, duty: Source
) -> None:
    """Credit `end_mwh` with the purchases that it spares an asset which charges for `duty` of the time."""
    if not values_stores(block):
        return

    @once_a_window
    def worth_eur_mwh(window: Window) -> Floats:
        added = added_to_price_eur_mwh(block, window)
        costs = np.sort(window.series[PRICE] + added + running_eur_mwh(window))
        # It buys in the cheapest steps, so its last purchase lies near the quantile `duty`.
        worth: Floats = costs[(_QUANTILES * min(2 * float(duty(window)), 1.0) * len(costs)).astype(int)]
        return worth

    # A payment can make the worth negative, so the least of it applies to every MWh.
    quarters_mwh = cp.Variable(len(_QUANTILES), bounds=[0, capacity_mwh / len(_QUANTILES)])
    block.require(cp.sum(quarters_mwh) <= end_mwh)
    above = block.parameter(lambda window: worth_eur_mwh(window) - worth_eur_mwh(window)[-1], len(_QUANTILES))
    least = block.parameter(lambda window: worth_eur_mwh(window)[-1], 1)
    block.penalties_eur.append(-above @ quarters_mwh - least[0] * end_mwh)
