"""Turns the plan's current step into targets that meet the measured load."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from heatpilot.controller.dispatch.allowances import (
    await_starts,
    keep_idle,
    limit_lead,
    probe,
    spare_room_for_noise,
)
from heatpilot.controller.dispatch.reserves import keep_headroom, keep_reference, pin, release, starts_ahead
from heatpilot.controller.dispatch.sent import Sent
from heatpilot.controller.estimation.response import REPLANNED, TrackingFault, least_telling
from heatpilot.controller.planning.quotas import ration_dispatch, relieve_balancing
from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.assets.base import Asset
from heatpilot.model.assets.water_heaters import WANTED
from heatpilot.model.conditions import derive
from heatpilot.model.cycle import DispatchInputs, Targets
from heatpilot.model.fleet.prices import leeway_of, wanted_at_mw
from heatpilot.model.limits import TOLERANCE_MW, ramp_start
from heatpilot.model.messages.decoded import RUNNING
from heatpilot.model.plan import ABSORB_FROM, ABSORB_TO, Plan, reference_column
from heatpilot.model.series_names import COMMITTED, PEAK_PLANNED, POSITION, PRICE, of_connection
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.policies.actuator_range import ActuatorRange, hold, ranges_of
from heatpilot.policies.allocation import Allocation


def absorb_error(allocation: Allocation, plan: Plan, step: int) -> None:
    """Only the part of the error that leads away from the position, and only within the plan's band."""
    if COMMITTED not in plan.series or not plan.series[COMMITTED][step]:
        return
    planned_mw = sum(float(columns["electricity_mw"][step]) for columns in plan.assets.values())
    hours = float(plan.grid.hours[step])
    for output in allocation.outputs:
        columns = plan.assets[output.asset]
        if ABSORB_FROM not in columns or output.actuator.electricity_per_unit != 1:
            continue
        drawn_mw = sum(allocation.import_mw.values())
        least_mw, most_mw = sorted((drawn_mw, planned_mw))
        change_mw = min(max(float(plan.series[POSITION][step]), least_mw), most_mw) - drawn_mw
        level_mwh = float(columns["level_mwh"][step])
        down_mw = min(float(columns[ABSORB_FROM][step]) - level_mwh, 0.0) / hours
        up_mw = max(float(columns[ABSORB_TO][step]) - level_mwh, 0.0) / hours
        value = output.value + min(max(change_mw, down_mw), up_mw)
        allocation.set(output, max(min(value, allocation.headroom(output)), output.low))


def stores_first(allocation: Allocation, network: str) -> None:
    """Where no producer is planned between its limits, the stores are marginal: a new plan would use them."""
    producers = allocation.serving(network, Role.PRODUCER)
    if not any(output.low + TOLERANCE_MW < output.value < output.high - TOLERANCE_MW for output in producers):
        for output in allocation.serving(network, Role.STORE):
            wanted = output.value + allocation.gap_mw[network]
            allocation.set(output, max(min(wanted, allocation.headroom(output)), output.low))


def follow_bids(allocation: Allocation, plan: Plan, step: int, inputs: DispatchInputs) -> None:
    """As far as the plan leaves it open, a fleet's target is what its tanks want in this cycle."""
    for output in allocation.outputs:
        values = inputs.states[output.asset].values
        if WANTED not in values or not output.actuator.electricity_per_unit:
            continue
        if (leeway := leeway_of(plan, step, output.asset)) is not None:
            wanted_mw = min(wanted_at_mw(values, leeway.extra_eur_mwh), allocation.headroom(output))
            if leeway.may_rise if wanted_mw > output.value else leeway.may_fall:
                allocation.set(output, max(wanted_mw, output.low))


