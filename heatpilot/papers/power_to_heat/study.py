"""The `power-to-heat` study, and which schemes pay at which prices."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from heatpilot.model.series_names import ELECTRIC_LOAD, HEAT_LOAD, IRRADIANCE, OUTDOOR, PRICE, WIND_SPEED
from heatpilot.papers.power_to_heat import economics, inputs, matching, operation, plants
from heatpilot.papers.power_to_heat.economics import (
    BASE,
    NO_DISTRIBUTION,
    NO_TAX,
    NONE,
    PUMP,
    PUMP_BOILER,
    SHIFT_ALL,
    SHIFT_SOME,
    TARIFFS_2050,
    PriceCase,
    printed_sizes,
    solve_market,
)
from heatpilot.papers.power_to_heat.inputs import (
    FUTURE_PRICES,
    HEAT_EUR_MWH,
    HEAT_PRICE,
    PRICES_2013_2015,
    PRICES_2050,
    PV_MW,
    WIND_MW,
    YIELDS,
    Tariff,
    with_prices,
)
from heatpilot.papers.power_to_heat.matching import capacity_sweep, half_renewable, self_use_limits
from heatpilot.papers.power_to_heat.plants import displaced_plants
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import (
    Calibrated,
    Claim,
    Criterion,
    Result,
    above,
    below,
    direction,
    value,
)
from heatpilot.reports.studies.study import PERFECT_FORESIGHT, Part, Plot, StudyOutcome, figure
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly

# Figures 11 and 12: how far the heat price can fall before the heat pump stops paying.

_PERCENTS = (50, 60, 70, 80, 90, 100, 125)
_TAXES = {"With tax": Tariff().tax, "No tax": 0.0}


def heat_price_sweep(city: Hourly, map_cases: MapCases) -> Part:
    tariffs = {
        f"{name} {percent}": Tariff(tax=tax, feed_in=None, heat=HEAT_EUR_MWH * percent / 100)
        for name, tax in _TAXES.items()
        for percent in _PERCENTS
    }
    market = solve_market("Heat price sweep", city, tariffs, map_cases, (NONE, PUMP))
    measures = {
        "Cash flow before fixed costs, M EUR a year": market.cash_meur_a,
        "NPV, M EUR": market.npv_meur,
        "P2H share of the district heat, %": market.heat_percent,
        "PV and wind sold to the market, %": market.sold_percent,
    }
    plots = [
        Plot(
            title,
            f"Heat price, % of {HEAT_EUR_MWH:g} EUR/MWh",
            _PERCENTS,
            {name: [measure(PUMP, f"{name} {percent}") for percent in _PERCENTS] for name in _TAXES},
        )
        for title, measure in measures.items()
    ]
    taxed, untaxed = (
        float(np.interp(0.0, npv_meur, _PERCENTS, left=math.nan, right=math.nan)) - 100
        for npv_meur in plots[1].y.values()
    )
    name = "Fig. 11: break-even heat price"
    results = [
        value(name, "% change", -10, taxed).following_from(HEAT_PRICE),
        value(f"{name}, no tax", "% change", -30, untaxed).following_from(HEAT_PRICE),
    ]
    caption = "The heat pump with eight tanks, and no feed-in tariff."
    return Part(results, [Chart("Figures 11 and 12. The heat price", caption, figure(plots))])


# Figures 9 and 13: which schemes pay, at today's prices and at those of 2050.


class _Row(NamedTuple):
    name: str
    unit: str
    published: float | Criterion  # a figure, or a sign
    measure: Callable[[PriceCase], float]
    case: tuple[str, str]  # its scheme and tariff
    follows_from: Calibrated | None = None


class _Trial(NamedTuple):
    suspicion: str
    change: str
    city: Hourly


def today(market: PriceCase, map_cases: MapCases) -> Part:
    rows = [
        _cash(188.3, YIELDS),
        _npv("heat pump", above(0), PUMP, BASE, HEAT_PRICE),
        _npv("with boiler", below(0), PUMP_BOILER, BASE, HEAT_PRICE),
        _npv("with boiler, no tax", above(0), PUMP_BOILER, NO_TAX, HEAT_PRICE),
        _npv("all shifting", below(0), SHIFT_ALL),
        _npv("heating and shops", 74, SHIFT_SOME),
    ]
    trial = _Trial(
        f"The data's mean price is {market.city.series[PRICE].mean():.1f} EUR/MWh, and the paper's 35.6.",
        "With the prices rescaled to the paper's mean and deviation",
        with_prices(market.city, *PRICES_2013_2015),
    )
    results = [_result("Fig. 9", row, market, trial, map_cases) for row in rows]
    heat_percent = market.least_heat_percent()
    results += [
        value("Fig. 9: P2H share of heat, least", "%", 80, heat_percent).following_from(HEAT_PRICE),
        value("Fig. 9: sold with feed-in, least", "%", 87, market.least_sold_percent()).following_from(
            YIELDS
        ),
    ]
    return Part(results, [market.chart("Figure 9. Five economic cases")])


def in_2050(city: Hourly, map_cases: MapCases) -> Part:
    city = with_prices(city, *PRICES_2050)
    market = solve_market("Prices of 2050", city, TARIFFS_2050, map_cases)
    windy = _Trial(
        "In the paper's 2050, wind and sun depress the price. The rescaled prices keep the data's hours.",
        "With the same prices in the order of the city's net load",
        _priced_by_net_load(city),
    )
    rows = [
        _cash(138, FUTURE_PRICES),
        _npv("heat pump", below(0), PUMP, BASE, HEAT_PRICE),
        _npv("heat pump, no tax", above(0), PUMP, NO_TAX, HEAT_PRICE),
        _npv("heat pump, no distribution", above(0), PUMP, NO_DISTRIBUTION, HEAT_PRICE),
        _npv("heating and shops", 24, SHIFT_SOME, BASE, FUTURE_PRICES),
    ]
    results = [_result("Fig. 13", row, market, windy, map_cases) for row in rows]
    return Part(results, [market.chart("Figure 13. The prices of 2050, with no feed-in tariff")])


def _cash(published: float, follows_from: Calibrated) -> _Row:
    measure = partial(PriceCase.cash_meur_a, scheme=NONE)
    return _Row("cash flow, no flexibility", "M EUR/a", published, measure, (NONE, BASE), follows_from)


def _npv(
    name: str,
    published: float | Criterion,
    scheme: str,
    tariff: str = BASE,
    follows_from: Calibrated | None = None,
) -> _Row:
    measure = partial(PriceCase.npv_meur, scheme=scheme, tariff=tariff)
    return _Row(f"NPV, {name}", "M EUR", published, measure, (scheme, tariff), follows_from)


def _result(figure: str, row: _Row, market: PriceCase, trial: _Trial, map_cases: MapCases) -> Result:
    def retry() -> float:
        (scheme, tariff), label = row.case, "Trial for a result that disagrees"
        tariffs = {tariff: market.tariffs[tariff]}
        return row.measure(solve_market(label, trial.city, tariffs, map_cases, (NONE, scheme)))

    name, ours = f"{figure}: {row.name}", row.measure(market)
    if isinstance(row.published, Criterion):
        result = direction(name, row.unit, ours, row.published)
    else:
        result = value(name, row.unit, row.published, ours)
    result = result.following_from(row.follows_from) if row.follows_from else result
    return result.explained(trial.suspicion, trial.change, retry)


def _priced_by_net_load(city: Hourly) -> Hourly:
    series = city.series
    net_load_mw = series["city_mw"] - PV_MW * series["pv_mw"] - WIND_MW * series["wind_mw"]
    return city.with_series(**{PRICE: np.sort(series[PRICE])[net_load_mw.argsort().argsort()]})


SERIES = (PRICE, HEAT_LOAD, OUTDOOR, WIND_SPEED, IRRADIANCE, ELECTRIC_LOAD)
TIMEZONE = inputs.TIMEZONE

_PAPER = (
    'Salpakari, Mikkola and Lund, "Improved flexibility with large-scale variable renewable power in cities '
    'through optimal demand side management and power-to-heat conversion" (2016)'
)
CLAIMS = (
    Claim(
        "With half of Helsinki's electricity from wind and sun, P2H with tanks can take all the surplus.",
        list(matching.TAKEN),
        by_sign=True,
    ),
    Claim(
        "The wind and sun that fit with no surplus grow by a third with load shifting, by 60 to 80 % with "
        "P2H, and three to four times with tanks.",
        list(matching.GAINS),
        by_sign=True,
    ),
    Claim(
        "Shifting heating and shops' cooling pays. Heat pumps do not, once the CHP plants' loss is counted.",
        ["Fig. 9: NPV, heating and shops", plants.LESS_LOST_CHP],
        by_sign=True,
    ),
)


def run(hourly: Hourly, map_cases: MapCases) -> StudyOutcome:
    city = inputs.city_series(hourly)
    parts = [
        printed_sizes(city),
        self_use_limits(city, map_cases),
        capacity_sweep(city, map_cases),
        half_renewable(city, map_cases),
    ]
    market = economics.solve_market("Economic cases", city, economics.TARIFFS, map_cases)
    parts += [
        today(market, map_cases),
        displaced_plants(market, map_cases),
        heat_price_sweep(city, map_cases),
        in_2050(city, map_cases),
    ]
    operated, loop_caveat = operation.in_operation(city, map_cases)
    return StudyOutcome(
        "Power-to-heat (P2H) and load shifting in Helsinki",
        _PAPER,
        hourly.description,
        [*hourly.caveats, PERFECT_FORESIGHT, loop_caveat],
        [*inputs.input_notes(city), plants.PLANTS_NOTE, *hourly.notes],
        [*parts, operated],
        hourly.synthetic,
        CLAIMS,
        inputs.calibrated(city),
    )
