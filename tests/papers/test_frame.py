import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from heatpilot.model.errors import InputError
from heatpilot.model.site.site import Site
from heatpilot.papers.catalogue import find_study
from heatpilot.papers.closed_loop import closed_loop, net_cost_eur
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import (
    Calibrated,
    Claim,
    Result,
    above,
    arithmetic,
    below,
    direction,
    falling,
    rising,
    unpublished,
    value,
)
from heatpilot.reports.studies.study import Part, Plot, StudyOutcome, figure, study_text, write_study_report
from heatpilot.studies.cases import local_cores
from heatpilot.studies.hourly import Hourly, load_hourly


@pytest.mark.parametrize(
    ("row", "agrees"),
    [
        (value("x", "", -100, -114.9), True),
        (value("x", "", -100, -115.1), False),
        (value("x", "", 100, 94, within=0.05), False),
        (value("x", "", 100, math.nan), False),
        (arithmetic("x", "", 56.8, 56.84, 0.1), True),
        (arithmetic("x", "", 56.8, 56.86, 0.1), False),
        (arithmetic("x", "", 0.1, 0.14, 0.1), False),  # rounds to the same, but is 40 % more
        (Result("x", "", 12.5, 29.6, "value", above(0)), False),
        (direction("x", "", 0.1, above(0)), True),
        (direction("x", "", 0, below(0)), False),
        (direction("x", "", 3, rising("rises", [1, 2])), True),
        (direction("x", "", 3, rising("rises", [2, 1])), False),
        (direction("x", "", 0, falling("falls", [2, 1])), True),
    ],
)
def test_a_row_agrees_only_by_its_criterion_and_never_far_from_the_published_number(row, agrees):
    assert (row.agrees, row.cause is None) == (agrees, agrees)


def test_a_wide_tolerance_and_a_number_in_a_direction_are_refused():
    with pytest.raises(ValueError, match="wider than 15%"):
        value("x", "", 100, 100, within=0.25)
    with pytest.raises(ValueError, match="has a number"):
        direction("x", "%", 245, above(100))
    with pytest.raises(ValueError, match="has a number"):
        Result("x", "MWh", 12.5, 29.6, "direction", above(0))


@pytest.mark.parametrize(
    ("retried", "cause"),
    [
        (10, "Prices. Repriced, the result is 10 MW, which closes the gap."),
        (5, "The cause is not established. Repriced, the result is 5 MW, which does not close the gap."),
    ],
)
def test_a_suspicion_is_given_as_the_cause_only_if_the_change_closes_the_gap(retried, cause):
    result = value("x", "MW", 10, 20).explained("Prices.", "Repriced", lambda: retried)
    assert (result.explained("Wind.", "Calmer", lambda: 3) == result) == (retried == 10)  # a cause stands
    assert (result.reproduced, result.agrees, result.cause) == (20, False, cause)


HEAT_PRICE = Calibrated("Heat price", "Solved from Fig. 11.")
ROWS = [
    value("near", "%", 10, 11),
    value("far", "%", 10, 3),
    value("opposite", "%", 10, -3),
    direction("holds", "EUR", 1, above(0)),
    direction("NPV", "EUR", 12.34, below(0)).explained("Prices were low.", "Repriced", lambda: -1),
    value("fitted", "%", 10, 10).following_from(HEAT_PRICE),
    unpublished("In operation", "%", 2.5),
]


@pytest.mark.parametrize(
    ("rows", "by_sign", "verdict"),
    [
        (["near", "holds"], False, "reproduced"),
        (["holds"], False, "reproduced in direction only"),
        (["far", "holds"], False, "reproduced in direction only"),
        (["near", "far"], True, "reproduced in direction only"),
        (["near", "far"], False, "not reproduced"),
        (["opposite", "holds"], True, "not reproduced"),
        (["near", "NPV"], True, "not reproduced"),
    ],
)
def test_a_claims_verdict_follows_from_its_rows(rows, by_sign, verdict):
    assert Claim("It pays.", rows, by_sign).verdict(ROWS) == verdict


@pytest.mark.parametrize("row", ["fitted", "In operation"])
def test_neither_arithmetic_nor_an_unpublished_figure_supports_a_claim(row):
    with pytest.raises(ValueError, match="only value and direction rows"):
        Claim("It pays.", ["near", row]).verdict(ROWS)


