"""Figures 9 and 13: which schemes pay, at today's prices and at those of 2050."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from heatpilot.model.series_names import PRICE
from heatpilot.reports.study.outcome import Criterion, Part, Result, above, below, near_share
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.power_to_heat.economics import (
    BASE,
    NO_DISTRIBUTION,
    NO_TAX,
    NONE,
    PUMP,
    PUMP_BOILER,
    SHIFT_ALL,
    SHIFT_SOME,
    TARIFFS_2050,
    Market,
    solve_market,
)
from heatpilot.studies.power_to_heat.inputs import PRICES_2013_2015, PRICES_2050, with_prices
from heatpilot.studies.power_to_heat.scheme import PV_MW, WIND_MW, Tariff


class _Row(NamedTuple):
    name: str
    unit: str
    published: float | str
    criterion: Criterion
    measure: Callable[[Market], float]
    case: tuple[str, str] | None = None  # its scheme and tariff, unless it is the least or best of all


class _Trial(NamedTuple):
    suspicion: str
    change: str
    city: Hourly
    tariffs: Mapping[str, Tariff]


def today(market: Market, map_cases: MapCases) -> Part:
    rows = [
        _cash(188.3),
        _npv("heat pump", "above 0", PUMP),
        _npv("with boiler", "below 0", PUMP_BOILER),
        _npv("with boiler, no tax", "above 0", PUMP_BOILER, NO_TAX),
        _npv("all shifting", "below 0", SHIFT_ALL),
        _npv("heating and shops", 74, SHIFT_SOME),
        _Row("P2H share of heat, least", "%", "above 80", above(70), Market.least_heat_percent),
        _Row("sold with feed-in, least", "%", "above 87", above(70), Market.least_sold_percent),
    ]
    trial = _Trial(
        f"The data's mean price is {market.city.series[PRICE].mean():.1f} EUR/MWh, and the paper's 35.6. "
        "The paper's heat price is not published.",
        "With the prices rescaled to the paper's mean and deviation, and heat 1 EUR/MWh cheaper",
        with_prices(market.city, *PRICES_2013_2015),
        _with_heat_price(market.tariffs, -1),
    )
    results = [_result("Fig. 9", row, market, trial, map_cases) for row in rows]
    return Part(results, [market.chart("Figure 9. Five economic cases")])


def in_2050(city: Hourly, map_cases: MapCases) -> Part:
    city = with_prices(city, *PRICES_2050)
    market = solve_market("Prices of 2050", city, TARIFFS_2050, map_cases)
    windy = _Trial(
        "In the paper's 2050, wind and sun depress the price. The rescaled prices keep the data's hours.",
        "With the same prices in the order of the city's net load",
        _priced_by_net_load(city),
        TARIFFS_2050,
    )
    dearer_heat = _Trial(
        "The sign turns on the heat price, which is not published.",
        "With heat 1 EUR/MWh dearer",
        city,
        _with_heat_price(TARIFFS_2050, 1),
    )
    rows = [
        (_cash(138), windy),
        (_Row("NPV, best taxed P2H", "M EUR", "below 0", below(0), Market.best_p2h_npv_meur), windy),
        (_npv("heat pump, no tax", "above 0", PUMP, NO_TAX), dearer_heat),
        (_npv("heat pump, no distribution", "above 0", PUMP, NO_DISTRIBUTION), dearer_heat),
        (_npv("heating and shops", 24, SHIFT_SOME), windy),
    ]
    results = [_result("Fig. 13", row, market, trial, map_cases) for row, trial in rows]
    return Part(results, [market.chart("Figure 13. The prices of 2050, with no feed-in tariff")])


def _cash(published: float) -> _Row:
    measure = partial(Market.cash_meur_a, scheme=NONE)
    criterion = near_share(published, 0.15)
    return _Row("cash flow, no flexibility", "M EUR/a", published, criterion, measure, (NONE, BASE))


def _npv(name: str, published: float | str, scheme: str, tariff: str = BASE) -> _Row:
    criterion = below(0) if published == "below 0" else above(0)
    measure = partial(Market.npv_meur, scheme=scheme, tariff=tariff)
    return _Row(f"NPV, {name}", "M EUR", published, criterion, measure, (scheme, tariff))


def _result(figure: str, row: _Row, market: Market, trial: _Trial, map_cases: MapCases) -> Result:
    def retry() -> float:
        label = "Trial for a result that disagrees"
        if row.case is None:
            return row.measure(solve_market(label, trial.city, trial.tariffs, map_cases))
        scheme, tariff = row.case
        return row.measure(
            solve_market(label, trial.city, {tariff: trial.tariffs[tariff]}, map_cases, (NONE, scheme))
        )

    result = Result(
        f"{figure}: {row.name}", row.unit, row.published, row.measure(market), "direction", row.criterion
    )
    return result.explained(trial.suspicion, trial.change, retry)


def _with_heat_price(tariffs: Mapping[str, Tariff], change_eur_mwh: float) -> dict[str, Tariff]:
    return {name: replace(tariff, heat=tariff.heat + change_eur_mwh) for name, tariff in tariffs.items()}


def _priced_by_net_load(city: Hourly) -> Hourly:
    series = city.series
    net_load_mw = series["city_mw"] - PV_MW * series["pv_mw"] - WIND_MW * series["wind_mw"]
    return city.with_series(**{PRICE: np.sort(series[PRICE])[net_load_mw.argsort().argsort()]})
