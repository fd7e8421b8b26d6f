"""The `electric_boiler` kind."""

from pydantic import Field

from heatpilot.model.actuator import Offer
from heatpilot.model.arrays import Conditions
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.converter import Converter


@KINDS.register("electric_boiler")
class ElectricBoiler(Converter):
    """An electrode or resistance boiler."""

    efficiency: float = Field(1.0, ge=0.1, le=1)
    """Heat out for each unit of electricity in."""

    def offer(self, conditions: Conditions) -> Offer:
        return self.electric_offer(self.heat_mw, self.efficiency, conditions)
