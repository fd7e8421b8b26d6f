"""Gathers the alarms of the inputs, the worker and a new plan from the parts that know of them."""

from collections.abc import Collection, Iterator

from heatpilot.controller.alarms.of_inputs import feed_alarms, input_alarms, limit_alarms
from heatpilot.controller.alarms.of_pipes import pipe_alarms
from heatpilot.controller.alarms.of_plans import plan_alarms
from heatpilot.controller.commands import OperatorCommands
from heatpilot.controller.estimation.estimator import Estimator
from heatpilot.controller.inputs.inbox import Inbox
from heatpilot.controller.planning.forecaster import Forecaster
from heatpilot.controller.planning.quotas import quota_alarms
from heatpilot.controller.planning.security import security_alarms
from heatpilot.controller.trading.markets import Markets
from heatpilot.model.alarms import Alarm
from heatpilot.model.plan import Plan
from heatpilot.model.site.settings import Mode
from heatpilot.model.site.site import Site


def alarms_of_inputs(
    inbox: Inbox, estimator: Estimator, operators: OperatorCommands, standing: Collection[Alarm], now_s: float
) -> Iterator[Alarm]:
    yield from feed_alarms(inbox, now_s)
    yield from limit_alarms(inbox, now_s)
    modes: dict[str, Mode] = {**operators.modes, **dict.fromkeys(estimator.planned_out, "off")}
    yield from input_alarms(inbox, estimator.states, estimator.measured, modes, now_s)
    yield from estimator.alarms()
    yield from pipe_alarms(inbox.site, estimator.states, modes, standing)


def alarms_of_work(
    forecaster: Forecaster, markets: Markets, operators: OperatorCommands, now_s: float
) -> Iterator[Alarm]:
    if forecaster.failure is not None:
        yield Alarm("part", "forecasts", f"the forecasts were not fitted anew: {forecaster.failure}")
    if (problem := forecaster.forecast_state.model_problem) is not None:
        yield Alarm("part", "pretrained model", f"only the built-in load forecast is used; {problem}")
    yield from markets.alarms(operators, now_s)


def on_local_control(
    inbox: Inbox, estimator: Estimator, operators: OperatorCommands, now_s: float
) -> list[str]:
    """The assets that a plan takes as they are, though local control may raise them."""
    states = estimator.states
    held = {d.asset for d in operators.counted(states, now_s) if not d.is_planned} | estimator.planned_out
    local = [
        name
        for name, state in states.items()
        if state.available and operators.planned_modes[name] != "auto" and name not in held
    ]
    if inbox.longest_gap_s:  # a unit that is silent by habit is no sign of a shortfall
        local += [name for name in inbox.assets.states if name not in states and name not in held]
    return local


def alarms_of_plan(plan: Plan, site: Site, local: Collection[str]) -> list[Alarm]:
    return [*plan_alarms(plan, site, local), *security_alarms(plan, site), *quota_alarms(plan, site)]