def test_every_output_has_the_claims_the_counts_apart_and_the_calibrated_inputs(tmp_path):
    chart = Chart("Figure", "", figure([Plot("MW", "Hours", [0, 1], {"a & b": [5.0, math.nan]})]))
    given = "Title", "Paper", "<b>\x1b.csv", [], ["Load is assumed."], [Part(ROWS, [chart])]
    outcome = StudyOutcome(*given, claims=[Claim("It pays.", ["far"], True)], calibrated=[HEAT_PRICE])
    text, page = study_text(outcome), write_study_report(outcome, tmp_path).read_text()
    for shown in (text, page):
        assert shown.index("Reproduced in direction only: It pays.") < shown.index("Values: 1 of 3 agree")
        assert "1 of 3 values, 1 of 2 directions, 1 of 1 arithmetic" in shown
        assert "NPV. Prices were low." in shown
        assert "Heat price: Solved from Fig. 11. These rows follow from it: fitted." in shown
        assert "Load is assumed." in shown
    assert "\x1b" not in text
    assert "Data: &lt;b&gt;" in page

    def rows(name):
        return list(csv.reader((tmp_path / f"{name}.csv").read_text().splitlines()))[1:]

    assert rows("counts") == [
        ["value", "1", "3", "1"],
        ["direction", "1", "2", "0"],
        ["arithmetic", "1", "1", "0"],
    ]
    assert rows("claims") == [["It pays.", "reproduced in direction only", "far"]]
    assert rows("calibrated") == [list(HEAT_PRICE)]
    assert rows("results")[-1] == ["In operation", "%", "", "2.5", "false", "close", "", "", "value", "", ""]
    assert rows("figures") == [["Figure", "MW", "a & b", "0.0", "5.0"], ["Figure", "MW", "a & b", "1.0", ""]]
    answer = outcome.to_json()
    assert answer["counts"]["value"] == {"agree": 1, "compared": 3, "without_verdict": 1}
    assert answer["calibrated"] == [{"name": "Heat price", "how": "Solved from Fig. 11."}]
    with pytest.raises(ValueError, match="not listed as calibrated"):
        StudyOutcome(*given)
    with pytest.raises(ValueError, match="twice"):
        replace(outcome, parts=outcome.parts * 2)


@pytest.mark.slow
def test_the_closed_loop_finds_what_a_tank_is_worth_by_hand():
    # 10 MW of load, and power at 20 EUR/MWh until noon and at 60 after: 9,600 EUR a day. A tank that holds
    # 60 MWh moves that much to the cheap half, and saves 2,400 EUR.
    series = {"heat_load_mw": np.full(24 * 16, 10.0), "price_eur_mwh": np.tile(np.repeat([20.0, 60], 12), 16)}
    boiler = {"boiler": {"kind": "electric_boiler", "heat_mw": 30, "efficiency": 1.0}}
    tank = {"tank": {"kind": "heat_store", "capacity_mwh": 60, "power_mw": 20, "initial_mwh": 0}}
    without, with_tank = (
        Site.model_validate({"name": "x", "control": {"step": "1h", "horizon": "24h"}, "assets": assets})
        for assets in (boiler, boiler | tank)
    )
    with local_cores(1) as map_cases:
        loop = closed_loop(without, with_tank, Hourly(1451606400.0, series), map_cases, periods=2, days=2)
    causal, perfect = loop.rows("saving")
    assert (loop.days, net_cost_eur(loop.perfect.without)) == (4, pytest.approx(4 * 9600))
    assert perfect.reproduced == pytest.approx(25, abs=0.5)
    assert 20 < causal.reproduced < 25.5
    assert (causal.verdict, causal.agrees) == (None, False)
    assert "2016-01-04, 2016-01-12" in loop.caveat("").text


@pytest.mark.parametrize("workers", [1, 2])
def test_cases_come_back_in_order_and_a_failure_is_raised(workers):
    with local_cores(workers) as map_cases:
        assert map_cases("roots", math.sqrt, [9, 1, 4]) == [3, 1, 2]
        with pytest.raises(ValueError, match=r"math domain|nonnegative"):
            map_cases("roots", math.sqrt, [1, -1])


def test_an_unknown_study_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'power-to-heat'"):
        find_study("power_to_heat")


def test_data_become_hourly_means_over_whole_utc_days(tmp_path):
    path = tmp_path / "data.csv"
    rows = [
        f"2016-01-0{day}T{hour:02}:{m}0Z,{hour + m}"
        for day in (1, 2, 3)
        for hour in range(24)
        for m in (0, 3)
    ]
    path.write_text("\n".join(["time,heat_load_mw", *rows[5:-5]]))
    hourly = load_hourly([path], ["heat_load_mw"], "UTC")
    assert hourly.series["heat_load_mw"].tolist() == [hour + 1.5 for hour in range(24)]
    assert hourly.description == "data.csv, 1 days from 2016-01-02"
    assert [caveat.label for caveat in hourly.caveats] == ["Less than a year"]
    path.write_text("\n".join(["time,heat_load_mw", *rows[5:60]]))
    with pytest.raises(InputError, match="no whole UTC day"):
        load_hourly([path], ["heat_load_mw"], "UTC")


def test_without_files_the_data_are_labelled_synthetic():
    hourly = load_hourly([], ["heat_load_mw"], "UTC")
    assert (hourly.hours, hourly.synthetic) == (8760, True)
    assert [caveat.label for caveat in hourly.caveats] == ["Synthetic data"]
