"""What a paper's idea is worth in operation: the controller against the twins, with its own forecasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from heatpilot.model.results.run import RunRecord
from heatpilot.model.series import Dataset, Series
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, format_time
from heatpilot.reports.findings import Caveat
from heatpilot.reports.studies.evidence import Result, shown, unpublished
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.years import Year, YearRun, recorded_run

Records = Sequence[RunRecord]  # one for each period and site


class Pair(NamedTuple):
    """The same periods without the paper's idea and with it."""

    without: Records
    with_idea: Records


def net_cost_eur(records: Records) -> float:
    """Less the worth of what the runs add to the energy in store."""
    return sum(record.outcome.net_cost_eur for record in records)


def saving_percent(pair: Pair) -> float:
    before_eur = net_cost_eur(pair.without)
    return 100 * (before_eur - net_cost_eur(pair.with_idea)) / (abs(before_eur) or float("nan"))


@dataclass(frozen=True, slots=True)
class ClosedLoop:
    forecast: Pair
    perfect: Pair

    @property
    def days(self) -> float:
        return sum(float(record.grid.hours.sum()) for record in self.forecast.with_idea) / 24

    def rows(
        self, name: str, unit: str = "%", measure: Callable[[Pair], float] = saving_percent
    ) -> list[Result]:
        return [
            unpublished(f"Closed loop, causal forecasts: {name}", unit, measure(self.forecast)),
            unpublished(f"Closed loop, perfect foresight: {name}", unit, measure(self.perfect)),
        ]

    def caveat(self, compared: str) -> Caveat:
        """`compared` is a sentence on what the two plants are."""
        starts = ", ".join(
            format_time(float(record.grid.edges_s[0]))[:10] for record in self.forecast.with_idea
        )
        unmet = [shown(sum(record.energy_mwh("unmet_mw") for record in side)) for side in self.forecast]
        return Caveat(
            "Closed loop",
            f"{compared} The controller runs the simulated plant for {self.days:g} days, in periods "
            f"that begin on {starts}. Costs are corrected for stored energy. With causal forecasts, "
            f"{unmet[0]} MWh of heat is unmet without the idea and {unmet[1]} MWh with it.",
        )


def closed_loop(
    without: Site | Sequence[Site],
    with_idea: Site,
    hourly: Hourly,
    map_cases: MapCases,
    *,
    periods: int = 4,
    days: int = 7,
) -> ClosedLoop:
    """Runs both with forecasts and with perfect foresight. `hourly` has every series that the sites need.

    Where the idea is to join plants, `without` lists them, and each runs on its own.
    The periods are fixed by the calendar: each lies in the middle of an equal part of the data.
    """
    series = {name: Series.regular(hourly.start_s, HOUR_S, values) for name, values in hourly.series.items()}
    dataset = Dataset(series, hourly.source, hourly.synthetic)
    whole = hourly.hours // 24
    days = min(days, max(whole // 2, 1))
    periods = min(periods, max(whole // (2 * days), 1))
    firsts = [round((part + 0.5) * whole / periods - days / 2 + 0.25) for part in range(periods)]
    spans = [Year(dataset, *(hourly.start_s + d * DAY_S for d in (first, first + days))) for first in firsts]
    apart = [without] if isinstance(without, Site) else without
    sides = [*apart, with_idea]
    # Period by period, so that runs on the same history share their forecasts' fits.
    runs = [
        YearRun(site, span, "milp", is_perfect)
        for span in spans
        for is_perfect in (False, True)
        for site in sides
    ]
    forecast: tuple[list[RunRecord], list[RunRecord]] = [], []
    perfect: tuple[list[RunRecord], list[RunRecord]] = [], []
    for at, (record, _) in enumerate(map_cases("Closed-loop runs", recorded_run, runs)):
        (perfect if runs[at].perfect_foresight else forecast)[at % len(sides) == len(apart)].append(record)
    return ClosedLoop(Pair(*forecast), Pair(*perfect))
