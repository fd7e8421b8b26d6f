"""The last word on every setpoint. It knows limits and measurements, and nothing of prices or plans."""

import math
from collections.abc import Iterator

from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.cycle import GuardAction
from heatpilot.model.limits import (
    TOLERANCE_MW,
    delivering_share,
    level_range,
    must_keep_running,
    must_stay_off,
    potential,
    ramp_range,
)
from heatpilot.model.situation import Situation, Targets

# A smaller correction is rounding: it is made, but not reported.
_NOTABLE = 1e-4


def guard(targets: Targets, situation: Situation) -> tuple[Targets, list[GuardAction]]:
    """The targets that may be sent, and what was changed. An asset left out returns to local control."""
    safe: Targets = {}
    actions: list[GuardAction] = []
    for name, wanted in targets.items():
        values = {}
        for actuator in situation.actuators[name]:
            value = wanted.get(actuator.point, math.nan)
            if not math.isfinite(value):
                actions.append(GuardAction(name, actuator.point, "not a finite number", value, None))
                break
            for limit, allowed in _corrections(value, name, actuator, situation):
                if abs(allowed - value) > _NOTABLE:
                    actions.append(GuardAction(name, actuator.point, limit, value, allowed))
                value = allowed
            values[actuator.point] = value
        else:
            safe[name] = values
    for connection, limits_mw in situation.grid_limits_mw().items():
        for direction, limit_mw in zip((1, -1), limits_mw, strict=True):
            if limit_mw < math.inf:
                actions += _hold_grid_limit(safe, situation, connection, limit_mw, direction)
    for name, values in safe.items():
        main, *others = situation.actuators[name]
        for actuator in others:
            value, most = values[actuator.point], values[main.point] * actuator.share_of_main
            if actuator.share_of_main < math.inf and value > most:
                values[actuator.point] = most
                if value - most > _NOTABLE:
                    actions.append(GuardAction(name, actuator.point, f"share of {main.point}", value, most))
    return safe, actions


def _corrections(
    value: float, name: str, actuator: Actuator, situation: Situation
) -> Iterator[tuple[str, float]]:
    """Each limit that changes the value, with the result. A later one outranks an earlier one."""
    state, now_s, timing = situation.states[name], situation.now_s, situation.timing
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
    safe: Targets, situation: Situation, connection: str, limit_mw: float, direction: int
) -> list[GuardAction]:
    """Turn down what draws (direction 1) or feeds in (-1), as far as each unit's own limits allow."""
    excess_mw = direction * situation.other_electricity_mw()[connection] - limit_mw
    culprits = []
    for name, values in safe.items():
        if situation.site.assets[name].connection == connection:
            for actuator in situation.actuators[name]:
                state = situation.states[name]
                acting = min(values[actuator.point], potential(actuator, state))
                delivering = delivering_share(actuator, state, situation.now_s, situation.timing)
                per_unit = direction * actuator.electricity_per_unit * delivering
                excess_mw += acting * per_unit
                if per_unit > 0:
                    culprits.append((name, actuator, acting, per_unit))
    # What gives the least heat for its electricity goes first.
    culprits.sort(key=lambda culprit: (culprit[1].role is Role.PRODUCER, -culprit[3]))
    actions = []
    for name, actuator, acting, per_unit in culprits:
        if excess_mw <= TOLERANCE_MW:
            break
        wanted = acting - excess_mw / per_unit
        allowed = wanted = 0.0 if 0 < wanted < actuator.min_on - _NOTABLE else wanted
        for _, corrected in _corrections(wanted, name, actuator, situation):
            allowed = corrected
        if allowed < acting:
            if acting - allowed > _NOTABLE:
                limit = "import limit" if direction > 0 else "export limit"
                actions.append(GuardAction(name, actuator.point, limit, safe[name][actuator.point], allowed))
            safe[name][actuator.point] = allowed
            excess_mw -= (acting - allowed) * per_unit
    return actions
