"""The MILP must not lose to `rules` on examples whose own settings leave it free."""

import pytest

from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.time import parse_time
from heatpilot.simulators.backtest import compare
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import synthetic_year
from tests.support.needs import ROOT, recorded


def example(path, without="#"):
    lines = (ROOT / path).read_text().splitlines()
    return parse_site("\n".join(line for line in lines if not line.startswith(without)), path)


def saving_eur(site, dataset, start, end):
    simulation = Simulation(site, *select_period(dataset, site, parse_time(start), parse_time(end)))
    return compare(simulation, run_closed_loop(simulation, "milp")).saving_eur


@pytest.mark.slow
def test_the_default_horizon_fills_the_store_before_a_cold_and_dear_week():
    site = example("heatpilot/simulators/demo_site.toml", without="horizon")
    assert saving_eur(site, synthetic_year(), "2025-05-24", "2025-05-31") > 0


@pytest.mark.slow
def test_a_spring_is_won_with_a_days_horizon_if_the_store_has_no_end_level():
    site = example("examples/reference.toml", without="end_mwh")
    assert saving_eur(site, load_data([recorded("helsinki-2016.csv")], site), "2016-04-01", "2016-07-01") > 0


@pytest.mark.slow
def test_the_short_campaigns_days_lose_nothing_without_its_faults():
    # They cost 4 million EUR, and foresight gains nothing in them.
    assert saving_eur(example("examples/tight.toml"), synthetic_year(), "2025-04-20", "2025-04-28") > -400
