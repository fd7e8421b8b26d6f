"""The city's CHP plants under the paper's rules, and what power-to-heat takes from them."""

from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series
from heatpilot.model.series_names import HEAT_LOAD, PRICE
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Snapshot, initial_states
from heatpilot.model.time import HOUR_S
from heatpilot.papers.power_to_heat.economics import BASE, NO_TAX, NONE, PUMP, PUMP_BOILER, PriceCase
from heatpilot.papers.power_to_heat.inputs import HEAT_EUR_MWH, HEAT_PRICE
from heatpilot.policies.portfolio import Planner
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import below, direction, value
from heatpilot.reports.studies.study import Part, duration_plot, figure
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import YEAR_H, Hourly


class ChpPlant(NamedTuple):
    power_mw: float
    heat_mw: float
    condensing_mw: float
    start_h: int
    fuel_eur_mwh: float


# Assumed, as in examples/helsinki.toml, with tax and emissions counted in.
GAS_EUR_MWH, COAL_EUR_MWH, BOILER_FUEL_EUR_MWH = 28.0, 21.0, 41.0
EFFICIENCY, MIN_LOAD = 0.9, 0.4
UNITS = {
    "Vuosaari": ChpPlant(630, 580, 696, 3, GAS_EUR_MWH),
    "Hanasaari": ChpPlant(220, 420, 284, 8, COAL_EUR_MWH),
    "Salmisaari": ChpPlant(160, 300, 204, 8, COAL_EUR_MWH),
}
BOILERS_MW = 2370.0
PLANTS_NOTE = (
    "Assumed for the CHP plants: a minimum load of 40 %, start-up in 3 h on gas and 8 h on coal, an "
    "efficiency of 0.9 and no ramping cost. Fuel is 28 EUR/MWh for gas, 21 for coal and 41 for the boilers."
)


class HeatFollowing(NamedTuple):
    heat_mw: dict[str, Floats]
    cash_meur_a: float  # of the plants and the boilers


class PowerFollowing(NamedTuple):
    power_mw: dict[str, Floats]
    heat_mw: dict[str, Floats]


def follow_heat(city: Hourly) -> HeatFollowing:
    """The priority rule on `heat_load_mw`, over the whole period at once."""
    burner = {"efficiency": EFFICIENCY, "fuel_eur_mwh": BOILER_FUEL_EUR_MWH}
    assets = {
        name: burner
        | {"kind": "chp", "heat_mw": unit.heat_mw, "power_mw": unit.power_mw, "min_load": MIN_LOAD}
        | {"start_time": f"{unit.start_h}h", "fuel_eur_mwh": unit.fuel_eur_mwh}
        for name, unit in UNITS.items()
    }
    assets["boilers"] = burner | {"kind": "fuel_boiler", "heat_mw": BOILERS_MW}
    tables = {"networks": {"main": {"sales_eur_mwh": HEAT_EUR_MWH}}, "assets": assets}
    site = Site.model_validate({"name": "helsinki", **tables})
    site = site.with_control(step_s=HOUR_S, horizon_s=city.hours * HOUR_S, chp_rule="priority")
    series = {name: Series.regular(city.start_s, HOUR_S, city.series[name]) for name in (PRICE, HEAT_LOAD)}
    plan = Planner("rules").plan(
        "1", Snapshot(site, city.start_s, series, initial_states(site, city.start_s))
    )
    heat_mw = {name: plan.assets[name]["heat_mw"] for name in UNITS}
    return HeatFollowing(heat_mw, -plan.cost_eur / 1e6 * YEAR_H / city.hours)


