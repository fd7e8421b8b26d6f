"""A closed-loop run of a site over a year."""

from typing import NamedTuple

from heatpilot.model.site import Site
from heatpilot.policies.portfolio import Policy
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.studies.years import Year

Totals = dict[str, float]


class YearRun(NamedTuple):
    site: Site
    year: Year
    policy: Policy
    perfect_foresight: bool


def run_year(run: YearRun) -> Totals:
    """The run's summary, with `fallbacks` and `stored_heat_eur_mwh`."""
    year = run.year
    simulation = Simulation(run.site, year.dataset, year.start_s, year.end_s, None, run.perfect_foresight)
    counts = run_closed_loop(simulation, run.policy)
    record = simulation.record()
    return record.summary() | {
        "fallbacks": counts.fallbacks,
        "stored_heat_eur_mwh": record.stored_heat_eur_mwh,
    }
