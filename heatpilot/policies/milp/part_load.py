"""The fuel of a unit whose efficiency depends on its load.

heat = min·giving + Σ width[i]·fill[i],   fill[i] <= giving
The fuel at the minimum load holds the no-load fuel. Segments fill in order by themselves while each takes
more fuel for a MWh than the one before. Elsewhere a binary keeps the order.
"""

import cvxpy as cp
import numpy as np

from heatpilot.model.assets.producer import Producer
from heatpilot.model.quantities import Quantity
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp.block import Block, once_a_window
from heatpilot.policies.milp.commitment import Unit


def pay_for_heat(asset: Producer, block: Block, unit: Unit) -> None:
    """Fuel, levies and upkeep. A period has no commitment, and so takes the efficiency at full load."""
    offer, rated = once_a_window(lambda window: asset.available_offer(window.series)), asset.offer({})

    def over_rated(window: Window) -> Quantity:
        """The factor on its fuel that the network's temperatures bring."""
        return offer(window).fuel_per_heat / rated.fuel_per_heat

    block.pay(lambda window: offer(window).fuel_eur_mwh, unit.heat_mw)
    if asset.fuel_curve is None or block.period is not None:
        block.count_fuel(rated.fuel_per_heat, unit.heat_mw)
    else:
        block.outputs["fuel_mw"] = fuel_mw = _fuel_mw(asset, block, unit, rated.fuel_price_eur_mwh > 0)
        more_mw = fuel_mw - rated.fuel_per_heat * unit.heat_mw
        block.pay(lambda window: offer(window).fuel_price_eur_mwh * over_rated(window), more_mw)
    if asset.fuel_follows_water:
        block.outputs["fuel_mw"] = block.as_variable(block.times(over_rated, block.outputs["fuel_mw"]))


def _fuel_mw(asset: Producer, block: Block, unit: Unit, surely_costs: bool) -> cp.Expression:
    """A fuel that may be paid for, as waste is, would fill the worst segment first."""
    assert asset.fuel_curve is not None
    fuels_mw, heats_mw = asset.fuel_curve
    widths_mw, rises_mw = np.diff(heats_mw), np.diff(fuels_mw)
    slopes = rises_mw / widths_mw
    heat_mw, fuel_mw = unit.least_mw, unit.least_mw * (fuels_mw[0] / heats_mw[0] if heats_mw[0] else 0.0)
    idle = (1.0 if unit.on is None else unit.on) - unit.giving  # the part of a step spent starting
    earlier: list[cp.Variable] = []
    gate = None
    for segment, slope in enumerate(slopes):
        if segment and (slope < slopes[segment - 1] - 1e-9 or not surely_costs):
            gate = cp.Variable(block.steps, boolean=True)
            block.require(*(fill >= gate - idle for fill in earlier))
            earlier = []
        earlier.append(fill := block.variable())
        block.require(fill <= unit.giving, *([] if gate is None else [fill <= gate]))
        heat_mw, fuel_mw = heat_mw + widths_mw[segment] * fill, fuel_mw + rises_mw[segment] * fill
    burnt_mw = block.variable()  # a price cannot multiply what holds a parameter already
    block.require(unit.heat_mw == heat_mw, burnt_mw == fuel_mw)
    return burnt_mw