def track(
    plan: Plan | None,
    step: int | None,
    inputs: DispatchInputs,
    held: Mapping[str, float | None],
    faults: Mapping[str, TrackingFault],
    sent: Sent,
    no_start: Collection[str] = (),
    activated: Targets | None = None,
) -> Targets:
    """Start from the plan; spread the load's error over running producers, then stores, then starts.

    Without a plan, all the assets to command must be `held`. A value of None holds it at rest.
    `activated` is the electricity that providers of reserves are to draw, unless heat needs them.
    """
    site, activated = inputs.site, activated or {}
    outputs, lit = [], set()
    for name, actuators in inputs.actuators.items():
        connection, state = site.assets[name].connection, inputs.states[name]
        if name in faults:  # it is counted on for what it does, not for what it is told
            state = replace(state, last_command=None, capacity_mw=math.inf)
        elif state.capacity_mw < math.inf and state.last_command is not None and name not in held:
            state = replace(
                state, last_command={p: min(v, state.capacity_mw) for p, v in state.last_command.items()}
            )
        own = ranges_of(name, connection, actuators, state, inputs.now_s, inputs.timing)
        main = own[0]
        if (switch := sent.unconfirmed.get(name)) is not None:
            # An order waits only for the run time that the switch may have begun.
            run_s = main.actuator.min_up_s if switch.runs else main.actuator.min_down_s
            if name not in held or inputs.now_s < switch.time_s + run_s + inputs.timing.life_s:
                main.keep_to(switch.runs)
        if name in no_start and name not in held and not state.running:
            main.keep_to(False)
        for output in own:
            actuator = output.actuator
            if actuator.electricity_per_unit:
                output.claimed = sent.highest(name, actuator.point, state)
            if name not in held and plan is not None and step is not None:
                _follow_plan(output, state, plan, step, inputs.now_s)
            if name in activated and actuator.point in activated[name] and actuator.electricity_per_unit:
                output.move_near(actuator.value_drawing(activated[name][actuator.point]))
            elif (
                state.start_delay_s and name not in held and name not in faults and plan and step is not None
            ):
                lit |= {name} if starts_ahead(output, state, plan, step, inputs.now_s) else set()
        if (asset := site.assets[name]).steered_indirectly:
            _pair(asset, own, held, name)
        elif name in held:
            hold(own, held[name])
        elif name in faults:
            hold(own, faults[name].measured)
        elif state.starting and state.last_command is not None:  # a start is seen through, and not wound up
            wanted = max(main.value, least_telling(main.actuator))
            main.fix_near(min(wanted, state.last_command[main.actuator.point]))
        outputs += own
    if plan is not None and step is not None:
        outputs = _meet_load(outputs, plan, step, inputs, {*held, *faults, *activated, *lit}, sent, activated)
    targets: Targets = {}
    for output in outputs:
        targets.setdefault(output.asset, {})[output.actuator.point] = output.value
    for name in faults.keys() & targets.keys():
        state, actuator = inputs.states[name], inputs.actuators[name][0]
        output = ActuatorRange(
            name, "", actuator, replace(state, capacity_mw=math.inf), inputs.now_s, inputs.timing
        )
        output.fix_near(faults[name].told)
        targets[name][actuator.point] = output.value
    for name, values in targets.items():
        if (asset := site.assets[name]).steered_indirectly:
            values.update(asset.annotate(values, inputs.actuators[name]))
    return targets


def _follow_plan(output: ActuatorRange, state: AssetState, plan: Plan, step: int, now_s: float) -> None:
    actuator, columns = output.actuator, plan.assets[output.asset]
    if actuator.start_s:  # too slow to start or stop for an error of the load
        output.keep_to(columns[RUNNING][step] > 0.5)
    elif state.start_delay_s and actuator.min_on:  # started early, so that its heat comes when it is planned
        ready = plan.grid.index_at(now_s + state.start_delay_s)
        is_due = ready is not None and ready > step and columns[actuator.point][ready] > actuator.min_on / 2
        if is_due or (
            RUNNING in columns
            and columns[RUNNING][step] > 0.5
            and not columns[actuator.point][step] > actuator.min_on / 2
        ):
            output.keep_to(True)
    limit_lead(output, state)
    planned = planned_value(plan, step, output.asset, actuator)
    # A plan knows a reduced capacity only as it was when that was worth a new plan.
    at_capacity = actuator.role is Role.PRODUCER and planned > state.capacity_mw - REPLANNED * actuator.high
    output.move_near(math.inf if at_capacity else planned)


def _pair(asset: Asset, own: list[ActuatorRange], held: Mapping[str, float | None], name: str) -> None:
    """Its power is what its first actuator brings about, in the conditions and the state of now."""
    main, power = own
    if name in held:
        hold([main], held[name])
    (power.fix_near if name in held else power.move_near)(asset.power_at(main.value, power.actuator))


def planned_value(plan: Plan, step: int, name: str, actuator: Actuator) -> float:
    """An error in the forecast of the rest is no order: it never takes the value further from the rest."""
    columns = plan.assets[name]
    value = float(columns.get(reference_column(actuator.point), columns[actuator.point])[step])
    if actuator.rest_series is None or actuator.rest_series not in plan.series:
        return value
    moved = value + actuator.rest - float(plan.series[actuator.rest_series][step])
    return sorted((value, moved, actuator.rest))[1]


