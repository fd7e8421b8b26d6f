"""A heat store.

    level[k] = (1 - loss)^hours[k] · level[k-1] - hours[k] · heat[k]

The plan starts from the measured level even if that lies outside the limits.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import FORMULATIONS, Block, once_a_window
from heatpilot.policies.milp.terminal import value_stored_heat


class _Room(NamedTuple):
    initial_mwh: float
    retention: Floats
    floor_mwh: Floats
    ceiling_mwh: Floats
    low_mw: Floats
    high_mw: Floats


@FORMULATIONS.register("heat_store")
def formulate(asset: HeatStore, block: Block) -> None:
    room = once_a_window(lambda window: _room(asset, block.name, window))
    charge_mw = block.variable(
        lambda w: np.maximum(-room(w).high_mw, 0), lambda w: np.maximum(-room(w).low_mw, 0)
    )
    discharge_mw = block.variable(
        lambda w: np.maximum(room(w).low_mw, 0), lambda w: np.maximum(room(w).high_mw, 0)
    )
    level_mwh = block.variable(lambda w: room(w).floor_mwh, lambda w: room(w).ceiling_mwh)
    heat_mw = discharge_mw - charge_mw
    first = np.arange(block.steps) == 0
    kept_mwh = block.times(lambda w: room(w).retention, block.previous(level_mwh)) + block.parameter(
        lambda w: first * (room(w).retention[0] * room(w).initial_mwh)
    )
    block.require(level_mwh == kept_mwh - block.times(lambda w: w.grid.hours, heat_mw))
    block.penalise(penalties.TIE_BREAK, charge_mw + discharge_mw)
    block.heat_mw[asset.network] = heat_mw
    block.outputs["level_mwh"] = level_mwh

    if asset.kept_mwh:
        # Each MWh taken from the reserve is paid for once, and a little more for as long as it is missing.
        lacking_mwh, taken_mwh = block.variable(), block.variable()
        lacked_mwh = block.previous(lacking_mwh, lambda w: max(asset.kept_mwh - room(w).initial_mwh, 0.0))
        block.require(lacking_mwh >= asset.kept_mwh - level_mwh, taken_mwh >= lacking_mwh - lacked_mwh)
        block.penalties_eur.append(penalties.RESERVE * cp.sum(taken_mwh))
        block.penalise(penalties.RESERVE / block.grid.hours.sum(), lacking_mwh)
    if asset.end_mwh is None:
        value_stored_heat(block, asset.network, level_mwh[-1], asset.capacity_mwh)
    else:
        short_mwh = cp.Variable(nonneg=True)
        block.require(level_mwh[-1] + short_mwh >= asset.end_mwh)
        block.penalties_eur.append(penalties.END_TARGET * short_mwh)


def _room(asset: HeatStore, name: str, window: Window) -> _Room:
    grid = window.grid
    initial_mwh = max(window.measured(name, "level_mwh"), 0.0)
    retention = (1 - asset.loss_per_hour) ** grid.hours
    floor_mwh = np.minimum(asset.min_mwh, initial_mwh * retention.cumprod())
    low_mw, high_mw = np.full(len(grid), -asset.max_charge_mw), np.full(len(grid), asset.power_mw)
    if (held_mw := window.held(name)) is not None:
        _follow_holds(asset, held_mw, initial_mwh, grid.hours, low_mw, high_mw)
        floor_mwh = floor_mwh * retention.cumprod()  # losses go on while it cannot be recharged
    ceiling_mwh = np.full(len(grid), asset.capacity_mwh)
    if initial_mwh > asset.capacity_mwh:
        # It comes down as fast as its power and the load allow.
        out_mw = np.minimum(high_mw, window.load_mw(asset.network))
        ceiling_mwh = np.maximum(ceiling_mwh, initial_mwh - (out_mw * grid.hours).cumsum())
    return _Room(initial_mwh, retention, floor_mwh, ceiling_mwh, low_mw, high_mw)


def _follow_holds(
    asset: HeatStore, held_mw: Floats, level_mwh: float, hours: Floats, low_mw: Floats, high_mw: Floats
) -> None:
    """Fix the held steps' flow, as far as the store could deliver it if it were idle in between."""
    for step, wanted_mw in enumerate(held_mw):
        level_mwh *= (1 - asset.loss_per_hour) ** hours[step]
        if not np.isnan(wanted_mw):
            out_mw = min(max(level_mwh - asset.min_mwh, 0.0) / hours[step], high_mw[step])
            in_mw = min(max(asset.capacity_mwh - level_mwh, 0.0) / hours[step], -low_mw[step])
            low_mw[step] = high_mw[step] = min(max(wanted_mw, -in_mw), out_mw)
            level_mwh -= low_mw[step] * hours[step]
