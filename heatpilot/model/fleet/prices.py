"""What a fleet's electricity costs, as the plan tells it to the tanks."""

import math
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


def bids_range_mw(plan: Plan, step: int, name: str) -> tuple[float, float] | None:
    """Within which a fleet may do as its tanks want. None if a position, reserve or limit sets its load."""
    now = {key: float(column[step]) for key, column in plan.assets.get(name, {}).items()}
    if (
        WANTED not in now
        or abs(now[SHADOW_PRICE]) > _SAME_EUR_MWH
        or now[THERMOSTATS] > 0.5
        or (COMMITTED in plan.series and plan.series[COMMITTED][step])
        or any(now.get(held_column(direction), 0.0) > _SAME_MW for direction in DIRECTIONS)
    ):
        return None
    planned_mw, added_mw = now["electricity_mw"], now["electricity_mw"] - now[WANTED]
    # It heats ahead for what the tanks cannot see. Of a reason to wait, only a reserve is not in their prices.
    makes_room = added_mw < -_SAME_MW and held_column("down") in now
    return planned_mw if added_mw > _SAME_MW else 0.0, planned_mw if makes_room else math.inf