def _meet_load(
    outputs: list[ActuatorRange],
    plan: Plan,
    step: int,
    inputs: DispatchInputs,
    held: Collection[str],
    sent: Sent,
    activated: Collection[str],
) -> list[ActuatorRange]:
    site = inputs.site
    load_mw = {}
    for network, table in site.heat_networks.items():
        forecast = {
            name: float(plan.series[name][step]) for name in table.series_needed() if name in plan.series
        }
        known_mw = table.load_mw({**forecast, **inputs.measured})
        load_mw[network] = float(
            plan.networks[network].load_mw[step]
            if known_mw is None
            else known_mw * (1 + inputs.load_errors.get(network, 0.0))
        )
    for name, state in inputs.states.items():
        # A cooler on local control takes only what is left over, so it is no load to be met.
        if name not in inputs.actuators and site.rated[name][0].role is not Role.COOLER:
            for network, share in site.assets[name].heat_shares.items():
                load_mw[network] -= share * state.values.get("heat_mw", 0.0)
    price_eur_mwh = float(plan.series[PRICE][step])
    allocation = Allocation(
        site, outputs, price_eur_mwh, load_mw, inputs.other_electricity_mw(), inputs.grid_limits_mw()
    )
    if site.has_changing_fees:
        prices = {name: float(plan.series[name][step]) for name in site.price_series if name in plan.series}
        allocation.take_fees(site, derive(site, prices, inputs.now_s))
    allocation.caps_mw = {name: _peak_cap_mw(plan, step, inputs, name) for name in inputs.peaks}
    limits = keep_headroom(site, outputs, plan, step) if site.reserves else {}
    unrationed = ration_dispatch(outputs, plan, step, inputs) if site.quotas else {}
    limits = unrationed | limits
    providers = {}
    if site.reserves:
        limits = keep_reference(outputs, plan, step, activated) | limits
        moved = [output for output in outputs if output.asset in activated]
        providers = pin(moved) | {output: limits.pop(output) for output in moved if output in limits}
    allocation.cools_first = plan.status != "rules"  # an optimal plan has weighed each stop already
    allocation.dead_bands_mw = inputs.dead_bands_mw
    await_starts(allocation, plan, step, inputs, held)
    allocation.idle = {output for output in outputs if output.value <= TOLERANCE_MW}
    spared = spare_room_for_noise(allocation, inputs, held)
    if step and plan.status in ("optimal", "rules"):
        for network in load_mw:
            stores_first(allocation, network)
    allocation.balance()
    keep_idle(allocation, spared, held, sent)
    if not activated:
        absorb_error(allocation, plan, step)
        follow_bids(allocation, plan, step, inputs)
    if limits and max(map(abs, allocation.gap_mw.values()), default=0.0) > TOLERANCE_MW:  # heat comes first
        release(allocation, limits)
    if providers and any(map(allocation.is_short, allocation.gap_mw)):
        release(allocation, providers)
    if site.quotas:
        relieve_balancing(allocation, unrationed, load_mw, inputs, held)
    allocation.make_up({output: lag for output in outputs if (lag := _lag(output, inputs))})
    probe(allocation, inputs, held)

    # A silent producer is probably covering what seems to be missing. Only the plant can tell, and on
    # local control a store spends its reserve only if heat really is short.
    silent = {
        asset.network for name, asset in site.assets.items() if name not in inputs.states and asset.offer({})
    }
    for network in silent:
        if network in allocation.in_need or allocation.is_short(network):
            stores = [
                output for output in allocation.serving(network, Role.STORE) if output.asset not in held
            ]
            outputs = [output for output in outputs if output not in stores]
    return outputs


def _peak_cap_mw(plan: Plan, step: int, inputs: DispatchInputs, name: str) -> float:
    """The planned import, moved by what the rest of the peak's window has to spare or must make up."""
    site, now_s, peak = inputs.site, inputs.now_s, inputs.peaks[name]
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


def _lag(output: ActuatorRange, inputs: DispatchInputs) -> float:
    """How far a producer's mean over the coming cycle stays behind its target while it ramps."""
    actuator = output.actuator
    if actuator.ramp_per_s == math.inf or actuator.role is not Role.PRODUCER or not output.value:
        return 0.0
    reach = actuator.ramp_per_s * inputs.timing.cycle_s
    start = ramp_start(actuator, inputs.states[output.asset])
    move = 0.0 if start is None else min(max(output.value - max(start, actuator.min_on), -reach), reach)
    return move * abs(move) / (2 * reach)
