"""Turns the plan's current step into targets that meet the measured load."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from heatpilot.controller.absorption import absorb_error
from heatpilot.controller.allowances import await_starts, keep_idle, limit_lead, probe, spare_room_for_noise
from heatpilot.controller.estimation.response import REPLANNED, TrackingFault, least_telling
from heatpilot.controller.sent import Sent
from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.assets.base import Asset
from heatpilot.model.conditions import derive
from heatpilot.model.limits import TOLERANCE_MW, ramp_start
from heatpilot.model.messages import RUNNING
from heatpilot.model.plan import Plan
from heatpilot.model.reserves import held_column
from heatpilot.model.series_names import PEAK_PLANNED, PRICE, of_connection
from heatpilot.model.situation import Situation, Targets
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.policies.allocation import Allocation
from heatpilot.policies.lever import Lever, hold, levers_of


def track(
    plan: Plan | None,
    step: int | None,
    situation: Situation,
    held: Mapping[str, float | None],
    faults: Mapping[str, TrackingFault],
    sent: Sent,
) -> Targets:
    """Start from the plan; spread the load's error over running producers, then stores, then starts.

    Without a plan, all the assets to command must be `held`. A value of None holds it at rest.
    """
    site = situation.site
    levers = []
    for name, actuators in situation.actuators.items():
        connection, state = site.assets[name].connection, situation.states[name]
        if name in faults:  # it is counted on for what it does, not for what it is told
            state = replace(state, last_command=None, capacity_mw=math.inf)
        elif state.capacity_mw < math.inf and state.last_command is not None and name not in held:
            state = replace(
                state, last_command={p: min(v, state.capacity_mw) for p, v in state.last_command.items()}
            )
        own = levers_of(name, connection, actuators, state, situation.now_s, situation.timing)
        main = own[0]
        if (switch := sent.unconfirmed.get(name)) is not None:
            # An order waits only for the run time that the switch may have begun.
            run_s = main.actuator.min_up_s if switch.runs else main.actuator.min_down_s
            if name not in held or situation.now_s < switch.time_s + run_s + situation.timing.life_s:
                main.keep_to(switch.runs)
        for lever in own:
            actuator = lever.actuator
            if actuator.electricity_per_unit:
                lever.claimed = sent.highest(name, actuator.point, state)
            if name not in held and plan is not None and step is not None:
                _follow_plan(lever, state, plan, step, situation.now_s)
        if (asset := site.assets[name]).steered_indirectly:
            _pair(asset, own, held, name)
        elif name in held:
            hold(own, held[name])
        elif name in faults:
            hold(own, faults[name].measured)
        elif state.starting and state.last_command is not None:  # a start is seen through, and not wound up
            wanted = max(main.value, least_telling(main.actuator))
            main.fix_near(min(wanted, state.last_command[main.actuator.point]))
        levers += own
    if plan is not None and step is not None:
        levers = _meet_load(levers, plan, step, situation, {*held, *faults}, sent)
    targets: Targets = {}
    for lever in levers:
        targets.setdefault(lever.asset, {})[lever.actuator.point] = lever.value
    for name in faults.keys() & targets.keys():
        state, actuator = situation.states[name], situation.actuators[name][0]
        lever = Lever(
            name, "", actuator, replace(state, capacity_mw=math.inf), situation.now_s, situation.timing
        )
        lever.fix_near(faults[name].told)
        targets[name][actuator.point] = lever.value
    for name, values in targets.items():
        if (asset := site.assets[name]).steered_indirectly:
            values.update(asset.annotate(values, situation.actuators[name]))
    return targets


def _follow_plan(lever: Lever, state: AssetState, plan: Plan, step: int, now_s: float) -> None:
    actuator, columns = lever.actuator, plan.assets[lever.asset]
    if actuator.start_s:  # too slow to start or stop for an error of the load
        lever.keep_to(columns[RUNNING][step] > 0.5)
    elif state.start_delay_s and actuator.min_on:  # started early, so that its heat comes when it is planned
        ready = plan.grid.index_at(now_s + state.start_delay_s)
        is_due = ready is not None and ready > step and columns[actuator.point][ready] > actuator.min_on / 2
        if is_due or (
            RUNNING in columns
            and columns[RUNNING][step] > 0.5
            and not columns[actuator.point][step] > actuator.min_on / 2
        ):
            lever.keep_to(True)
    limit_lead(lever, state)
    planned = planned_value(plan, step, lever.asset, actuator)
    # A plan knows a reduced capacity only as it was when that was worth a new plan.
    at_capacity = actuator.role is Role.PRODUCER and planned > state.capacity_mw - REPLANNED * actuator.high
    lever.move_near(math.inf if at_capacity else planned)


def _pair(asset: Asset, own: list[Lever], held: Mapping[str, float | None], name: str) -> None:
    """Its power is what its first actuator brings about, in the conditions and the state of now."""
    main, power = own
    if name in held:
        hold([main], held[name])
    (power.fix_near if name in held else power.move_near)(asset.power_at(main.value, power.actuator))


def planned_value(plan: Plan, step: int, name: str, actuator: Actuator) -> float:
    """An error in the forecast of the rest is no order: it never takes the value further from the rest."""
    value = float(plan.assets[name][actuator.point][step])
    if actuator.rest_series is None or actuator.rest_series not in plan.series:
        return value
    moved = value + actuator.rest - float(plan.series[actuator.rest_series][step])
    return sorted((value, moved, actuator.rest))[1]


def _meet_load(
    levers: list[Lever], plan: Plan, step: int, situation: Situation, held: Collection[str], sent: Sent
) -> list[Lever]:
    site = situation.site
    load_mw = {}
    for network, table in site.heat_networks.items():
        forecast = {
            name: float(plan.series[name][step]) for name in table.series_needed() if name in plan.series
        }
        known_mw = table.load_mw({**forecast, **situation.measured})
        load_mw[network] = float(
            plan.networks[network].load_mw[step]
            if known_mw is None
            else known_mw * (1 + situation.load_errors.get(network, 0.0))
        )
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
    allocation.dead_bands_mw = situation.dead_bands_mw
    await_starts(allocation, plan, step, situation, held)
    allocation.idle = {lever for lever in levers if lever.value <= TOLERANCE_MW}
    spared = spare_room_for_noise(allocation, situation, held)
    allocation.balance()
    keep_idle(allocation, spared, held, sent)
    absorb_error(allocation, plan, step)
    if limits and max(map(abs, allocation.gap_mw.values())) > TOLERANCE_MW:  # heat comes first
        for lever, (low, high, may_stop) in limits.items():
            lever.low, lever.high, lever.may_stop = low, high, may_stop
        allocation.balance()
    allocation.make_up({lever: lag for lever in levers if (lag := _lag(lever, situation))})
    probe(allocation, situation, held)

    # A silent producer is probably covering what seems to be missing. Only the plant can tell, and on
    # local control a store spends its reserve only if heat really is short.
    silent = {
        asset.network
        for name, asset in site.assets.items()
        if name not in situation.states and asset.offer({})
    }
    for network in silent:
        if network in allocation.in_need or allocation.is_short(network):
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
    start = ramp_start(actuator, situation.states[lever.asset])
    move = 0.0 if start is None else min(max(lever.value - max(start, actuator.min_on), -reach), reach)
    return move * abs(move) / (2 * reach)
