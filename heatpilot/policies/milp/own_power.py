"""A consumer escapes the fee only while something behind the same meter generates.

unfed[k] >= consumed[k] - most[k] · units running[k],  for each consumer
bought[k] >= sum of unfed[k] - wind and sun[k]

Every real plan obeys this already. Without it the relaxation runs a quarter of a CHP unit to feed a whole
heat pump, and branch and bound has to undo that step by step.
"""

from collections.abc import Sequence

import cvxpy as cp

from heatpilot.model.messages import RUNNING
from heatpilot.policies.milp.block import Block

# Of more units one nearly always runs, and the rows would only slow the LP.
_MOST_UNITS = 4


def tighten_purchase(meter: Block, behind: Sequence[Block], bought_mw: cp.Expression) -> None:
    generators = [block for block in behind if min(_ends_mw(block)) < 0]
    units = [block.outputs[RUNNING] for block in generators if RUNNING in block.outputs]
    others = [block for block in generators if RUNNING not in block.outputs]
    if not 0 < len(units) <= _MOST_UNITS or any(max(_ends_mw(block)) > 0 for block in others):
        return  # with a battery, a unit may feed what counts here as generation
    unfed_mw = []
    for block in behind:
        if block.most_electricity_mw is not None:
            unfed_mw.append(meter.variable())
            fed_mw = meter.times(block.most_electricity_mw, sum(units))
            meter.require(unfed_mw[-1] >= block.outputs["electricity_mw"] - fed_mw)
    if unfed_mw:
        meter.require(bought_mw >= sum(unfed_mw) + sum(block.outputs["electricity_mw"] for block in others))


def _ends_mw(block: Block) -> list[float]:
    """The electricity at either end of each actuator's range."""
    return [
        end * one.electricity_per_unit for one in block.site.rated[block.name] for end in (one.low, one.high)
    ]
