"""The results that need no coordination: the tank, the settlement, the prices, and separate operation."""

from functools import cache

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.imbalance import error_cost_eur, imbalance_cost_eur, regulation_spread_eur_mwh
from heatpilot.policies.fleet.dp import Horizon, solve
from heatpilot.reports.study.outcome import Part, Result, between, near, near_share
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.water_heaters import inputs
from heatpilot.studies.water_heaters.inputs import TANK, Year
from heatpilot.studies.water_heaters.operation import Accounts, Case, operate

_OTHER_PRICES = "The paper has Finland's prices of 2016, and these are others."


def exact_results() -> Part:
    hour = solve(inputs.store_of(1), Horizon(np.ones(1), np.zeros(1), np.full(1, 0.002)))
    surplus, deficit = (-0.1, 30.0, 30.0, 20.0), (0.1, 30.0, 50.0, 30.0)
    rows = [
        ("(6): the tank's capacity", "kWh", 21.15, 1000 * TANK.full_mwh, 0.005),
        ("(4): loss of a full tank", "W", 50, 1e6 * TANK.loss_per_hour * TANK.full_mwh, 0.5),
        ("3.3: draw of a day", "kWh", 11.667, 24_000 * TANK.mean_draw_mw, 0.0005),
        ("3.3: draw of 366 days, without loss", "kWh", 4270, 1000 * inputs.YEAR_H * TANK.mean_draw_mw, 0.5),
        ("(2): 10 kWh, 2 drawn, 3 heated", "kWh", 10.9764, 1000 * hour.next_level_mwh(0, 0.01, 0.003), 5e-5),
        ("Table 1: 0.1 MWh over, down at 20", "EUR", 2, -imbalance_cost_eur(*surplus, "two_price"), 1e-9),
        ("Table 2: the same, day-ahead at 30", "EUR", 1, error_cost_eur(*surplus, "two_price"), 1e-9),
        ("Table 1: 0.1 MWh short, up at 50", "EUR", -2, 3 - imbalance_cost_eur(*deficit, "two_price"), 1e-9),
    ]
    results = [
        Result(name, unit, given, float(v), "exact", near(given, t)) for name, unit, given, v, t in rows
    ]
    name, cause = "Table 9: revenue, N = 10, as its cost plus benefit", "A misprint: two digits are swapped."
    return Part([*results, Result(name, "EUR", 293.5, 169.1 + 70.4, "exact", near(293.5, 0.05), cause)])


def price_results(hourly: Hourly) -> Part:
    prices = [hourly.series[name] for name in inputs.PRICES]
    results = [
        Result(
            f"Table 3: mean {name} price",
            "EUR/MWh",
            given,
            mean,
            "close",
            near_share(given, 0.01),
            _OTHER_PRICES,
        )
        for name, given, mean in zip(
            ("day-ahead", "up", "down"), (32.45, 36.87, 28.18), (float(p.mean()) for p in prices), strict=True
        )
    ]
    spread = regulation_spread_eur_mwh(*prices)
    return Part([*results, _share("up", inputs.UP_SHARE, spread), _share("down", inputs.DOWN_SHARE, -spread)])


def _share(state: str, published: float, spread: Floats) -> Result:
    name, percent = f"3.3: {state}-regulation hours", round(100 * published, 1)
    result = Result(name, "%", percent, 100 * float(np.mean(spread > 0)), "close", near_share(percent, 0.15))
    return result.explained(
        "The paper has the states from activated volumes. Here any move of the price counts.",
        "Without moves of 1 EUR/MWh or less",
        lambda: 100 * float(np.mean(spread > 1)),
    )


def separate_results(year: Year, alone: Accounts) -> Part:
    stated = cache(lambda: operate(Case(inputs.with_stated_states(year), 1, "separate")))
    why = "States read from the prices are more often regulated than the paper's.", "With the paper's shares"
    bill_eur, cents_kwh = alone.electricity_eur, alone.electricity_eur / alone.bought_mwh / 10
    cost = Result("4.1: error cost", "EUR", 830, alone.error_cost_eur, "direction", between(500, 1200))
    revenue = Result(
        "4.1: imbalance revenue", "EUR", 3627, alone.revenue_eur, "direction", between(2700, 4500)
    )
    return Part(
        [
            Result("4.1: a household's bill", "EUR", 99.85, bill_eur, "close", near_share(99.85, 0.15)),
            Result("4.1: its mean price", "c/kWh", 2.34, cents_kwh, "close", near_share(2.34, 0.15)),
            cost.explained(*why, lambda: stated().error_cost_eur),
            revenue.explained(*why, lambda: stated().revenue_eur),
        ]
    )
