"""What a fleet's electricity costs, as the plan tells it to the tanks."""

from dataclasses import dataclass
from typing import NamedTuple

from heatpilot.model.assets.water_heaters import BID_POINTS, THERMOSTATS, WANTED
from heatpilot.model.market.reserves import DIRECTIONS, held_column
from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Values
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import COMMITTED, DEFICIT_SPREAD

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


class Leeway(NamedTuple):
    """How a fleet's target may move towards what its tanks want at the price plus the extra."""

    may_fall: bool = True
    may_rise: bool = True
    extra_eur_mwh: float = 0.0


def leeway_of(plan: Plan, step: int, name: str) -> Leeway | None:
    """None if rules, a reserve, a limit or own generation set the fleet's load."""
    now = {key: float(column[step]) for key, column in plan.assets.get(name, {}).items()}
    holds_reserve = any(now.get(held_column(direction), 0.0) > _SAME_MW for direction in DIRECTIONS)
    if SHADOW_PRICE not in now or now[THERMOSTATS] > 0.5 or holds_reserve:
        return None
    added_mw = now["electricity_mw"] - now[WANTED]
    # It may heat ahead for what the tanks cannot see. Of the reasons to wait, only a reserve has no price.
    may_rise = added_mw >= -_SAME_MW or held_column("down") not in now
    if COMMITTED in plan.series and plan.series[COMMITTED][step]:
        return Leeway(False, may_rise, max(float(plan.series[DEFICIT_SPREAD][step]), now[SHADOW_PRICE]))
    if abs(now[SHADOW_PRICE]) > _SAME_EUR_MWH:
        return None
    return Leeway(added_mw <= _SAME_MW, may_rise)


def wanted_at_mw(values: Values, extra_eur_mwh: float) -> float:
    """By the nearest point of a fleet's bid curve that is at least so much dearer; zero if it has none."""
    dearer = (point for point, extra in BID_POINTS.items() if extra >= extra_eur_mwh)
    return max((values.get(point, 0.0) for point in dearer), default=0.0)
