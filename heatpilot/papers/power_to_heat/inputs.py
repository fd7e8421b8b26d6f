"""The city's series, for which stand-ins serve, and the paper's options and tariffs as a site."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.series_names import ELECTRIC_LOAD, IRRADIANCE, OUTDOOR, PRICE, WIND_SPEED
from heatpilot.model.site.site import Site
from heatpilot.papers.inputs import (
    DAILY_CONTROL,
    HELSINKI_LOAD,
    helsinki_load_mw,
    require_means,
    wind_share,
    with_mean,
    without_daily_cycle,
)
from heatpilot.reports.studies.evidence import Calibrated
from heatpilot.studies.hourly import YEAR_H, Hourly

# The city's series. The paper's own are unpublished, so these are built to its published totals.

TIMEZONE = "Europe/Helsinki"
MEAN_LOAD_MW = 4.5e6 / YEAR_H
PV_CAPACITY_FACTOR = 909 / YEAR_H
WIND_CAPACITY_FACTOR = 0.33
SHIFTABLE_SHARE, SHIFTABLE_PEAK_MW = 0.2, 350.0
# Mean and standard deviation of the day-ahead price, in EUR/MWh.
PRICES_2013_2015 = 35.6, 13.5
PRICES_2050 = 63.8, 31.7

# The paper gives only the sum of the shiftable loads. The split is assumed, and heating is the rest.
_HOME_COLD_MW, _WET_MW, _SHOP_COLD_MW, _WAREHOUSE_MW = 20.0, 12.0, 10.0, 2.0
_HOT_WATER_SHARE = 0.15
_HEATING_BASE_C = 17.0
_BUILDING_MWH_A, _BUILDING_MW = 25.0, 0.018
STORAGE_EFFICIENCY = 0.95

SHIFTABLE = {"home_cold": "1h", "wet": "8h", "shop_cold": "1h", "warehouses": "4h", "heating": "1h"}


def city_series(hourly: Hourly) -> Hourly:
    """`hourly` with the city's load, its shiftable parts, and the output of 1 MW of PV and of wind."""
    require_means(hourly, ELECTRIC_LOAD, IRRADIANCE, WIND_SPEED)
    zone = ZoneInfo(TIMEZONE)
    hour = np.array([datetime.fromtimestamp(time_s, zone).hour for time_s in hourly.times_s])
    awake = 0.15 + np.exp(-(((hour - 11) / 3) ** 2)) + 1.3 * np.exp(-(((hour - 19) / 2.5) ** 2))
    by_day = 1 + 0.12 * np.cos(2 * np.pi * (hour - 16) / 24)
    cold_k = np.maximum(_HEATING_BASE_C - hourly.series[OUTDOOR], 0.0)
    heating = with_mean(awake, _HOT_WATER_SHARE) + with_mean(cold_k, 1 - _HOT_WATER_SHARE)
    appliances_mw = _HOME_COLD_MW + _WET_MW + _SHOP_COLD_MW + _WAREHOUSE_MW
    heating_mw = with_mean(heating, SHIFTABLE_SHARE * MEAN_LOAD_MW - appliances_mw)
    pv_share = with_mean(np.maximum(hourly.series[IRRADIANCE], 0.0), PV_CAPACITY_FACTOR)
    city = hourly.with_series(
        city_mw=helsinki_load_mw(hourly, MEAN_LOAD_MW),
        pv_mw=np.minimum(pv_share, 1.0),
        wind_mw=wind_share(hourly.series[WIND_SPEED], WIND_CAPACITY_FACTOR),
        home_cold_mw=with_mean(by_day, _HOME_COLD_MW),
        wet_mw=with_mean(awake, _WET_MW),
        shop_cold_mw=with_mean(by_day, _SHOP_COLD_MW),
        warehouses_mw=with_mean(by_day, _WAREHOUSE_MW),
    )
    # Night charging makes the peak, so the published peak settles how much of the heating has storage.
    low, high = 0.1, 0.9
    city = city.with_series(all_heating_mw=heating_mw, night=np.where((hour >= 22) | (hour < 7), 1.0, 0.0))
    for _ in range(10):
        share = (low + high) / 2
        city = with_storage_share(city, share)
        low, high = (share, high) if city.series["shiftable_mw"].max() < SHIFTABLE_PEAK_MW else (low, share)
    return city


def with_storage_share(city: Hourly, storage_share: float) -> Hourly:
    """The city, with this share of its electric heating in houses that have a tank."""
    heating_mw, is_night = city.series["all_heating_mw"], city.series["night"] > 0
    stored_mw = storage_share * heating_mw
    city = city.with_series(heating_mw=heating_mw - stored_mw, storage_heat_mw=STORAGE_EFFICIENCY * stored_mw)
    night_mw = night_charging_mw(stored_mw, is_night, *storage_heating_size(city))
    shiftable_mw = night_mw + sum(city.series[f"{name}_mw"] for name in SHIFTABLE)
    return city.with_series(shiftable_mw=shiftable_mw, fixed_mw=city.series["city_mw"] - shiftable_mw)


