"""The `chp` kind."""

from typing import Self

from pydantic import model_validator

from heatpilot.model.actuator import Actuator, Offer, Point, Role
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.producer import Burner
from heatpilot.model.quantities import NO_VALUES, Conditions, Values
from heatpilot.model.site.section import NonNegative, Positive

CONDENSER = "condenser_mw"
BYPASS = "bypass_mw"


@KINDS.register("chp")
class Chp(Burner):
    """Combined heat and power: back-pressure, or extraction if it has `condensing_power_mw`."""

    power_mw: Positive
    """Electricity at `heat_mw`, in back-pressure operation."""
    condensing_power_mw: Positive | None = None
    """Electricity at full fire with all the heat sent to a condenser or cooler."""
    bypass_mw: NonNegative = 0.0
    """Electricity that it can give up at full fire, for as much more heat."""

    @model_validator(mode="after")
    def _powers_fit(self) -> Self:
        most_mw = self.power_mw + self.heat_mw / 2
        if self.condensing_power_mw is not None and not self.power_mw <= self.condensing_power_mw <= most_mw:
            raise ValueError(f"condensing_power_mw must be from power_mw ({self.power_mw:g}) to {most_mw:g}")
        if self.bypass_mw > self.power_mw:
            raise ValueError(f"bypass_mw is above power_mw ({self.power_mw:g}); lower it")
        return self

    @property
    def point(self) -> str:
        """With a condenser or a bypass, the fire is set by the heat that it would give without either."""
        return "gross_heat_mw" if self.condensing_power_mw or self.bypass_mw else "heat_mw"

    @property
    def power_per_condensed(self) -> float:
        """Electricity gained for each unit of heat that goes to the condenser."""
        return ((self.condensing_power_mw or self.power_mw) - self.power_mw) / self.heat_mw

    def offer(self, conditions: Conditions) -> Offer:
        power_per_heat = self.power_mw / self.heat_mw
        fuel_per_heat = (1 + power_per_heat) / self.efficiency
        return Offer(
            self.heat_mw, -power_per_heat, fuel_per_heat * self.burnt_eur_mwh(conditions), fuel_per_heat
        )

    def points(self) -> dict[str, Point]:
        most_mw = self.condensing_power_mw or self.power_mw
        return {
            "heat_mw": Point(-0.05 * self.heat_mw, 1.25 * (self.heat_mw + self.bypass_mw)),
            **super().points(),
            "electricity_mw": Point(-1.25 * most_mw, 0.25 * most_mw, required=False),
            **{a.point: Point(-0.05 * a.high, 1.25 * a.high, required=False) for a in self._valves()},
        }

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        return (*super().actuators(conditions), *self._valves())

    def _valves(self) -> list[Actuator]:
        """Each with its most MW, and the heat and the electricity drawn for each of them."""
        condenser_mw = self.heat_mw if self.condensing_power_mw else 0.0
        return [
            Actuator(
                point, Role.SPARE, 0.0, mw, ((self.network, heat),), drawn, share_of_main=mw / self.heat_mw
            )
            for point, mw, heat, drawn in (
                (CONDENSER, condenser_mw, -1.0, -self.power_per_condensed),
                (BYPASS, self.bypass_mw, 1.0, 1.0),
            )
            if mw
        ]
