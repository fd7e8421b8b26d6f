"""Zagreb's two grids in the paper's three scenarios, and stand-ins for its unpublished load and prices."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.optimize import brentq

from heatpilot.model.errors import InputError
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.model.site.site import Site
from heatpilot.reports.studies.evidence import Calibrated
from heatpilot.studies.appraisal import annuity_factor
from heatpilot.studies.hourly import YEAR_H, Hourly

# Table 7's costs have no fixed upkeep, and fit a combined cycle that burns its heat over 0.35 (Table 1's
# total less its electrical efficiency) but sells power by the ratio of its capacities. That unit gives more
# energy than it burns. The physical reading keeps the total efficiency, and the upkeep of objective (1).
Reading = Literal["paper", "physical"]
CYCLE_HEAT_EFFICIENCY = 0.85 - 0.50

RATE = 0.07
GRIDS = ("north", "south")
TANK = "south tank"
TIMEZONE = "Europe/Zagreb"
VOLUME_M3, BAND_K = 48_800, 7

_GAS_EUR_MWH, _GAS_T_MWH, _CO2_EUR_T, _TARIFF_EUR_MWH = 34.0, 0.202, 50.0, 40.0
_TANK_HOURS = 750 / 150
# Table 1's 98 % over a day. A loss on charging would let the LP burn heat, to sell more of the CHP's power.
_TANK_LOSS_PER_HOUR = 0.02 / 24
_AMPLE_MW = 1e4
_SUPPLY_C, _RETURN_C, _RAMP_K_PER_H = 95, 50, 5  # assumed, for the closed loop


class ZagrebPlant(NamedTuple):
    """Money is for each MW of heat, or each MWh of the tank."""

    kind: str
    investment_eur: float
    lifetime_years: int
    fixed_eur: float
    variable_eur_mwh: float
    efficiency: float
    power_per_heat: float = 0.0

    @property
    def annuity_eur(self) -> float:
        return self.investment_eur / annuity_factor(RATE, self.lifetime_years)

    def standing_eur(self, reading: Reading) -> float:
        return self.annuity_eur + (self.fixed_eur if reading == "physical" else 0.0)


PLANTS = {
    "north back-pressure": ZagrebPlant(
        "fuel_boiler", 720e3, 25, 30e3, 4.5, 0.85
    ),  # its turbine is out of order
    "north combined cycle": ZagrebPlant("chp", 1350e3, 25, 30e3, 4.5, 0.85, 25 / 10.25),
    "north gas boiler": ZagrebPlant("fuel_boiler", 100e3, 30, 2e3, 1.0, 0.94),
    "south back-pressure": ZagrebPlant("chp", 650e3, 25, 30e3, 4.5, 0.85, 120 / 200),
    "south combined cycle": ZagrebPlant("chp", 1350e3, 25, 30e3, 4.5, 0.85, 312 / 160),
    "south gas boiler": ZagrebPlant("fuel_boiler", 100e3, 30, 2e3, 1.1, 0.94),
    TANK: ZagrebPlant("heat_store", 3e3, 40, 8.6, 0.0, 0.98),
    **{
        f"{grid} electric boiler": ZagrebPlant("electric_boiler", 75e3, 20, 1100, 0.8, 0.98) for grid in GRIDS
    },
    **{f"{grid} heat pump": ZagrebPlant("heat_pump", 700e3, 25, 2e3, 2.0, 3.2) for grid in GRIDS},
}

_KEPT = {"north combined cycle": 20.5, "south combined cycle": 160.0, TANK: 750.0}
_OLDER = {"north gas boiler": 232.0, "south back-pressure": 200.0}
_ELECTRIC = {
    f"{grid} {unit}": mw
    for grid, mw in zip(GRIDS, (116.0, 135.0), strict=True)
    for unit in ("electric boiler", "heat pump")
}
EXTENDED = "Cap_Ext"
# In MW of heat, and MWh of the tank. Those of Cap_Ext are the least sizes.
SCENARIOS: dict[str, dict[str, float]] = {
    "Basic": _KEPT | _OLDER | {"north back-pressure": 233.0, "south gas boiler": 348.0},
    "Ele_DH": _KEPT | _OLDER | _ELECTRIC,
    EXTENDED: _KEPT | dict.fromkeys([*_ELECTRIC, "south gas boiler"], 0.0) | {"north gas boiler": 116.0},
}


def load_series(grid: str) -> str:
    return f"{grid}_load_mw"


def capital_meur(sizes: Mapping[str, float], grid: str) -> float:
    return sum(PLANTS[name].annuity_eur * size for name, size in sizes.items() if name.startswith(grid)) / 1e6


def zagreb(sizes: Mapping[str, float], water_mwh: Mapping[str, float], reading: Reading) -> Site:
    """The grids that `sizes` names. `water_mwh` gives a grid an ideal store in place of its water."""
    assets = {name: _table(name, size, reading) for name, size in sizes.items()}
    grids = [grid for grid in GRIDS if any(name.startswith(grid) for name in sizes)]
    networks = {grid: {"load_series": load_series(grid)} for grid in grids}
    for grid, mwh in water_mwh.items():
        assets[f"{grid} water"] = {
            "kind": "heat_store",
            "network": grid,
            "capacity_mwh": mwh,
            "power_mw": _AMPLE_MW,
        }
    return Site.model_validate({"name": "zagreb", "networks": networks, "assets": assets})


def operated(scenario: str, *, steered: bool) -> Site:
    """The physical plant for the controller, with or without pipes that its price signal steers."""
    networks = {
        grid: {"load_series": load_series(grid), "supply_curve": [[0, _SUPPLY_C]], "return_c": _RETURN_C}
        for grid in GRIDS
    }
    assets = {
        name.replace(" ", "_"): _table(name, mw, "physical") for name, mw in SCENARIOS[scenario].items()
    }
    for grid in GRIDS if steered else ():
        assets[f"{grid}_pipes"] = {
            "kind": "network",
            "network": grid,
            "volume_m3": SHARES[grid] * VOLUME_M3,
            "max_raise_k": BAND_K / 2,
            "max_lower_k": BAND_K / 2,
            "ramp_k_per_h": _RAMP_K_PER_H,
            "policy": "price_signal",
        }
    control = {"step": "1h", "horizon": "36h"}
    site = {
        "name": "zagreb",
        "timezone": TIMEZONE,
        "control": control,
        "networks": networks,
        "assets": assets,
    }
    return Site.model_validate(site)


def _table(name: str, size: float, reading: Reading) -> dict[str, Any]:
    """The variable cost is folded into the price of fuel, or into the grid tariff."""
    plant = PLANTS[name]
    if name == TANK:
        tank = {"capacity_mwh": size, "power_mw": size / _TANK_HOURS, "loss_per_hour": _TANK_LOSS_PER_HOUR}
        return {"kind": plant.kind, "network": "south", **tank}
    table = {"kind": plant.kind, "network": name.split()[0], "heat_mw": size}
    table["cop" if plant.kind == "heat_pump" else "efficiency"] = plant.efficiency
    if plant.kind in ("heat_pump", "electric_boiler"):
        return table | {"distribution_eur_mwh": _TARIFF_EUR_MWH + plant.variable_eur_mwh * plant.efficiency}
    if ratio := plant.power_per_heat:
        table["power_mw"] = ratio * size
    heat_efficiency = plant.efficiency / (1 + ratio)
    # A site refuses a unit that gives more than it burns, so the fuel that it spares lowers the fuel's price.
    is_papers = reading == "paper" and name.endswith("combined cycle")
    burnt = heat_efficiency / CYCLE_HEAT_EFFICIENCY if is_papers else 1.0
    fuel_eur_mwh = burnt * _GAS_EUR_MWH + plant.variable_eur_mwh * heat_efficiency
    return table | {"fuel_eur_mwh": fuel_eur_mwh, "co2_t_mwh": burnt * _GAS_T_MWH, "co2_eur_t": _CO2_EUR_T}


PEAK_MW = 1057.0
SHARES = {"north": 0.4, "south": 0.6}  # of the load and of the water

_MEAN_MW = 1.79e6 / YEAR_H
_PRICE_MEAN, _PRICE_SD = 52.04, 24.05
_POWERS = (0.25, 3.0)


class ZagrebData(NamedTuple):
    load_mw: Floats
    price_eur_mwh: Floats
    power: float  # that the given load was raised to


def city_of(hourly: Hourly, *, reshaped: bool = True) -> ZagrebData:
    """A power of the load gives it the published peak, if one within reason does."""
    load, price = hourly.series[HEAT_LOAD].clip(0.0), hourly.series[PRICE]
    if not load.any():
        raise InputError(f"{hourly.source}: {HEAT_LOAD} is zero throughout; give a city's load")

    def shaped(power: float) -> Floats:
        shape = (load / load.max()) ** power
        scaled: Floats = _MEAN_MW * shape / shape.mean()
        return scaled

    def excess_mw(power: float) -> float:
        return float(shaped(power).max()) - PEAK_MW

    fits = reshaped and excess_mw(_POWERS[0]) < 0 < excess_mw(_POWERS[1])
    power = float(brentq(excess_mw, *_POWERS)) if fits else 1.0
    return ZagrebData(
        shaped(power), _PRICE_MEAN + _PRICE_SD * (price - price.mean()) / max(price.std(), 1e-9), power
    )


def calibrated(city: ZagrebData) -> list[Calibrated]:
    return [
        Calibrated(
            "Heat load",
            f"Zagreb's is unpublished. The data's is raised to the power {city.power:.2f} and scaled to the "
            f"published 1.79 TWh a year. Its peak is then {city.load_mw.max():,.0f} MW (published: 1,057), "
            f"and its lowest hour has {np.min(city.load_mw):.0f} MW.",
        ),
        Calibrated(
            "Electricity price",
            f"The data's prices are moved and stretched to the published mean of {_PRICE_MEAN} and standard "
            f"deviation of {_PRICE_SD} EUR/MWh.",
        ),
    ]


NOTES = (
    "The north grid is assumed to have 40 % of the load and of the water, and gas to emit 0.202 t/MWh.",
    "The combined cycles' power for each MW of heat follows their capacities (2.44 and 1.95), "
    "not their efficiencies (1.43). The south has Table 5's four gas boilers.",
    "The tank loses 2 % of its heat a day, takes 5 h to fill at any size, and ends the year as it began. "
    "Its variable cost of 0.1 EUR/MWh is left out.",
    "The single pass's penalty is the marginal cost less its 24 h mean, over the 95th percentile of "
    "that, within ±1. As in the paper, the water has no delay and no extra loss.",
    f"In the closed loop the water has its delay. The supply is {_SUPPLY_C} °C and the return {_RETURN_C} °C "
    f"all year, and the supply moves by at most {_RAMP_K_PER_H} K/h. The load is forecast without weather.",
)
