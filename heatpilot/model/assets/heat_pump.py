"""The `heat_pump` kind."""

from pydantic import Field

from heatpilot.model.actuator import Offer
from heatpilot.model.arrays import Conditions
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.producer import Producer


@KINDS.register("heat_pump")
class HeatPump(Producer):
    """A compression heat pump."""

    cop: float = Field(ge=1, le=15)
    """Heat out for each unit of electricity in."""

    def offer(self, conditions: Conditions) -> Offer:
        return Offer(self.heat_mw, electricity_per_heat=1 / self.cop)
