"""Heat pumps, boilers, CHP units, PV and wind."""

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np

from heatpilot.model.assets.chp import CONDENSER, Chp
from heatpilot.model.assets.producer import Producer
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.model.quantities import Conditions, Floats, Quantity
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import FORMULATIONS, Block, once_a_window
from heatpilot.policies.milp.commitment import add_unit
from heatpilot.policies.milp.part_load import pay_for_heat


@FORMULATIONS.register("heat_pump", "electric_boiler", "fuel_boiler")
def formulate(asset: Producer, block: Block) -> None:
    unit = add_unit(asset, block)
    heat_mw = block.heat_mw[asset.network] = unit.heat_mw
    offer, rated = once_a_window(lambda window: asset.offer(window.series)), asset.offer({})
    pay_for_heat(asset, block, unit)
    if rated.electricity_per_heat:
        block.electricity_mw = block.times(lambda window: offer(window).electricity_per_heat, heat_mw)
        block.most_electricity_mw = lambda w: offer(w).electricity_per_heat * offer(w).capacity_mw


# A CHP unit. `gross` is the heat of its fire in back-pressure operation.
#
# heat = gross - condenser + bypass
# electricity = gross·power_per_heat + condenser·power_per_condensed - bypass
# condenser <= gross,  bypass <= gross·bypass_per_heat


@FORMULATIONS.register("chp")
def formulate_chp(asset: Chp, block: Block) -> None:
    def set_mw(point: str, window: Window) -> Floats:
        return np.array([window.held_beside(block.name, step).get(point, 0.0) for step in range(block.steps)])

    def open_mw(point: str, window: Window) -> Floats:
        """A hold closes the valves that it does not set."""
        held_mw, most_mw = window.held(block.name), np.full(block.steps, asset.heat_mw + asset.bypass_mw)
        return most_mw if held_mw is None else np.where(np.isnan(held_mw), most_mw, set_mw(point, window))

    def times(ratio: Callable[[Conditions], Quantity], mw: cp.Expression) -> cp.Expression:
        return block.times(lambda w: ratio(w.series), mw) if asset.fuel_follows_water else ratio({}) * mw

    main, *valves = asset.actuators({})
    unit = add_unit(asset, block)
    gross_mw = block.outputs[main.point] = unit.heat_mw
    pay_for_heat(asset, block, unit)
    heat_mw, electricity_mw = gross_mw, -times(asset.power_per_heat, gross_mw)
    for valve in valves:
        flow_mw = block.outputs[valve.point] = block.variable(
            high=np.inf if block.size is not None else partial(open_mw, valve.point)
        )
        block.penalise(penalties.TIE_BREAK, flow_mw)
        if block.provides_reserve:  # only a fire that has fallen short keeps it from an activation's value
            block.penalise(penalties.OUTLET_LIMIT, short_mw := block.variable())
            block.bound(flow_mw + short_mw, partial(set_mw, valve.point), np.inf)
        if valve.point == CONDENSER:
            block.require(flow_mw <= gross_mw)
            heat_mw, electricity_mw = (
                heat_mw - flow_mw,
                electricity_mw - times(asset.power_per_condensed, flow_mw),
            )
        else:
            block.require(flow_mw <= times(asset.bypass_per_heat, gross_mw))
            heat_mw, electricity_mw = heat_mw + flow_mw, electricity_mw + flow_mw
    block.heat_mw[asset.network] = heat_mw
    block.electricity_mw = block.as_variable(electricity_mw) if asset.fuel_follows_water else electricity_mw


@FORMULATIONS.register("pv", "wind")
def formulate_renewable(asset: Renewable, block: Block) -> None:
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
