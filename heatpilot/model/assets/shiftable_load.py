"""The `shiftable_load` kind, and the energy that it owes or has borrowed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from pydantic import field_validator

from heatpilot.model.actuator import Actuator, Point, Reservoir, Role
from heatpilot.model.assets.base import KINDS, SiteTables
from heatpilot.model.assets.consumer import Consumer
from heatpilot.model.quantities import NO_VALUES, Conditions, Floats, Values
from heatpilot.model.series_names import AFTER_GAP
from heatpilot.model.site.section import Duration, Positive
from heatpilot.model.time import DAY_S, HOUR_S, floor_time, format_duration

# The energy that a shiftable load owes or has borrowed, and since when. The oldest is settled first.

OWED = "owed_mwh"
# Ages are kept by the quarter-hour, within which energy is taken to have arisen evenly.
SLOT_S = 900.0
_AT, _OLDEST, _PART = "backlog_at_s", "backlog_oldest_s", "backlog_{}_mwh"
_NEGLIGIBLE_MWH = 1e-9


class Backlog(NamedTuple):
    """`since_mwh[i]` of it arose after `times_s[i]`. The last time is the present."""

    owed_mwh: float  # negative if borrowed
    times_s: Floats
    since_mwh: Floats

    @classmethod
    def empty(cls, now_s: float) -> Backlog:
        return cls(0.0, np.array([now_s]), np.zeros(1))

    @classmethod
    def read(cls, values: Values, demand_mw: float, max_shift_s: float) -> Backlog:
        """From an asset's state. Energy of unknown age is taken to have built up at the present demand."""
        owed_mwh, now_s = values.get(OWED, 0.0), values.get(_AT, 0.0)
        if abs(owed_mwh) <= _NEGLIGIBLE_MWH:
            return cls.empty(now_s)
        if _OLDEST not in values:
            age_s = min(abs(owed_mwh) / max(demand_mw, _NEGLIGIBLE_MWH) * HOUR_S, max_shift_s)
            times_s = _slots(now_s - max(age_s, 1.0), now_s)
            return cls(owed_mwh, times_s, abs(owed_mwh) * (now_s - times_s) / (now_s - times_s[0]))
        times_s = _slots(values[_OLDEST], now_s)
        inner_mwh = [values.get(_PART.format(index), 0.0) for index in range(1, len(times_s) - 1)]
        return cls(owed_mwh, times_s, np.array([abs(owed_mwh), *inner_mwh, 0.0]))

    def as_values(self) -> dict[str, float]:
        parts = {_PART.format(index): float(mwh) for index, mwh in enumerate(self.since_mwh[1:-1], 1)}
        return {OWED: self.owed_mwh, _AT: self.now_s, _OLDEST: float(self.times_s[0]), **parts}

    @property
    def now_s(self) -> float:
        return float(self.times_s[-1])

    def at(self, now_s: float) -> Backlog:
        """The same energy with the same ages, on another clock."""
        return self._replace(times_s=self.times_s + (now_s - self.now_s))

    def deadlines(self, max_shift_s: float) -> tuple[Floats, Floats]:
        """Hours from now, and how much of it must be settled by then. Overdue energy has negative hours."""
        return (self.times_s + max_shift_s - self.now_s) / HOUR_S, abs(self.owed_mwh) - self.since_mwh

    def after(self, end_s: float, demanded_mwh: float, consumed_mwh: float, max_shift_s: float) -> Backlog:
        """At a later time. What was borrowed and met no demand within `max_shift_s` is lost."""
        owed_mwh = self.owed_mwh + demanded_mwh - consumed_mwh
        kept = self if self.owed_mwh * owed_mwh > 0 else Backlog.empty(self.now_s)
        arisen_mwh = max(demanded_mwh if owed_mwh > 0 else consumed_mwh, 0.0)
        times_s, since_mwh = np.append(kept.times_s, end_s), np.append(kept.since_mwh + arisen_mwh, 0.0)
        if owed_mwh < 0:
            owed_mwh = max(owed_mwh, -float(np.interp(end_s - max_shift_s, times_s, since_mwh)))
        return Backlog(owed_mwh, times_s, since_mwh).resized(owed_mwh, max_shift_s)

    def resized(self, owed_mwh: float, max_shift_s: float) -> Backlog:
        """With this total. The difference is taken from its oldest part, or added to it."""
        now_s, size_mwh = self.now_s, abs(owed_mwh)
        if size_mwh <= _NEGLIGIBLE_MWH:
            return Backlog.empty(now_s)
        oldest_s = float(np.interp(-size_mwh, -self.since_mwh, self.times_s))
        # How long overdue makes no difference, and the record must not grow.
        times_s = _slots(min(max(oldest_s, now_s - max_shift_s - SLOT_S), now_s - 1e-3), now_s)
        since_mwh = np.minimum(np.interp(times_s, self.times_s, self.since_mwh), size_mwh)
        since_mwh[0] = size_mwh
        return Backlog(owed_mwh, times_s, since_mwh)


