"""The `pv` and `wind` kinds."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Point, Role
from heatpilot.model.assets.base import KINDS, Asset
from heatpilot.model.quantities import NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.series_names import IRRADIANCE, PRICE, WIND_SPEED
from heatpilot.model.site.section import (
    Charge,
    EnergyPrice,
    Positive,
    SeriesName,
    Share,
    value_of,
)


class Renewable(Asset):
    """A generator that the weather drives. Its setpoint `limit_mw` curtails it.

    Its setpoint is `limit_mw`, a cap on its output, and so is an override. Its telemetry is `electricity_mw`,
    which is negative, and optionally `potential_mw`.
    """

    derates = True
    weather_series: ClassVar[str]
    counts: ClassVar[tuple[str, ...]] = ("curtailed_mwh",)

    capacity_mw: Positive
    """Rated electric output."""
    series: SeriesName | None = None
    """A series of its possible output in MW, such as `pv_mw` or `wind_mw`, in place of the weather."""
    series_capacity_mw: Positive | None = None
    """The capacity that `series` was measured on, if it is to be scaled to `capacity_mw`."""
    cost_eur_mwh: EnergyPrice = 0.0
    """Paid for each MWh that it gives, as a grid charge or to its owner."""
    feed_in_eur_mwh: Charge | None = None
    """A guaranteed price. Each MWh earns what the market price falls short of it."""
    max_curtailed_share: Share | None = None
    """The share of its possible energy that may be curtailed: of the period in sizing, of each step live."""
    over_cap_eur_mwh: float = Field(100.0, ge=0, le=4000)
    """Live, the most that is given up to use a MWh that would pass `max_curtailed_share`. It is no money."""

    @abstractmethod
    def weather_share(self, weather: Quantity) -> Quantity:
        """Output as a share of capacity, from `weather_series`."""

    def potential_mw(self, conditions: Conditions) -> Quantity:
        """What it gives if it is not curtailed."""
        if self.series is None:
            share = self.weather_share(conditions[self.weather_series])
        else:
            share = conditions[self.series] / (self.series_capacity_mw or self.capacity_mw)
        return self.capacity_mw * self.available_share(conditions) * np.minimum(np.maximum(share, 0.0), 1.0)

    def running_eur_mwh(self, conditions: Conditions) -> Quantity:
        """What each MWh costs, beside the market price that it earns."""
        cost_eur_mwh = value_of(self.cost_eur_mwh, conditions)
        if self.feed_in_eur_mwh is None:
            return cost_eur_mwh
        feed_in_eur_mwh = value_of(self.feed_in_eur_mwh, conditions)
        return cost_eur_mwh - np.maximum(feed_in_eur_mwh - conditions.get(PRICE, 0.0), 0.0)

    def expected_values(self, conditions: Conditions) -> dict[str, float]:
        return {"potential_mw": float(self.potential_mw(conditions)), "electricity_mw": 0.0}

    def series_needed(self) -> tuple[str, ...]:
        return (self.series or self.weather_series,)

    def points(self) -> dict[str, Point]:
        return {
            "electricity_mw": Point(-1.25 * self.capacity_mw, 0.05 * self.capacity_mw),
            "potential_mw": Point(0.0, 1.25 * self.capacity_mw, required=False),
        }

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        return (
            Actuator(
                "limit_mw",
                Role.CEILING,
                low=0.0,
                high=self.capacity_mw,
                electricity_per_unit=-1.0,
                fuel_eur_per_unit_h=float(self.running_eur_mwh(conditions)),
                potential_point="potential_mw",
            ),
        )


RATED_IRRADIANCE_W_M2 = 1000.0


@KINDS.register("pv")
class Pv(Renewable):
    """Solar panels, whose output follows the global horizontal irradiance."""

    weather_series = IRRADIANCE

    performance_ratio: float = Field(0.9, gt=0, le=1.5)
    """Share of capacity given at 1000 W/m² on the horizontal, with losses and the gain from tilt."""

    def weather_share(self, weather: Quantity) -> Quantity:
        return self.performance_ratio * weather / RATED_IRRADIANCE_W_M2


@KINDS.register("wind")
class Wind(Renewable):
    """Wind turbines on a cubic power curve, with the wind raised to hub height by a power law."""

    weather_series = WIND_SPEED

    hub_height_m: Positive = 120.0
    """Height of the hub."""
    measured_height_m: Positive = 10.0
    """Height at which `wind_speed_m_s` is measured."""
    shear_exponent: float = Field(0.25, ge=0, le=1)
    """Exponent of the power law: about 0.11 at sea, 0.14 on open land and 0.25 among trees."""
    cut_in_m_s: Positive = 3.0
    """Hub wind speed at which output begins."""
    rated_m_s: Positive = 11.0
    """Hub wind speed at which output reaches capacity."""
    cut_out_m_s: Positive = 25.0
    """Hub wind speed above which the turbines stop."""

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        if not self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s:
            raise ValueError("the speeds must rise: cut_in_m_s < rated_m_s <= cut_out_m_s")
        return self

    def weather_share(self, weather: Quantity) -> Quantity:
        hub_m_s = weather * (self.hub_height_m / self.measured_height_m) ** self.shear_exponent
        share = (hub_m_s**3 - self.cut_in_m_s**3) / (self.rated_m_s**3 - self.cut_in_m_s**3)
        return np.where(hub_m_s > self.cut_out_m_s, 0.0, share)
