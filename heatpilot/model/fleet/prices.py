"""What a fleet's electricity costs, as the plan tells it to the tanks."""

from dataclasses import dataclass

from heatpilot.model.assets.water_heaters import THERMOSTATS, WANTED
from heatpilot.model.market.reserves import DIRECTIONS, held_column
from heatpilot.model.plan import Plan
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import COMMITTED

# A column of a fleet's plan: what limits, a peak charge and the position add to the price of its electricity.
SHADOW_PRICE = "shadow_eur_mwh"
PAID_STEP_S = 900.0
_SAME_MW, _SAME_EUR_MWH = 1e-6, 0.01


@dataclass(frozen=True, slots=True)
class FleetPrices:
    asset: str
    time_s: float
    eur_mwh: Series  # in equal steps: the spot price, fees, tax and the shadow price
    forecast_from_s: float  # the spot price is published until then
    paid_eur_mwh: Series = EMPTY  # by the quarter-hour: the published spot price, fees and tax


def leaves_to_bids(plan: Plan, step: int, name: str) -> bool:
    """Whether the plan has the fleet do as its tanks want, with no position, reserve or limit at stake."""
    now = {key: float(column[step]) for key, column in plan.assets.get(name, {}).items()}
    return (
        WANTED in now
        and abs(now["electricity_mw"] - now[WANTED]) <= _SAME_MW
        and abs(now[SHADOW_PRICE]) <= _SAME_EUR_MWH
        and not now[THERMOSTATS] > 0.5
        and not (COMMITTED in plan.series and plan.series[COMMITTED][step])
        and all(now.get(held_column(direction), 0.0) <= _SAME_MW for direction in DIRECTIONS)
    )
