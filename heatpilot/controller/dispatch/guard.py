"""Clamps every setpoint. It knows limits and measurements, and nothing of prices or plans.

A store's level must stay within its limits for the setpoint's whole life. Under a grid limit, what gives
the least heat for its electricity is lowered first.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.cycle import DispatchInputs, GuardAction, Targets
from heatpilot.model.limits import (
    TOLERANCE_MW,
    delivering_share,
    level_range,
    must_keep_running,
    must_stay_off,
    potential,
    ramp_range,
)

# A smaller correction is rounding: it is made, but not reported.
_NOTABLE = 1e-4


def guard(
    targets: Targets, inputs: DispatchInputs, out_of_service: Collection[str] = ()
) -> tuple[Targets, list[GuardAction]]:
    """The targets that may be sent, and what was changed. An asset left out returns to local control."""
    safe: Targets = {}
    actions: list[GuardAction] = []
    for name, wanted in targets.items():
        values = {}
        for actuator in inputs.actuators[name]:
            value = wanted.get(actuator.point, math.nan)
            if not math.isfinite(value):
                actions.append(GuardAction(name, actuator.point, "not a finite number", value, None))
                break
            for limit, allowed in _corrections(value, name, actuator, inputs):
                if abs(allowed - value) > _NOTABLE:
                    actions.append(GuardAction(name, actuator.point, limit, value, allowed))
                value = allowed
            values[actuator.point] = value
        else:
            safe[name] = values
    for connection, limits_mw in inputs.grid_limits_mw().items():
        for direction, limit_mw in zip((1, -1), limits_mw, strict=True):
            if limit_mw < math.inf:
                actions += _hold_grid_limit(safe, inputs, connection, limit_mw, direction, out_of_service)
    for name, values in safe.items():
        main = inputs.actuators[name][0]
        for actuator in inputs.actuators[name][1:]:
            value, most = values[actuator.point], values[main.point] * actuator.share_of_main
            if actuator.share_of_main < math.inf and value > most:
                values[actuator.point] = most
                if value - most > _NOTABLE:
                    actions.append(GuardAction(name, actuator.point, f"share of {main.point}", value, most))
    return safe, actions


def _corrections(
    value: float, name: str, actuator: Actuator, inputs: DispatchInputs
) -> Iterator[tuple[str, float]]:
    """Each limit that changes the value, with the result. A later one outranks an earlier one."""
    state, now_s, timing = inputs.states[name], inputs.now_s, inputs.timing
    ranges = [("range", (actuator.low, actuator.high))]
    if actuator.min_on:
        if must_stay_off(actuator, state, now_s):
            ranges.append(("minimum down time", (0.0, 0.0)))
        elif must_keep_running(actuator, state, now_s):
            ranges.append(("minimum up time", (actuator.min_on, math.inf)))
    if actuator.ramp_per_s < math.inf:
        slowest, fastest = ramp_range(actuator, state, timing)
        if actuator.ramp_first:  # on its way back into a range that has moved is no fault
            ranges[0] = ("range", (min(actuator.low, fastest), max(actuator.high, slowest)))
        ranges.append(("ramp", (slowest, fastest)))
    for limit, (low, high) in ranges:
        if not low <= value <= high:
            yield limit, (value := min(max(value, low), high))
    if 0 < value < actuator.min_on:
        # Rounding never starts or stops a unit.
        yield (
            "minimum load",
            (value := actuator.min_on if state.running or value > actuator.min_on - _NOTABLE else 0.0),
        )
    if not actuator.ramp_first and not actuator.low <= value <= actuator.high:
        yield "range", (value := min(max(value, actuator.low), actuator.high))
    if actuator.reservoir is not None:
        low, high = level_range(actuator, state, now_s, timing)
        if not low <= value <= high:
            yield "store level", min(max(value, low), high)


def _hold_grid_limit(
    safe: Targets,
    inputs: DispatchInputs,
    connection: str,
    limit_mw: float,
    direction: int,
    out_of_service: Collection[str],
) -> list[GuardAction]:
    """Turn down what draws (direction 1) or feeds in (-1), as far as each unit's own limits allow."""
    excess_mw = direction * inputs.other_electricity_mw()[connection] - limit_mw
    culprits = []
    for name, values in safe.items():
        if inputs.site.assets[name].connection == connection:
            for actuator in inputs.actuators[name]:
                state = inputs.states[name]
                acting = min(values[actuator.point], potential(actuator, state))
                delivering = delivering_share(actuator, state, inputs.now_s, inputs.timing)
                per_unit = direction * actuator.electricity_per_unit * delivering
                excess_mw += acting * per_unit
                # Below rest a battery feeds in, and somebody may be working on one that is out of service.
                if per_unit > 0 and name not in out_of_service:
                    culprits.append((name, actuator, acting, per_unit))
    # What gives the least heat for its electricity goes first.
    culprits.sort(key=lambda culprit: (culprit[1].role is Role.PRODUCER, -culprit[3]))
    actions = []
    for name, actuator, acting, per_unit in culprits:
        if excess_mw <= TOLERANCE_MW:
            break
        wanted = acting - excess_mw / per_unit
        allowed = wanted = 0.0 if 0 < wanted < actuator.min_on - _NOTABLE else wanted
        for _, corrected in _corrections(wanted, name, actuator, inputs):
            allowed = corrected
        if allowed < acting:
            if acting - allowed > _NOTABLE:
                limit = "import limit" if direction > 0 else "export limit"
                actions.append(GuardAction(name, actuator.point, limit, safe[name][actuator.point], allowed))
            safe[name][actuator.point] = allowed
            excess_mw -= (acting - allowed) * per_unit
    return actions


