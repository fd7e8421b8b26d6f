"""An actuator with its room to move at one instant."""

from __future__ import annotations

from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.limits import (
    TOLERANCE_MW,
    Timing,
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
        "high",
        "high_in_need",
        "low",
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
        # A ramp never excuses leaving the range, as when the capacity has just fallen.
        slowest, fastest = ramp_range(actuator, state, now_s, timing)
        self.low = min(max(actuator.low, slowest), actuator.high)
        self.high = self.high_in_need = max(min(actuator.high, fastest), actuator.low)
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
        self.value = 0.0
        self.move_near(0.0)

    @property
    def is_stopped(self) -> bool:
        return self.may_stop and self.value == 0

    @property
    def electricity_mw(self) -> float:
        return min(self.value, self.potential) * self.actuator.electricity_per_unit

    @property
    def lingering_mw(self) -> float:
        """What it may still draw beyond `value`."""
        return max(self.claimed - self.value, 0.0) * max(self.actuator.electricity_per_unit, 0.0)

    def move_near(self, wanted: float) -> None:
        """Take the allowed value nearest to `wanted`."""
        stops = self.may_stop and wanted < self.actuator.min_on / 2
        self.value = 0.0 if stops else min(max(wanted, self.low), self.high)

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
