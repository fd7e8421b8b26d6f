"""Runs of the market actor, who owns the scheme and seeks the most cash."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import YEAR_H, Hourly
from heatpilot.studies.power_to_heat.scheme import (
    PV_COMMISSION_EUR_MWH,
    REST,
    Scheme,
    Tariff,
    flexibility,
    market_site,
    renewables,
)
from heatpilot.studies.windows import daily_plans


class MarketCase(NamedTuple):
    city: Hourly
    scheme: Scheme
    tariff: Tariff
    with_renewables: bool = True


class Trade(NamedTuple):
    cash_meur_a: float
    heat_mw: Floats  # sold
    drawn_mw: Floats
    renewable_mw: Floats
    usable_mw: Floats  # the part of that which earns no feed-in tariff

    @property
    def sold_percent(self) -> float:
        return float(100 * (1 - np.minimum(self.usable_mw, self.drawn_mw).sum() / self.renewable_mw.sum()))


def run_market(case: MarketCase) -> Trade:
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
    return Trade(
        cash_eur / 1e6 * YEAR_H / city.hours,
        city.series[HEAT_LOAD] - others_mw,
        sum(drawn_mw.values(), np.zeros(city.hours)),
        pv_mw + wind_mw,
        pv_mw + wind_mw * (price >= (tariff.feed_in or -np.inf)),
    )


def trade_in_parts(label: str, map_cases: MapCases, cases: Sequence[MarketCase]) -> list[Trade]:
    """As `run_market` for each case, but a part that several cases share is solved once.

    The grid takes any power at one price, so generation, power-to-heat and shifting do not interact.
    """
    parts = [{(id(part.city), *part[1:]): part for part in _parts(case)} for case in cases]
    distinct = {key: part for of_case in parts for key, part in of_case.items()}
    trades = dict(zip(distinct, map_cases(label, run_market, list(distinct.values())), strict=True))
    return [Trade._make(map(sum, zip(*map(trades.__getitem__, keys), strict=True))) for keys in parts]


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
