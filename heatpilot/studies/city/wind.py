"""Helsinki's wind limits at three points, with and without conversion to heat (Table 5.1)."""

from typing import Any, NamedTuple

from heatpilot.model.series_names import ELECTRIC_LOAD, HEAT_LOAD
from heatpilot.reports.findings import Caveat
from heatpilot.reports.page import Chart
from heatpilot.reports.study.figures import Plot, figure
from heatpilot.reports.study.outcome import Criterion, Part, above, between, directions
from heatpilot.simulators.city.simulation import CitySimulation
from heatpilot.studies.cases import MapCases
from heatpilot.studies.city.inputs import POINTS, Place, source
from heatpilot.studies.hourly import YEAR_H


class Case(NamedTuple):
    points: str
    cop: int = 0  # none
    downstream: bool = False
    heat_leaves: bool = True

    @property
    def name(self) -> str:
        how = f", COP {self.cop} {'downstream' if self.downstream else 'local'}" * bool(self.cop)
        return "+".join(self.points) + how


class Limit(NamedTuple):
    capacities_mw: list[float]
    heat_gwh: float
    power_percent: float
    heat_percent: float

    @property
    def mw(self) -> float:
        return sum(self.capacities_mw)


PUBLISHED_MW = {
    Case("A"): 101, Case("A", 3): 112, Case("A", 3, True): 145, Case("A", 1): 135, Case("A", 1, True): 153,
    Case("B"): 319, Case("B", 3): 570, Case("B", 3, True): 589, Case("B", 1): 1070, Case("B", 1, True): 1080,
    Case("BC"): 608, Case("BC", 3): 1053, Case("BC", 1): 1943,
}  # fmt: skip
_KEPT_IN = Case("B", 1, heat_leaves=False)


def limit_of(job: tuple[Place, Case]) -> Limit:
    """Each point is filled in turn."""
    place, case = job
    tables: dict[str, Any] = {"production": {p: source("wind", 0, at=POINTS[p]) for p in case.points}}
    if case.cop:
        keys = {"kind": "heat_pump", "cop": float(case.cop), "downstream": case.downstream}
        tables["converters"] = {"to heat": keys | {"at": [POINTS[p] for p in case.points]}}
    if not case.heat_leaves:
        carriers = place.tables["carriers"]
        tables["carriers"] = carriers | {"heat": carriers["heat"] | {"export_mw": 0.0}}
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


def wind_limits(place: Place, map_cases: MapCases) -> tuple[Part, Caveat]:
    cases = [*PUBLISHED_MW, _KEPT_IN]
    found = dict(
        zip(cases, map_cases("Wind limits", limit_of, [(place, case) for case in cases]), strict=True)
    )
    a, b, both = found[Case("A")].mw, found[Case("B")].mw, found[Case("BC", 1)]

    def ordered(case: Case) -> Criterion:
        """Conversion adds room, a lower COP adds more, and more nodes take none away."""
        if case.downstream:
            local_mw = found[case._replace(downstream=False)].mw
            return Criterion("at least the local limit", lambda mw: mw >= local_mw)
        before = Case(case.points, 3 if case.cop == 1 else 0)
        return above(found[before].mw, before.name)

    rows = [
        ("Wind limit at A", "MW", 101, a, between(b / 4, b / 2.5)._replace(words="B over 4 to B over 2.5")),
        ("Wind limit at B", "MW", 319, b, between(240, 400)),
        ("Wind limit at C, beside B", "MW", 289, found[Case("BC")].capacities_mw[1], above(a, "A")),
        *(
            (f"Wind limit at {c.name}", "MW", mw, found[c].mw, ordered(c))
            for c, mw in PUBLISHED_MW.items()
            if c.cop
        ),
        (
            "Heat at A, COP 1 local (as printed: 0.27)",
            "GWh",
            2.4,
            found[Case("A", 1)].heat_gwh,
            between(1.2, 4.8),
        ),
        ("Wind's share of power, B+C, COP 1", "%", 71.6, both.power_percent, above(50)),
        ("Wind's share of heat, B+C, COP 1", "%", 19.6, both.heat_percent, above(10)),
    ]
    bars = {
        "Published": [*map(float, PUBLISHED_MW.values())],
        "Reproduced": [found[c].mw for c in PUBLISHED_MW],
    }
    plot = Plot("Wind capacity (MW)", "", [case.name for case in PUBLISHED_MW], bars)
    chart = Chart("Wind that fits in Helsinki", "The most that overflows no line.", figure([plot]))
    text = (
        "As in the thesis, the heat network's base takes any surplus. If heat cannot leave the city, "
        f"the limit at B with a boiler is {found[_KEPT_IN].mw:,.0f} MW, not {found[Case('B', 1)].mw:,.0f}."
    )
    return Part(directions("", *rows), [chart]), Caveat("Heat without a customer", text)
