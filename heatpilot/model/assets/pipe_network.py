"""The `pipe_network` kind."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Point, Role
from heatpilot.model.assets.base import KINDS
from heatpilot.model.errors import suggest
from heatpilot.model.network import fatigue, learning, stored
from heatpilot.model.network.feedback import (
    FAULTS,
    Watch,
    flow_by_load,
    needed_supply_c,
    sent_supply,
    watched,
)
from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.network.priors import Learnt, Priors
from heatpilot.model.network.reduced import NetworkModel
from heatpilot.model.network.supply import JUMP_K, LONGEST_GAP_H, SetsSupply
from heatpilot.model.quantities import MWH_PER_M3_K, NO_VALUES, Conditions, Values
from heatpilot.model.series_names import OUTDOOR, RETURN, SUPPLY, TOLD, of_network
from heatpilot.model.time import HOUR_S

FLOW, PUMP = "flow_m3_h", "electricity_mw"
USUAL_OUTDOOR_C = 5.0  # for a site that needs no weather
_DEADBAND_K = 2.0
_LEAST_DROP_K = 8.0
# Readings that follow each other more closely tell nothing new.
_TAUGHT_EVERY_H = 0.16
_UNMETERED_ALARM_H = 1.0
_UNTAUGHT, _NEEDED = "pipe_untaught_h", "pipe_needed_c"
_TAUGHT_RETURN, _UNMETERED = "pipe_taught_return_c", "pipe_unmetered_h"
_CURVE, _OUTDOOR = "pipe_curve_c", "pipe_outdoor_c"


@KINDS.register("pipe_network")
class PipeNetwork(NetworkLayout, SetsSupply):
    """A network whose supply is optimised. `heat_mw` is the load on the curve less the heat sent.

    Its setpoint is `supply_c`, with `offset_k` from the curve beside it. Its telemetry is `supply_c`,
    `return_c` and `flow_m3_h` at the plant, `POINT_supply_c` for each critical point, and optionally the
    pumps' `electricity_mw`. A supply that jumps to a new high faster than the ramp sends it to local control.
    Under `rules` and in an outage the supply follows the curve.

    The controller calculates `level_mwh` (heat in the pipes, against the curve), `POINT_least_c`,
    `POINT_margin_k`, `loss_mw`, `delay_h` and `cycles_used` (in the last twelve months).

    A plan has `least_supply_c`, and in `least_by` what sets it: a critical point (0, 1, ...), the flow (-1),
    the ramp (-2), the curve (-3), or the fatigue budget or `min_customer_c` (-4). A simulation totals
    `network_loss_mwh`, `pump_mwh`, `cold_customer_h` and `pipe_change_mwh`, the heat left in the pipes.
    """

    counts = ("network_loss_mwh", "cold_customer_h", "pipe_change_mwh", "pump_mwh")
    internal, bulky = ("pipe_",), (stored.PREFIX,)

    confidence: float = Field(0.99, ge=0.5, le=0.9999)
    """The probability with which each limit is to hold in an hour."""
    thermometer_error_k: float = Field(0.0, ge=0, le=5)
    """The standard deviation of a critical point's steady error. With 0, its least holds as it is read."""
    cycles_per_year: float = Field(8.0, gt=0, le=1e4)
    """The pipes' fatigue budget, in full cycles of 110 K. The default is about 250 in 30 years."""
    learnt: Learnt = Field(default_factory=Learnt)
    """Where the [learnt model](../concepts/supply-temperature.md#the-learnt-model) starts."""

    @model_validator(mode="after")
    def _learnt_points_exist(self) -> Self:
        for point in self.learnt.points.keys() - self.critical_points.keys():
            raise ValueError(f"learnt: {point} is no critical point; {suggest(point, self.critical_points)}")
        return self

    @cached_property
    def _priors(self) -> Priors:
        return Priors.of(self, self.learnt, self.thermometer_error_k)

    def model(self, values: Values = NO_VALUES) -> NetworkModel:
        """With what has been learnt, if `values` are its estimates."""
        # A copy with other keys brings its original's priors along.
        priors = (
            self._priors
            if self._priors.layout is self
            else Priors.of(self, self.learnt, self.thermometer_error_k)
        )
        return stored.model_of(values, priors)

    @property
    def part_of_load(self) -> Literal["metered", "modelled"] | None:
        return "metered"

    @property
    def equal_steps_s(self) -> float:
        """The time that the water takes to the farthest customer, at a summer's flow."""
        delay_h = max(way.volume_m3 for way in self.ways.values()) / (0.15 * self.design_flow_m3_h)
        return min(delay_h, 24.0) * HOUR_S

    def series_needed(self) -> tuple[str, ...]:
        return (OUTDOOR,) * self.follows_weather

    def points(self) -> dict[str, Point]:
        temperature = self.temperature_point
        return {
            SUPPLY: temperature,
            RETURN: temperature._replace(low=0.0),
            FLOW: Point(0.0, 3 * max(self.flow_limit_m3_h, self.design_flow_m3_h)),
            **{f"{point}_{SUPPLY}": temperature._replace(required=False) for point in self.critical_points},
            PUMP: Point(0.0, max(10 * self.rated_pump_mw, 0.1 * self.peak_mw), required=False),
        }

    def point_faults(self, values: Values) -> dict[str, str]:
        """The critical points that it does not trust, each with words such as "is frozen"."""
        faults = {point: int(Watch.of(values, point).fault) for point in self.critical_points}
        return {point: FAULTS[fault] for point, fault in faults.items() if fault}

    def on_curve(self, values: Values) -> bool:
        """Whether it has fallen back to the curve."""
        return bool(self.point_faults(values) or self.doubt(values))

    def concern(self, values: Values) -> str | None:
        if values.get(_UNMETERED, 0.0) <= _UNMETERED_ALARM_H:
            return None
        return f"its {FLOW} and temperatures disagree with the load meter, so it learns nothing"

    def cycles_allowed(self, values: Values) -> float:
        """What `cycles_used`, the sum of the last twelve months, is held against."""
        return self.cycles_per_year

    def imposes(self, values: Values) -> dict[str, float]:
        returned = {of_network(self.network, RETURN): values[RETURN]} if RETURN in values else {}
        return super().imposes(values) | returned

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        """Its heat is rough here, for a walk in whole hours: that of a stirred tank."""
        actuator = self.without_curve(Role.FOLLOWER, _DEADBAND_K, values)
        if (curve_c := self._curve_c(conditions, values)) is None:
            return (actuator,)
        flow_mw_per_k = self.mwh_per_k * -math.expm1(-self._turnovers_per_h(conditions, values, curve_c))
        held_k = values.get("level_mwh", 0.0) / self.mwh_per_k
        return (
            actuator._replace(
                low=min(self._return_c(conditions, values) + _LEAST_DROP_K, curve_c),
                high=self.max_supply_c,
                rest=curve_c,
                heat_per_unit=((self.network, -flow_mw_per_k),),
                heat_at_zero_mw=flow_mw_per_k * (curve_c + held_k) - self.total_loss_mw_per_k * held_k,
            ),
        )

    def actuators_in_cycle(
        self, conditions: Conditions, values: Values, told: Values, hours: float
    ) -> tuple[Actuator, ...]:
        """Its heat is the model's, about the supply that the conditions say is coming."""
        (actuator,) = self.actuators(conditions, values)
        load_mw = conditions.get(of_network(self.network, "load_mw"))
        if _CURVE not in values or load_mw is None:
            return (actuator,)
        model, coming_c = self.model(values), conditions[of_network(self.network, SUPPLY)]
        outdoor_c = conditions.get(OUTDOOR, values[_OUTDOOR])
        step = np.array([[coming_c], [load_mw], [outdoor_c], [actuator.rest], [hours], [values[FLOW]]])
        ahead = model.predict(*step[:5], guess_m3_h=step[5], from_c=told.get(SUPPLY, values[SUPPLY]))
        flow_mw_per_k = float(ahead.flow_m3_h[0]) * model.mwh_per_m3_k
        at_zero_mw = float(ahead.heat_mw[0] + flow_mw_per_k * coming_c)
        return (
            actuator._replace(heat_per_unit=((self.network, -flow_mw_per_k),), heat_at_zero_mw=at_zero_mw),
        )

    def corrected(self, main: Actuator, values: Values) -> Actuator:
        low_c = max(values.get(_NEEDED, main.low), main.low)
        if self.on_curve(values):
            return main._replace(low=max(low_c, main.rest), high=max(low_c, main.rest))
        return main._replace(low=min(low_c, main.high))

    def evolve(self, values: Values, conditions: Conditions, hours: float) -> dict[str, float]:
        if (curve_c := self._curve_c(conditions, values)) is None:
            return {}
        full_mwh = (values[SUPPLY] - curve_c) * self.mwh_per_k
        kept = math.exp(-self._turnovers_per_h(conditions, values, curve_c) * hours)
        return {"level_mwh": full_mwh + kept * (values.get("level_mwh", 0.0) - full_mwh)}

    def estimate(
        self, values: Values, earlier: Values, conditions: Conditions, time_s: float
    ) -> dict[str, float]:
        if (curve_c := self._curve_c(conditions, earlier)) is None:
            kept = {key: value for key, value in earlier.items() if key.startswith(self.internal)}
            return kept | self.initial_values()
        outdoor_c = float(conditions.get(OUTDOOR, earlier.get(_OUTDOOR, USUAL_OUTDOOR_C)))
        model = self.model(earlier)
        hours = 0.0 if model.water is None else max(time_s - model.time_s, 0.0) / HOUR_S
        # The readings are of the time since the last, and so answer to the weather that was known then.
        then = earlier if hours <= LONGEST_GAP_H else NO_VALUES
        # The supply sags at once when heat is short, and comes back as fast. Only a new high is doubted.
        doubted = {}
        if model.water is not None and values[SUPPLY] > max(model.water.sent_c.max(), curve_c) + JUMP_K:
            doubted = self.doubted(values[SUPPLY], earlier, then.get(_CURVE, curve_c), hours)
        told_c = conditions.get(TOLD) if then else None
        read_c = self.supply_c(doubted, values[SUPPLY])
        supply_c, of_supply = sent_supply(read_c, told_c, earlier, self.ramp_k_per_h * hours, hours)
        reading = learning.Reading(
            time_s,
            supply_c,
            values[RETURN],
            values[FLOW],
            then.get(_CURVE, curve_c),
            then.get(_OUTDOOR, outdoor_c),
            tuple(values.get(f"{point}_{SUPPLY}", math.nan) for point in self.critical_points),
            float(conditions.get(of_network(self.network, "load_mw"), math.nan)),
            values.get(PUMP, math.nan),
        )
        stand_in_m3_h = None if doubted or not then else flow_by_load(model, reading, earlier)
        if stand_in_m3_h is not None:
            reading = reading._replace(flow_m3_h=stand_in_m3_h)
        now = learning.moved(model, reading, hours)
        watches = watched(now, reading, earlier, hours)
        untaught_h = earlier.get(_UNTAUGHT, _TAUGHT_EVERY_H) + hours
        taught_return_c = earlier.get(_TAUGHT_RETURN, 0.0)
        if doubted or stand_in_m3_h is not None:
            now = now._replace(model=replace(now.model, known_m3=0.0))
        elif untaught_h >= _TAUGHT_EVERY_H:
            news = reading._replace(
                points_c=tuple(watch.read_c if watch.has_news else math.nan for watch in watches),
                return_c=math.nan if reading.return_c == taught_return_c else reading.return_c,
            )
            now = now._replace(model=learning.taught(now, news, untaught_h))
            watches = [watch._replace(taught_c=watch.read_c) for watch in watches]
            untaught_h, taught_return_c = 0.0, reading.return_c

        leasts_c = [float(self.least_c(point, outdoor_c)) for point in self.critical_points]
        flow_m3_h = max(reading.flow_m3_h, now.model.least_flow_m3_h)
        estimates = (
            stored.values_of(now.model) | fatigue.counted(earlier, read_c, time_s) | of_supply | doubted
        )
        for point, watch, least_c in zip(self.critical_points, watches, leasts_c, strict=True):
            estimates |= watch.values(point)
            estimates[f"{point}_least_c"] = least_c
            if not watch.fault:
                estimates[f"{point}_margin_k"] = watch.read_c - least_c
        return estimates | {
            "heat_mw": now.heat_mw,
            "level_mwh": now.held_k * now.model.volume_m3 * MWH_PER_M3_K,
            "loss_mw": now.model.loss_mw(now.arriving_c, reading.return_c, flow_m3_h),
            "delay_h": now.model.volume_m3 / flow_m3_h,
            _NEEDED: needed_supply_c(now, reading, watches, leasts_c),
            _UNTAUGHT: untaught_h,
            _TAUGHT_RETURN: taught_return_c,
            _UNMETERED: 0.0 if stand_in_m3_h is None else earlier.get(_UNMETERED, 0.0) + hours,
            _CURVE: curve_c,
            _OUTDOOR: outdoor_c,
        }

    def _curve_c(self, conditions: Conditions, values: Values) -> float | None:
        """Where it is not known now, what it last was."""
        curve_c = conditions.get(of_network(self.network, "curve_c"), values.get(_CURVE))
        return None if curve_c is None else float(curve_c)

    def _turnovers_per_h(self, conditions: Conditions, values: Values, curve_c: float) -> float:
        load_mw = max(float(conditions.get(of_network(self.network, "load_mw"), 0.0)), 0.0)
        return load_mw / max(curve_c - self._return_c(conditions, values), _LEAST_DROP_K) / self.mwh_per_k

    def _return_c(self, conditions: Conditions, values: Values) -> float:
        return float(conditions.get(of_network(self.network, RETURN), values.get(RETURN, 40.0)))
