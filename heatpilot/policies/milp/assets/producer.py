"""Heat pumps and boilers: electricity and fuel in proportion to heat, as their offer states."""

from heatpilot.model.assets.producer import Producer
from heatpilot.policies.milp.block import FORMULATIONS, Block, once_a_window
from heatpilot.policies.milp.commitment import add_unit


@FORMULATIONS.register("heat_pump", "electric_boiler", "fuel_boiler")
def formulate(asset: Producer, block: Block) -> None:
    heat_mw = add_unit(asset, block).heat_mw
    block.heat_mw[asset.network] = heat_mw
    offer, rated = once_a_window(lambda window: asset.offer(window.series)), asset.offer({})
    block.pay(lambda window: offer(window).fuel_eur_mwh, heat_mw)
    block.count_fuel(rated.fuel_per_heat, heat_mw)
    if rated.electricity_per_heat:
        block.electricity_mw = block.times(lambda window: offer(window).electricity_per_heat, heat_mw)
        block.most_electricity_mw = lambda w: offer(w).electricity_per_heat * offer(w).capacity_mw
