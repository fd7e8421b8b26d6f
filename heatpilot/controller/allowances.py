"""What the tracker allows for on real equipment: windup, late starts, noise and reduced capacity."""

import math
from collections.abc import Collection, Mapping

from heatpilot.controller.sent import Sent
from heatpilot.model.actuator import Role
from heatpilot.model.limits import TOLERANCE_MW, ramp_range
from heatpilot.model.plan import Plan
from heatpilot.model.situation import Situation
from heatpilot.model.snapshot import AssetState
from heatpilot.policies.allocation import Allocation
from heatpilot.policies.lever import Lever

# A unit that is wanted at a reduced capacity is told this share more, so that its recovery shows.
_PROBE = 0.15


def limit_lead(lever: Lever, state: AssetState) -> None:
    """Anti-windup: the setpoint does not run away from a reading that stays behind."""
    actuator = lever.actuator
    if actuator.deadband and (read := state.values.get(actuator.point)) is not None:
        lead = actuator.deadband + lever.reach
        low, high = min(read - lead, actuator.rest), max(read + lead, actuator.rest)
        lever.low, lever.high = min(max(lever.low, low), lever.high), max(min(lever.high, high), lever.low)


def await_starts(
    allocation: Allocation, plan: Plan, step: int, situation: Situation, held: Collection[str]
) -> None:
    """A unit that is starting gives no heat yet. Its electricity counts, as it may begin at any time."""
    for lever in allocation.levers:
        actuator = lever.actuator
        if actuator.role is Role.PRODUCER and situation.states[lever.asset].starting:
            network = actuator.heat_per_unit[0][0]
            allocation.gap_mw[network] += lever.acting
            is_wanted = plan.assets[lever.asset][actuator.point][step] > TOLERANCE_MW or allocation.is_short(
                network
            )
            if not (is_wanted or actuator.min_on or actuator.ramp_per_s < math.inf or lever.asset in held):
                allocation.gap_mw[network] -= lever.acting
                lever.low = lever.high = 0.0
                allocation.set(lever, 0.0)


def spare_room_for_noise(
    allocation: Allocation, situation: Situation, held: Collection[str]
) -> dict[Lever, float]:
    """A store that balances stays a dead band below its limit, or each ripple would start the next unit.

    Returns the limits as they were.
    """
    spared = {}
    for network, band_mw in situation.dead_bands_mw.items():
        for lever in allocation.serving(network, Role.STORE):
            if lever.asset in situation.site.balancing(network) and lever.asset not in held:
                spared[lever] = lever.high
                lever.high = max(min(lever.high, lever.actuator.high - band_mw), lever.low)
                allocation.set(lever, min(lever.value, lever.high))
    return spared


def keep_idle(
    allocation: Allocation, spared: Mapping[Lever, float], held: Collection[str], sent: Sent
) -> None:
    """Hysteresis for the units without a minimum load: one at rest is not lit for less than the dead band."""
    for network, band_mw in allocation.dead_bands_mw.items():
        for lever in allocation.serving(network, Role.PRODUCER):
            is_idle = lever.asset in sent.commands and not sent.commands[lever.asset].main
            if is_idle and not lever.low and 0 < lever.value < band_mw and lever.asset not in held:
                allocation.set(lever, 0.0)
                lever.high = 0.0
                for store in allocation.serving(network, Role.STORE):
                    most = spared.get(store, store.high)
                    allocation.set(store, min(store.value + max(allocation.gap_mw[network], 0.0), most))


def probe(allocation: Allocation, situation: Situation, held: Collection[str]) -> None:
    """Turns what a derated unit is to give into its command, which leads a capacity that is wanted."""
    for lever in allocation.levers:
        state, actuator = situation.states[lever.asset], lever.actuator
        if state.capacity_mw == math.inf or actuator.role is not Role.PRODUCER or lever.asset in held:
            continue
        slowest, fastest = ramp_range(actuator, state, situation.timing)
        if lever.value > state.capacity_mw - TOLERANCE_MW and not state.starting:
            lever.high = min((1 + _PROBE) * state.capacity_mw, actuator.high, fastest)
            allocation.set(lever, max(allocation.headroom(lever), lever.value))
        if lever.value < slowest:
            allocation.set(lever, max(slowest, actuator.min_on))
