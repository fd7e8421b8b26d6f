"""The room that a plan has for a network's supply temperature, as an offset from the curve."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.network import Network
from heatpilot.model.series_names import of_network
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp.block import Block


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
