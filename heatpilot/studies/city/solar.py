"""Helsinki with 2 GWp of PV in three layouts (Fig. 5.5), and with electric vehicles (Fig. 5.7)."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.city.findings import CityRun
from heatpilot.reports.city.maps import TROUBLE, Map, map_figure
from heatpilot.reports.page import Chart
from heatpilot.reports.study.outcome import Part, above, below, between, directions
from heatpilot.simulators.city.simulation import CitySimulation
from heatpilot.studies.city.inputs import TIMEZONE, Place, source

_PV_MW = 2000.0
_WEEK_H = 120
_MIDSUMMER_DAY = 171


def solar(place: Place) -> Part:
    spreads = {"by load": 1.0, "half and half": 0.5, "by area": 0.0}
    years = {
        name: CitySimulation(place.city(production={"PV": source("pv", _PV_MW, spread=spread)}))
        for name, spread in spreads.items()
    }
    layouts = {name: simulation.run() for name, simulation in years.items()}
    by_load, mixed, by_area = (float(_percent(run).max()) for run in layouts.values())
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
    none, fewer, more, aimed = (
        100 * _percent(run).mean() / (_percent(fleets["no vehicles"]).mean() or np.nan)
        for run in fleets.values()
    )
    results = directions(
        "",
        (
            "Worst PV overflow, by load",
            "%",
            30,
            by_load,
            between(0, mixed)._replace(words="below half and half"),
        ),
        ("Worst PV overflow, by area", "%", 100, by_area, above(mixed, "half and half")),
        ("Overflow left with 50,000 vehicles", "%", "about 70", fewer, below(none, "that with none")),
        ("Overflow left with 100,000 vehicles", "%", "about 50", more, below(fewer, "that with 50,000")),
        ("The same, charging at the peak", "%", "proposed", aimed, below(more, "the thesis's strategy")),
    )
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
