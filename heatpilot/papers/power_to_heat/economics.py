"""The schemes of the economic cases: what they cost, and what their owner earns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.quantities import MWH_PER_M3_K, Floats
from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.papers.inputs import daily_plans
from heatpilot.papers.power_to_heat.inputs import (
    ALL_LOADS,
    CONTROL_DISCOUNT,
    COP,
    HEATING_AND_SHOPS,
    PRICES_2013_2015,
    PRICES_2050,
    PV_COMMISSION_EUR_MWH,
    PV_MW,
    REST,
    RETAIL_EUR_MWH,
    TANK_M3,
    WIND_MW,
    Scheme,
    Tariff,
    flexibility,
    market_site,
    renewables,
)
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import arithmetic
from heatpilot.reports.studies.study import Part, Plot, figure
from heatpilot.studies.appraisal import npv
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import YEAR_H, Hourly

# The investment and fixed costs of the paper's Table 2, and the results that follow from its parameters.

RATE, YEARS = 0.08, 20
_KVAR_PER_KW = math.tan(math.acos(0.9))
_SHOPS = ("shop_cold", "warehouses")


def investment_eur(scheme: Scheme, city: Hourly) -> float:
    converters = 680e3 * COP * scheme.heat_pump_mwe + 145e3 * scheme.boiler_mw
    tanks = scheme.tanks * (35_260 + 28 * TANK_M3 + 6.4e3 * scheme.tank_mw)
    return converters + tanks + 200e6 * ("wet" in scheme.shifted) + 100e3 * _shops_mw(scheme, city)


def fixed_eur_a(scheme: Scheme, tariff: Tariff, city: Hourly) -> float:
    upkeep = 5.5e3 * COP * scheme.heat_pump_mwe + 1.1e3 * scheme.boiler_mw + 50e3 * _shops_mw(scheme, city)
    grid = 10.2e3 * (scheme.heat_pump_mwe + scheme.boiler_mw) + 23.9e3 * _KVAR_PER_KW * scheme.heat_pump_mwe
    return upkeep + grid * bool(tariff.distribution)


def npv_meur(gain_meur_a: float, scheme: Scheme, tariff: Tariff, city: Hourly) -> float:
    """Of the flexibility, whose yearly gain in cash flow is given."""
    net_meur_a = gain_meur_a - fixed_eur_a(scheme, tariff, city) / 1e6
    return npv(RATE, investment_eur(scheme, city) / 1e6, [net_meur_a] * YEARS)


def printed_sizes(city: Hourly) -> Part:
    whole = Scheme(PV_MW, WIND_MW, heat_pump=True, boiler=True, tanks=1, accumulation=True)
    assets = flexibility(whole, Tariff(), city)
    pump, pipes = assets["heat_pump"], assets["pipes"]
    pipes_mwh = pipes["volume_m3"] * pipes["max_raise_k"] * MWH_PER_M3_K
    rows = [
        ("Heat pump size", "MWe", 344, pump["heat_mw"] / pump["cop"], 1),
        ("Electric boiler size", "MW", 1032, assets["boiler"]["heat_mw"], 1),
        ("Heat in one tank", "MWh", 642, HeatStore.model_validate(assets["tanks"]).capacity_mwh, 1),
        ("Heat in the network at +15 K", "GWh", 1.2, pipes_mwh / 1000, 0.1),
    ]
    return Part([arithmetic(*row) for row in rows])


def _shops_mw(scheme: Scheme, city: Hourly) -> float:
    return sum(float(city.series[f"{name}_mw"].max()) for name in _SHOPS if name in scheme.shifted)


class MarketCase(NamedTuple):
    city: Hourly
    scheme: Scheme
    tariff: Tariff
    with_renewables: bool = True


class YearOfTrade(NamedTuple):
    cash_meur_a: float
    heat_mw: Floats  # sold
    drawn_mw: Floats
    renewable_mw: Floats
    usable_mw: Floats  # the part of that which earns no feed-in tariff

    @property
    def sold_percent(self) -> float:
        return float(100 * (1 - np.minimum(self.usable_mw, self.drawn_mw).sum() / self.renewable_mw.sum()))


def run_market(case: MarketCase) -> YearOfTrade:
    city, scheme, tariff, with_renewables = case
    price = city.series[PRICE]
    city = city.with_series(
        pv_surplus_mw=np.maximum(scheme.pv_mw * city.series["pv_mw"] - city.series["city_mw"], 0.0),
        pv_surplus_eur_mwh=price - PV_COMMISSION_EUR_MWH,
    )
    flexible = flexibility(scheme, tariff, city)
    generators = renewables(scheme, tariff) if with_renewables else {}
    site = market_site(generators | flexible, tariff)
    drawn_mw = {name: np.zeros(city.hours) for name in ("pv", "wind", *flexible)}
    others_mw, cost_eur = np.zeros(city.hours), 0.0
    for hours, plan in daily_plans(site, city):
        cost_eur += plan.cost_eur
        others_mw[hours] = plan.assets[REST]["heat_mw"]
        for name in (*generators, *flexible):
            drawn_mw[name][hours] = plan.assets[name]["electricity_mw"]
    # `cost_eur` credits the sales of the whole network, the others' too.
    cash_eur = -cost_eur - tariff.heat * float(others_mw.sum())
    pv_mw, wind_mw = -drawn_mw.pop("pv"), -drawn_mw.pop("wind")
    return YearOfTrade(
        cash_eur / 1e6 * YEAR_H / city.hours,
        city.series[HEAT_LOAD] - others_mw,
        sum(drawn_mw.values(), np.zeros(city.hours)),
        pv_mw + wind_mw,
        pv_mw + wind_mw * (price >= (tariff.feed_in or -np.inf)),
    )


def trade_in_parts(label: str, map_cases: MapCases, cases: Sequence[MarketCase]) -> list[YearOfTrade]:
    """As `run_market` for each case, but a part that several cases share is solved once.

    The grid takes any power at one price, so generation, power-to-heat and shifting do not interact.
    """
    parts = [{(id(part.city), *part[1:]): part for part in _parts(case)} for case in cases]
    distinct = {key: part for of_case in parts for key, part in of_case.items()}
    trades = dict(zip(distinct, map_cases(label, run_market, list(distinct.values())), strict=True))
    return [YearOfTrade._make(map(sum, zip(*map(trades.__getitem__, keys), strict=True))) for keys in parts]


def _parts(case: MarketCase) -> list[MarketCase]:
    """Each with the terms of the tariff that do not touch it at their defaults."""
    city, scheme, tariff, with_renewables = case
    parts = []
    if with_renewables:
        terms = replace(tariff, tax=Tariff().tax, heat=Tariff().heat)
        parts.append(MarketCase(city, Scheme(scheme.pv_mw, scheme.wind_mw), terms))
    if scheme.heat_pump or scheme.boiler:
        terms = Tariff(tax=tariff.tax, distribution=tariff.distribution, heat=tariff.heat)
        parts.append(MarketCase(city, replace(scheme, shifted=()), terms, False))
    if scheme.shifted:
        terms = Tariff(shifted_load=tariff.shifted_load)
        parts.append(MarketCase(city, Scheme(shifted=scheme.shifted), terms, False))
    return parts


NONE, SHIFT_ALL, SHIFT_SOME = "No flexibility", "All shifting", "Heating and shops"
PUMP, PUMP_BOILER = "HP, 8 tanks", "HP, boiler, 8 tanks"
_PLAIN = Scheme(PV_MW, WIND_MW)
_PUMP = replace(_PLAIN, heat_pump=True, tanks=8)
SCHEMES = {
    NONE: _PLAIN,
    SHIFT_ALL: replace(_PLAIN, shifted=ALL_LOADS),
    SHIFT_SOME: replace(_PLAIN, shifted=HEATING_AND_SHOPS),
    PUMP: _PUMP,
    PUMP_BOILER: replace(_PUMP, boiler=True),
    "HP, 4 tanks, network": replace(_PUMP, tanks=4, accumulation=True),
    "HP, boiler, 4 tanks, network": replace(_PUMP, boiler=True, tanks=4, accumulation=True),
    "HP, 8 tanks, all shifting": replace(_PUMP, shifted=ALL_LOADS),
    "HP, 8 tanks, heating and shops": replace(_PUMP, shifted=HEATING_AND_SHOPS),
}
BASE, NO_FEED_IN, NO_TAX, NO_DISTRIBUTION = "Base", "No feed-in", "No tax", "No distribution"
TARIFFS = {
    BASE: Tariff(),
    NO_FEED_IN: Tariff(feed_in=None),
    NO_TAX: Tariff(tax=0.0),
    NO_DISTRIBUTION: Tariff(distribution=0.0),
    "Surplus PV": Tariff(only_surplus_pv=True),
}
# The retail price keeps its margin over the day-ahead price.
_SHIFTED_2050_EUR_MWH = (RETAIL_EUR_MWH + PRICES_2050[0] - PRICES_2013_2015[0]) * (1 - CONTROL_DISCOUNT)
TARIFFS_2050 = {
    name: replace(tariff, feed_in=None, shifted_load=_SHIFTED_2050_EUR_MWH)
    for name, tariff in TARIFFS.items()
    if name != NO_FEED_IN
}


@dataclass(frozen=True, slots=True)
class PriceCase:
    """The trades at one set of prices, by the names of scheme and tariff."""

    city: Hourly
    tariffs: Mapping[str, Tariff]
    trades: Mapping[tuple[str, str], YearOfTrade]

    def cash_meur_a(self, scheme: str, tariff: str = BASE) -> float:
        return self.trades[scheme, tariff].cash_meur_a

    def npv_meur(self, scheme: str, tariff: str = BASE, lost_meur_a: float = 0.0) -> float:
        gain_meur_a = self.cash_meur_a(scheme, tariff) - self.cash_meur_a(NONE, tariff) - lost_meur_a
        return npv_meur(gain_meur_a, SCHEMES[scheme], self.tariffs[tariff], self.city)

    def heat_percent(self, scheme: str, tariff: str = BASE) -> float:
        return float(100 * self.trades[scheme, tariff].heat_mw.sum() / self.city.series[HEAT_LOAD].sum())

    def sold_percent(self, scheme: str, tariff: str = BASE) -> float:
        return self.trades[scheme, tariff].sold_percent

    def least_heat_percent(self) -> float:
        return min(self.heat_percent(s, t) for s, t in self.trades if SCHEMES[s].heat_pump)

    def least_sold_percent(self) -> float:
        return min(self.sold_percent(s, t) for s, t in self.trades if self.tariffs[t].feed_in)

    def chart(self, title: str) -> Chart:
        measures = {
            "Cash flow before fixed costs, M EUR a year": self.cash_meur_a,
            "NPV of the flexibility, M EUR": self.npv_meur,
            "P2H share of the district heat, %": self.heat_percent,
            "PV and wind sold to the market, %": self.sold_percent,
        }
        plots = [
            Plot(name, "", list(self.tariffs), {s: [measure(s, t) for t in self.tariffs] for s in SCHEMES})
            for name, measure in measures.items()
        ]
        return Chart(title, "Each scheme is run for the most cash. HP is the heat pump.", figure(plots))


def solve_market(
    label: str,
    city: Hourly,
    tariffs: Mapping[str, Tariff],
    map_cases: MapCases,
    schemes: tuple[str, ...] = tuple(SCHEMES),
) -> PriceCase:
    keys = list(product(schemes, tariffs))
    cases = [MarketCase(city, SCHEMES[scheme], tariffs[tariff]) for scheme, tariff in keys]
    return PriceCase(city, tariffs, dict(zip(keys, trade_in_parts(label, map_cases, cases), strict=True)))
