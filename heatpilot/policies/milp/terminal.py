"""The value of heat left in store when the horizon ends."""

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.snapshot import Window
from heatpilot.policies.merit import marginal_cost_eur_mwh
from heatpilot.policies.milp.block import Block

# The first quarter of a store will displace the dearest heat, the last quarter the cheapest.
_QUANTILES = np.array([0.875, 0.625, 0.375, 0.125])


def value_stored_heat(block: Block, network: str, end_mwh: cp.Expression, capacity_mwh: float) -> None:
    """Credit `end_mwh` as if the time after the horizon were like the horizon."""
    objective = block.site.objective
    if objective.kind == "matching" or not objective.value_stored_heat:
        return

    def worth_eur_mwh(window: Window) -> Floats:
        available = [name for name, state in window.snapshot.states.items() if state.available]
        costs = np.sort(marginal_cost_eur_mwh(block.site, network, window.series, available, steered=True))
        worth: Floats = np.maximum(costs[(_QUANTILES * len(costs)).astype(int)], 0.0)
        return worth

    quarters_mwh = cp.Variable(len(_QUANTILES), bounds=[0, capacity_mwh / len(_QUANTILES)])
    block.require(cp.sum(quarters_mwh) <= end_mwh)
    block.penalties_eur.append(-block.parameter(worth_eur_mwh, len(_QUANTILES)) @ quarters_mwh)
