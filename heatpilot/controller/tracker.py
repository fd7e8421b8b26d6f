"""Turns the plan's current step into targets that meet the measured load."""

import math
from collections.abc import Mapping

import numpy as np

from heatpilot.controller.absorption import absorb_error
from heatpilot.controller.sent import Sent
from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.assets.buildings import Buildings
from heatpilot.model.conditions import derive
from heatpilot.model.limits import TOLERANCE_MW
from heatpilot.model.messages import RUNNING
from heatpilot.model.plan import Plan
from heatpilot.model.reserves import held_column
from heatpilot.model.series_names import PEAK_PLANNED, PRICE, of_connection
from heatpilot.model.situation import Situation, Targets
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.policies.allocation import Allocation
from heatpilot.policies.lever import Lever, hold, levers_of


def track(
    plan: Plan | None,
    step: int | None,
    situation: Situation,
    held: Mapping[str, float | None],
    sent: Sent,
) -> Targets:
    """Start from the plan; spread the load's error over running producers, then stores, then starts.

    Without a plan, all the assets to command must be `held`. A value of None holds it at rest.
    """
    site = situation.site
    levers = []
    for name, actuators in situation.actuators.items():
        connection, state = site.assets[name].connection, situation.states[name]
        own = levers_of(name, connection, actuators, state, situation.now_s, situation.timing)
        main = own[0]
        if name in sent.unconfirmed:
            main.keep_to(sent.unconfirmed[name].runs)
        for lever in own:
            actuator = lever.actuator
            if actuator.electricity_per_unit:
                lever.claimed = sent.highest(name, actuator.point, state)
            if name not in held and plan is not None and step is not None:
                if actuator.start_s:  # too slow to start or stop for an error of the load
                    lever.keep_to(plan.assets[name][RUNNING][step] > 0.5)
                lever.move_near(planned_value(plan, step, name, actuator))
        if isinstance(asset := site.assets[name], Buildings):
            _pair(asset, own, held, name)
        elif name in held:
            hold(own, held[name])
        levers += own
    if plan is not None and step is not None:
        levers = _meet_load(levers, plan, step, situation, held)
    targets: Targets = {}
    for lever in levers:
        targets.setdefault(lever.asset, {})[lever.actuator.point] = lever.value
    for name, values in targets.items():
        if isinstance(asset := site.assets[name], Buildings):
            values.update(asset.annotate(values, situation.actuators[name]))
    return targets


def _pair(asset: Buildings, own: list[Lever], held: Mapping[str, float | None], name: str) -> None:
    """Houses draw what their offset makes them, in the weather and the state of now."""
    offset, power = own
    if name in held:
        hold([offset], held[name])
    (power.fix_near if name in held else power.move_near)(asset.power_at(offset.value, power.actuator))


def planned_value(plan: Plan, step: int, name: str, actuator: Actuator) -> float:
    """An error in the forecast of the rest is no order: it never takes the value further from the rest."""
    value = float(plan.assets[name][actuator.point][step])
    if actuator.rest_series is None or actuator.rest_series not in plan.series:
        return value
    moved = value + actuator.rest - float(plan.series[actuator.rest_series][step])
    return sorted((value, moved, actuator.rest))[1]


