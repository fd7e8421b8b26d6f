"""What joins the assets: a heat balance for each network and a meter for each grid connection."""

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.series_names import PRICE
from heatpilot.model.settings import Connection
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block, Source


def balance_heat(block: Block, heat_mw: list[cp.Expression]) -> cp.Constraint:
    """heat + unmet - dumped = load. Returns the equation, whose dual is the marginal cost of heat."""
    unmet_mw, dumped_mw = block.variable(), block.variable()
    # Certain demand now is served before forecast demand later.
    block.penalise(_constant(penalties.UNMET_HEAT * np.linspace(1.0, 0.99, block.steps)), unmet_mw)
    block.penalise(penalties.DUMPED_HEAT, dumped_mw)
    load_mw = block.parameter(lambda window: window.load_mw(block.name))
    balance = sum(heat_mw) + unmet_mw - dumped_mw == load_mw
    block.require(balance)
    block.outputs.update(unmet_mw=unmet_mw, dumped_mw=dumped_mw)
    return balance


def meter_electricity(block: Block, connection: Connection, electricity_mw: list[cp.Expression]) -> None:
    """bought - sold = consumed, each within its limit."""
    bought_mw = _limited(block, connection.import_mw)
    sold_mw = _limited(block, connection.export_mw)
    block.require(bought_mw - sold_mw == sum(electricity_mw))
    block.pay(lambda window: window.series[PRICE] + connection.fee_eur_mwh, bought_mw)
    block.pay(lambda window: -window.series[PRICE], sold_mw)


def _limited(block: Block, limit_mw: float | None) -> cp.Expression:
    if limit_mw is None:
        return block.variable()
    # A unit that may not stop yet can force the limit, and there must be a plan even then.
    excess_mw = block.variable()
    block.penalise(penalties.GRID_LIMIT, excess_mw)
    return block.variable(high=limit_mw) + excess_mw


def _constant(values: Floats) -> Source:
    return lambda _: values
