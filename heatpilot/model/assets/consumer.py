"""What the kinds that use electricity have in common."""

import math

import numpy as np
from pydantic import field_validator

from heatpilot.model.assets.base import Asset
from heatpilot.model.quantities import Conditions, Quantity
from heatpilot.model.series_names import GRID_IMPORT, LOCAL_DAY
from heatpilot.model.site.section import EnergyPrice, Positive, SeriesName, series_among, value_of
from heatpilot.model.site.tariffs import DatedTax, rate_on


class Taxed(Asset):
    """An asset that pays tax on its electricity."""

    tax_eur_mwh: DatedTax = 0.0
    """Tax on each MWh of electricity that it uses, the site's own too. A [list](tariffs.md) dates it."""

    @property
    def follows_calendar(self) -> bool:
        return isinstance(self.tax_eur_mwh, list)

    def levies_eur_mwh(self, conditions: Conditions) -> Quantity:
        tax = self.tax_eur_mwh
        return rate_on(tax, conditions.get(LOCAL_DAY, math.inf)) if isinstance(tax, list) else tax


class Consumer(Taxed):
    """Customers' demand, met by electricity at a time that the controller may choose."""

    series: SeriesName
    """The series of its demand in MW. The name ends in `_mw`."""
    share: Positive = 1.0
    """Factor on `series`."""
    payment_eur_mwh: EnergyPrice = 0.0
    """Earned for each MWh that it consumes."""

    @field_validator("series")
    @classmethod
    def _is_a_demand(cls, name: str) -> str:
        if not name.endswith("_mw") or name == GRID_IMPORT:
            raise ValueError(f'"{name}" is no demand; name a series in MW, such as "electric_load_mw"')
        return name

    def demand_mw(self, conditions: Conditions) -> Quantity:
        return self.share * np.maximum(conditions.get(self.series, 0.0), 0.0)

    def base_import_mw(self, conditions: Conditions) -> Quantity:
        return self.demand_mw(conditions)

    def running_eur_mwh(self, conditions: Conditions) -> Quantity:
        """What each MWh costs, beside the electricity itself."""
        return self.levies_eur_mwh(conditions) - value_of(self.payment_eur_mwh, conditions)

    def series_needed(self) -> tuple[str, ...]:
        return (self.series, *series_among(self.payment_eur_mwh))
