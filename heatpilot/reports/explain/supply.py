"""Why a network's supply temperature is where it is."""

from collections.abc import Iterator

import numpy as np

from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.series_names import SUPPLY
from heatpilot.model.time import HOUR_S
from heatpilot.reports.explain.moment import Moment, quantity
from heatpilot.reports.explain.reasons import marginal_text

LEAST_SUPPLY = "least_supply_c"
_SAME_K = 0.3
_LOOKS_AHEAD_S = 12 * HOUR_S
_CHEAPER = 0.03  # a smaller gap between two marginal costs is no reason to shift heat


def supply_reasons(moment: Moment, name: str) -> Iterator[str]:
    """For an asset that sets a supply. It also says who has it, if the plan has not."""
    cycle, asset, plan = moment.cycle, moment.site.assets[name], moment.plan
    set_c, curve_c = cycle.guarded.get(name, {}).get(SUPPLY), moment.curve_c(asset.network)
    if set_c is None:
        why = cycle.released.get(name, "the guard withheld its setpoint")
        yield f"The supply is left to local control, because {why}."
        return
    beside = "" if curve_c is None else f", {_beside(set_c - curve_c, 'the curve')}"
    yield f"The supply {'is' if cycle.written else 'would be'} set to {_degrees(set_c)}{beside}."
    if (directive := cycle.directives.get(name)) is not None:
        yield f"An {directive.kind} decides that, and not the plan."
        return
    if isinstance(asset, PipeNetwork) and (silent := asset.silent_points(cycle.inputs.states[name].values)):
        yield f"It keeps to the curve while {' and '.join(silent)} {'are' if silent[1:] else 'is'} silent."
        return
    if plan is None:
        return
    if plan.status == "rules":
        yield "A plan by rules follows the curve."
    elif isinstance(asset, PipeNetwork):
        yield from _limits(moment, plan, name, asset)
    else:
        yield from _shifting(moment, plan, name)


def _limits(moment: Moment, plan: Plan, name: str, asset: PipeNetwork) -> Iterator[str]:
    columns, step = plan.assets[name], moment.step
    if LEAST_SUPPLY not in columns:
        return
    least_c, planned_c = columns[LEAST_SUPPLY], columns[SUPPLY][step]
    by = int(columns["least_by"][step])
    if by == -3:
        return
    need = _need(moment, plan, name, asset, step)
    if planned_c <= least_c[step] + _SAME_K:
        yield f"The plan has the lowest supply that {need}."
        return
    above = f"{planned_c - least_c[step]:.1f} K above the {_degrees(least_c[step])}"
    yield f"The plan is {above} that {need}."
    yield from _shifting(moment, plan, name)


def _need(moment: Moment, plan: Plan, name: str, asset: PipeNetwork, step: int) -> str:
    return "x"


def _shifting(moment: Moment, plan: Plan, name: str) -> Iterator[str]:
    """Said only where the plan's own costs bear it out."""
    step, network = moment.step, moment.site.assets[name].network
    heat_mw, cost = plan.assets[name]["heat_mw"], plan.networks[network].marginal_eur_mwh
    if abs(heat_mw[step]) <= NEGLIGIBLE_MW:
        return
    yield from ()


def _beside(difference_k: float, other: str) -> str:
    if abs(difference_k) < 0.05:
        return f"on {other}"
    return f"{abs(difference_k):.1f} K {'above' if difference_k > 0 else 'below'} {other}"


def _degrees(value_c: float) -> str:
    return f"{value_c:.1f} °C"
