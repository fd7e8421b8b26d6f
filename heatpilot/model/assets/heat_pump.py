"""The `heat_pump` kind."""

import math
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.actuator import Offer
from heatpilot.model.assets.base import KINDS, SiteTables, missing_curve
from heatpilot.model.assets.producer import Converter
from heatpilot.model.quantities import Conditions, Quantity, clipped
from heatpilot.model.series_names import OUTDOOR, SUPPLY, of_network
from heatpilot.model.site.curves import Capacity, Cop, at_temperatures
from heatpilot.model.site.section import Temperature, value_of

_ZERO_C_K = 273.15
# Heat exchangers keep the lift above this, however warm the source.
_LEAST_LIFT_K = 10.0
# Stands in for a series of the COP where there are no conditions, as in a list of ratings.
_USUAL_COP = 3.0


@KINDS.register("heat_pump")
class HeatPump(Converter):
    """A compression heat pump. Its COP is constant, a maker's table, a series, or a share of Carnot's.

    A table is straight between its points and level beyond them. The name of a series ends in `_cop` or
    `_mw`. The COP is the same at every load, and at least 1.
    """

    cop: Cop
    """Heat for each unit of electricity. Points are `[source_c, COP]` or `[source_c, supply_c, COP]`."""
    capacity_mw: Capacity | None = None
    """The heat that it can give, up to `heat_mw`. Points are as for `cop`."""
    rated_source_c: float | None = Field(None, ge=-50, le=100)
    """Source temperature at which `cop` and `heat_mw` hold. Without it both are constant."""
    rated_supply_c: float | None = Field(None, ge=20, le=200)
    """Supply temperature at which `cop` and `heat_mw` hold."""
    source_c: Temperature | None = None
    """Temperature of its source, if not `outdoor_c` for a table, or else the rated one."""
    capacity_per_source_k: float = Field(0.0, ge=0, le=0.1)
    """Share of `heat_mw` lost for each kelvin that the source is colder than rated."""
    capacity_per_supply_k: float = Field(0.0, ge=0, le=0.1)
    """Share of `heat_mw` lost for each kelvin that its water is hotter than rated."""
    max_outlet_c: float | None = Field(None, ge=20, le=200)
    """The hottest water that it makes. Above it, other units must top up."""

    @model_validator(mode="after")
    def _rating_is_whole(self) -> Self:
        slopes = self.capacity_per_source_k or self.capacity_per_supply_k
        if slopes and self.capacity_mw is not None:
            raise ValueError(
                "capacity_mw and capacity_per_source_k or _supply_k both set its capacity; remove one"
            )
        if self.rated_source_c is not None and self.rated_supply_c is not None:
            if self.rated_supply_c < self.rated_source_c + _LEAST_LIFT_K:
                raise ValueError(f"rated_supply_c must be at least {_LEAST_LIFT_K:g} K above rated_source_c")
            if not slopes and not isinstance(self.cop, float):
                raise ValueError(
                    "only a single cop has a rating point; remove rated_source_c and rated_supply_c"
                )
            return self
        half_rated = (self.rated_source_c, self.rated_supply_c) != (None, None)
        if half_rated or slopes or (self.source_c is not None and not self._table_widths):
            raise ValueError(
                "its temperatures need a rating point; set both rated_source_c and rated_supply_c"
            )
        return self

    @property
    def _table_widths(self) -> dict[str, int]:
        settings = {"cop": self.cop, "capacity_mw": self.capacity_mw}
        return {key: len(points[0]) for key, points in settings.items() if isinstance(points, list)}

    @cached_property
    def _source(self) -> float | str | None:
        if self.source_c is not None:
            return self.source_c
        return OUTDOOR if self._table_widths else self.rated_source_c

    @property
    def outlet_c(self) -> float | None:
        return self.max_outlet_c

    @property
    def hottest_supply_c(self) -> float | None:
        return self.max_outlet_c

    @property
    def capacity_follows_supply(self) -> bool:
        return bool(self.capacity_per_supply_k) or self._table_widths.get("capacity_mw") == 3

    def problem_in(self, site: SiteTables) -> str | None:
        keys = ["max_outlet_c"] * (self.max_outlet_c is not None)
        keys += [key for key, width in self._table_widths.items() if width == 3]
        return (missing_curve(self, site, keys[0]) if keys else None) or super().problem_in(site)

    def series_needed(self) -> tuple[str, ...]:
        named = (x for x in (self._source, self.cop, self.capacity_mw) if isinstance(x, str))
        return (*super().series_needed(), *named)

    def offer(self, conditions: Conditions) -> Offer:
        if self.rated_source_c is None and self.capacity_mw is None and isinstance(self.cop, float):
            return self.electric_offer(self.heat_mw, self.cop, conditions)
        source = self._source
        source_c = conditions.get(source, self.rated_source_c) if isinstance(source, str) else source
        water_c = conditions.get(of_network(self.network, SUPPLY), self.rated_supply_c)
        if water_c is not None and self.max_outlet_c is not None:
            water_c = np.minimum(water_c, self.max_outlet_c)

        def read(setting: Cop, usual: float) -> Quantity:
            if isinstance(setting, list):
                return at_temperatures(setting, source_c, water_c)
            return value_of(setting, conditions, usual)

        cop, capacity_mw = read(self.cop, _USUAL_COP), self.heat_mw
        if self.capacity_mw is not None and conditions:
            capacity_mw = read(self.capacity_mw, self.heat_mw)
        if self.rated_source_c is not None and self.rated_supply_c is not None:
            assert source_c is not None
            if isinstance(self.cop, float):
                cop = (
                    cop
                    / _carnot_cop(self.rated_source_c, self.rated_supply_c)
                    * _carnot_cop(source_c, water_c)
                )
            lost = self.capacity_per_source_k * (self.rated_source_c - source_c)
            lost = lost + self.capacity_per_supply_k * (water_c - self.rated_supply_c)
            capacity_mw = capacity_mw * (1 - lost)
        capacity_mw = clipped(capacity_mw, 0.0, self.heat_mw)
        return self.electric_offer(capacity_mw, clipped(cop, 1.0, math.inf), conditions)


def _carnot_cop(source_c: Quantity, water_c: Quantity) -> Quantity:
    return (water_c + _ZERO_C_K) / np.maximum(water_c - source_c, _LEAST_LIFT_K)
