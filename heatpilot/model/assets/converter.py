"""What heat pumps and electric boilers have in common."""

from pydantic import Field

from heatpilot.model.actuator import Offer
from heatpilot.model.arrays import Quantity
from heatpilot.model.assets.producer import Producer


class Converter(Producer):
    """A producer that turns electricity into heat."""

    tax_eur_mwh: float = Field(0.0, ge=0, le=2000)
    """Tax on each MWh of electricity that it uses, the site's own too."""
    distribution_eur_mwh: float = Field(0.0, ge=0, le=2000)
    """Grid charge on each MWh of electricity that it uses, the site's own too."""

    def electric_offer(self, capacity_mw: Quantity, heat_per_electricity: Quantity) -> Offer:
        levies_eur_mwh = self.tax_eur_mwh + self.distribution_eur_mwh
        return Offer(capacity_mw, 1 / heat_per_electricity, levies_eur_mwh / heat_per_electricity)
