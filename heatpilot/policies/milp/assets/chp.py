"""A CHP unit. `gross` is the heat of its fire in back-pressure operation.

heat = gross - condenser + bypass
electricity = gross·power_mw/heat_mw + condenser·power_per_condensed - bypass
condenser <= gross,  bypass <= gross·bypass_mw/heat_mw
"""

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.chp import Chp
from heatpilot.model.snapshot import Window
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import FORMULATIONS, Block
from heatpilot.policies.milp.commitment import add_unit


@FORMULATIONS.register("chp")
def formulate(asset: Chp, block: Block) -> None:
    def open_mw(window: Window) -> Floats:
        """A hold closes its valves."""
        held_mw, most_mw = window.held(block.name), asset.heat_mw + asset.bypass_mw
        return np.full(block.steps, most_mw) if held_mw is None else most_mw * np.isnan(held_mw)

    main, *valves = asset.actuators({})
    gross_mw = block.outputs[main.point] = add_unit(asset, block).heat_mw
    block.pay(lambda window: asset.offer(window.series).fuel_eur_mwh, gross_mw)
    block.count_fuel(main.fuel_per_unit, gross_mw)
    heat_mw, electricity_mw = gross_mw, main.electricity_per_unit * gross_mw
    for valve in valves:
        flow_mw = block.outputs[valve.point] = block.variable(
            high=np.inf if block.size is not None else open_mw
        )
        block.require(flow_mw <= valve.share_of_main * gross_mw)
        block.penalise(penalties.TIE_BREAK, flow_mw)
        heat_mw = heat_mw + valve.heat_per_unit[0][1] * flow_mw
        electricity_mw = electricity_mw + valve.electricity_per_unit * flow_mw
    block.heat_mw[asset.network], block.electricity_mw = heat_mw, electricity_mw
