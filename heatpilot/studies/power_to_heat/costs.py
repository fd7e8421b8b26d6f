"""The investment and fixed costs of the paper's Table 2, and the results that follow from its parameters."""

import math

from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.water import MWH_PER_M3_K
from heatpilot.reports.study.outcome import Part, Result, near
from heatpilot.studies.finance import annuity_factor, npv
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.power_to_heat.scheme import (
    COP,
    PV_MW,
    TANK_M3,
    WIND_MW,
    Scheme,
    Tariff,
    flexibility,
)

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


def exact_results(city: Hourly) -> Part:
    whole = Scheme(PV_MW, WIND_MW, heat_pump=True, boiler=True, tanks=1, accumulation=True)
    assets = flexibility(whole, Tariff(), city)
    pump, pipes = assets["heat_pump"], assets["pipes"]
    pipes_mwh = pipes["volume_m3"] * pipes["max_raise_k"] * MWH_PER_M3_K
    pump_meur = investment_eur(Scheme(PV_MW, WIND_MW, heat_pump=True), city) / 1e6
    rows = [
        ("Heat pump size", "MWe", 344, pump["heat_mw"] / pump["cop"], 0.5),
        ("Electric boiler size", "MW", 1032, assets["boiler"]["heat_mw"], 0.5),
        ("Heat in one tank", "MWh", 641.7, HeatStore.model_validate(assets["tanks"]).capacity_mwh, 0.05),
        ("Heat in the network at +15 K", "MWh", 1191.7, pipes_mwh, 0.05),
        ("Annuity factor, 8 % and 20 years", "", 9.8181, annuity_factor(RATE, YEARS), 0.0001),
        ("Heat pump investment", "M EUR", 701.76, pump_meur, 0.005),
        ("Investment in one 60 MW tank", "EUR", 699_260, investment_eur(Scheme(tanks=1), city), 0.5),
    ]
    return Part([Result(name, unit, p, value, "exact", near(p, by)) for name, unit, p, value, by in rows])


def _shops_mw(scheme: Scheme, city: Hourly) -> float:
    return sum(float(city.series[f"{name}_mw"].max()) for name in _SHOPS if name in scheme.shifted)
