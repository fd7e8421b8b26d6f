"""An actuator with its room to move at one instant."""

from __future__ import annotations

import math
from collections.abc import Iterable

from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.limits import (
    TOLERANCE_MW,
    Timing,
    delivering_share,
    level_range,
    must_keep_running,
    must_stay_off,
    potential,
    ramp_range,
)
from heatpilot.model.snapshot import AssetState


class Lever:
    """`value` lies from `low` to `high`, or is zero if `may_stop`."""

    __slots__ = (
        "actuator",
        "asset",
        "claimed",
        "connection",
        "delivering",
        "high",
        "high_in_need",
        "low",
        "main",
        "may_stop",
        "potential",
        "value",
        "was_running",
    )

    def __init__(
        self, asset: str, connection: str, actuator: Actuator, state: AssetState, now_s: float, timing: Timing
    ) -> None:
        self.asset = asset
        self.connection = connection
        self.actuator = actuator
        self.potential = potential(actuator, state)
        self.was_running = state.running
        self.claimed = 0.0  # a value that it may still be acting on, whatever it is told now
        self.main: Lever | None = None  # the asset's first lever, if this one depends on it
        # As a rule a ramp does not excuse leaving the range, as when the capacity has just fallen.
        slowest, fastest = ramp_range(actuator, state, now_s, timing)
        inner, outer = (slowest, fastest), (actuator.low, actuator.high)
        if actuator.ramp_first:
            inner, outer = outer, inner
        self.low = min(max(inner[0], outer[0]), outer[1])
        self.high = self.high_in_need = max(min(inner[1], outer[1]), outer[0])
        if actuator.reservoir is not None:
            fullest, emptiest = level_range(actuator, state, now_s, timing)
            self.low = min(max(self.low, fullest), emptiest)
            self.high_in_need = max(min(self.high, emptiest), self.low)
            kept = level_range(actuator, state, now_s, timing, keep_reserve=True)[1]
            self.high = max(min(self.high_in_need, kept), self.low)
        self.may_stop = False
        if actuator.min_on:
            if actuator.high < actuator.min_on or must_stay_off(actuator, state, now_s):
                self.low = self.high = self.high_in_need = 0.0
            else:
                self.may_stop = self.low <= TOLERANCE_MW and not must_keep_running(actuator, state, now_s)
                self.low = max(self.low, actuator.min_on)
        self.delivering = delivering_share(actuator, state, now_s, timing)
        if self.delivering < 1:
            self.high = self.high_in_need = self.low
        self.value = 0.0
        self.move_near(actuator.rest)

    @property
    def is_stopped(self) -> bool:
        return self.may_stop and self.value == 0

    @property
    def acting(self) -> float:
        """The mean of what it does with `value` in the coming cycle."""
        return min(self.value, self.potential) * self.delivering

    @property
    def highest(self) -> float:
        """`high`, as far as the lever that it depends on allows."""
        if self.main is None:
            return self.high
        return min(self.high, self.main.value * self.actuator.share_of_main * (self.main.delivering == 1))

    @property
    def electricity_mw(self) -> float:
        return self.acting * self.actuator.electricity_per_unit

    @property
    def lingering_mw(self) -> float:
        """What it may still draw beyond `value`."""
        return max(self.claimed - self.value, 0.0) * max(self.actuator.electricity_per_unit, 0.0)

    def move_near(self, wanted: float) -> None:
        """Take the allowed value nearest to `wanted`."""
        stops = self.may_stop and wanted < self.actuator.min_on / 2
        self.value = 0.0 if stops else min(max(wanted, self.low), self.highest)

    def fix_near(self, wanted: float) -> None:
        """As `move_near`, and stay there. A ceiling may still come down for the grid's sake."""
        self.high = self.high_in_need
        self.move_near(wanted)
        self.high = self.high_in_need = self.value
        if self.actuator.role is not Role.CEILING:
            self.low = self.value
        self.may_stop = False

    def keep_to(self, runs: bool) -> None:
        """Rule out a stop, or with False a start, as far as its limits allow."""
        if runs:
            self.may_stop = False
            self.move_near(self.value)
        elif self.may_stop:
            self.fix_near(0.0)

    def cost_eur_mwh(self, electricity_eur_mwh: float) -> float:
        return self.actuator.fuel_eur_per_unit_h + self.actuator.electricity_per_unit * electricity_eur_mwh


def hold(levers: list[Lever], value: float | None) -> None:
    """Fix an asset's levers for an override of `value`, or with None for an outage."""
    for lever in levers:
        wanted = value if value is None or lever is levers[0] else lever.actuator.when_overridden
        lever.fix_near(lever.actuator.rest if wanted is None else wanted)


def levers_of(
    name: str, connection: str, actuators: Iterable[Actuator], state: AssetState, now_s: float, timing: Timing
) -> list[Lever]:
    """One asset's levers, at rest."""
    levers = [Lever(name, connection, actuator, state, now_s, timing) for actuator in actuators]
    for lever in levers[1:]:
        if lever.actuator.share_of_main < math.inf:
            lever.main = levers[0]
    return levers
