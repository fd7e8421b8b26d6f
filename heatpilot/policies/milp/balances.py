"""What joins the assets: a heat balance for each network and a meter for each grid connection."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats, Quantity
from heatpilot.model.series_names import (
    COMMITTED,
    DEFICIT_SPREAD,
    POSITION,
    PRICE,
    SUPPLY,
    SURPLUS_SPREAD,
    of_network,
)
from heatpilot.model.settings import Connection
from heatpilot.model.snapshot import Window
from heatpilot.model.varying import value_of
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block, Source


def balance_heat(block: Block, heat_mw: list[cp.Expression]) -> cp.Constraint:
    """heat + unmet - dumped = load. Returns the equation, whose dual is the marginal cost of heat."""
    unmet_mw, dumped_mw = block.variable(), block.variable()
    # Certain demand now is served before forecast demand later.
    block.penalise(_constant(penalties.UNMET_HEAT * np.linspace(1.0, 0.99, block.steps)), unmet_mw)
    block.penalise(penalties.DUMPED_HEAT, dumped_mw)
    load_mw = block.parameter(lambda window: window.load_mw(block.name), free=True)
    if sales := block.site.heat_networks[block.name].sales_eur_mwh:
        block.pay(lambda window: value_of(sales, window.series), unmet_mw)
        block.pay(lambda w: -value_of(sales, w.series) * w.load_mw(block.name), np.ones(block.steps))
    balance = sum(heat_mw) + unmet_mw - dumped_mw == load_mw
    block.require(balance)
    block.outputs.update(unmet_mw=unmet_mw, dumped_mw=dumped_mw)
    return balance


def limit_outlets(block: Block, assets: Mapping[str, Block]) -> None:
    """Units with an outlet limit serve only the part of the load, and the stores, that their water suits."""
    site, network = block.site, block.name
    limited = site.outlet_limited(network)
    serving = [other for other in assets.values() if network in other.heat_mw]

    def add_limit(outlet_c: float) -> None:
        def share(window: Window) -> Quantity:
            supply_c = window.series[of_network(network, SUPPLY)]
            return site.heat_networks[network].share_below(outlet_c, supply_c)

        cooler = [name for name, unit in limited.items() if unit.outlet_c and unit.outlet_c <= outlet_c]
        room_mw = block.parameter(lambda window: share(window) * window.load_mw(network))
        for other in serving:
            if other.intake_mw is not None:
                room_mw = room_mw + other.intake_mw(network, outlet_c)
        excess_mw = block.variable()  # a unit may be held, or not yet allowed to stop
        block.penalise(penalties.OUTLET_LIMIT, excess_mw)
        block.require(sum(assets[name].heat_mw[network] for name in cooler) <= room_mw + excess_mw)

    for outlet_c in sorted({unit.outlet_c for unit in limited.values() if unit.outlet_c}):
        add_limit(outlet_c)


def intake_while_cool(block: Block, network: str, outlet_c: float) -> cp.Expression:
    """The `intake_mw` of what draws on the supply pipe, and so needs water of the supply's temperature."""
    supply = of_network(network, SUPPLY)
    return block.times(lambda window: window.series[supply] <= outlet_c, -block.heat_mw[network])


def meter_electricity(
    block: Block, connection: Connection, electricity_mw: list[cp.Expression]
) -> cp.Expression:
    """bought - sold = consumed, each within its limit. Returns what is bought."""
    bought_mw = _limited(block, connection.import_mw, connection.import_series)
    sold_mw = _limited(block, connection.export_mw, connection.export_series)
    block.require(bought_mw - sold_mw == sum(electricity_mw))
    block.pay(lambda w: w.series[PRICE] + block.site.fee_eur_mwh(block.name, w.series), bought_mw)
    block.pay(lambda window: -window.series[PRICE], sold_mw)
    if (co2_eur_t := block.site.objective.co2_eur_t) and connection.co2_t_mwh:
        block.penalise(lambda window: connection.co2_t_mwh * value_of(co2_eur_t, window.series), bought_mw)
    return bought_mw


def hold_position(block: Block, electricity_mw: list[cp.Expression]) -> cp.Constraint:
    """short - long = consumed - position. Either costs its expected spread, which is no money yet."""
    short_mw, long_mw = block.variable(), block.variable()
    balance = sum(electricity_mw) - short_mw + long_mw == block.parameter(lambda w: w.series[POSITION])
    block.require(balance)
    block.penalise(lambda w: w.series[COMMITTED] * w.series[DEFICIT_SPREAD], short_mw)
    block.penalise(lambda w: -w.series[COMMITTED] * w.series[SURPLUS_SPREAD], long_mw)
    return balance


def _limited(block: Block, limit_mw: float | None, series: str | None) -> cp.Expression:
    if limit_mw is None:
        return block.variable()
    # A unit that may not stop yet can force the limit, and there must be a plan even then.
    excess_mw = block.variable()
    block.penalise(penalties.GRID_LIMIT, excess_mw)
    return (
        block.variable(high=limit_mw if series is None else lambda window: window.series[series]) + excess_mw
    )


def _constant(values: Floats) -> Source:
    return lambda _: values
