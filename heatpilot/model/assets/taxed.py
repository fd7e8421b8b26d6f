"""What all the kinds that use electricity have in common."""

import math

from heatpilot.model.arrays import Conditions, Quantity
from heatpilot.model.assets.base import Asset
from heatpilot.model.series_names import LOCAL_DAY
from heatpilot.model.tariffs import DatedTax, rate_on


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
