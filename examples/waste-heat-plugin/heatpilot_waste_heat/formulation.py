from heatpilot.policies.milp.block import FORMULATIONS
from heatpilot.policies.milp.commitment import add_unit


@FORMULATIONS.register("waste_heat")
def formulate(asset, block):
    heat_mw = add_unit(asset, block).heat_mw
    block.heat_mw[asset.network] = heat_mw
    block.pay(asset.tariff_eur_mwh, heat_mw)
