"""The `deep_well` kind."""

import math
from datetime import date
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from heatpilot.model.actuator import Actuator, Curve, Offer, Point, Role, curve_problem
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.consumer import Taxed
from heatpilot.model.quantities import NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.series_names import LOCAL_DAY
from heatpilot.model.site.section import EnergyPrice, NonNegative, Positive, value_of
from heatpilot.model.time import HOUR_S

GROUND = "ground_mwh"
INJECTION = "injection_mw"

_COUNTED_AT = "ground_counted_s"
_YEAR_DAYS = 365.2425
_NEW_YEAR = date(2000, 1, 1).toordinal()
# The defaults, in hours of the fastest extraction.
_SWING_H = 400.0
_BAND_H = 100.0
# What it did in a longer silence is not known.
_LONGEST_COUNTED_H = 3.0
_MOST_POINTS = 8


@KINDS.register("deep_well")
class DeepWell(Taxed):
    """A deep borehole with a heat pump. It extracts heat or, from electricity, injects it, never both.

    Its setpoints and telemetry are `heat_mw` and `injection_mw`, the electricity for injection. Optional are
    `electricity_mw`, `ground_c` and `ground_mwh`, a meter of heat injected less heat extracted. Without that
    meter the daemon counts the balance, and keeps it in the journal. An override holds `heat_mw` and stops
    injection. A curve has up to eight points.

    The simulated rock's constants are assumed, not measured.
    """

    counts: ClassVar[tuple[str, ...]] = ("ground_extracted_mwh", "ground_injected_mwh")

    extraction_curve: list[list[float]] = Field(
        [[0.0, 0.0], [0.077, 0.27], [0.15, 0.36]], min_length=2, max_length=_MOST_POINTS
    )
    """Points of `[electricity, heat to the network]` in MW. A first point above zero is a minimum load."""
    injection_curve: list[list[float]] = Field(
        [[0.0, 0.0], [0.6, 0.54]], min_length=2, max_length=_MOST_POINTS
    )
    """Points of `[electricity, heat into the ground]` in MW, likewise."""
    upkeep_eur_mwh: EnergyPrice = 0.0
    """Operation and maintenance for each MWh of heat to the network."""
    input_to_heat: float = Field(0.9, ge=0, le=1)
    """Share of the electricity that ends in the extracted heat. The ground gives the rest of that heat."""
    rated_ground_c: float = Field(14.0, ge=-10, le=150)
    """Temperature of the water from the well at which `extraction_curve` holds."""
    input_per_k: float = Field(0.02, ge=0, le=0.1)
    """Share of electricity that extraction takes more for each kelvin that `ground_c` is below rated."""
    seasonal_swing_mwh: NonNegative | None = None
    """How far the ground's target swings to either side of zero; 400 h of extraction if omitted."""
    lowest_on_day: int = Field(91, ge=1, le=366)
    """The day of the year on which that target is lowest, at the end of the heating season."""
    ground_band_mwh: Positive | None = None
    """The distance from the target at which `ground_eur_mwh` is reached; 100 h of extraction if omitted."""
    ground_eur_mwh: float = Field(200.0, ge=0, le=2000)
    """The most that a plan gives up to bring the ground one MWh nearer to its target."""
    initial_ground_mwh: float | None = Field(None, ge=-1e7, le=1e7)
    """The ground's balance when a simulation, or a count with no meter, begins; on target if omitted."""

    @field_validator("extraction_curve", "injection_curve")
    @classmethod
    def _rises(cls, points: list[list[float]]) -> list[list[float]]:
        if problem := curve_problem(points):
            raise ValueError(problem)
        return points

    @model_validator(mode="after")
    def _conserves_energy(self) -> Self:
        if any(heat_mw > input_mw for input_mw, heat_mw in self.injection_curve):
            raise ValueError("injection_curve gives more heat than it takes; write [electricity, heat]")
        if any(0 < heat_mw <= input_mw for input_mw, heat_mw in self.extraction_curve):
            raise ValueError("extraction_curve gives no more heat than it takes; write [electricity, heat]")
        return self

    @property
    def heat_mw(self) -> float:
        return self.extraction_curve[-1][1]

    @property
    def injection_efficiency(self) -> float:
        return self.injection_curve[-1][1] / self.injection_curve[-1][0]

    @property
    def band_mwh(self) -> float:
        return self.ground_band_mwh or _BAND_H * self._fastest_mw

    @property
    def _fastest_mw(self) -> float:
        return self.heat_mw - self.input_to_heat * self.extraction_curve[-1][0]

    @cached_property
    def _smooth(self) -> "_Curves":
        return _Curves(self)

    @property
    def follows_calendar(self) -> bool:
        return True

    def target_mwh(self, day: Quantity) -> Quantity:
        """Where the ground's balance should be on a local day, given as an ordinal."""
        swing_mwh = (
            _SWING_H * self._fastest_mw if self.seasonal_swing_mwh is None else self.seasonal_swing_mwh
        )
        return -swing_mwh * np.cos(2 * math.pi * (day - _NEW_YEAR + 1 - self.lowest_on_day) / _YEAR_DAYS)

    def starting_mwh(self, conditions: Conditions) -> float:
        """The ground's balance if nothing is known of it."""
        if self.initial_ground_mwh is not None or LOCAL_DAY not in conditions:
            return self.initial_ground_mwh or 0.0
        return float(self.target_mwh(np.ravel(conditions[LOCAL_DAY])[0]))

    def worth_eur_mwh(self, conditions: Conditions, values: Values) -> float:
        """What a MWh in the ground counts for: more the further it lies below its target. It is no money."""
        if GROUND not in values or LOCAL_DAY not in conditions:
            return 0.0
        lacking = (float(self.target_mwh(conditions[LOCAL_DAY])) - values[GROUND]) / self.band_mwh
        return self.ground_eur_mwh * min(max(lacking, -1.0), 1.0)

    def extraction_input_mw(self, heat_mw: float, ground_c: float | None = None) -> float:
        return self._smooth.extraction.input_mw(heat_mw) * self._input_factor(ground_c)

    def extracted_mw(self, input_mw: float, ground_c: float | None = None) -> float:
        """The inverse of `extraction_input_mw`."""
        return self._smooth.extraction.output_mw(input_mw / self._input_factor(ground_c))

    def into_ground_mw(self, heat_mw: float, injection_mw: float, ground_c: float | None = None) -> float:
        drawn_mw = max(heat_mw - self.input_to_heat * self.extraction_input_mw(heat_mw, ground_c), 0.0)
        return self._smooth.injection.output_mw(injection_mw) - drawn_mw

    def _input_factor(self, ground_c: float | None) -> float:
        colder_k = 0.0 if ground_c is None else self.rated_ground_c - ground_c
        return min(max(1 + self.input_per_k * colder_k, 0.7), 1.5)

    def points(self) -> dict[str, Point]:
        most_mw = self.injection_curve[-1][0]
        return {
            "heat_mw": Point(-0.05 * self.heat_mw, 1.25 * self.heat_mw),
            INJECTION: Point(-0.05 * most_mw, 1.25 * most_mw),
            "electricity_mw": Point(-0.05 * most_mw, 2 * max(most_mw, self.heat_mw), required=False),
            GROUND: Point(-1e8, 1e8, required=False),
            "ground_c": Point(-30.0, 200.0, required=False),
        }

    def estimate(
        self, values: Values, earlier: Values, conditions: Conditions, time_s: float
    ) -> dict[str, float]:
        if GROUND in values:
            ground_mwh = values[GROUND]
        elif GROUND in earlier:
            hours = min(max(time_s - earlier.get(_COUNTED_AT, time_s), 0.0) / HOUR_S, _LONGEST_COUNTED_H)
            ground_mwh = earlier[GROUND] + self._flow_mw(values) * hours
        else:
            ground_mwh = self.starting_mwh(conditions)
        return {GROUND: ground_mwh, _COUNTED_AT: time_s}

    def evolve(self, values: Values, conditions: Conditions, hours: float) -> dict[str, float]:
        return {GROUND: values.get(GROUND, self.starting_mwh(conditions)) + self._flow_mw(values) * hours}

    def _flow_mw(self, values: Values) -> float:
        return self.into_ground_mw(
            values.get("heat_mw", 0.0), values.get(INJECTION, 0.0), values.get("ground_c")
        )

    def offer(self, conditions: Conditions) -> Offer:
        per_heat = self.extraction_curve[-1][0] / self.heat_mw
        upkeep_eur_mwh = value_of(self.upkeep_eur_mwh, conditions)
        running_eur_mwh = self.levies_eur_mwh(conditions) * per_heat + upkeep_eur_mwh
        return Offer(self.heat_mw, per_heat, running_eur_mwh, upkeep_eur_mwh=upkeep_eur_mwh)

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        curve, factor = self._smooth.extraction, self._input_factor(values.get("ground_c"))
        per_heat = factor * self.extraction_curve[-1][0] / self.heat_mw
        levies_eur_mwh = float(self.levies_eur_mwh(conditions))
        worth_eur_mwh = self.worth_eur_mwh(conditions, values)
        upkeep_eur_mwh = float(value_of(self.upkeep_eur_mwh, conditions))
        extraction = Actuator(
            "heat_mw",
            Role.PRODUCER,
            low=0.0,
            high=self.heat_mw,
            heat_per_unit=((self.network, 1.0),),
            electricity_per_unit=per_heat,
            fuel_eur_per_unit_h=levies_eur_mwh * per_heat + upkeep_eur_mwh,
            upkeep_eur_per_unit_h=upkeep_eur_mwh,
            min_on=self.extraction_curve[0][1],
            curve=Curve(factor * curve.inputs_mw, curve.outputs_mw),
            steer_eur_per_unit_h=worth_eur_mwh * (1 - self.input_to_heat * per_heat),
        )
        injection = Actuator(
            INJECTION,
            Role.FOLLOWER,
            low=0.0,
            high=self.injection_curve[-1][0],
            electricity_per_unit=1.0,
            fuel_eur_per_unit_h=levies_eur_mwh,
            min_on=self.injection_curve[0][0],
            steer_eur_per_unit_h=-worth_eur_mwh * self.injection_efficiency,
            apart_from_main=True,
        )
        return extraction, injection


class _Curves:
    """Compared by identity, so that two assets can be compared once their curves are cached."""

    def __init__(self, well: DeepWell) -> None:
        self.extraction = Curve.through(well.extraction_curve).smoothed()
        self.injection = Curve.through(well.injection_curve).smoothed()
