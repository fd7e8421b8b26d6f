from heatpilot.model.actuator import Offer
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.producer import Producer


@KINDS.register("waste_heat")
class WasteHeat(Producer):
    """Heat bought from a factory."""

    tariff_eur_mwh: float
    """Price of its heat."""

    def offer(self, conditions):
        return Offer(self.heat_mw, fuel_eur_mwh=self.tariff_eur_mwh)
