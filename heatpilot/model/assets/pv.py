"""The `pv` kind."""

from pydantic import Field

from heatpilot.model.arrays import Quantity
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.series_names import IRRADIANCE

RATED_IRRADIANCE_W_M2 = 1000.0


@KINDS.register("pv")
class Pv(Renewable):
    """Solar panels, whose output follows the global horizontal irradiance."""

    weather_series = IRRADIANCE

    performance_ratio: float = Field(0.9, gt=0, le=1.5)
    """Share of capacity given at 1000 W/m² on the horizontal, with losses and the gain from tilt."""

    def weather_share(self, weather: Quantity) -> Quantity:
        return self.performance_ratio * weather / RATED_IRRADIANCE_W_M2
