"""Helsinki's limits for PV and wind, with and without conversion to heat."""

from datetime import datetime
from functools import cache, partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.city.simulation import CitySimulation
from heatpilot.model.city.findings import CityRun
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import ELECTRIC_LOAD, HEAT_LOAD
from heatpilot.papers.city.inputs import (
    POINTS,
    TIMEZONE,
    WIND_YIELD,
    Place,
    source,
    with_even_load,
    with_unscaled_pv,
)
from heatpilot.reports.city.maps import TROUBLE, Map, map_figure
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import Result, above, direction, falling, unpublished, value
from heatpilot.reports.studies.study import Part, Plot, figure
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import YEAR_H

# Helsinki with 2 GWp of PV in three layouts (Fig. 5.5), and with electric vehicles (Fig. 5.7).

_PV_MW = 2000.0
_WEEK_H = 120
_MIDSUMMER_DAY = 171
_SMALL_PERCENT = 10

WORST_WITH_CARS = "50,000 vehicles cut the worst overflow by"
NODES_RELIEVED = "100,000 vehicles: nodes with little or no overflow"
FALLS_WITH_CARS = "100,000 vehicles: mean overflow"
_PV_PUBLISHED = {
    "PV by load: the median node's overflow": 30,
    "PV by area: the worst overflow": 100,
    WORST_WITH_CARS: 29,  # from 35 to 25 % of the channel
    NODES_RELIEVED: 50,
}


class Overflows(NamedTuple):
    layouts: dict[str, CityRun]
    fleets: dict[str, CityRun]

    def figures(self) -> dict[str, float]:
        """Those that the thesis gives, in per cent."""
        none, fewer, more, _ = map(_percent, self.fleets.values())
        ours = (
            np.median(_percent(self.layouts["by load"])),
            _percent(self.layouts["by area"]).max(),
            100 * (1 - fewer.max() / (none.max() or np.nan)),
            100 * np.mean(more < _SMALL_PERCENT),
        )
        return dict(zip(_PV_PUBLISHED, map(float, ours), strict=True))


def overflows(place: Place) -> Overflows:
    spreads = {"by load": 1.0, "half and half": 0.5, "by area": 0.0}
    years = {
        name: CitySimulation(place.city(production={"PV": source("pv", _PV_MW, spread=spread)}))
        for name, spread in spreads.items()
    }
    layouts = {name: simulation.run() for name, simulation in years.items()}
    week = place.within(_midsummer_week(place))

    def with_cars(count: int, charging: str = "smart") -> CityRun:
        cars = {"count": count, "homes": "homes", "workplaces": ["offices", "industry"], "charging": charging}
        city = week.city(production={"PV": source("pv", _PV_MW)}, vehicles=cars if count else None)
        return CitySimulation(city, years["by load"].channels).run()

    fleets = {
        "no vehicles": with_cars(0),
        "50,000": with_cars(50_000),
        "100,000": with_cars(100_000),
        "100,000 that aim at the peak": with_cars(100_000, "peak"),
    }
    return Overflows(layouts, fleets)


def solar(place: Place) -> Part:
    layouts, fleets = found = overflows(place)
    unscaled = with_unscaled_pv(place)
    peaks = (
        f"peaks at {unscaled.series['pv_mw'].max():.2f} of its rating, not {place.series['pv_mw'].max():.2f}"
    )
    trials = [
        ("The thesis gives no yield for its PV.", f"With PV that is not scaled up, and so {peaks}", unscaled),
        (
            "The thesis gives no yield for its PV, and reports a more even load than its Table 4.1 gives.",
            "With unscaled PV and the reported load densities",
            with_even_load(unscaled),
        ),
    ]

    @cache
    def tried(trial: int) -> dict[str, float]:
        return overflows(trials[trial][2]).figures()

    def compared(name: str, ours: float) -> Result:
        result = value(name, "%", _PV_PUBLISHED[name], ours)
        first = result.explained(*trials[0][:2], lambda: tried(0)[name])
        if value(name, "%", _PV_PUBLISHED[name], tried(0)[name]).agrees:
            return first
        return first.explained(*trials[1][:2], lambda: tried(1)[name])

    *fewer, more, aimed = (float(_percent(run).mean()) for run in fleets.values())
    results = [
        *(compared(name, ours) for name, ours in found.figures().items()),
        direction(FALLS_WITH_CARS, "%", more, falling("falls as the fleet grows", fewer)),
        unpublished("100,000 vehicles that aim at the peak: mean overflow", "%", aimed),
    ]
    return Part(
        results,
        [
            _maps("Overflow from 2 GWp of PV", "The largest of the year.", layouts),
            _maps(
                "Overflow with electric vehicles",
                "The largest in five days at midsummer, with PV by load.",
                fleets,
            ),
        ],
    )


def _percent(run: CityRun) -> Floats:
    return 100 * np.nan_to_num(run.carriers["electricity"].overflow_share)


def _maps(title: str, caption: str, runs: dict[str, CityRun]) -> Chart:
    maps = [
        Map(
            f"{name.capitalize()} (% of the channel)",
            run.city.nodes,
            run.city.networks["electricity"],
            _percent(run),
            TROUBLE,
        )
        for name, run in runs.items()
    ]
    return Chart(title, caption, map_figure(maps, one_scale=True))


