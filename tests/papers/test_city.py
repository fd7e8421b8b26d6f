from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from heatpilot.city.nodes import Loads, density_mw_km2
from heatpilot.papers.catalogue import load_study_data
from heatpilot.papers.city import inputs, study
from heatpilot.papers.city.helsinki import BOILER, Siting, limit_of, overflows
from heatpilot.reports.studies.study import write_study_report
from heatpilot.studies.cases import mapper
from tests.support.needs import recorded


@pytest.fixture(scope="module")
def year():
    return load_study_data(study, [])


def days(year, first, count):
    hours = slice(24 * first, 24 * (first + count))
    return replace(year, start_s=year.times_s[hours][0], series={n: v[hours] for n, v in year.series.items()})


def test_the_load_has_the_thesiss_mean_range_and_season(year):
    load_mw = inputs.helsinki(year).series["electric_load_mw"]
    assert (load_mw.mean(), load_mw.max() / load_mw.min()) == approx((499, 3), rel=0.01)
    # The cosine has an amplitude of 100 MW and peaks in January.
    assert load_mw[: 24 * 42].mean() - load_mw[24 * 182 : 24 * 224].mean() == approx(200, abs=20)


def test_table_4_1_gives_240_mw_and_an_even_rest_gives_the_reported_densities(year):
    north = inputs.helsinki(year)
    city = north.city()
    centre = sum(density_mw_km2(table, np.zeros(1))[0] for table in city.file.consumers.values())
    assert (centre, sum(w.sum() for w in Loads(city).weights.values())) == approx((4.749, 239.55), abs=0.005)
    mean_mw = Loads(inputs.with_even_load(north).city()).mean_mw("electricity")
    assert 3 < mean_mw.min() < 4 and 7 < mean_mw.max() < 8


@pytest.mark.slow
def test_conversion_makes_room_for_wind_and_less_if_heat_needs_a_customer(year):
    north = inputs.helsinki(days(year, 0, 200))
    cases = Siting("B"), BOILER._replace(heat_leaves=False), BOILER
    limits_mw = [limit_of((north, case)).mw for case in cases]
    assert limits_mw == sorted(set(limits_mw))


@pytest.mark.slow
def test_in_operation_the_boiler_takes_the_stuck_wind_that_has_a_customer(year):
    hourly = days(year, 180, 2)
    north = inputs.helsinki(hourly)
    north = north._replace(series={**north.series, "wind_mw": np.ones(48)})
    room = study.room_at_b(north)
    assert (room["heat_load_mw"] <= north.series["heat_load_mw"] + 1e-6).all()
    stuck_mw = 1070 - room["export_limit_mw"][24:]
    by_hand = 100 * np.minimum(stuck_mw, room["heat_load_mw"][24:]).sum() / stuck_mw.sum()
    part, caveat = study.in_operation(hourly, north, mapper())
    assert 0 < by_hand < 100 and [row.reproduced for row in part.results] == approx([by_hand] * 2, rel=0.05)
    assert ", 0 MWh is exported beyond" in caveat.text


@pytest.mark.slow
def test_pv_overflows_least_by_load_and_less_with_each_fleet():
    found = overflows(inputs.helsinki(load_study_data(study, [recorded("helsinki-2016.csv")])))
    layouts, fleets = (
        [run.carriers["electricity"].overflow_share for run in runs.values()] for runs in found
    )
    assert (np.diff(np.max(layouts, axis=1)) > 0).all() and (np.diff(np.mean(fleets, axis=1)) < 0).all()


@pytest.mark.slow
def test_four_days_give_a_page_with_claims_and_both_readings(year, tmp_path):
    page = write_study_report(study.run(days(year, 165, 4), mapper()), tmp_path).read_text(encoding="utf-8")
    assert all(
        text in page for text in ("Synthetic cities", "Two readings", "more than triples", "Closed loop")
    )
