"""The `city` study, and the thesis's wind farm and boiler under the controller."""

from dataclasses import replace

import numpy as np

from heatpilot.city.simulation import CitySimulation
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import EXPORT_LIMIT, HEAT_LOAD, PRICE
from heatpilot.model.site.site import Site
from heatpilot.papers.city import helsinki, inputs, shanghai
from heatpilot.papers.city.inputs import POINTS, Place, source
from heatpilot.papers.closed_loop import Pair, closed_loop
from heatpilot.reports.findings import Caveat
from heatpilot.reports.studies.evidence import Claim, shown
from heatpilot.reports.studies.study import Part, StudyOutcome
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly

_FARM_MW, _BOILER_MW = helsinki.PUBLISHED_MW[helsinki.BOILER], 769
# Heat is the cheaper, so that the boiler takes only wind that cannot be sold.
_POWER_EUR_MWH, _HEAT_EUR_MWH = 35.0, 25.0


def room_at_b(north: Place) -> dict[str, Floats]:
    """The power that the lines take from B in each hour, and the heat that reaches a customer from there."""
    simulation = CitySimulation(helsinki.heat_kept_in(north).city(sites={"b": {"at": POINTS["B"]}}))
    city = simulation.city
    way = city.networks["heat"].tree.upstream(city.nodes.find(city.file.sites["b"].at, "B"))
    blocks = simulation.operation({}).blocks()
    heat_mw = np.concatenate([balances["heat"].export_room_mw()[way].min(axis=0) for _, balances in blocks])
    return {EXPORT_LIMIT: simulation.limits_mw("b")[1], HEAT_LOAD: heat_mw}


def site_at_b(*, with_boiler: bool) -> Site:
    assets = {
        "farm": source("wind", _FARM_MW),
        "rest": {"kind": "fuel_boiler", "heat_mw": 3000, "efficiency": 1.0, "fuel_eur_mwh": _HEAT_EUR_MWH},
    }
    if with_boiler:
        assets["boiler"] = {"kind": "electric_boiler", "heat_mw": _BOILER_MW, "efficiency": 1.0}
    grid = {"import_mw": 0, "export_mw": 0, "export_series": EXPORT_LIMIT}
    control = {"step": "1h", "horizon": "24h"}
    return Site.model_validate({"name": "b", "control": control, "electricity": grid, "assets": assets})


def _saved_percent(pair: Pair) -> float:
    before_mwh, after_mwh = (sum(float(r.totals["curtailed_mwh"].sum()) for r in side) for side in pair)
    return 100 * (1 - after_mwh / before_mwh) if before_mwh > 1e-6 else float("nan")


def in_operation(hourly: Hourly, north: Place, map_cases: MapCases, days: int = 7) -> tuple[Part, Caveat]:
    series = {"wind_mw": north.series["wind_mw"], PRICE: np.full(hourly.hours, _POWER_EUR_MWH)}
    sites = site_at_b(with_boiler=False), site_at_b(with_boiler=True)
    loop = closed_loop(*sites, replace(hourly, series=series | room_at_b(north)), map_cases, days=days)
    over_mwh = sum(
        float((run.totals["export_mw"] - run.totals[EXPORT_LIMIT]).clip(0.0) @ run.grid.hours)
        for run in loop.forecast.with_idea
    )
    compared = (
        f"The thesis's {_FARM_MW:,} MW of wind at B run without and with its boiler of {_BOILER_MW} MW. The "
        "lines' room is published a day ahead, and heat must reach a customer. Power is worth an assumed "
        f"{_POWER_EUR_MWH:g} EUR/MWh and heat {_HEAT_EUR_MWH:g}. With no store, the measured wind "
        "decides and forecasts do not matter. "
        f"With the boiler, {shown(over_mwh)} MWh is exported beyond the lines' room."
    )
    return Part(loop.rows("curtailed wind that the boiler saves", "%", _saved_percent)), loop.caveat(compared)


SERIES, TIMEZONE = inputs.SERIES, inputs.TIMEZONE

_PAPER = 'Mikkola, "Modelling of smart multi-energy carrier networks for sustainable cities" (2012)'
_MADE_UP = Caveat(
    "Synthetic cities", "The networks, profiles and trips are generated, as is all of Shanghai."
)
_FORESIGHT = Caveat("Perfect foresight", "The vehicles know their trips and the overflow two days ahead.")
_READINGS = Caveat(
    "Two readings",
    "In the thesis the heat network's base takes any surplus, though no customer needs it. In rows marked "
    "physical, and in the closed loop, heat cannot leave the city. The other rows use the thesis's reading.",
)
CLAIMS = (
    Claim(
        "Turning surplus into heat more than triples the wind that Helsinki's lines can take at point B.",
        ["Wind limit at B", helsinki.KEPT_IN, helsinki.RISES_WITH_HEAT],
    ),
    Claim(
        "Smart charging of 100,000 cars frees half of Helsinki's nodes from the overflow of 2 GWp of PV.",
        [helsinki.NODES_RELIEVED, helsinki.FALLS_WITH_CARS],
    ),
    Claim(
        "Shanghai can use 19 GWp of PV with no export, and trigeneration raises its share of local energy.",
        [shanghai.SELF_USE, shanghai.RISES_WITH_CELLS],
    ),
)


def run(hourly: Hourly, map_cases: MapCases) -> StudyOutcome:
    north, south = inputs.helsinki(hourly), inputs.shanghai(hourly.hours)
    parts = [helsinki.wind_limits(north, map_cases), helsinki.solar(north), shanghai.shanghai_cases(south)]
    operation, loop_caveat = in_operation(hourly, north, map_cases)
    return StudyOutcome(
        "Wind and PV in the networks of Helsinki and Shanghai",
        _PAPER,
        hourly.description,
        [*hourly.caveats, _MADE_UP, _READINGS, _FORESIGHT, loop_caveat],
        [*inputs.input_notes(south), *hourly.notes],
        [*parts, operation],
        hourly.synthetic,
        CLAIMS,
        inputs.CALIBRATED,
    )
