"""The `heat_pump` kind."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.actuator import Offer
from heatpilot.model.assets.base import KINDS, SiteTables, missing_curve
from heatpilot.model.assets.producer import Converter
from heatpilot.model.quantities import Conditions, Quantity
from heatpilot.model.series_names import SUPPLY, of_network
from heatpilot.model.site.section import Temperature, series_among, value_of

_ZERO_C_K = 273.15
# Heat exchangers keep the lift above this, however warm the source.
_LEAST_LIFT_K = 10.0


@KINDS.register("heat_pump")
class HeatPump(Converter):
    """A compression heat pump. Given a rating point, its COP keeps its share of the Carnot COP."""

    cop: float = Field(ge=1, le=15)
    """Heat out for each unit of electricity in, at the rating point."""
    rated_source_c: float | None = Field(None, ge=-50, le=100)
    """Source temperature at which `cop` and `heat_mw` hold. Without it both are constant."""
    rated_supply_c: float | None = Field(None, ge=20, le=200)
    """Supply temperature at which `cop` and `heat_mw` hold."""
    source_c: Temperature | None = None
    """Temperature of its source, if not the rated one."""
    capacity_per_source_k: float = Field(0.0, ge=0, le=0.1)
    """Share of `heat_mw` lost for each kelvin that the source is colder than rated."""
    capacity_per_supply_k: float = Field(0.0, ge=0, le=0.1)
    """Share of `heat_mw` lost for each kelvin that its water is hotter than rated."""
    max_outlet_c: float | None = Field(None, ge=20, le=200)
    """The hottest water that it makes. Above it, other units must top up."""

    @model_validator(mode="after")
    def _rating_is_whole(self) -> Self:
        if self.rated_source_c is not None and self.rated_supply_c is not None:
            if self.rated_supply_c < self.rated_source_c + _LEAST_LIFT_K:
                raise ValueError(f"rated_supply_c must be at least {_LEAST_LIFT_K:g} K above rated_source_c")
            return self
        varies = (self.rated_source_c, self.rated_supply_c, self.source_c) != (None, None, None)
        if varies or self.capacity_per_source_k or self.capacity_per_supply_k:
            raise ValueError(
                "its temperatures need a rating point; set both rated_source_c and rated_supply_c"
            )
        return self

    @property
    def outlet_c(self) -> float | None:
        return self.max_outlet_c

    @property
    def hottest_supply_c(self) -> float | None:
        return self.max_outlet_c

    def problem_in(self, site: SiteTables) -> str | None:
        return None if self.max_outlet_c is None else missing_curve(self, site, "max_outlet_c")

    def series_needed(self) -> tuple[str, ...]:
        return series_among(self.source_c)

    def offer(self, conditions: Conditions) -> Offer:
        if self.rated_source_c is None or self.rated_supply_c is None:
            return self.electric_offer(self.heat_mw, self.cop, conditions)
        source = self.rated_source_c if self.source_c is None else self.source_c
        source_c = value_of(source, conditions, self.rated_source_c)
        supply_c = conditions.get(of_network(self.network, SUPPLY), self.rated_supply_c)
        water_c = np.minimum(supply_c, self.max_outlet_c or np.inf)
        carnot_share = self.cop / _carnot_cop(self.rated_source_c, self.rated_supply_c)
        lost = self.capacity_per_source_k * (self.rated_source_c - source_c)
        lost = lost + self.capacity_per_supply_k * (water_c - self.rated_supply_c)
        cop = np.maximum(carnot_share * _carnot_cop(source_c, water_c), 1.0)
        return self.electric_offer(self.heat_mw * np.minimum(np.maximum(1 - lost, 0.0), 1.0), cop, conditions)


def _carnot_cop(source_c: Quantity, water_c: Quantity) -> Quantity:
    return (water_c + _ZERO_C_K) / np.maximum(water_c - source_c, _LEAST_LIFT_K)
