"""The limits at which a setpoint stands. They are worked out as the guard works them out."""

from collections.abc import Iterator

from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.limits import level_range, must_keep_running, must_stay_off, potential, ramp_range
from heatpilot.model.time import MINUTE_S, format_duration
from heatpilot.reports.explain.moment import Moment, quantity

Limit = tuple[str, str]  # its name, and a sentence


def slack(actuator: Actuator) -> float:
    """A smaller difference is rounding."""
    return max(1e-5 * (actuator.high - actuator.low), 1e-6)


def binding_limits(moment: Moment, name: str, actuator: Actuator, value: float) -> Iterator[Limit]:
    yield from _own_limits(moment, name, actuator, value)
    yield from _level_limits(moment, name, actuator, value)
    yield from _grid_limits(moment, name, actuator, value)


def _own_limits(moment: Moment, name: str, actuator: Actuator, value: float) -> Iterator[Limit]:
    situation, now_s, point, near = moment.cycle.situation, moment.now_s, actuator.point, slack(actuator)
    state = situation.states[name]
    if actuator.role is not Role.CEILING:
        if value >= state.capacity_mw - near and actuator.role is Role.PRODUCER:
            most = quantity(state.capacity_mw, point)
            yield "capacity", f"It has been giving at most {most}, and is told more so that a recovery shows."
        elif value >= actuator.high - near:
            what = "upper limit" if actuator.role is Role.FOLLOWER else "capacity"
            yield "capacity", f"It is at its {what} of {quantity(actuator.high, point)}."
        elif value <= actuator.low + near and actuator.low != actuator.rest:
            what = "fastest charge" if actuator.role is Role.STORE else "lower limit"
            yield "capacity", f"It is at its {what} of {quantity(actuator.low, point)}."
    if actuator.min_on and abs(value - actuator.min_on) <= near:
        yield "minimum load", f"It is at its minimum load of {quantity(actuator.min_on, point)}."
        if must_keep_running(actuator, state, now_s):
            until, least = moment.clock(state.since_s + actuator.min_up_s), format_duration(actuator.min_up_s)
            yield "minimum up time", f"It may not stop before {until}: its minimum up time is {least}."
    elif actuator.min_on and value <= near and must_stay_off(actuator, state, now_s):
        until, least = moment.clock(state.since_s + actuator.min_down_s), format_duration(actuator.min_down_s)
        yield "minimum down time", f"It may not start before {until}: its minimum down time is {least}."
    for verb, edge in zip(("fall", "rise"), ramp_range(actuator, state, situation.timing), strict=True):
        if abs(value - edge) <= near and actuator.low < edge < actuator.high:
            rate = quantity(actuator.ramp_per_s * MINUTE_S, point)
            yield "ramp", f"It cannot {verb} faster: its ramp is {rate} a minute."


def _level_limits(moment: Moment, name: str, actuator: Actuator, value: float) -> Iterator[Limit]:
    if (reservoir := actuator.reservoir) is None:
        return
    situation, near = moment.cycle.situation, slack(actuator)
    given = (actuator, situation.states[name], moment.now_s, situation.timing)
    in_mw, out_mw = sorted(end * reservoir.drain_per_unit for end in level_range(*given))
    kept_mw = max(end * reservoir.drain_per_unit for end in level_range(*given, keep_reserve=True))
    drain_mw = value * reservoir.drain_per_unit
    if reservoir.due:  # what it holds is energy owed
        if abs(drain_mw - in_mw) <= near and in_mw > near:
            yield "deadline", "It cannot draw less, or postponed energy would be late."
        elif abs(drain_mw - out_mw) <= near:
            yield "borrowing limit", "It cannot draw more without running too far ahead of its demand."
        return
    top, bottom, reserve = (
        quantity(level, "_mwh") for level in (reservoir.max_mwh, reservoir.min_mwh, reservoir.reserve_mwh)
    )
    if not value and len(situation.actuators[name]) > 1 and max(-in_mw, out_mw) > near:
        return  # it works one way only, so its rest is no limit
    if abs(drain_mw - in_mw) <= near:
        yield "store level", f"It cannot take more without passing its highest level, {top}."
    elif abs(drain_mw - out_mw) <= near:
        yield "store level", f"It cannot give more without passing its lowest level, {bottom}."
    elif abs(drain_mw - kept_mw) <= near:
        yield "reserve", f"Giving more would draw on its reserve of {reserve}, which is kept for a shortfall."
    elif drain_mw <= near and kept_mw <= 100 * near and reservoir.reserve_mwh > reservoir.min_mwh:
        yield "reserve", f"It has nothing to give above its reserve of {reserve}."
    if drain_mw > kept_mw + near:
        yield "reserve", f"It is drawing on its reserve of {reserve}."


def _grid_limits(moment: Moment, name: str, actuator: Actuator, value: float) -> Iterator[Limit]:
    situation, site, near = moment.cycle.situation, moment.site, slack(actuator)
    wanted_more = min(actuator.high, potential(actuator, situation.states[name])) > value + near
    if not actuator.electricity_per_unit or not wanted_more:
        return
    connection = site.assets[name].connection
    drawn_mw = situation.other_electricity_mw()[connection] + sum(
        min(values[other.point], potential(other, situation.states[key])) * other.electricity_per_unit
        for key, values in moment.cycle.guarded.items()
        if site.assets[key].connection == connection
        for other in situation.actuators[key]
    )
    import_mw, export_mw = situation.grid_limits_mw()[connection]
    given_mw = site.grid_limits_mw(situation.limits_mw)[connection]
    if actuator.electricity_per_unit > 0:
        way, room_mw, left_mw, limit_mw = "import", import_mw - drawn_mw, import_mw, given_mw[0]
    else:
        way, room_mw, left_mw, limit_mw = "export", export_mw + drawn_mw, export_mw, given_mw[1]
    if room_mw <= near:
        silent = ", counting what assets without telemetry may take" if left_mw < limit_mw else ""
        yield f"{way} limit", f"The grid's {way} limit of {quantity(limit_mw, '_mw')} is reached{silent}."
