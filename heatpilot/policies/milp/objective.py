"""What turns least cost into the site's objective. It adds penalties only, so `cost_eur` stays money."""

from collections.abc import Mapping

from heatpilot.model.series_names import PRICE
from heatpilot.model.varying import value_of
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block

# Under `cash_flow`, others' money keeps this weight, so that their units still run in merit order.
_OTHERS_WEIGHT = 0.01


def steer(block: Block, assets: Mapping[str, Block]) -> None:
    objective = block.site.objective
    burners = [other for name, other in assets.items() if block.site.assets[name].burns_fuel]
    for burner in burners:
        if objective.co2_eur_t:
            _price_co2(block, burner)
        if objective.kind == "cash_flow":
            _count_as_lost_sales(block, burner)
    if objective.kind == "matching":
        _match(block, [other for other in assets.values() if other not in burners])


def _price_co2(block: Block, burner: Block) -> None:
    price, t_mwh = block.site.objective.co2_eur_t, block.site.assets[burner.name].fuel_co2_t_mwh
    block.penalise(lambda window: t_mwh * value_of(price, window.series), burner.outputs["fuel_mw"])


def _count_as_lost_sales(block: Block, burner: Block) -> None:
    """A unit that burns fuel is somebody else's, and its heat is heat that the site's owner does not sell."""
    network = block.site.assets[burner.name].network
    sales = block.site.heat_networks[network].sales_eur_mwh
    block.penalise(lambda window: value_of(sales, window.series), burner.heat_mw[network])
    block.penalties_eur += [(_OTHERS_WEIGHT - 1) * cost for cost in burner.costs_eur]
    if burner.electricity_mw is not None:
        block.penalise(lambda window: (_OTHERS_WEIGHT - 1) * window.series[PRICE], burner.electricity_mw)


def _match(block: Block, matched: list[Block]) -> None:
    """deficit - surplus = load - what wind and sun could give. Curtailing therefore gains nothing."""
    residual_mw = block.parameter(lambda window: block.site.objective.other_load_mw(window.series))
    for other in matched:
        if "potential_mw" in other.outputs:
            residual_mw = residual_mw - other.outputs["potential_mw"]
        elif other.electricity_mw is not None:
            residual_mw = residual_mw + other.electricity_mw
    deficit_mw, surplus_mw = block.variable(), block.variable()
    block.require(deficit_mw - surplus_mw == residual_mw)
    block.penalise(penalties.MISMATCH, deficit_mw + surplus_mw)
