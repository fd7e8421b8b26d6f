"""Between plans, lets stores of electricity take up what would otherwise be an imbalance."""

from heatpilot.model.plan import ABSORB_FROM, ABSORB_TO, Plan
from heatpilot.model.series_names import COMMITTED, POSITION
from heatpilot.policies.allocation import Allocation


def absorb_error(allocation: Allocation, plan: Plan, step: int) -> None:
    """Only the part of the error that leads away from the position, and only within the plan's band."""
    if COMMITTED not in plan.series or not plan.series[COMMITTED][step]:
        return
    planned_mw = sum(float(columns["electricity_mw"][step]) for columns in plan.assets.values())
    hours = float(plan.grid.hours[step])
    for lever in allocation.levers:
        columns = plan.assets[lever.asset]
        if ABSORB_FROM not in columns or lever.actuator.electricity_per_unit != 1:
            continue
        drawn_mw = sum(allocation.import_mw.values())
        least_mw, most_mw = sorted((drawn_mw, planned_mw))
        change_mw = min(max(float(plan.series[POSITION][step]), least_mw), most_mw) - drawn_mw
        level_mwh = float(columns["level_mwh"][step])
        down_mw = min(float(columns[ABSORB_FROM][step]) - level_mwh, 0.0) / hours
        up_mw = max(float(columns[ABSORB_TO][step]) - level_mwh, 0.0) / hours
        value = lever.value + min(max(change_mw, down_mw), up_mw)
        allocation.set(lever, max(min(value, allocation.headroom(lever)), lever.low))