def is_dated(values: Values) -> bool:
    return _AT in values


def _slots(start_s: float, end_s: float) -> Floats:
    first_s = floor_time(start_s, SLOT_S) + SLOT_S
    inner_s = first_s + SLOT_S * np.arange(max(math.ceil((end_s - first_s) / SLOT_S), 0))
    return np.concatenate(([start_s], inner_s, [end_s]))


UNCAPPED_MW = 1e6
_DEMAND, _PEAK = "demand_mw", "peak_demand_mw"
# The highest demand seen fades with this time constant.
_PEAK_FADES_S = 30 * DAY_S


@KINDS.register("shiftable_load")
class ShiftableLoad(Consumer):
    """Electric demand that may be met earlier or later, with the same energy.

    Its setpoint and telemetry are `electricity_mw`. Send its `series` on `telemetry/site`, or it returns to
    local control. Send `owed_mwh` (negative if borrowed) if the device knows it: otherwise the errors of two
    meters add up in the controller's count.

    Under `rules` and in an outage it draws its demand and catches up on what it owes. The guard raises a
    setpoint that would make energy late, even an operator's, and even above an import limit.

    A simulation records `owed_mwh`, `late_mwh` and `wasted_mwh`, the borrowed energy that met no demand.
    """

    max_shift: Duration
    """How much earlier or later any energy may be consumed. From one step to 24h."""
    power_mw: Positive | None = None
    """The most that it can draw. Required behind an import limit."""

    @field_validator("max_shift")
    @classmethod
    def _within_a_day(cls, max_shift_s: float) -> float:
        if not 0 < max_shift_s <= DAY_S:
            raise ValueError('write a duration above zero and up to "24h", such as "4h"')
        return max_shift_s

    def problem_in(self, site: SiteTables) -> str | None:
        if self.max_shift < site.control.step_s:
            step = format_duration(site.control.step_s)
            return f"max_shift: it is shorter than a step of {step}; raise it, or lower step in [control]"
        if self.power_mw is None and site.grid_connections[self.connection].import_mw is not None:
            return "power_mw: it is needed behind an import limit; add the most that the load can draw"
        return None

    @property
    def cap_mw(self) -> float:
        return self.power_mw or UNCAPPED_MW

    @property
    def payback_h(self) -> float:
        """At rest it settles its backlog at the rate that would take this long."""
        return max(self.max_shift / HOUR_S, 1.0)

    def rest_mw(self, demand_mw: float, owed_mwh: float) -> float:
        return min(max(demand_mw + owed_mwh / self.payback_h, 0.0), self.cap_mw)

    @property
    def response_s(self) -> float | None:
        return 0.0

    def points(self) -> dict[str, Point]:
        most_mwh = 1.25 * self.cap_mw * self.max_shift / HOUR_S
        return {
            "electricity_mw": Point(0.0, 1.25 * self.cap_mw),
            OWED: Point(-most_mwh, UNCAPPED_MW * DAY_S / HOUR_S, required=False),
        }

    def initial_values(self) -> dict[str, float]:
        return {"electricity_mw": 0.0, OWED: 0.0}

    def backlog(self, values: Values, demand_mw: float) -> Backlog:
        return Backlog.read(values, demand_mw, self.max_shift)

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        demand_mw, shift_h = float(self.demand_mw(conditions)), self.max_shift / HOUR_S
        backlog = self.backlog(values, demand_mw)
        owed_mwh = backlog.owed_mwh
        # No measurement shows the coming demand, so the highest one seen stands in for it.
        borrowable_mwh = max(values.get(_PEAK, 0.0), demand_mw) * shift_h
        high_mw = self.cap_mw
        if self.power_mw is None and self.series in conditions:
            high_mw = min(demand_mw + max(owed_mwh + borrowable_mwh, 0.0) * HOUR_S / SLOT_S, high_mw)
        due = [(shift_h, owed_mwh), (shift_h + 24, owed_mwh + 24 * demand_mw)]
        if owed_mwh > 0:
            hours, due_mwh = backlog.deadlines(self.max_shift)
            due[:1] = zip(hours.tolist(), due_mwh.tolist(), strict=True)
        return (
            Actuator(
                "electricity_mw",
                Role.FOLLOWER,
                low=0.0,
                high=high_mw,
                electricity_per_unit=1.0,
                fuel_eur_per_unit_h=float(self.running_eur_mwh(conditions)),
                reservoir=Reservoir(
                    OWED,
                    -borrowable_mwh,
                    math.inf,
                    reserve_mwh=-math.inf,
                    inflow_mw=demand_mw,
                    watched=False,
                    due=tuple(due),
                ),
                rest=self.rest_mw(demand_mw, owed_mwh),
            ),
        )

    def evolve(self, values: Values, conditions: Conditions, hours: float) -> dict[str, float]:
        demand_mw = float(self.demand_mw(conditions))
        demanded_mwh, consumed_mwh = demand_mw * hours, values["electricity_mw"] * hours
        # The reservoir has moved already, but its ages have not.
        before = self.backlog({**values, OWED: values[OWED] - demanded_mwh + consumed_mwh}, demand_mw)
        after = before.after(before.now_s + hours * HOUR_S, demanded_mwh, consumed_mwh, self.max_shift)
        return after.as_values() | {_PEAK: max(values.get(_PEAK, 0.0), demand_mw)}

    def estimate(
        self, values: Values, earlier: Values, conditions: Conditions, time_s: float
    ) -> dict[str, float]:
        """A reading of power is taken to hold since the last one, and a demand until the next."""
        demand_mw = earlier.get(_DEMAND, 0.0)
        now_mw = float(self.demand_mw(conditions)) if self.series in conditions else demand_mw
        backlog = self.backlog(earlier if is_dated(earlier) else values, demand_mw or now_mw)
        passed_s = time_s - backlog.now_s if is_dated(earlier) else 0.0
        if passed_s <= 0:  # the first reading, a correction, or a clock that went back
            backlog = backlog.at(time_s).resized(values.get(OWED, backlog.owed_mwh), self.max_shift)
        elif OWED in values:
            demanded_mwh = demand_mw * passed_s / HOUR_S
            consumed_mwh = backlog.owed_mwh + demanded_mwh - values[OWED]
            backlog = backlog.after(time_s, demanded_mwh, consumed_mwh, self.max_shift)
            backlog = backlog.resized(values[OWED], self.max_shift)
        elif conditions.get(AFTER_GAP) or self.series not in conditions:
            backlog = self._left_alone(backlog, (demand_mw + now_mw) / 2, time_s)
        else:
            hours = passed_s / HOUR_S
            backlog = backlog.after(
                time_s, demand_mw * hours, values.get("electricity_mw", 0.0) * hours, self.max_shift
            )
        peak_mw = max(earlier.get(_PEAK, 0.0) * math.exp(-max(passed_s, 0.0) / _PEAK_FADES_S), now_mw)
        # The device keeps its deadlines, so a count far beyond them is two meters drifting apart.
        most_mwh = 2 * peak_mw * self.max_shift / HOUR_S
        if OWED not in values and backlog.owed_mwh > most_mwh:
            backlog = backlog.resized(most_mwh, self.max_shift)
        return backlog.as_values() | {_DEMAND: now_mw, _PEAK: peak_mw}

    def _left_alone(self, backlog: Backlog, demand_mw: float, end_s: float) -> Backlog:
        """What local control has made of a backlog while nobody could count."""
        hours = (end_s - backlog.now_s) / HOUR_S
        settled_mwh = backlog.owed_mwh * -math.expm1(-hours / self.payback_h)
        consumed_mwh = min(max(demand_mw * hours + settled_mwh, 0.0), self.cap_mw * hours)
        return backlog.after(end_s, demand_mw * hours, consumed_mwh, self.max_shift)
