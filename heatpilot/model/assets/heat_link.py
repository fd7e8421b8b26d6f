"""The `heat_link` kind."""

from typing import Self

from pydantic import Field, model_validator

from heatpilot.model.actuator import Actuator, Point, Role
from heatpilot.model.assets.base import KINDS, Asset
from heatpilot.model.quantities import NO_VALUES, Conditions, Values
from heatpilot.model.site.section import Name, NonNegative, Positive


@KINDS.register("heat_link")
class HeatLink(Asset):
    """A pipe between two networks. Its `heat_mw` is what arrives in `network`, negative if it flows back.

    Its telemetry and its setpoint are `heat_mw`. With an `efficiency` below 1 it runs one way, so write a
    second link for the other.
    """

    derates = True

    source: Name
    """The network that it takes heat from."""
    heat_mw: Positive
    """Most heat that arrives."""
    reverse_mw: NonNegative = 0.0
    """Most heat that flows back to `source`."""
    efficiency: float = Field(1.0, ge=0.5, le=1)
    """Share of the heat that arrives."""

    @model_validator(mode="after")
    def _ends_fit(self) -> Self:
        if self.source == self.network:
            raise ValueError(f"source is its own network {self.network!r}; name the other end")
        if self.reverse_mw and self.efficiency < 1:
            raise ValueError("reverse_mw takes a link without losses; or write one link for each direction")
        return self

    @property
    def heat_shares(self) -> dict[str, float]:
        return {self.network: 1.0, self.source: -1 / self.efficiency}

    def points(self) -> dict[str, Point]:
        return {"heat_mw": Point(-1.25 * self.reverse_mw - 0.05 * self.heat_mw, 1.25 * self.heat_mw)}

    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        ends, share = tuple(self.heat_shares.items()), float(self.available_share(conditions))
        return (Actuator("heat_mw", Role.SPARE, -self.reverse_mw * share, self.heat_mw * share, ends),)
