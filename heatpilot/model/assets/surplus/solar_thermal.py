"""The `solar_thermal` kind."""

import math
from functools import cached_property
from typing import ClassVar, Self
from zlib import crc32

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Offer, Point
from heatpilot.model.assets.base import KINDS, Asset
from heatpilot.model.assets.surplus.heat_source import (
    POTENTIAL,
    HeatSeries,
    must_take_limit,
    must_take_points,
)
from heatpilot.model.physics.sun import Plane, light_on
from heatpilot.model.quantities import NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR
from heatpilot.model.site.section import EnergyPrice, Positive, Temperature, series_among, value_of

_PEAK_W_M2 = 1000.0
_MW_PER_W = 1e-6
# Diffuse light acts like a beam that comes in at about 60°.
_COS_DIFFUSE = 0.5
_CURVE = ("eta0", "a1_w_m2_k", "a2_w_m2_k2", "mean_c")


@KINDS.register("solar_thermal")
class SolarThermal(Asset):
    """A field of solar collectors, by their efficiency curve (EN ISO 9806) or by a series of its output.

    Its telemetry is `heat_mw`, and optionally `potential_mw`. Its setpoint is `limit_mw`, which only an
    outage or an override lowers. Heat that nothing can take is reported as `stagnated_mwh`.
    """

    derates = True
    counts: ClassVar[tuple[str, ...]] = ("stagnated_mwh",)

    area_m2: Positive
    """The area that the curve refers to. The field gives at most 1 kW for each m²."""
    eta0: float | None = Field(None, gt=0, le=1)
    """Efficiency with the fluid at the outdoor temperature."""
    a1_w_m2_k: float | None = Field(None, ge=0, le=50)
    """The curve's loss for each kelvin above the outdoor temperature."""
    a2_w_m2_k2: float = Field(0.0, ge=0, le=1)
    """Its loss for the square of that difference."""
    mean_c: Temperature | None = None
    """The mean of the fluid's inlet and outlet temperatures."""
    iam_50: float = Field(1.0, ge=0.5, le=1)
    """Share of `eta0` that is left for light at 50° from the normal. It counts if `latitude` is set."""
    tilt_deg: float = Field(0.0, ge=0, le=90)
    """From the horizontal. A tilt needs `latitude` and `longitude`."""
    azimuth_deg: float = Field(180.0, ge=0, le=360)
    """Where the collectors face: 90 is east and 180 south."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """Degrees north."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """Degrees east."""
    series: HeatSeries | None = None
    """A series of its output in MW, in place of the curve and the weather."""
    series_area_m2: Positive | None = None
    """The area that `series` was measured on, if it is to be scaled to `area_m2`."""
    upkeep_eur_mwh: EnergyPrice = 0.0
    """Pumping, operation and maintenance for each MWh of heat."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.series is not None:
            for key in [key for key in (*_CURVE, "tilt_deg") if getattr(self, key)]:
                raise ValueError(f"series takes the place of the curve; remove series, or remove {key}")
        elif missing := [key for key in _CURVE if getattr(self, key) is None]:
            raise ValueError(
                f"its curve lacks {' and '.join(missing)}; add that, or name a series of its output"
            )
        if (self.latitude is None) != (self.longitude is None) or (self.tilt_deg and self.latitude is None):
            raise ValueError("the sun's position needs the field's place; set both latitude and longitude")
        return self

    @property
    def heat_mw(self) -> float:
        return self.area_m2 * _PEAK_W_M2 * _MW_PER_W

    @cached_property
    def _yield_name(self) -> str:
        """Names the yield among the conditions. Fields that differ only in size share it."""
        keys = (*_CURVE, "iam_50", "tilt_deg", "azimuth_deg", "latitude", "longitude")
        return f"site/collector_{crc32(repr([getattr(self, key) for key in keys]).encode()):08x}_w_m2"

    def series_needed(self) -> tuple[str, ...]:
        source = (self.series,) if self.series else (IRRADIANCE, OUTDOOR)
        return (*source, *series_among(self.mean_c, self.upkeep_eur_mwh))

    def derived(self, series: Conditions, middle_s: Quantity) -> dict[str, Quantity]:
        if self.series is not None or not {IRRADIANCE, OUTDOOR, *series_among(self.mean_c)} <= series.keys():
            return {}
        assert self.eta0 is not None and self.a1_w_m2_k is not None and self.mean_c is not None
        light_w_m2 = series[IRRADIANCE]
        if self.latitude is not None and self.longitude is not None:
            plane = Plane(self.latitude, self.longitude, self.tilt_deg, self.azimuth_deg)
            beam_w_m2, diffuse_w_m2, cos_incidence = light_on(plane, light_w_m2, middle_s)
            light_w_m2 = beam_w_m2 * self._modifier(cos_incidence) + diffuse_w_m2 * self._modifier(
                _COS_DIFFUSE
            )
        above_k = np.maximum(value_of(self.mean_c, series) - series[OUTDOOR], 0.0)
        lost_w_m2 = self.a1_w_m2_k * above_k + self.a2_w_m2_k2 * above_k**2
        return {self._yield_name: np.maximum(self.eta0 * light_w_m2 - lost_w_m2, 0.0)}

    def _modifier(self, cos_incidence: Quantity) -> Quantity:
        """For the angle of incidence: 1 - b0·(1/cos - 1), through `iam_50`."""
        b0 = (1 - self.iam_50) / (1 / math.cos(math.radians(50)) - 1)
        return np.maximum(1 - b0 * (1 / np.maximum(cos_incidence, 1e-6) - 1), 0.0)

    def offer(self, conditions: Conditions) -> Offer:
        """Its heat comes in any case, so using it costs nothing more. Unknown weather gives none."""
        if self.series is None:
            heat_mw = conditions.get(self._yield_name, 0.0) * self.area_m2 * _MW_PER_W
        else:
            heat_mw = conditions.get(self.series, 0.0) * self.area_m2 / (self.series_area_m2 or self.area_m2)
        return Offer(np.clip(heat_mw, 0.0, self.heat_mw))

    def potential_mw(self, conditions: Conditions) -> Quantity:
        return self.derated(self.offer(conditions), conditions).capacity_mw

    def running_eur_mwh(self, conditions: Conditions) -> Quantity:
        return value_of(self.upkeep_eur_mwh, conditions)

    def points(self) -> dict[str, Point]:
        return must_take_points(self.heat_mw)

    def expected_values(self, conditions: Conditions) -> dict[str, float]:
        return {POTENTIAL: float(self.potential_mw(conditions))}

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        return (must_take_limit(self.network, self.heat_mw, 0.0, self.running_eur_mwh(conditions)),)
