"""Runs that match the city's load to wind and sun."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.plan import Plan
from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.power_to_heat.inputs import SHIFTABLE, STORAGE_EFFICIENCY
from heatpilot.studies.power_to_heat.scheme import REST, Scheme, matching_site
from heatpilot.studies.windows import daily_plans

_NO_SURPLUS_MW = 1.0  # the solver's gap can leave less than this
_LIMIT_BRACKET, _LIMIT_HALVINGS = (0.8, 10.0), 8


class MatchCase(NamedTuple):
    city: Hourly
    scheme: Scheme
    every_day: bool = False  # else a day is not solved if doing nothing is among its best plans


class Match(NamedTuple):
    """Hour by hour, in MW."""

    renewable_mw: Floats
    load_mw: Floats  # after shifting
    converted_mw: Floats  # electricity made into heat
    heat_load_mw: Floats
    other_heat_mw: Floats

    @property
    def net_load_mw(self) -> Floats:
        return self.load_mw + self.converted_mw - self.renewable_mw

    @property
    def surplus_percent(self) -> float:
        return float(100 * np.maximum(-self.net_load_mw, 0).sum() / (self.renewable_mw.sum() or 1.0))

    @property
    def power_percent(self) -> float:
        return float(100 * np.minimum(self.renewable_mw, self.load_mw).sum() / self.load_mw.sum())

    @property
    def heat_percent(self) -> float:
        return float(100 * (1 - self.other_heat_mw.sum() / self.heat_load_mw.sum()))


def run_matching(case: MatchCase) -> Match:
    match = _untouched(case)
    for hours, plan in _plans(case, match):
        _enter(match, hours, plan, case)
    return match


def plain_limit(city: Hourly, scheme: Scheme) -> float:
    """The multiple of the scheme's PV and wind that never exceeds the city's load as it is."""
    return 1 / float((_untouched(MatchCase(city, scheme)).renewable_mw / city.series["city_mw"]).max())


def self_use_factor(case: MatchCase) -> float:
    """By what factor the scheme's mix of PV and wind can outgrow its limit without flexibility.

    The limit is the most that leaves no surplus in any hour. It is bisected to 1 %.
    """
    city, scheme, _ = case
    plain = plain_limit(city, scheme)
    low, high = _LIMIT_BRACKET
    for _ in range(_LIMIT_HALVINGS):
        factor = (low * high) ** 0.5
        sized = replace(scheme, pv_mw=factor * plain * scheme.pv_mw, wind_mw=factor * plain * scheme.wind_mw)
        low, high = (low, factor) if _has_surplus(MatchCase(city, sized)) else (factor, high)
    return float((low * high) ** 0.5)


def _has_surplus(case: MatchCase) -> bool:
    match = _untouched(case)
    for hours, plan in _plans(case, match):
        _enter(match, hours, plan, case)
        if match.net_load_mw[hours].min() < -_NO_SURPLUS_MW:
            return True
    return bool(match.net_load_mw.min() < -_NO_SURPLUS_MW)


def _untouched(case: MatchCase) -> Match:
    """With nothing moved or converted. Under control, storage heating then takes its heat as it is used."""
    series, scheme = case.city.series, case.scheme
    load_mw = series["city_mw"].copy()
    if scheme.shifted:
        load_mw = series["fixed_mw"] + series["storage_heat_mw"] / STORAGE_EFFICIENCY
        load_mw += sum(series[f"{name}_mw"] for name in SHIFTABLE)
    renewable_mw = scheme.pv_mw * series["pv_mw"] + scheme.wind_mw * series["wind_mw"]
    return Match(renewable_mw, load_mw, np.zeros(len(load_mw)), series[HEAT_LOAD], series[HEAT_LOAD].copy())


def _plans(case: MatchCase, untouched: Match) -> Iterator[tuple[slice, Plan]]:
    if not (case.scheme.heat_pump or case.scheme.boiler or case.scheme.shifted):
        return iter(())
    idle = None if case.every_day else untouched.net_load_mw.reshape(-1, 24).min(axis=1) >= 0
    unpriced = case.city.with_series(**{PRICE: np.zeros(case.city.hours)})
    return daily_plans(matching_site(case.scheme, case.city), unpriced, idle)


def _enter(match: Match, hours: slice, plan: Plan, case: MatchCase) -> None:
    drawn_mw = {name: columns["electricity_mw"] for name, columns in plan.assets.items()}
    if case.scheme.shifted:
        match.load_mw[hours] = case.city.series["fixed_mw"][hours] + sum(
            map(drawn_mw.__getitem__, case.scheme.shifted)
        )
    match.converted_mw[hours] = drawn_mw.get("heat_pump", 0.0) + drawn_mw.get("boiler", 0.0)
    match.other_heat_mw[hours] = plan.assets[REST]["heat_mw"]