def follow_power(load_mw: Floats, heat_load_mw: Floats) -> PowerFollowing:
    """Neither load is exceeded. A unit that stops stays off for its start-up time."""
    power_mw, heat_mw = ({name: np.zeros(len(load_mw)) for name in UNITS} for _ in range(2))
    free_from = dict.fromkeys(UNITS, 0)
    for hour, (wanted_mw, room_mw) in enumerate(zip(load_mw.tolist(), heat_load_mw.tolist(), strict=True)):
        free = [name for name in UNITS if hour >= free_from[name]]
        # Units go over to condensing from the last to the first, until the heat fits.
        for heating in range(len(free), -1, -1):
            most_mw = {n: UNITS[n].power_mw if n in free[:heating] else UNITS[n].condensing_mw for n in free}
            given_mw = _share(wanted_mw, most_mw)
            made_mw = {n: given_mw.get(n, 0.0) * UNITS[n].heat_mw / UNITS[n].power_mw for n in free[:heating]}
            if sum(made_mw.values()) <= room_mw:
                break
        for name in free:
            power_mw[name][hour], heat_mw[name][hour] = given_mw.get(name, 0.0), made_mw.get(name, 0.0)
            if hour and power_mw[name][hour - 1] and name not in given_mw:
                free_from[name] = hour + UNITS[name].start_h
    return PowerFollowing(power_mw, heat_mw)


def full_load_hours(output_mw: Floats, rated_mw: float) -> float:
    return float(output_mw.mean() / rated_mw * YEAR_H)


def _share(load_mw: float, most_mw: dict[str, float]) -> dict[str, float]:
    """Each unit in turn. The earlier ones turn down for its minimum load, or else it stays off."""
    called: list[str] = []
    for name in most_mw:
        running_mw = sum(most_mw[other] for other in called)
        if running_mw < load_mw and MIN_LOAD * (running_mw + most_mw[name]) <= load_mw:
            called.append(name)
    given_mw = {name: MIN_LOAD * most_mw[name] for name in called}
    for name in called:
        given_mw[name] = min(most_mw[name], given_mw[name] + load_mw - sum(given_mw.values()))
    return given_mw


# Figure 10: what power-to-heat takes from the CHP plants, and the NPV once that counts.

_CASES = {"no P2H": (NONE, BASE), "heat pump": (PUMP, BASE), "with boiler, no tax": (PUMP_BOILER, NO_TAX)}
_PUBLISHED_H = (6606, 951, 424)
LESS_LOST_CHP = "NPV less lost CHP, heat pump"


def displaced_plants(market: PriceCase, map_cases: MapCases) -> Part:
    load_mw = market.city.series[HEAT_LOAD]
    left_mw = [(load_mw - market.trades[key].heat_mw).clip(0) for key in _CASES.values()]
    runs = map_cases(
        "CHP plants", follow_heat, [market.city.with_series(**{HEAT_LOAD: mw}) for mw in left_mw]
    )
    today, *displaced = (
        value(
            f"Fig. 10: Vuosaari, {name}",
            "h",
            published_h,
            full_load_hours(run.heat_mw["Vuosaari"], UNITS["Vuosaari"].heat_mw),
        )
        for name, published_h, run in zip(_CASES, _PUBLISHED_H, runs, strict=True)
    )
    pump_meur, boiler_meur = (
        market.npv_meur(*key, lost_meur_a=runs[0].cash_meur_a - run.cash_meur_a)
        for key, run in zip(list(_CASES.values())[1:], runs[1:], strict=True)
    )
    displaced.append(direction("NPV less lost CHP, with boiler, no tax", "M EUR", boiler_meur, below(0)))
    results = [
        today,
        # The plants lose the heat that the pump sells, so its price cancels. It does set a boiler's hours.
        direction(LESS_LOST_CHP, "M EUR", pump_meur, below(0)),
        *(result.following_from(HEAT_PRICE) for result in displaced),
    ]
    plots = [
        duration_plot(f"Heat, MW; {name}", {"Load left by P2H": mw, **run.heat_mw})
        for name, mw, run in zip(_CASES, left_mw, runs, strict=True)
    ]
    caption = "They follow the heat load that P2H leaves, under the rules policy. Boilers give the rest."
    return Part(
        results, [Chart("Figure 10. The CHP plants' heat", caption, figure(plots, columns=3, one_scale=True))]
    )
