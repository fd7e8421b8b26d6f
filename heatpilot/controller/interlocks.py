"""Limits that join an asset's setpoints or turn on their sign. They complete the guard."""

from dataclasses import replace

from heatpilot.model.actuator import Actuator
from heatpilot.model.cycle import GuardAction
from heatpilot.model.limits import TOLERANCE_MW, potential
from heatpilot.model.situation import Situation, Targets

# A smaller correction is rounding: it is made, but not reported.
_NOTABLE = 1e-4


def straightened(situation: Situation, targets: Targets) -> Situation:
    """With each curve replaced by the line to its target, so that electricity is in proportion again."""
    curved = {
        name: tuple(_through(actuator, targets.get(name, {}).get(actuator.point, 0.0)) for actuator in own)
        for name, own in situation.actuators.items()
        if own[0].curve is not None
    }
    return replace(situation, actuators={**situation.actuators, **curved}) if curved else situation


def _through(actuator: Actuator, value: float) -> Actuator:
    if actuator.curve is None:
        return actuator
    value = min(value, actuator.high) if value > TOLERANCE_MW else TOLERANCE_MW
    per_unit = actuator.electricity_mw(value) / value
    fuel_eur = actuator.fuel_eur_per_unit_h * per_unit / actuator.electricity_per_unit
    return actuator._replace(curve=None, electricity_per_unit=per_unit, fuel_eur_per_unit_h=fuel_eur)


def interlock(safe: Targets, situation: Situation) -> list[GuardAction]:
    """Changes `safe`, and returns what it changed."""
    actions = []
    for name, values in safe.items():
        main = situation.actuators[name][0]
        for actuator in situation.actuators[name]:
            value, limit = values[actuator.point], None
            if actuator.apart_from_main and value > 0:
                if values[main.point] <= TOLERANCE_MW:
                    values[main.point] = 0.0
                else:
                    values[actuator.point], limit = 0.0, f"not together with {main.point}"
            elif actuator.takes_surplus and value < 0:
                excess_mw = _over_export_mw(safe, situation, situation.site.assets[name].connection)
                values[actuator.point], limit = min(value + excess_mw, 0.0), "export limit"
            if limit is not None and abs(values[actuator.point] - value) > _NOTABLE:
                actions.append(GuardAction(name, actuator.point, limit, value, values[actuator.point]))
    return actions


def _over_export_mw(safe: Targets, situation: Situation, connection: str) -> float:
    drawn_mw = situation.other_electricity_mw()[connection] + sum(
        actuator.electricity_mw(min(values[actuator.point], potential(actuator, situation.states[name])))
        for name, values in safe.items()
        if situation.site.assets[name].connection == connection
        for actuator in situation.actuators[name]
    )
    return max(-drawn_mw - situation.grid_limits_mw()[connection][1], 0.0)
