"""What a fleet's electricity costs, as the plan tells it to the tanks."""

from dataclasses import dataclass

from heatpilot.model.series import EMPTY, Series

# A column of a fleet's plan: what limits, a peak charge and the position add to the price of its electricity.
SHADOW_PRICE = "shadow_eur_mwh"
PAID_STEP_S = 900.0


@dataclass(frozen=True, slots=True)
class FleetPrices:
    asset: str
    time_s: float
    eur_mwh: Series  # in equal steps: the spot price, fees, tax and the shadow price
    forecast_from_s: float  # the spot price is published until then
    paid_eur_mwh: Series = EMPTY  # by the quarter-hour: the published spot price, fees and tax
