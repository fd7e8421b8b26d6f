"""The account of one asset in one cycle. It goes by actuators."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.cycle import Cycle
from heatpilot.model.limits import delivering_share, potential
from heatpilot.model.site.outages import NEVER_S
from heatpilot.model.time import format_duration, format_time
from heatpilot.reports.explain.fleet import fleet_reasons
from heatpilot.reports.explain.moment import Moment, PastCycles, quantity
from heatpilot.reports.explain.reasons import (
    binding_limits,
    cost_reasons,
    own_costs_eur_mwh,
    slack,
    store_reasons,
)
from heatpilot.reports.explain.supply import supply_reasons

# A device that is within this share of its range from a setpoint is following it.
_FOLLOWS_WITHIN = 0.02


def explain_asset(moment: Moment, before: Cycle | None, journal: PastCycles, name: str) -> dict[str, Any]:
    """`before` is the cycle before, if its setpoints were still valid."""
    cycle, asset = moment.cycle, moment.site.assets[name]
    state, directive = cycle.inputs.states.get(name), cycle.directives.get(name)
    actuators = cycle.inputs.actuators.get(name) or asset.actuators(cycle.inputs.measured)
    reasons, directive_data = [], None
    if directive is not None:
        held = f"holds it at {quantity(directive.value, actuators[0].point)}"
        if name not in cycle.guarded or not cycle.written:
            held = held.replace("holds", "would hold")
        reasons.append(
            f"{directive.kind.capitalize()} {directive.id} by {directive.signed.author} {held} "
            f'until {moment.clock(directive.end_s)}: "{directive.signed.reason}".'
        )
        if directive.is_planned:
            until = "for good" if directive.end_s == NEVER_S else f"until {moment.clock(directive.end_s)}"
            reasons[-1] = f'By the site file it is out of service {until}: "{directive.signed.reason}".'
        directive_data = {
            "id": directive.id,
            "kind": directive.kind,
            "value": directive.value,
            "start": format_time(directive.start_s),
            "end": format_time(directive.end_s),
            **asdict(directive.signed),
        }
    if name in cycle.activated:
        drawn = quantity(sum(cycle.activated[name].values()), "electricity_mw")
        reasons.append(
            f"A reserve that it provides is activated, which asks it to draw {drawn} of electricity."
        )
    if asset.sets_supply and name in cycle.guarded:
        reasons += supply_reasons(moment, name)
    if name in cycle.guarded and directive is None and name not in cycle.activated:
        reasons += fleet_reasons(moment, name)
    if name in cycle.released and not (directive and directive.is_planned):
        reasons.append(f"It gets no setpoint and is left to local control, because {cycle.released[name]}.")
    if state is not None:
        chosen = cycle.guarded.get(name, {}) if directive is None else {}
        reasons += asset.describe(state.values, chosen, quantity)
    actions = [action for action in cycle.guard_actions if action.asset == name]
    for action in actions:
        wanted = f"{action.point} of {quantity(action.wanted, action.point)}"
        reasons.append(
            f"The guard withheld {wanted} ({action.limit}), which leaves it to local control."
            if action.allowed is None
            else f"The guard changed {wanted} to {quantity(action.allowed, action.point)} ({action.limit})."
        )
    shown = {} if state is None else asset.shown(state.values)
    return {
        "kind": asset.kind,
        "mode": cycle.modes[name],
        "directive": directive_data,
        "released": cycle.released.get(name),
        "guard_actions": [asdict(action) for action in actions],
        "measured": shown,
        "calculated": [point for point in shown if point not in asset.points()],
        "reasons": reasons,
        "points": {a.point: _explain_point(moment, before, journal, name, a) for a in actuators},
    }


def _explain_point(
    moment: Moment, before: Cycle | None, journal: PastCycles, name: str, actuator: Actuator
) -> dict[str, Any]:
    cycle, point = moment.cycle, actuator.point
    state = cycle.inputs.states.get(name)
    planned, measured = moment.planned(name, point), state.values.get(point) if state else None
    target, value = cycle.targets.get(name, {}).get(point), cycle.guarded.get(name, {}).get(point)
    limits = [] if value is None else list(binding_limits(moment, name, actuator, value))
    reasons: list[str] = []
    if value is not None and name not in cycle.directives and name not in cycle.activated:
        reasons += cost_reasons(moment, name, actuator)
        reasons += store_reasons(moment, journal, name, actuator, value)
        reasons += _role_reasons(moment, name, actuator, value)
        if planned is not None and target is not None:
            reasons += _departure(moment, name, actuator, target - planned)
    reasons += (text for _, text in limits)
    earlier = before.guarded.get(name, {}).get(point) if before is not None and before.written else None
    if earlier is not None and measured is not None and actuator.role is not Role.CEILING:
        if abs(measured - earlier) > max(_FOLLOWS_WITHIN * (actuator.high - actuator.low), actuator.deadband):
            reasons.append(f"The reading departs from its previous setpoint, {quantity(earlier, point)}.")
        elif value is not None and abs(earlier - value) > _FOLLOWS_WITHIN * abs(value) + slack(actuator):
            reasons.append(f"The reading predates this setpoint; the last was {quantity(earlier, point)}.")
    return {
        "planned": planned,
        "target": target,
        "guarded": value,
        "sent": value if cycle.written else None,
        "measured": measured,
        "previous_setpoint": earlier,
        "own_cost_eur_mwh": next(iter(own_costs_eur_mwh(moment, name, actuator)), None),
        "limits": [limit for limit, _ in limits],
        "reasons": reasons,
    }


def _role_reasons(moment: Moment, name: str, actuator: Actuator, value: float) -> Iterator[str]:
    planned = moment.planned(name, actuator.point)
    if (
        actuator.role in (Role.FOLLOWER, Role.SPARE)
        and planned is not None
        and abs(planned - value) <= slack(actuator)
    ):
        yield "It follows the plan."
    if actuator.apart_from_main and (worth := -actuator.steer_eur_per_unit_h):
        side, verb = ("below", "worth") if worth > 0 else ("above", "charged")
        yield (
            f"The ground is {side} its seasonal target, so electricity that is injected is "
            f"{verb} {moment.per_mwh(abs(worth))}. That steers the plan, and is no money."
        )
    if actuator.apart_from_main and not value and any(moment.cycle.guarded[name].values()):
        yield "It cannot inject while it extracts."
    inputs = moment.cycle.inputs
    if value and delivering_share(actuator, inputs.states[name], inputs.now_s, inputs.timing) < 1:
        yield f"It is starting up, which takes {format_duration(actuator.start_s)}, and gives nothing yet."
    elif value and inputs.states[name].starting:
        yield "It has been told to start and gives nothing yet, so its command is held and others cover."
    if actuator.role is Role.COOLER:
        yield (
            f"It gets rid of {quantity(value, actuator.point)} of surplus heat."
            if value > slack(actuator)
            else "There is no surplus heat to get rid of."
        )
    elif actuator.role is Role.CEILING and actuator.heat_per_unit:
        has = quantity(potential(actuator, inputs.states[name]), actuator.point)
        yield (
            f"Its heat must be taken, and it has {has}."
            if value
            else "It is shut for an outage in this step."
        )
    elif actuator.role is Role.CEILING:
        state = moment.cycle.inputs.states[name]
        possible = potential(actuator, state)
        if value < possible - slack(actuator):
            yield f"It is curtailed: it could give {quantity(possible, actuator.point)}."
            if moment.price_eur_mwh is not None and moment.price_eur_mwh < 0:
                price = moment.per_mwh(moment.price_eur_mwh)
                yield f"Electricity that is sold costs money: the price is {price}."
        elif actuator.potential_point in state.values or value > possible + slack(actuator):
            yield f"It is not curtailed: all of its {quantity(possible, actuator.point)} is allowed."


def _departure(moment: Moment, name: str, actuator: Actuator, change: float) -> Iterator[str]:
    """The tracker's change to the plan, and the other departures from it that call for such a change."""
    if abs(change) <= 100 * slack(actuator) or actuator.role is Role.CEILING or moment.plan is None:
        return
    causes, cycle = [], moment.cycle
    for network, per_unit in actuator.heat_per_unit:
        if network not in moment.plan.networks or actuator.role is Role.FOLLOWER:
            continue
        # A cause has the right sign and 1 % of the size, and does not read as zero.
        least_mw2 = abs(change * per_unit) * max(0.01 * abs(change * per_unit), 0.005)
        load_mw = moment.measured_load_mw(network)
        error_mw = 0.0 if load_mw is None else load_mw - moment.plan.networks[network].load_mw[moment.step]
        if error_mw * change * per_unit > least_mw2:
            causes.append(f"the load is {_more_or_less(error_mw, '_mw')}")
        if (share := cycle.inputs.load_errors.get(network, 0.0)) * change * per_unit > 0:
            causes.append(f"the load meter seems to read {abs(share):.1%} {'low' if share > 0 else 'high'}")
        for key, other in moment.site.assets.items():
            planned_mw, state = moment.planned(key, "heat_mw"), cycle.inputs.states.get(key)
            given_mw = cycle.targets.get(key, state.values if state else {}).get("heat_mw")
            if key in moment.site.must_take and state is not None:
                given_mw = potential(moment.site.rated[key][0], state)
            if key == name or other.network != network or planned_mw is None or given_mw is None:
                continue
            if (planned_mw - given_mw) * change * per_unit > least_mw2:
                causes.append(f"{key} gives {_more_or_less(given_mw - planned_mw, '_mw')}")
    since = f", as {' and '.join(causes)}" if causes else ""
    yield f"It is asked for {_more_or_less(change, actuator.point)}{since}."


def _more_or_less(change: float, point: str) -> str:
    return f"{quantity(abs(change), point)} {'more' if change > 0 else 'less'} than planned"
