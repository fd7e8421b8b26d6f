"""A heat network whose load includes houses that are modelled, not measured."""

from typing import Any

from heatpilot.model.arrays import Conditions, Quantity
from heatpilot.model.assets.buildings import Buildings
from heatpilot.model.series_names import OUTDOOR, of_network
from heatpilot.model.settings import HeatNetwork


class HousedNetwork(HeatNetwork):
    """Its `load_series` is a derived condition: the site file's load plus the houses' steady demand."""

    given: HeatNetwork
    groups: tuple[Buildings, ...]

    @classmethod
    def of(cls, name: str, given: HeatNetwork, groups: tuple[Buildings, ...]) -> "HousedNetwork":
        keys: dict[str, Any] = dict(given) | {"load_series": of_network(name, "load_mw"), "load_share": 1.0}
        return cls.model_construct(None, **keys, given=given, groups=groups)

    @property
    def metered(self) -> HeatNetwork:
        return self.given

    def series_needed(self) -> tuple[str, ...]:
        given = self.given.series_needed()[0 if self.given.load_share else 1 :]
        return (*given, *(name for group in self.groups for name in group.series_needed()))

    def load_mw(self, series: Conditions) -> Quantity | None:
        others_mw = self.given.load_mw(series) if self.given.load_share else 0.0
        if others_mw is None or OUTDOOR not in series:
            return None
        return others_mw + sum(group.usual_mw(series) for group in self.groups)
