"""The `wind` kind."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from heatpilot.model.arrays import Quantity
from heatpilot.model.assets.base import KINDS
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.section import Positive
from heatpilot.model.series_names import WIND_SPEED


@KINDS.register("wind")
class Wind(Renewable):
    """Wind turbines on a cubic power curve, with the wind raised to hub height by a power law."""

    weather_series = WIND_SPEED

    hub_height_m: Positive = 120.0
    """Height of the hub."""
    measured_height_m: Positive = 10.0
    """Height at which `wind_speed_m_s` is measured."""
    shear_exponent: float = Field(0.25, ge=0, le=1)
    """Exponent of the power law: about 0.11 at sea, 0.14 on open land and 0.25 among trees."""
    cut_in_m_s: Positive = 3.0
    """Hub wind speed at which output begins."""
    rated_m_s: Positive = 11.0
    """Hub wind speed at which output reaches capacity."""
    cut_out_m_s: Positive = 25.0
    """Hub wind speed above which the turbines stop."""

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        if not self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s:
            raise ValueError("the speeds must rise: cut_in_m_s < rated_m_s <= cut_out_m_s")
        return self

    def weather_share(self, weather: Quantity) -> Quantity:
        hub_m_s = weather * (self.hub_height_m / self.measured_height_m) ** self.shear_exponent
        share = (hub_m_s**3 - self.cut_in_m_s**3) / (self.rated_m_s**3 - self.cut_in_m_s**3)
        return np.where(hub_m_s > self.cut_out_m_s, 0.0, share)