# Limits that join an asset's setpoints or turn on their sign. They complete the guard.


def straightened(inputs: DispatchInputs, targets: Targets) -> DispatchInputs:
    """With each curve replaced by the line to its target, so that electricity is in proportion again."""
    curved = {
        name: tuple(_through(actuator, targets.get(name, {}).get(actuator.point, 0.0)) for actuator in own)
        for name, own in inputs.actuators.items()
        if own[0].curve is not None
    }
    return replace(inputs, actuators={**inputs.actuators, **curved}) if curved else inputs


def _through(actuator: Actuator, value: float) -> Actuator:
    if actuator.curve is None:
        return actuator
    value = min(value, actuator.high) if value > TOLERANCE_MW else TOLERANCE_MW
    per_unit = actuator.electricity_mw(value) / value
    upkeep_eur = actuator.upkeep_eur_per_unit_h
    fuel_eur = (
        actuator.fuel_eur_per_unit_h - upkeep_eur
    ) * per_unit / actuator.electricity_per_unit + upkeep_eur
    return actuator._replace(curve=None, electricity_per_unit=per_unit, fuel_eur_per_unit_h=fuel_eur)


def interlock(safe: Targets, inputs: DispatchInputs) -> list[GuardAction]:
    """Changes `safe`, and returns what it changed."""
    actions = []
    for name, values in safe.items():
        main = inputs.actuators[name][0]
        for actuator in inputs.actuators[name]:
            value, limit = values[actuator.point], None
            if actuator.apart_from_main and value > 0:
                if values[main.point] <= TOLERANCE_MW:
                    values[main.point] = 0.0
                else:
                    values[actuator.point], limit = 0.0, f"not together with {main.point}"
            elif actuator.takes_surplus and value < 0:
                excess_mw = _over_export_mw(safe, inputs, inputs.site.assets[name].connection)
                values[actuator.point], limit = min(value + excess_mw, 0.0), "export limit"
            if limit is not None and abs(values[actuator.point] - value) > _NOTABLE:
                actions.append(GuardAction(name, actuator.point, limit, value, values[actuator.point]))
    return actions


def _over_export_mw(safe: Targets, inputs: DispatchInputs, connection: str) -> float:
    drawn_mw = inputs.other_electricity_mw()[connection] + sum(
        actuator.electricity_mw(min(values[actuator.point], potential(actuator, inputs.states[name])))
        for name, values in safe.items()
        if inputs.site.assets[name].connection == connection
        for actuator in inputs.actuators[name]
    )
    return max(-drawn_mw - inputs.grid_limits_mw()[connection][1], 0.0)
