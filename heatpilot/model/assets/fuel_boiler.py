"""The `fuel_boiler` kind."""

from pydantic import Field

from heatpilot.model.actuator import Offer
from heatpilot.model.arrays import Conditions
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.producer import Producer


@KINDS.register("fuel_boiler")
class FuelBoiler(Producer):
    """A heat-only boiler that burns fuel."""

    efficiency: float = Field(1.0, ge=0.1, le=1.2)
    """Heat out for each unit of fuel in. Flue-gas condensing can take it above 1."""
    fuel_eur_mwh: float = Field(ge=-1000, le=4000)
    """Price of one MWh of fuel."""

    def offer(self, conditions: Conditions) -> Offer:
        return Offer(self.heat_mw, fuel_eur_mwh=self.fuel_eur_mwh / self.efficiency)
