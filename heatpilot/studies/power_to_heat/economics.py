"""The schemes and tariffs of the economic cases, and what they earn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

from heatpilot.model.series_names import HEAT_LOAD
from heatpilot.reports.page import Chart
from heatpilot.reports.study.figures import Plot, figure
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.power_to_heat.costs import npv_meur
from heatpilot.studies.power_to_heat.inputs import PRICES_2013_2015, PRICES_2050
from heatpilot.studies.power_to_heat.market import MarketCase, Trade, trade_in_parts
from heatpilot.studies.power_to_heat.scheme import (
    ALL_LOADS,
    CONTROL_DISCOUNT,
    HEATING_AND_SHOPS,
    PV_MW,
    RETAIL_EUR_MWH,
    WIND_MW,
    Scheme,
    Tariff,
)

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
class Market:
    """The trades at one set of prices, by the names of scheme and tariff."""

    city: Hourly
    tariffs: Mapping[str, Tariff]
    trades: Mapping[tuple[str, str], Trade]

    def cash_meur_a(self, scheme: str, tariff: str = BASE) -> float:
        return self.trades[scheme, tariff].cash_meur_a

    def npv_meur(self, scheme: str, tariff: str = BASE, lost_meur_a: float = 0.0) -> float:
        gain_meur_a = self.cash_meur_a(scheme, tariff) - self.cash_meur_a(NONE, tariff) - lost_meur_a
        return npv_meur(gain_meur_a, SCHEMES[scheme], self.tariffs[tariff], self.city)

    def heat_percent(self, scheme: str, tariff: str = BASE) -> float:
        return float(100 * self.trades[scheme, tariff].heat_mw.sum() / self.city.series[HEAT_LOAD].sum())

    def sold_percent(self, scheme: str, tariff: str = BASE) -> float:
        return self.trades[scheme, tariff].sold_percent

    def best_p2h_npv_meur(self) -> float:
        return max(self.npv_meur(s) for s, t in self.trades if t == BASE and SCHEMES[s].heat_pump)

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
) -> Market:
    keys = list(product(schemes, tariffs))
    cases = [MarketCase(city, SCHEMES[scheme], tariffs[tariff]) for scheme, tariff in keys]
    return Market(city, tariffs, dict(zip(keys, trade_in_parts(label, map_cases, cases), strict=True)))
