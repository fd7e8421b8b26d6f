"""Sharing changes no result."""

from dataclasses import replace

import numpy as np
import pytest

from heatpilot.forecasts import shared
from heatpilot.forecasts.learning import forecasts_of
from heatpilot.forecasts.shared import SharedFits
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import synthetic_year
from heatpilot.studies.sweep.runs import deciding_keys
from tests.support.sites import electric, gas, make_site, pump, store

START_S = parse_time("2025-04-10")
DATA = synthetic_year()


def site_with(capacity_mwh=3000, control=None, **tables):
    hp = pump(300, [[-10, 2], [10, 3]], min_load=0.3, start_cost_eur=500)
    assets = {"hp": hp, "eb": electric(300), "gas": gas(3000), "tank": store(capacity_mwh, 400)}
    return make_site({"horizon": "48h", **(control or {})}, tables=tables, **assets)


def costs_eur(site, policy, fit=None):
    simulation = Simulation(site, DATA, START_S, START_S + DAY_S)
    run_closed_loop(simulation, policy, fit=fit)
    return simulation.record().totals["cost_eur"].tolist()


@pytest.fixture
def fitted(monkeypatch):
    jobs = []
    monkeypatch.setattr(shared, "forecasts_of", lambda job: jobs.append(job) or forecasts_of(job))
    return jobs


@pytest.mark.slow
def test_a_baseline_and_a_variant_fit_nothing_anew_and_run_as_they_would_alone(fitted):
    fits = SharedFits()
    costs_eur(site_with(), "milp", fits)
    count = len(fitted)
    for site, policy in ((site_with(), "rules"), (site_with(5000), "milp")):
        assert costs_eur(site, policy, fits) == costs_eur(site, policy)
    assert len(fitted) == count > 0


def test_whatever_a_fit_could_differ_by_is_fitted_anew(fitted):
    fits = SharedFits()
    costs_eur(site_with(), "rules", fits)
    job = fitted[-1]
    load = job.forecast_state.archive["heat_load_mw"]
    archive = {**job.forecast_state.archive, "heat_load_mw": Series(load.edges_s, load.values + 1)}
    others = [
        replace(job, forecast_state=replace(job.forecast_state, archive=archive)),
        replace(job, weather={n: Series(s.edges_s, s.values + 1) for n, s in job.weather.items()}),
        replace(job, time_s=job.time_s + 1),
        replace(job, names=job.names[:-1]),
        replace(job, site=site_with(control={"horizon": "72h"})),
        replace(job, site=site_with(timezone="Asia/Tokyo")),
        replace(job, site=site_with(forecast={"country": "SE"})),
    ]
    fitted.clear()
    for each in (job, *others):
        fits(each)
    assert len(fitted) == len(others)


def test_a_fit_reads_nothing_that_its_digest_leaves_out(fitted):
    class Holding:
        def __init__(self, **keys):
            vars(self).update(keys)

    costs_eur(site_with(), "rules", SharedFits())
    for job in fitted:
        site, control = job.site, Holding(horizon_s=job.site.control.horizon_s)
        bare = replace(
            job,
            site=Holding(
                timezone=site.timezone, zone=site.zone, forecast=site.forecast, control=control, assets={}
            ),
            forecast_state=Holding(archive=job.forecast_state.archive),
        )
        whole, alone = forecasts_of(job), forecasts_of(bare)
        assert all(np.array_equal(one.values, alone[name].values) for name, one in whole.items())


def test_rules_run_alike_under_the_keys_that_a_sweep_takes_them_to_ignore():
    control = {"gap": 0.1, "solve_limit": "1s", "fine_horizon": "6h", "far_steps": 2}
    usual, other = site_with(), site_with(control=control, forecast={"load_margin": False})
    assert deciding_keys(usual, "rules") == deciding_keys(other, "rules")
    assert deciding_keys(usual, "milp") != deciding_keys(other, "milp")
    assert deciding_keys(usual, "rules") != deciding_keys(site_with(5000), "rules")
    assert costs_eur(usual, "rules") == costs_eur(other, "rules")
