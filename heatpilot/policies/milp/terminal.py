"""The value of heat left in store when the horizon ends."""

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats, Quantity
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import Window
from heatpilot.model.varying import value_of
from heatpilot.policies.merit import marginal_cost_eur_mwh
from heatpilot.policies.milp.block import Block, Source, once_a_window

# The first quarter of a store will displace the dearest heat, the last quarter the cheapest.
_QUANTILES = np.array([0.875, 0.625, 0.375, 0.125])


def values_stores(block: Block) -> bool:
    objective = block.site.objective
    return objective.value_stored_heat and objective.kind != "matching" and block.period is None


def added_to_price_eur_mwh(block: Block, window: Window) -> Quantity:
    """The fee and the steering price of CO2 on what the block's asset buys."""
    site = block.site
    connection = site.grid_connections[site.assets[block.name].connection]
    return connection.fee_eur_mwh + connection.co2_t_mwh * value_of(site.objective.co2_eur_t, window.series)


def value_stored_heat(block: Block, network: str, end_mwh: cp.Expression, capacity_mwh: float) -> None:
    """Credit `end_mwh` as if the time after the horizon were like the horizon."""
    if not values_stores(block):
        return

    def worth_eur_mwh(window: Window) -> Floats:
        available = [name for name, state in window.snapshot.states.items() if state.available]
        costs = np.sort(marginal_cost_eur_mwh(block.site, network, window.series, available, steered=True))
        worth: Floats = np.maximum(costs[(_QUANTILES * len(costs)).astype(int)], 0.0)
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