def storage_heating_size(city: Hourly) -> tuple[float, float]:
    """Capacity in MWh, half of the coldest day's use, and power in MW."""
    drawn_mw = city.series["storage_heat_mw"] / STORAGE_EFFICIENCY
    buildings = drawn_mw.mean() * YEAR_H / _BUILDING_MWH_A
    return float(drawn_mw.reshape(-1, 24).sum(axis=1).max() / 2), float(buildings * _BUILDING_MW)


def night_charging_mw(drawn_mw: Floats, is_night: Bools, capacity_mwh: float, power_mw: float) -> Floats:
    """Storage heating without control: it fills at night, and by day takes only what it lacks."""
    charged_mw, level_mwh = np.zeros(len(drawn_mw)), 0.0
    for hour, (out_mw, night) in enumerate(zip(drawn_mw, is_night, strict=True)):
        wanted_mw = (capacity_mwh if night else 0.0) - level_mwh + out_mw
        charged_mw[hour] = min(max(wanted_mw, 0.0), power_mw)
        level_mwh += charged_mw[hour] - out_mw
    return charged_mw


def with_prices(city: Hourly, mean_eur_mwh: float, deviation_eur_mwh: float) -> Hourly:
    """The same hours with the price rescaled to this mean and standard deviation."""
    price = city.series[PRICE]
    scores = (price - price.mean()) / (price.std() or 1.0)
    return city.with_series(**{PRICE: mean_eur_mwh + deviation_eur_mwh * scores})


def storage_percent(city: Hourly) -> float:
    return float(100 * (1 - city.series["heating_mw"].sum() / city.series["all_heating_mw"].sum()))


def with_sea_wind(city: Hourly) -> Hourly:
    """Without the daily cycle that the wind has over land."""
    return city.with_series(
        wind_mw=wind_share(without_daily_cycle(city.series[WIND_SPEED]), WIND_CAPACITY_FACTOR)
    )


HEAT_PRICE = Calibrated(
    "The heat price",
    "The paper only draws it. The constant 41 EUR/MWh is back-solved from Figure 11's break-even prices, "
    "so this study cannot test whether power-to-heat pays its owner.",
)
YIELDS = Calibrated(
    "PV and wind", "The data's weather is scaled to the published 909 kWh/kWp and capacity factor of 0.33."
)
FUTURE_PRICES = Calibrated(
    "The prices of 2050",
    "The data's are rescaled to the published mean of 63.8 and deviation of 31.7 EUR/MWh.",
)


def calibrated(city: Hourly) -> list[Calibrated]:
    shiftable_mw = city.series["shiftable_mw"]
    shiftable = Calibrated(
        "The shiftable loads",
        f"They are synthetic, with the published 20 % of the energy. To reach the published peak of 350 MW, "
        f"{storage_percent(city):.0f} % of the heating has tanks, which without control fill from 22:00 to "
        f"07:00. The loads then are up to {100 * (shiftable_mw / city.series['city_mw']).max():.0f} % of an "
        "hour's use, where the paper has 50.",
    )
    return [HEAT_PRICE, YIELDS, HELSINKI_LOAD, shiftable, FUTURE_PRICES]


def input_notes(city: Hourly) -> list[str]:
    return [
        f"The data stand for 2013-2015. Their mean price is {city.series[PRICE].mean():.1f} EUR/MWh, and the "
        "paper's 35.6.",
        f"The shiftable loads' assumed means are {_HOME_COLD_MW:g} MW of home cold, {_WET_MW:g} of wet "
        f"appliances, {_SHOP_COLD_MW:g} of shop cold and {_WAREHOUSE_MW:g} of warehouses. "
        "The rest is heating.",
        "The supply temperature is assumed: 115 °C at -26 °C, falling in a line to 70 °C at +8 °C.",
        "Assumed, in EUR/MWh: tax 22.5, distribution 5 at every voltage, and a retail price of 50, less 5 %, "
        "for the shifted loads.",
    ]


PV_MW, WIND_MW = 650.0, 726.0
COP = 3.0
TANK_M3, NETWORK_M3 = 10_000.0, 68_095.0
HEAT_EUR_MWH = 41.0
PV_COMMISSION_EUR_MWH = 2.4
# Not published: a retail price of 50, less the paper's 5 % for accepting control.
RETAIL_EUR_MWH, CONTROL_DISCOUNT = 50.0, 0.05

ALL_LOADS = (*SHIFTABLE, "storage_heating")
HEATING_AND_SHOPS = ("shop_cold", "warehouses", "heating", "storage_heating")
REST = "rest"  # all the city's other heat

_HOTTEST_C, _RETURN_C = 90.0, 35.0
_NETWORK = {"supply_curve": [[-26.0, 115.0], [8.0, 70.0]], "return_c": _RETURN_C, "top_up": False}


