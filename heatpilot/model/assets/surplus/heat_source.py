"""The `heat_source` kind, and what it shares with a solar field when its heat must be taken."""

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from heatpilot.model.actuator import Actuator, Offer, Point, Role
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.producer import Producer
from heatpilot.model.quantities import NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.series_names import GRID_IMPORT
from heatpilot.model.site.section import EnergyPrice, SeriesName, series_among, value_of

POTENTIAL = "potential_mw"


def _in_mw(name: str) -> str:
    if not name.endswith("_mw") or name == GRID_IMPORT:
        raise ValueError(f'"{name}" is no series of heat; name one in MW, such as "waste_heat_mw"')
    return name


HeatSeries = Annotated[SeriesName, AfterValidator(_in_mw)]


def must_take_points(rated_mw: float) -> dict[str, Point]:
    within = Point(-0.05 * rated_mw, 1.25 * rated_mw)
    return {"heat_mw": within, POTENTIAL: within._replace(required=False)}


def must_take_limit(
    network: str, rated_mw: float, price_eur_mwh: Quantity, upkeep_eur_mwh: Quantity
) -> Actuator:
    """It gives all that it has, up to this limit. Only an outage or an override lowers that."""
    return Actuator(
        "limit_mw",
        Role.CEILING,
        low=0.0,
        high=rated_mw,
        heat_per_unit=((network, 1.0),),
        potential_point=POTENTIAL,
        fuel_eur_per_unit_h=float(price_eur_mwh + upkeep_eur_mwh),
        upkeep_eur_per_unit_h=float(upkeep_eur_mwh),
    )


@KINDS.register("heat_source")
class HeatSource(Producer):
    """Waste heat or bought heat. `heat_mw` is the most that it ever gives.

    With `must_take`, its setpoint is `limit_mw`, which only an outage or an override lowers, and it may
    report `potential_mw`. Such heat is no part of the cover for the loss of a unit.
    """

    series: HeatSeries | None = None
    """A series of the most that it has in each hour. One that ends in `_limit_mw` is published ahead."""
    price_eur_mwh: EnergyPrice = 0.0
    """Paid for each MWh of its heat. It is negative if the plant is paid to take the heat."""
    must_take: bool = False
    """All that it has must be taken and paid for, and be stored or cooled if it is not needed."""

    @model_validator(mode="after")
    def _is_not_steered(self) -> Self:
        if self.must_take and (self.has_commitment or self.ramp_mw_per_min):
            raise ValueError(
                "must_take leaves nothing to start, stop or ramp; "
                "remove it, or remove the minimum load, start cost, run times and ramp"
            )
        return self

    def series_needed(self) -> tuple[str, ...]:
        return (*super().series_needed(), *series_among(self.series, self.price_eur_mwh))

    def offer(self, conditions: Conditions) -> Offer:
        """Heat that must be taken is paid for in any case, so using it costs nothing more."""
        most_mw = self.heat_mw
        if self.series is not None:
            most_mw = np.clip(conditions.get(self.series, most_mw), 0.0, most_mw)
        if self.must_take:
            return Offer(most_mw)
        return self.with_upkeep(Offer(most_mw, 0.0, value_of(self.price_eur_mwh, conditions)), conditions)

    def potential_mw(self, conditions: Conditions) -> Quantity:
        return self.available_offer(conditions).capacity_mw

    def running_eur_mwh(self, conditions: Conditions) -> Quantity:
        return value_of(self.price_eur_mwh, conditions) + value_of(self.upkeep_eur_mwh, conditions)

    def points(self) -> dict[str, Point]:
        return must_take_points(self.heat_mw) if self.must_take else super().points()

    def expected_values(self, conditions: Conditions) -> dict[str, float]:
        return {POTENTIAL: float(self.potential_mw(conditions))} if self.must_take else {}

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        if not self.must_take:
            return super().actuators(conditions, values)
        costs = (value_of(cost, conditions) for cost in (self.price_eur_mwh, self.upkeep_eur_mwh))
        return (must_take_limit(self.network, self.heat_mw, *costs),)
