"""A network whose heat comes back when the hotter water reaches the customers.

    heat[k] = arriving[k] - flow[k] · offset[k]

What the pipes hold now arrives as plug flow. What the plan sends out passes mixed tanks in series, whose
delay follows the forecast flow. Heat still on its way when the horizon ends has no value, and heat that is
still owed then is charged for.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.network import Network
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp.block import Block, once_a_window
from heatpilot.policies.milp.network_steering import steer
from heatpilot.policies.milp.supply_course import Course, add_offset, course, curve_c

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
            share = table.share_below(outlet_c, curve) * (curve > outlet_c)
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
