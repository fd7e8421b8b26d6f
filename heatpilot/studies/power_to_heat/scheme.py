"""The paper's flexibility options and tariffs, as a site."""

from dataclasses import dataclass
from typing import Any

from heatpilot.model.site import Site
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.power_to_heat.inputs import SHIFTABLE, STORAGE_EFFICIENCY, storage_heating_size
from heatpilot.studies.windows import DAILY_CONTROL

PV_MW, WIND_MW = 650.0, 726.0
COP = 3.0
TANK_M3, NETWORK_M3 = 10_000.0, 68_095.0
HEAT_EUR_MWH = 41.0
PV_COMMISSION_EUR_MWH = 2.4
# Not published: a retail price of 50, less the paper's 5 % for accepting control.
RETAIL_EUR_MWH, CONTROL_DISCOUNT = 50.0, 0.05
TARIFF_NOTE = (
    "Assumed, in EUR/MWh: tax 22.5, distribution 5 at every voltage, heat a constant 41, "
    "and a retail price of 50, less 5 %, for the shifted loads."
)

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