def _midsummer_week(place: Place) -> slice:
    """Monday to Friday, as near to 20 June as the data have one."""
    zone = ZoneInfo(TIMEZONE)
    times = [datetime.fromtimestamp(time_s, zone) for time_s in place.times_s[:-_WEEK_H].tolist()]
    mondays = [hour for hour, time in enumerate(times) if time.weekday() == 0 == time.hour] or [0]
    first = min(
        mondays, key=lambda hour: abs(times[hour].timetuple().tm_yday - _MIDSUMMER_DAY) if times else 0
    )
    return slice(first, first + _WEEK_H)


# Helsinki's wind limits at three points, with and without conversion to heat (Table 5.1).


class Siting(NamedTuple):
    points: str
    cop: int = 0  # none
    downstream: bool = False
    heat_leaves: bool = True

    @property
    def name(self) -> str:
        how = f", COP {self.cop} {'downstream' if self.downstream else 'local'}" * bool(self.cop)
        return self.points[-1] + how


class Limit(NamedTuple):
    capacities_mw: list[float]
    heat_gwh: float
    power_percent: float
    heat_percent: float

    @property
    def mw(self) -> float:
        return self.capacities_mw[-1]


# Of the last point, which for C is beside the same at B.
PUBLISHED_MW = {
    Siting("A"): 101, Siting("A", 3): 112, Siting("A", 3, True): 145,
    Siting("A", 1): 135, Siting("A", 1, True): 153,
    Siting("B"): 319, Siting("B", 3): 570, Siting("B", 3, True): 589,
    Siting("B", 1): 1070, Siting("B", 1, True): 1080,
    Siting("BC"): 289, Siting("BC", 3): 483, Siting("BC", 1): 873,
}  # fmt: skip
BOILER = Siting("B", 1)
_KEPT_IN = BOILER._replace(heat_leaves=False)
KEPT_IN = "Physical: wind limit at B, COP 1 local"
RISES_WITH_HEAT = "Physical: a boiler raises the limit at B by"


def heat_kept_in(place: Place) -> Place:
    carriers = place.tables["carriers"]
    kept = carriers | {"heat": carriers["heat"] | {"export_mw": 0.0}}
    return place._replace(tables={**place.tables, "carriers": kept})


def limit_of(job: tuple[Place, Siting]) -> Limit:
    """Each point is filled in turn."""
    place, case = job
    place = place if case.heat_leaves else heat_kept_in(place)
    tables: dict[str, Any] = {"production": {p: source("wind", 0, at=POINTS[p]) for p in case.points}}
    if case.cop:
        keys = {"kind": "heat_pump", "cop": float(case.cop), "downstream": case.downstream}
        tables["converters"] = {"to heat": keys | {"at": [POINTS[p] for p in case.points]}}
    simulation = CitySimulation(place.city(**tables))
    items, capacities_mw = dict(simulation.items), []
    for point in case.points:
        capacities_mw.append(simulation.largest_mw(point, items))
        items[point] = items[point].model_copy(update={"capacity_mw": capacities_mw[-1]})
    carriers = simulation.run(items).carriers
    power_mw, heat_mw = (
        sum(mw.mean() for mw in carriers[c].items_mw.values()) for c in ("electricity", "heat")
    )
    return Limit(
        capacities_mw,
        heat_mw * YEAR_H / 1000,
        100 * power_mw / place.series[ELECTRIC_LOAD].mean(),
        100 * heat_mw / place.series[HEAT_LOAD].mean(),
    )


def wind_limits(place: Place, map_cases: MapCases) -> Part:
    cases = [*PUBLISHED_MW, _KEPT_IN]
    found = dict(
        zip(cases, map_cases("Wind limits", limit_of, [(place, case) for case in cases]), strict=True)
    )
    both, kept_in_mw = found[Siting("BC", 1)], found[_KEPT_IN].mw
    densities = (
        "The thesis reports a more even load than its Table 4.1 gives.",
        "With the reported load densities",
    )

    def evened(case: Siting, measure: str) -> float:
        return float(getattr(limit_of((with_even_load(place), case)), measure))

    results = [
        value(f"Wind limit at {case.name}", "MW", mw, found[case].mw).explained(
            *densities, partial(evened, case, "mw")
        )
        for case, mw in PUBLISHED_MW.items()
        if case != BOILER
    ]
    results += [
        value(KEPT_IN, "MW", PUBLISHED_MW[BOILER], kept_in_mw).explained(
            "The thesis counts heat that has no customer.",
            "If the heat network's base takes any surplus",
            lambda: found[BOILER].mw,
        ),
        direction(RISES_WITH_HEAT, "MW", kept_in_mw - found[Siting("B")].mw, above(0)),
        # Table 5.1 prints 0.27 GWh, but its share of the heat gives 2.4.
        value("Heat at A, COP 1 local", "GWh", 2.4, found[Siting("A", 1)].heat_gwh).explained(
            *densities, partial(evened, Siting("A", 1), "heat_gwh")
        ),
        *(
            value(f"B and C, COP 1: wind's share of {name}", "%", published, ours).following_from(WIND_YIELD)
            for name, published, ours in (
                ("power", 71.6, both.power_percent),
                ("heat", 19.6, both.heat_percent),
            )
        ),
    ]
    bars = {
        "Published": [*map(float, PUBLISHED_MW.values())],
        "Ours": [found[c].mw for c in PUBLISHED_MW],
    }
    plot = Plot("Wind capacity (MW)", "", [case.name for case in PUBLISHED_MW], bars)
    caption = "The most that overflows no line, in the thesis's reading. C is filled after B."
    return Part(results, [Chart("Wind that fits in Helsinki", caption, figure([plot]))])