@dataclass(frozen=True, slots=True)
class Scheme:
    """What is built. The heat pump and the boiler give equal heat, and together take `nameplate_mw`."""

    pv_mw: float = 0.0
    wind_mw: float = 0.0
    heat_pump: bool = False
    boiler: bool = False
    tanks: int = 0
    tank_mw: float = 60.0
    accumulation: bool = False
    shifted: tuple[str, ...] = ()

    @property
    def heat_pump_mwe(self) -> float:
        return self.heat_pump * (self.pv_mw + self.wind_mw) / (1 + COP)

    @property
    def boiler_mw(self) -> float:
        return self.boiler * COP * (self.pv_mw + self.wind_mw) / (1 + COP)


@dataclass(frozen=True, slots=True)
class Tariff:
    """In EUR/MWh."""

    tax: float = 22.5
    distribution: float = 5.0
    feed_in: float | None = 83.5
    heat: float = HEAT_EUR_MWH
    shifted_load: float = RETAIL_EUR_MWH * (1 - CONTROL_DISCOUNT)
    only_surplus_pv: bool = False


def matching_site(scheme: Scheme, city: Hourly) -> Site:
    """The rest of the heat has a price, so that of two equal matches the one with more heat wins."""
    free = Tariff(tax=0.0, distribution=0.0, feed_in=None, shifted_load=0.0)
    objective = {"kind": "matching", "load_series": "fixed_mw" if scheme.shifted else "city_mw"}
    assets = renewables(scheme, free) | flexibility(scheme, free, city)
    return _site(objective, _NETWORK, assets, HEAT_EUR_MWH)


def market_site(assets: dict[str, Any], tariff: Tariff) -> Site:
    objective = {"kind": "cash_flow", "value_stored_heat": False}
    return _site(objective, _NETWORK | {"sales_eur_mwh": tariff.heat}, assets, 0.0)


def renewables(scheme: Scheme, tariff: Tariff) -> dict[str, Any]:
    per_mw = {"series_capacity_mw": 1.0, "cost_eur_mwh": tariff.distribution}
    pv = per_mw | {"kind": "pv", "capacity_mw": scheme.pv_mw, "series": "pv_mw"}
    if tariff.only_surplus_pv:
        pv |= {"series": "pv_surplus_mw", "series_capacity_mw": None, "cost_eur_mwh": "pv_surplus_eur_mwh"}
    wind = per_mw | {"kind": "wind", "capacity_mw": scheme.wind_mw, "series": "wind_mw"}
    assets = {"pv": pv, "wind": wind | {"feed_in_eur_mwh": tariff.feed_in}}
    return {name: table for name, table in assets.items() if table["capacity_mw"]}


def flexibility(scheme: Scheme, tariff: Tariff, city: Hourly) -> dict[str, Any]:
    assets: dict[str, Any] = {}
    levies = {"tax_eur_mwh": tariff.tax, "distribution_eur_mwh": tariff.distribution}
    if scheme.heat_pump_mwe:
        rating = {"heat_mw": COP * scheme.heat_pump_mwe, "cop": COP, "max_outlet_c": _HOTTEST_C}
        assets["heat_pump"] = {"kind": "heat_pump", **rating, **levies}
    if scheme.boiler_mw:
        assets["boiler"] = {
            "kind": "electric_boiler",
            "heat_mw": scheme.boiler_mw,
            "efficiency": 1.0,
            **levies,
        }
    if scheme.tanks:
        size = {"volume_m3": scheme.tanks * TANK_M3, "power_mw": scheme.tanks * scheme.tank_mw}
        layers = {"top_c": _HOTTEST_C, "bottom_c": _RETURN_C}
        assets["tanks"] = {"kind": "heat_store", **size, **layers, "initial_mwh": 0.0}
    if scheme.accumulation:
        # As in the paper: no ramp that binds, past 120 °C if need be, and no extra loss.
        limits = {"ramp_k_per_h": 60.0, "max_raise_k": 15.0, "max_supply_c": 130.0, "loss_mw_per_k": 0.0}
        rule = {"model": "store", "precedence": True}
        assets["pipes"] = {"kind": "network", "volume_m3": NETWORK_M3, **limits, **rule}
    for name in scheme.shifted:
        assets[name] = _shifted(name, city) | {"payment_eur_mwh": tariff.shifted_load}
    return assets


def _shifted(name: str, city: Hourly) -> dict[str, Any]:
    if name in SHIFTABLE:
        return {"kind": "shiftable_load", "series": f"{name}_mw", "max_shift": SHIFTABLE[name]}
    capacity_mwh, power_mw = storage_heating_size(city)
    size = {"capacity_mwh": capacity_mwh, "power_mw": power_mw, "initial_mwh": 0.0}
    return {"kind": "storage_heating", "series": "storage_heat_mw", "efficiency": STORAGE_EFFICIENCY, **size}


def _site(
    objective: dict[str, Any], network: dict[str, Any], assets: dict[str, Any], rest_eur_mwh: float
) -> Site:
    rest = {"kind": "fuel_boiler", "heat_mw": 1e5, "fuel_eur_mwh": rest_eur_mwh}
    tables = {"objective": objective, "networks": {"main": network}, "assets": assets | {REST: rest}}
    return Site.model_validate({"name": "helsinki", "control": DAILY_CONTROL, **tables})
