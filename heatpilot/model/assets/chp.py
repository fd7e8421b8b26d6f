"""The `chp` kind."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Offer, Point, Role
from heatpilot.model.assets.base import KINDS, SiteTables, missing_curve
from heatpilot.model.assets.producer import Burner
from heatpilot.model.quantities import NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.series_names import SUPPLY, of_network
from heatpilot.model.site.curves import Efficiency, HeatEfficiency, Points, PowerEfficiency, at_full_load
from heatpilot.model.site.section import NonNegative, Positive

CONDENSER = "condenser_mw"
BYPASS = "bypass_mw"
# Figures from a data sheet are rounded.
_AGREES = 0.02


@KINDS.register("chp")
class Chp(Burner):
    """Combined heat and power: back-pressure, or extraction if it has `condensing_power_mw`.

    In back-pressure operation its setpoint is `heat_mw`. With a condenser or a bypass the setpoints are
    `gross_heat_mw`, which it must also report, and `condenser_mw` or `bypass_mw`. An override sets the fire
    and shuts both valves. Its optional `electricity_mw` is negative while it generates.

    Give any two of the three efficiencies, or one with `power_mw` or `power_to_heat`. Keys that disagree by
    more than 2 % are refused. Only one efficiency may be points by load.
    """

    power_mw: Positive | None = None
    """Electricity at `heat_mw`, in back-pressure operation."""
    power_to_heat: float | None = Field(None, gt=0, le=20)
    """Electricity for each unit of heat, in place of `power_mw`."""
    efficiency: Efficiency | None = None  # type: ignore[assignment]
    """Heat and electricity out for each unit of fuel in; 1 if no efficiency is given. Or points by load."""
    heat_efficiency: HeatEfficiency | None = None
    """Heat out for each unit of fuel in, or points of `[load, efficiency]`."""
    power_efficiency: PowerEfficiency | None = None
    """Electricity out for each unit of fuel in, or points of `[load, efficiency]`."""
    condensing_power_mw: Positive | None = None
    """Electricity at full fire with all the heat sent to a condenser or cooler."""
    bypass_mw: NonNegative = 0.0
    """Electricity that it can give up at full fire, for as much more heat."""
    power_per_supply_k: float = Field(0.0, ge=0, le=0.02)
    """Share of its electricity that becomes heat for each kelvin that the supply is hotter than rated.

    Take it from the turbine's correction curve: 0.66 MW a kelvin on 220 MW is 0.003. Leave it out for a gas
    engine. The slope ends where half of either output has moved, and does not change `condensing_power_mw`.
    """
    rated_supply_c: float | None = Field(None, ge=20, le=200)
    """Supply temperature at which `heat_mw`, its electricity and its efficiencies hold."""

    @model_validator(mode="after")
    def _powers_fit(self) -> Self:
        self._check_conversion()
        if self.power_per_supply_k and self.rated_supply_c is None:
            raise ValueError("power_per_supply_k needs a rating point; set rated_supply_c")
        power_mw = self.rated_power_mw
        most_mw = power_mw + self.heat_mw / 2
        if (
            self.condensing_power_mw is not None
            and not power_mw * (1 - 1e-9) <= self.condensing_power_mw <= most_mw
        ):
            raise ValueError(f"condensing_power_mw must be from power_mw ({power_mw:g}) to {most_mw:g}")
        if self.bypass_mw > power_mw * (1 + 1e-9):
            raise ValueError(f"bypass_mw is above power_mw ({power_mw:g}); lower it")
        return self

    def _check_conversion(self) -> None:
        if len(self._tables) > 1:
            raise ValueError(
                "its electricity keeps one ratio to its heat, so only one efficiency can be points; "
                "give the others as numbers, at full load"
            )
        ratio, heat = self.rated_power_mw / self.heat_mw, self.heat_per_fuel
        implied = {
            "power_to_heat": ratio,
            "power_efficiency": heat * ratio,
            "efficiency": heat * (1 + ratio),
        }
        for key, value in implied.items():
            if (given := self._at_full_load(key)) and not math.isclose(given, value, rel_tol=_AGREES):
                raise ValueError(
                    f"{key} is {given:g}, but its other keys make it {value:.3g}; correct or remove one"
                )
        if not 0.1 - 1e-9 <= implied["efficiency"] <= 1.2 + 1e-9:
            raise ValueError(
                f"its heat and electricity are {implied['efficiency']:.3g} times its fuel, "
                "and must be 0.1 to 1.2; check its efficiencies"
            )

    def _at_full_load(self, key: str) -> float:
        """Zero if it is not given."""
        return at_full_load(getattr(self, key) or 0.0)

    @property
    def _tables(self) -> list[Points]:
        given = (self.efficiency, self.heat_efficiency, self.power_efficiency)
        return [points for points in given if isinstance(points, list)]

    @property
    def part_load_points(self) -> Points | None:
        return next(iter(self._tables), None)

    @property
    def _efficiencies(self) -> tuple[float, ...]:
        return tuple(map(self._at_full_load, ("heat_efficiency", "power_efficiency", "efficiency")))

    @property
    def rated_power_mw(self) -> float:
        """`power_mw`, or what the other keys make it."""
        if self.power_mw or self.power_to_heat:
            return self.power_mw or (self.power_to_heat or 0.0) * self.heat_mw
        heat, power, total = self._efficiencies
        if bool(heat) + bool(power) + bool(total) < 2:
            raise ValueError(
                "its electricity is not known; set power_mw or power_to_heat, "
                "or both heat_efficiency and power_efficiency"
            )
        heat, power = heat or total - power, power or total - heat
        if min(heat, power) <= 0:
            raise ValueError(
                "efficiency is heat and electricity together, so it must be above either; raise it"
            )
        return self.heat_mw * power / heat

    @property
    def heat_per_fuel(self) -> float:
        (heat, power, total), ratio = self._efficiencies, self.rated_power_mw / self.heat_mw
        return heat or power / ratio or (total or 1.0) / (1 + ratio)

    @property
    def point(self) -> str:
        """With a condenser or a bypass, the fire is set by the heat that it would give without either."""
        return "gross_heat_mw" if self.condensing_power_mw or self.bypass_mw else "heat_mw"

    @property
    def fuel_follows_water(self) -> bool:
        return bool(self.power_per_supply_k) or super().fuel_follows_water

    def problem_in(self, site: SiteTables) -> str | None:
        problem = missing_curve(self, site, "power_per_supply_k") if self.power_per_supply_k else None
        return problem or super().problem_in(site)

    def _lost_power_mw(self, conditions: Conditions) -> Quantity:
        """At full fire. A straight line holds only near the rating, so it ends at half of either output."""
        if not self.power_per_supply_k or self.rated_supply_c is None:
            return 0.0
        above_k = conditions.get(of_network(self.network, SUPPLY), self.rated_supply_c) - self.rated_supply_c
        most_mw = min(self.rated_power_mw, self.heat_mw) / 2
        return np.clip(self.rated_power_mw * self.power_per_supply_k * above_k, -most_mw, most_mw)

    def heat_factor(self, conditions: Conditions) -> Quantity:
        return super().heat_factor(conditions) + self._lost_power_mw(conditions) / self.heat_mw

    def power_per_heat(self, conditions: Conditions) -> Quantity:
        """In back-pressure operation."""
        power_mw = self.rated_power_mw - self._lost_power_mw(conditions)
        return power_mw / (self.heat_mw * self.heat_factor(conditions))

    def power_per_condensed(self, conditions: Conditions) -> Quantity:
        """Electricity gained for each unit of heat that goes to the condenser.

        With all of it there the network's temperatures do not matter. A cooler gains nothing at any.
        """
        if self.condensing_power_mw is None or math.isclose(self.condensing_power_mw, self.rated_power_mw):
            return 0.0
        gained_mw = self.condensing_power_mw - self.rated_power_mw + self._lost_power_mw(conditions)
        return np.maximum(gained_mw, 0.0) / (self.heat_mw * self.heat_factor(conditions))

    def bypass_per_heat(self, conditions: Conditions) -> Quantity:
        """The most that the bypass takes, which is no more than the turbine would make."""
        share = self.bypass_mw / self.heat_mw
        return np.minimum(share, self.power_per_heat(conditions)) if self.fuel_follows_water else share

    def offer(self, conditions: Conditions) -> Offer:
        return self.burnt_offer(self.power_per_heat(conditions), conditions)

    def points(self) -> dict[str, Point]:
        most_mw = self.condensing_power_mw or self.rated_power_mw
        most_mw *= 1.5 if self.power_per_supply_k else 1.0  # a cool supply gives more than the rating
        return {
            "heat_mw": Point(-0.05 * self.heat_mw, 1.25 * (self.heat_mw + self.bypass_mw)),
            **super().points(),
            "electricity_mw": Point(-1.25 * most_mw, 0.25 * most_mw, required=False),
            **{a.point: Point(-0.05 * a.high, 1.25 * a.high, required=False) for a in self._valves({})},
        }

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        return (*super().actuators(conditions), *self._valves(conditions))

    def _valves(self, conditions: Conditions) -> list[Actuator]:
        """Each with its most MW, its share of the fire, and the heat and the electricity drawn for a MW."""
        condenser_mw = self.heat_mw if self.condensing_power_mw else 0.0
        return [
            Actuator(point, Role.SPARE, 0.0, mw, ((self.network, heat),), drawn, share_of_main=share)
            for point, mw, share, heat, drawn in (
                (CONDENSER, condenser_mw, 1.0, -1.0, -float(self.power_per_condensed(conditions))),
                (BYPASS, self.bypass_mw, float(self.bypass_per_heat(conditions)), 1.0, 1.0),
            )
            if mw
        ]
