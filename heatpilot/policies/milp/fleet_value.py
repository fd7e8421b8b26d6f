"""Joins a fleet's dynamic programme to the plan: its value at the horizon's end, and its band for errors."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.plan import ABSORB_FROM, ABSORB_TO
from heatpilot.model.snapshot import Window
from heatpilot.policies.fleet.dp import Store
from heatpilot.policies.fleet.live import SEGMENTS, Worth, fleet_worth
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block, once_a_window
from heatpilot.policies.milp.terminal import added_to_price_eur_mwh, values_stores


def value_fleet(
    block: Block, level_mwh: cp.Expression, fleet: Callable[[Window], tuple[Store, Floats]]
) -> None:
    """`fleet` gives the fleet as one store, and its draws."""

    @once_a_window
    def worth(window: Window) -> Worth:
        tax_eur_mwh = block.site.assets[block.name].levies_eur_mwh(window.series)
        return fleet_worth(window, *fleet(window), added_to_price_eur_mwh(block, window) + tax_eur_mwh)

    def end_eur_mwh(window: Window) -> Floats:
        # Draws beyond the fleet's power give the last MWh any value. It must not outbid heat demand now.
        return np.minimum(worth(window).end_eur_mwh, penalties.MISMATCH)

    def segment_mwh(window: Window) -> float:
        store = fleet(window)[0]
        return (store.capacity_mwh - store.floor_mwh) / SEGMENTS

    if block.site.market.has_position:
        block.outputs[ABSORB_FROM] = block.parameter(lambda w: worth(w).absorb_from_mwh) + 0 * level_mwh
        block.outputs[ABSORB_TO] = block.parameter(lambda w: worth(w).absorb_to_mwh) + 0 * level_mwh
    if not values_stores(block):
        return
    # The worth may be negative, so the segments must add up to the level. Below the floor the first goes on.
    segments_mwh = cp.Variable(SEGMENTS)
    block.require(
        segments_mwh[1:] >= 0,
        segments_mwh[:-1] <= block.parameter(segment_mwh, SEGMENTS - 1),
        cp.sum(segments_mwh) == level_mwh[-1] - block.parameter(lambda w: fleet(w)[0].floor_mwh, 1)[0],
    )
    falling = block.parameter(lambda window: np.minimum.accumulate(end_eur_mwh(window)), SEGMENTS)
    block.penalties_eur.append(-falling @ segments_mwh)
