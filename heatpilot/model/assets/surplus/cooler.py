"""The `cooler` kind."""

from typing import ClassVar

from pydantic import Field

from heatpilot.model.actuator import Actuator, Point, Role
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.consumer import Taxed
from heatpilot.model.quantities import NO_VALUES, Conditions, Quantity, Values
from heatpilot.model.site.section import EnergyPrice, Positive, value_of

COOLED = "cooled_mw"


@KINDS.register("cooler")
class Cooler(Taxed):
    """Gets rid of heat. Its setpoint is `cooled_mw`, and its `heat_mw` is the negative of that.

    Its telemetry is `cooled_mw`. What it takes is reported as `cooled_mwh`, not as dumped heat. `rules` cools
    only once the stores are full and every unit that may stop has stopped.
    """

    derates = True
    counts: ClassVar[tuple[str, ...]] = ("cooled_mwh",)

    heat_mw: Positive
    """The most heat that it can get rid of."""
    cost_eur_mwh: EnergyPrice = 0.0
    """Paid for each MWh of heat that it takes."""
    electricity_per_heat: float = Field(0.0, ge=0, le=1)
    """What its fans and pumps draw for each MW of heat, such as 0.02."""

    def running_eur_mwh(self, conditions: Conditions) -> Quantity:
        """For each MWh of heat, beside the electricity itself."""
        levies_eur_mwh = self.levies_eur_mwh(conditions) * self.electricity_per_heat
        return value_of(self.cost_eur_mwh, conditions) + levies_eur_mwh

    def points(self) -> dict[str, Point]:
        return {
            COOLED: Point(-0.05 * self.heat_mw, 1.25 * self.heat_mw),
            "heat_mw": Point(-1.25 * self.heat_mw, 0.05 * self.heat_mw, required=False),
        }

    def estimate(
        self, values: Values, earlier: Values, conditions: Conditions, time_s: float
    ) -> dict[str, float]:
        return {"heat_mw": 0.0 - values.get(COOLED, 0.0)}

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        return (
            Actuator(
                COOLED,
                Role.COOLER,
                low=0.0,
                high=self.heat_mw * float(self.available_share(conditions)),
                heat_per_unit=((self.network, -1.0),),
                electricity_per_unit=self.electricity_per_heat,
                fuel_eur_per_unit_h=float(self.running_eur_mwh(conditions)),
                upkeep_eur_per_unit_h=float(value_of(self.cost_eur_mwh, conditions)),
            ),
        )
