"""PV and wind: 0 <= output[k] <= potential[k]."""

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import FORMULATIONS, Block


@FORMULATIONS.register("pv", "wind")
def formulate(asset: Renewable, block: Block) -> None:
    def ceiling_mw(window: Window) -> Floats:
        held_mw = window.held(block.name)
        rated_mw = np.full(block.steps, asset.capacity_mw)
        return rated_mw if held_mw is None else np.fmin(rated_mw, held_mw)

    def potential_mw(window: Window) -> Floats:
        allowed_mw: Floats = np.minimum(asset.potential_mw(window.series), ceiling_mw(window))
        return allowed_mw

    def add_limit(columns: dict[str, Floats]) -> None:
        # Unless the plan curtails, more than the forecast is welcome.
        curtails = columns["potential_mw"] + columns["electricity_mw"] > NEGLIGIBLE_MW
        columns["limit_mw"] = np.where(curtails, -columns["electricity_mw"], columns["limit_mw"])

    output_mw = block.sized(0.0, potential_mw)
    block.penalise(-penalties.TIE_BREAK, output_mw)
    if asset.cost_eur_mwh or asset.feed_in_eur_mwh is not None:
        block.pay(lambda window: asset.running_eur_mwh(window.series), output_mw)
    block.electricity_mw = -output_mw
    block.outputs["potential_mw"] = block.scaled(potential_mw) + 0 * output_mw
    block.outputs["limit_mw"] = block.scaled(ceiling_mw) + 0 * output_mw
    block.finish = add_limit
    if asset.max_curtailed_share is not None:
        _cap(asset, block, (1 - asset.max_curtailed_share) * block.scaled(potential_mw) - output_mw)


def _cap(asset: Renewable, block: Block, over_mw: cp.Expression) -> None:
    """A live plan that could make up for it later would put that off for ever, so there each step counts."""
    excess_mw = block.variable()
    if block.period is None:
        block.require(over_mw <= excess_mw)
        block.penalise(asset.over_cap_eur_mwh, excess_mw)
    else:
        block.require(block.grid.hours @ (over_mw - excess_mw) <= 0)
        block.penalise(penalties.END_TARGET, excess_mw)
    block.outputs["over_cap_mw"] = excess_mw
