"""Zagreb's two grids in the paper's three scenarios (Tables 1, 2, 4 and 5)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from heatpilot.model.site import Site
from heatpilot.studies.finance import annuity_factor

RATE = 0.07
GRIDS = ("north", "south")
TANK = "south tank"

_GAS_EUR_MWH, _GAS_T_MWH, _CO2_EUR_T, _TARIFF_EUR_MWH = 34.0, 0.202, 50.0, 40.0
_TANK_HOURS = 750 / 150
_AMPLE_MW = 1e4


class Plant(NamedTuple):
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

    @property
    def standing_eur(self) -> float:
        return self.annuity_eur + self.fixed_eur


PLANTS = {
    "north back-pressure": Plant("fuel_boiler", 720e3, 25, 30e3, 4.5, 0.85),  # its turbine is out of order
    "north combined cycle": Plant("chp", 1350e3, 25, 30e3, 4.5, 0.85, 25 / 10.25),
    "north gas boiler": Plant("fuel_boiler", 100e3, 30, 2e3, 1.0, 0.94),
    "south back-pressure": Plant("chp", 650e3, 25, 30e3, 4.5, 0.85, 120 / 200),
    "south combined cycle": Plant("chp", 1350e3, 25, 30e3, 4.5, 0.85, 312 / 160),
    "south gas boiler": Plant("fuel_boiler", 100e3, 30, 2e3, 1.1, 0.94),
    TANK: Plant("heat_store", 3e3, 40, 8.6, 0.0, 0.98),
    **{f"{grid} electric boiler": Plant("electric_boiler", 75e3, 20, 1100, 0.8, 0.98) for grid in GRIDS},
    **{f"{grid} heat pump": Plant("heat_pump", 700e3, 25, 2e3, 2.0, 3.2) for grid in GRIDS},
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


def zagreb(sizes: Mapping[str, float], water_mwh: Mapping[str, float]) -> Site:
    """The grids that `sizes` names. `water_mwh` gives a grid an ideal store in place of its water."""
    assets = {name: _table(name, size) for name, size in sizes.items()}
    grids = [grid for grid in GRIDS if any(name.startswith(grid) for name in sizes)]
    networks: dict[str, Any] = {grid: {"load_series": load_series(grid)} for grid in grids}
    if TANK in sizes:
        # A store has no charging loss of its own, so it stands behind a link that has.
        networks["tank"] = {"load_series": load_series("south"), "load_share": 0.0}
        link = {"kind": "heat_link", "heat_mw": _AMPLE_MW}
        assets["charge"] = link | {
            "source": "south",
            "network": "tank",
            "efficiency": PLANTS[TANK].efficiency,
        }
        assets["discharge"] = link | {"source": "tank", "network": "south"}
    for grid, mwh in water_mwh.items():
        assets[f"{grid} water"] = {
            "kind": "heat_store",
            "network": grid,
            "capacity_mwh": mwh,
            "power_mw": _AMPLE_MW,
        }
    return Site.model_validate({"name": "zagreb", "networks": networks, "assets": assets})


def _table(name: str, size: float) -> dict[str, Any]:
    """The variable cost is folded into the price of fuel, or into the grid tariff."""
    plant = PLANTS[name]
    if name == TANK:
        return {"kind": plant.kind, "network": "tank", "capacity_mwh": size, "power_mw": size / _TANK_HOURS}
    table = {"kind": plant.kind, "network": name.split()[0], "heat_mw": size}
    table["cop" if plant.kind == "heat_pump" else "efficiency"] = plant.efficiency
    if plant.kind in ("heat_pump", "electric_boiler"):
        return table | {"distribution_eur_mwh": _TARIFF_EUR_MWH + plant.variable_eur_mwh * plant.efficiency}
    if ratio := plant.power_per_heat:
        table["power_mw"] = ratio * size
    fuel_eur_mwh = _GAS_EUR_MWH + plant.variable_eur_mwh * plant.efficiency / (1 + ratio)
    return table | {"fuel_eur_mwh": fuel_eur_mwh, "co2_t_mwh": _GAS_T_MWH, "co2_eur_t": _CO2_EUR_T}