def _meet_load(
    levers: list[Lever], plan: Plan, step: int, situation: Situation, held: Mapping[str, float | None]
) -> list[Lever]:
    site = situation.site
    load_mw = {}
    for network, table in site.heat_networks.items():
        forecast = {
            name: float(plan.series[name][step]) for name in table.series_needed() if name in plan.series
        }
        known_mw = table.load_mw({**forecast, **situation.measured})
        load_mw[network] = float(plan.networks[network].load_mw[step] if known_mw is None else known_mw)
    for name, state in situation.states.items():
        if name not in situation.actuators:
            for network, share in site.assets[name].heat_shares.items():
                load_mw[network] -= share * state.values.get("heat_mw", 0.0)
    price_eur_mwh = float(plan.series[PRICE][step])
    allocation = Allocation(
        site, levers, price_eur_mwh, load_mw, situation.other_electricity_mw(), situation.grid_limits_mw()
    )
    if site.has_calendar:
        allocation.take_fees(site, derive(site, {}, situation.now_s))
    allocation.caps_mw = {name: _peak_cap_mw(plan, step, situation, name) for name in situation.peaks}
    limits = _keep_headroom(levers, plan, step) if site.reserves else {}
    allocation.balance()
    absorb_error(allocation, plan, step)
    if limits and max(map(abs, allocation.gap_mw.values())) > TOLERANCE_MW:  # heat comes first
        for lever, (low, high, may_stop) in limits.items():
            lever.low, lever.high, lever.may_stop = low, high, may_stop
        allocation.balance()
    allocation.make_up({lever: lag for lever in levers if (lag := _lag(lever, situation))})

    # A silent producer is probably covering what seems to be missing. Only the plant can tell, and on
    # local control a store spends its reserve only if heat really is short.
    silent = {
        asset.network
        for name, asset in site.assets.items()
        if name not in situation.states and asset.offer({})
    }
    for network in silent:
        if network in allocation.in_need or allocation.gap_mw[network] > TOLERANCE_MW:
            stores = [lever for lever in allocation.serving(network, Role.STORE) if lever.asset not in held]
            levers = [lever for lever in levers if lever not in stores]
    return levers


def _peak_cap_mw(plan: Plan, step: int, situation: Situation, name: str) -> float:
    """The planned import, moved by what the rest of the peak's window has to spare or must make up."""
    site, now_s, peak = situation.site, situation.now_s, situation.peaks[name]
    window_s = site.grid_connections[name].peak_window_s
    end_s = floor_time(now_s, window_s) + window_s
    edges_s = np.append(now_s, plan.grid.ends_s[step : plan.grid.starts_s.searchsorted(end_s)])
    edges_s[-1] = end_s
    steps = slice(step, step + len(edges_s) - 1)
    planned_mw = np.zeros(len(edges_s) - 1)
    for key, asset in site.assets.items():
        if asset.connection == name and key in plan.assets:
            planned_mw += plan.assets[key]["electricity_mw"][steps]
    level_mw = peak.mw
    if (key := of_connection(name, PEAK_PLANNED)) in plan.series:
        level_mw = max(level_mw, float(plan.series[key][steps][-1]))
    planned_mw = np.maximum(planned_mw + peak.other_mw, 0.0)
    spare_mw_s = level_mw * window_s - peak.window_mwh * HOUR_S - planned_mw @ np.diff(edges_s)
    # A window's last seconds are not worth a jolt.
    return max(float(planned_mw[0] + spare_mw_s / max(end_s - now_s, window_s / 12)), 0.0)


def _keep_headroom(levers: list[Lever], plan: Plan, step: int) -> dict[Lever, tuple[float, float, bool]]:
    """Narrows the producers that hold reserves. Returns their limits as they were."""
    limits = {}
    for lever in levers:
        actuator, columns = lever.actuator, plan.assets[lever.asset]
        if actuator.role is not Role.PRODUCER or held_column("up") not in columns:
            continue
        less, more = (
            float(columns[held_column(d)][step] / actuator.electricity_per_unit) for d in ("up", "down")
        )
        less, more = (less, more) if actuator.electricity_per_unit > 0 else (-more, -less)
        if max(less, more) > TOLERANCE_MW:
            limits[lever] = (lever.low, lever.high, lever.may_stop)
            lever.low = max(lever.low, min(actuator.min_on + less, lever.value))
            lever.high = min(lever.high, max(actuator.high - more, lever.value))
            lever.may_stop = lever.is_stopped
    return limits


def _lag(lever: Lever, situation: Situation) -> float:
    """How far a producer's mean over the coming cycle stays behind its target while it ramps."""
    actuator = lever.actuator
    if actuator.ramp_per_s == math.inf or actuator.role is not Role.PRODUCER or not lever.value:
        return 0.0
    reach = actuator.ramp_per_s * situation.timing.cycle_s
    measured = situation.states[lever.asset].values.get(actuator.point, lever.value)
    move = min(max(lever.value - max(measured, actuator.min_on), -reach), reach)
    return move * abs(move) / (2 * reach)
