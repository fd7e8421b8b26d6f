"""What a fleet's tanks are like, and the rules that each is kept to."""

from pydantic import Field

from heatpilot.model.assets.base import Asset
from heatpilot.model.water import MWH_PER_M3_K

MAX_TANKS = 2_000_000


class TankFleet(Asset):
    """Households' electric water heaters. The defaults are the tank of Huuki et al."""

    count: int = Field(ge=1, le=MAX_TANKS)
    """Number of tanks."""
    volume_l: float = Field(290.0, ge=10, le=10_000)
    """Water in one tank."""
    power_kw: float = Field(3.0, ge=0.1, le=100)
    """Rating of its element."""
    hot_c: float = Field(67.5, ge=45, le=95)
    """Where its thermostat cuts off."""
    cold_c: float = Field(5.0, ge=0, le=30)
    """Temperature of the water that comes in."""
    ambient_c: float = Field(20.0, ge=-10, le=40)
    """Temperature of the room."""
    loss_w_per_k: float = Field(1.05, ge=0, le=50)
    """Its heat loss."""
    draw_l_per_day: float = Field(200.0, ge=0, le=20_000)
    """Hot water that a household uses, until that has been learnt."""
    tap_c: float = Field(55.0, ge=30, le=70)
    """Temperature of that water."""

    @property
    def rated_mw(self) -> float:
        return self.count * self.power_kw / 1000

    @property
    def full_mwh(self) -> float:
        """Heat above `cold_c` in the whole fleet when it is hot."""
        return self.count * self.volume_l / 1000 * (self.hot_c - self.cold_c) * MWH_PER_M3_K

    @property
    def mean_draw_mw(self) -> float:
        return self.count * self.draw_l_per_day / 1000 * (self.tap_c - self.cold_c) * MWH_PER_M3_K / 24

    @property
    def loss_per_hour(self) -> float:
        """Share of its heat that a tank loses in an hour."""
        return self.count * self.loss_w_per_k * (self.hot_c - self.ambient_c) / 1e6 / self.full_mwh
