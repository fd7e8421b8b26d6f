"""A fleet of water heaters as one store, with bounds from its tanks' states.

level[k] = (1 - loss)^hours[k] · level[k-1] + hours[k] · (electricity[k] - draw[k])
"""

from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.water_heaters import THERMOSTATS, WaterHeaters
from heatpilot.model.snapshot import Window
from heatpilot.policies.fleet.dp import Store
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import FORMULATIONS, Block, once_a_window
from heatpilot.policies.milp.fleet_value import value_fleet


class Room(NamedTuple):
    """What a window leaves open for a fleet."""

    initial_mwh: float
    floor_mwh: float
    capacity_mwh: float
    power_mw: float
    draw_mw: Floats
    retention: Floats
    low_mw: Floats
    high_mw: Floats
    thermostats: Floats  # 1 where it is left to itself


@FORMULATIONS.register("water_heaters")
def formulate(asset: WaterHeaters, block: Block) -> None:
    room = once_a_window(lambda window: _room(asset, block.name, window))
    electricity_mw = block.variable(lambda w: room(w).low_mw, lambda w: room(w).high_mw)
    level_mwh = block.variable(high=lambda w: room(w).capacity_mwh)
    # Whatever the plan or a hold says, cold tanks heat and hot ones cut off.
    forced_mw, refused_mw, lacking_mwh = block.variable(), block.variable(), block.variable()
    drawn_mw = electricity_mw + forced_mw - refused_mw
    first = np.arange(block.steps) == 0
    block.require(
        level_mwh
        == block.times(lambda w: room(w).retention, block.previous(level_mwh))
        + block.times(lambda w: w.grid.hours, drawn_mw)
        + block.parameter(
            lambda w: first * room(w).retention * room(w).initial_mwh - room(w).draw_mw * w.grid.hours
        ),
        level_mwh + lacking_mwh >= block.parameter(lambda w: room(w).floor_mwh),
        refused_mw <= electricity_mw,
    )
    block.bound(forced_mw, 0.0, lambda w: room(w).draw_mw)
    block.penalise(penalties.END_TARGET, forced_mw + refused_mw)
    block.penalise(penalties.RESERVE, lacking_mwh)
    value_fleet(block, level_mwh, lambda window: _as_store(asset, room(window)))
    block.electricity_mw = drawn_mw
    block.outputs["level_mwh"] = level_mwh
    block.outputs[THERMOSTATS] = block.parameter(lambda w: room(w).thermostats) + 0 * level_mwh


def _as_store(asset: WaterHeaters, room: Room) -> tuple[Store, Floats]:
    return Store(room.floor_mwh, room.capacity_mwh, room.power_mw, asset.loss_per_hour), room.draw_mw


def _room(asset: WaterHeaters, name: str, window: Window) -> Room:
    steps, state = len(window.grid), window.snapshot.states.get(name)
    values = asset.initial_values() if state is None else {**asset.initial_values(), **state.values}
    capacity_mwh = values.get("capacity_mwh", asset.full_mwh)
    initial_mwh = min(values["level_mwh"], capacity_mwh)
    draw_mw = np.full(steps, window.series.get(asset.draw_series, asset.mean_draw_mw))
    retention = (1 - asset.loss_per_hour) ** window.grid.hours
    usual_mw = draw_mw + asset.loss_per_hour * initial_mwh
    power_mw = max(asset.peak_share * values.get("power_mw", asset.rated_mw), float(usual_mw.max()))
    # Some tanks always reach their reserve, so the fleet never stops altogether.
    low_mw, high_mw = draw_mw * values.get("forced_share", 0.0), np.full(steps, power_mw)
    low_mw[0], high_mw[0] = values.get("least_mw", 0.0), values.get("most_mw", high_mw[0])
    low_mw, thermostats = np.minimum(low_mw, high_mw), np.zeros(steps)
    if (held_mw := window.held(name, -1.0)) is not None:
        thermostats = (held_mw < 0).astype(float)
        held_mw = np.where(held_mw < 0, usual_mw, held_mw)
        low_mw, high_mw = (np.where(np.isnan(held_mw), free_mw, held_mw) for free_mw in (low_mw, high_mw))
    floor_mwh = min(values.get("floor_mwh", capacity_mwh / 2), capacity_mwh)
    return Room(
        initial_mwh, floor_mwh, capacity_mwh, power_mw, draw_mw, retention, low_mw, high_mw, thermostats
    )
