import numpy as np
import pytest
from pytest import approx

from heatpilot.model.assets.buildings import Buildings
from heatpilot.papers.catalogue import load_study_data
from heatpilot.papers.storage_sizing import study
from heatpilot.papers.storage_sizing.community import (
    BAU,
    CASES,
    DR,
    Inputs,
    SizingAnswer,
    SizingTrial,
    inputs_of,
    sized,
)
from heatpilot.papers.storage_sizing.study import Scope
from heatpilot.reports.studies.evidence import UNKNOWN_CAUSE
from heatpilot.reports.studies.study import write_study_report
from heatpilot.studies.cases import mapper
from heatpilot.studies.hourly import Hourly
from tests.support.needs import recorded


@pytest.fixture(scope="module")
def fortnight():
    """Two days of wind and one of calm, by turns."""
    hours = np.arange(14 * 24)
    series = {
        "outdoor_c": 3 + 4 * np.sin(hours / 30),
        "wind_speed_m_s": np.where(hours % 72 < 48, 6.0 + np.sin(hours / 5), 0.0),
        "irradiance_w_m2": 0.0 * hours,
    }
    return Hourly(1_451_606_400.0, series, "two weeks", synthetic=True)


def test_on_unequal_steps_the_papers_houses_make_heat_from_nothing():
    """Air that is never below 20.5 °C cannot need less heat than air that stays there."""
    house = Buildings.model_validate({"kind": "buildings", "count": 1}).house
    frost = house.sources(-10.0, 0.0)
    least_w_m2 = house.holding_w_m2(house.settled(20.5, frost), frost)

    def mean_w_m2(scheme):
        state, heat_wh_m2 = house.settled(20.5, frost), []
        for hours, air_c in [(1, 21.5), (20, 20.5), (20, 20.5)] * 50:
            step = house.step(hours, scheme)
            heat_w_m2 = step.heat_to(air_c, state, frost)
            state = step.after(state, frost, heat_w_m2)
            heat_wh_m2.append(heat_w_m2 * hours)
        return sum(heat_wh_m2[-3:]) / 41

    assert mean_w_m2("printed") < 0.95 * least_w_m2 < least_w_m2 < mean_w_m2("exact")


def test_the_store_carries_a_calm_by_hand():
    # 100 houses at 0 °C take 262.7 kW. Without wind the well stands, so the store gives it for 12 hours.
    calm = np.arange(48) >= 36
    series = {"outdoor_c": 0.0 * calm, "wind_speed_m_s": 12.0 * ~calm, "irradiance_w_m2": 0.0 * calm}
    answer = sized(Inputs(0.0, series, 0.0, 1.0), SizingTrial(BAU, clusters=None, cap=1.0, scheme="exact"))
    assert answer.store_mwh == approx(0.2627 / 0.9 * sum(0.998**-hour for hour in range(1, 13)), rel=1e-3)


def test_the_wind_is_heat_or_lost_or_curtailed_and_flexible_houses_need_less(fortnight):
    bau, dr = (sized(inputs_of(fortnight), SizingTrial(case, cap=0.4, scheme="exact")) for case in (BAU, DR))
    assert dr.store_mwh < bau.store_mwh
    for answer in (bau, dr):
        assert (answer.demand_mwh, answer.wind_mwh) == approx((1130, 2050), rel=0.02)
        assert answer.demand_mwh + answer.lost_mwh + answer.curtailed_mwh == approx(answer.wind_mwh)
        assert answer.curtailed_percent <= 40.001
        assert (answer.breach_mwh, answer.ground_course_mwh[-1]) == approx((0, 0), abs=1e-3)


@pytest.mark.parametrize(("printed_dr_mwh", "is_the_cause"), [(12.0, True), (21.0, False)])
def test_the_house_equations_are_blamed_only_if_they_give_the_published_cut(printed_dr_mwh, is_the_cause):
    # Physical houses cut 30 MWh by 20 %, and the paper's by 60 or 30 %. It publishes 59.
    sizes_mwh = {(DR, "exact"): 24.0, (DR, "printed"): printed_dr_mwh}
    answers = {
        trial: SizingAnswer(
            sizes_mwh.get((trial.case, trial.scheme), 30.0), 0, 0, 1, 1, 0, 0, 0, [1], [0], [0]
        )
        for trial in Scope().trials
    }
    (row,) = (r for r in study.demand_response(answers).results if r.name in study.CLAIMS[1].rows)
    assert (row.published, row.reproduced, row.agrees) == (59, approx(20), False)
    assert row.cause.startswith(UNKNOWN_CAUSE) != is_the_cause


@pytest.mark.slow
def test_in_operation_a_calm_is_bought_once_the_store_is_empty():
    # Two calm days at 0 °C take 12.6 MWh. The half-full store gives at most 5.8, and the well's COP is 3.5.
    series = {"outdoor_c": np.zeros(96), "wind_speed_m_s": np.zeros(96), "irradiance_w_m2": np.zeros(96)}
    hourly = Hourly(1_451_606_400.0, series)
    part, caveat = study.in_operation(hourly, Inputs(hourly.start_s, series, 0.0, 1.0), mapper(), days=2)
    assert all(row.reproduced > 100 * (12.6 - 5.8) / 3.51 / 12.6 for row in part.results)
    assert "0 MWh of heat is unmet without the idea and 0 MWh with it" in caveat.text


@pytest.mark.slow
def test_the_study_runs_on_a_reduced_problem(fortnight, tmp_path):
    outcome = study.run(fortnight, mapper(), Scope(years=2, clusters=(1252, 1460), loop_days=1))
    assert all(np.isfinite(result.reproduced) for result in outcome.results)
    assert [row.agrees for row in outcome.results if row.name.startswith("Table 2")] == [True, True]
    assert {"Synthetic data", "Less than a year", "Perfect foresight"} <= {c.label for c in outcome.caveats}
    assert "Where the wind goes" in write_study_report(outcome, tmp_path).read_text()


@pytest.mark.slow
def test_the_printed_equations_give_the_published_store_and_cut_on_a_recorded_year():
    inputs = inputs_of(load_study_data(study, [recorded("helsinki-2015.csv")]))
    bau_mwh, dr_mwh = (sized(inputs, SizingTrial(case)).store_mwh for case in CASES)
    assert (bau_mwh, 1 - dr_mwh / bau_mwh) == approx((31.44, 1 - 12.87 / 31.44), rel=0.15)
