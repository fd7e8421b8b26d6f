"""Whether the plant is where its plan expected it, so that a new solve would find nothing new."""

import math
from collections.abc import Mapping

from heatpilot.model.messages.decoded import RUNNING
from heatpilot.model.plan import Plan, PlanStatus
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Snapshot

LEVEL_TOLERANCE = 0.002  # of a store's capacity
SERIES_TOLERANCE = 0.1  # of the plan's value for a load, or for any other measurement but a temperature
TEMPERATURE_TOLERANCE_K = 2.0
# A plan's end comes nearer as it ages, so it serves for no more than this share of its horizon.
_LASTING_SHARE = 0.25
# The rules are coarser than an optimum, so it takes a larger departure to change their course.
_RULES_LEVEL_TOLERANCE = 0.02
_RULES_SERIES_FACTOR = 3.0
_MOST_RULES_STEPS = 6


def kept_until_s(plan: Plan, snapshot: Snapshot) -> float:
    """From then on a new plan is due, whatever the plant does."""
    if snapshot.holds or not (lasts_s := kept_for_s(snapshot.site, plan.status)):
        return -math.inf
    began_s = float(plan.grid.edges_s[1]) - snapshot.site.control.step_s
    return min(began_s + lasts_s, plan.estimated_from_s.get(PRICE, math.inf))


def kept_for_s(site: Site, status: PlanStatus) -> float:
    """At most. The simpler rules stand for an operator who decides by the load of the moment."""
    control = site.control
    by_rules = status == "rules" and control.chp_rule == "economic"
    if not (by_rules or status == "optimal") or _needs_every_plan(site):
        return 0.0
    lasts_s = min(control.replan_every_s, _LASTING_SHARE * control.horizon_s)
    lasts_s = min(lasts_s, control.fine_horizon_s or math.inf)
    return min(lasts_s, _MOST_RULES_STEPS * control.step_s) if by_rules else lasts_s


def _needs_every_plan(site: Site) -> bool:
    """It has commitments or states that the levels and run states below do not show."""
    return bool(
        site.market.has_position
        or site.reserves
        or site.peak_connections
        or site.quotas
        or any(table.ride_through_s for table in site.heat_networks.values())
        or not all(asset.shows_course for asset in site.assets.values())
    )


def is_on_course(
    plan: Plan, step: int, site: Site, states: Mapping[str, AssetState], measured: Mapping[str, float]
) -> bool:
    """As a later step of the plan begins."""
    by_rules = plan.status == "rules"
    factor = _RULES_SERIES_FACTOR if by_rules else 1.0
    level_tolerance = _RULES_LEVEL_TOLERANCE if by_rules else LEVEL_TOLERANCE
    for name in measured.keys() & site.series_needed:
        planned = float(plan.series[name][step])
        tolerance = TEMPERATURE_TOLERANCE_K if name.endswith("_c") else SERIES_TOLERANCE * abs(planned)
        if abs(measured[name] - planned) > factor * tolerance:
            return False
    for name, state in states.items():
        columns, reservoir = plan.assets[name], site.rated[name][0].reservoir
        if state.starting or (RUNNING in columns and state.running != (columns[RUNNING][step - 1] > 0.5)):
            return False
        if reservoir is not None and state.available:
            off_mwh = abs(state.values[reservoir.point] - columns[reservoir.point][step - 1])
            if off_mwh + abs(state.level_doubt_mwh) > level_tolerance * reservoir.max_mwh:
                return False
    return True
