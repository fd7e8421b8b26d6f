"""What heat pumps and electric boilers have in common."""

from pydantic import Field

from heatpilot.model.actuator import Offer
from heatpilot.model.arrays import Conditions, Quantity
from heatpilot.model.assets.producer import Producer
from heatpilot.model.assets.taxed import Taxed


class Converter(Taxed, Producer):
    """A producer that turns electricity into heat."""

    distribution_eur_mwh: float = Field(0.0, ge=0, le=2000)
    """Grid charge on each MWh of electricity that it uses, the site's own too."""

    def levies_eur_mwh(self, conditions: Conditions) -> Quantity:
        return super().levies_eur_mwh(conditions) + self.distribution_eur_mwh

    def electric_offer(
        self, capacity_mw: Quantity, heat_per_electricity: Quantity, conditions: Conditions
    ) -> Offer:
        levies_eur_mwh = self.levies_eur_mwh(conditions)
        return Offer(capacity_mw, 1 / heat_per_electricity, levies_eur_mwh / heat_per_electricity)
