"""What the tracker allows for on real equipment: windup, late starts, noise and reduced capacity."""

import math
from collections.abc import Collection, Mapping

from heatpilot.controller.dispatch.sent import Sent
from heatpilot.model.actuator import Role
from heatpilot.model.cycle import DispatchInputs
from heatpilot.model.limits import TOLERANCE_MW, ramp_range
from heatpilot.model.plan import Plan
from heatpilot.model.snapshot import AssetState
from heatpilot.policies.actuator_range import ActuatorRange
from heatpilot.policies.allocation import Allocation

# A unit that is wanted at a reduced capacity is told this share more, so that its recovery shows.
_PROBE = 0.15


def limit_lead(output: ActuatorRange, state: AssetState) -> None:
    """Anti-windup: the setpoint does not run away from a reading that stays behind."""
    actuator = output.actuator
    if actuator.deadband and (read := state.values.get(actuator.point)) is not None:
        lead = actuator.deadband + output.reach
        low, high = min(read - lead, actuator.rest), max(read + lead, actuator.rest)
        output.low, output.high = (
            min(max(output.low, low), output.high),
            max(min(output.high, high), output.low),
        )


def await_starts(
    allocation: Allocation, plan: Plan, step: int, inputs: DispatchInputs, held: Collection[str]
) -> None:
    """A unit that is starting gives no heat yet. Its electricity counts, as it may begin at any time."""
    for output in allocation.outputs:
        actuator = output.actuator
        if actuator.role is Role.PRODUCER and inputs.states[output.asset].starting:
            network = actuator.heat_per_unit[0][0]
            allocation.gap_mw[network] += output.acting
            is_wanted = plan.assets[output.asset][actuator.point][step] > TOLERANCE_MW or allocation.is_short(
                network
            )
            if not (is_wanted or actuator.min_on or actuator.ramp_per_s < math.inf or output.asset in held):
                allocation.gap_mw[network] -= output.acting
                output.low = output.high = 0.0
                allocation.set(output, 0.0)


def spare_room_for_noise(
    allocation: Allocation, inputs: DispatchInputs, held: Collection[str]
) -> dict[ActuatorRange, float]:
    """A store that balances stays a dead band below its limit, or each ripple would start the next unit.

    Returns the limits as they were.
    """
    spared = {}
    for network, band_mw in inputs.dead_bands_mw.items():
        for output in allocation.serving(network, Role.STORE):
            if output.asset in inputs.site.balancing(network) and output.asset not in held:
                spared[output] = output.high
                output.high = max(min(output.high, output.actuator.high - band_mw), output.low)
                allocation.set(output, min(output.value, output.high))
    return spared


def keep_idle(
    allocation: Allocation, spared: Mapping[ActuatorRange, float], held: Collection[str], sent: Sent
) -> None:
    """Hysteresis for the units without a minimum load: one at rest is not lit for less than the dead band."""
    for network, band_mw in allocation.dead_bands_mw.items():
        for output in allocation.serving(network, Role.PRODUCER):
            is_idle = output.asset in sent.commands and not sent.commands[output.asset].main
            if is_idle and not output.low and 0 < output.value < band_mw and output.asset not in held:
                allocation.set(output, 0.0)
                output.high = 0.0
                for store in allocation.serving(network, Role.STORE):
                    most = spared.get(store, store.high)
                    allocation.set(store, min(store.value + max(allocation.gap_mw[network], 0.0), most))


def probe(allocation: Allocation, inputs: DispatchInputs, held: Collection[str]) -> None:
    """Turns what a derated unit is to give into its command, which leads a capacity that is wanted."""
    for output in allocation.outputs:
        state, actuator = inputs.states[output.asset], output.actuator
        if state.capacity_mw == math.inf or actuator.role is not Role.PRODUCER or output.asset in held:
            continue
        slowest, fastest = ramp_range(actuator, state, inputs.timing)
        if output.value > state.capacity_mw - TOLERANCE_MW and not state.starting:
            output.high = min((1 + _PROBE) * state.capacity_mw, actuator.high, fastest)
            allocation.set(output, max(allocation.headroom(output), output.value))
        if output.value < slowest:
            allocation.set(output, max(slowest, actuator.min_on))
