"""The `fuel_boiler` kind."""

from heatpilot.model.actuator import Offer
from heatpilot.model.arrays import Conditions
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.burner import Burner


@KINDS.register("fuel_boiler")
class FuelBoiler(Burner):
    """A heat-only boiler that burns fuel."""

    def offer(self, conditions: Conditions) -> Offer:
        return Offer(self.heat_mw, 0.0, self.burnt_eur_mwh(conditions) / self.efficiency, 1 / self.efficiency)
