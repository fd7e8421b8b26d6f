"""Archived weather forecasts in simulations, bids and scores. The weather and the forecasts are made up."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from heatpilot.model.series import ForecastRuns, Series
from heatpilot.model.time import HOUR_S, format_time
from heatpilot.reports.findings import caveats
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.feeds import Feeds
from heatpilot.simulators.look_ahead import bid_from_data
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.week.planning import plan_week
from heatpilot.studies.forecast_score import score
from tests.support.sites import T0, electric, gas, make_data, make_site, store

HOURS = np.arange(24 * 10)
OUTDOOR_C = 8 * np.sin(HOURS / 13) + 5 * np.sin(HOURS / 31)
MEASURED = make_data(40 + 30 * np.sin(HOURS / 5), 60 - 3 * OUTDOOR_C, outdoor_c=OUTDOOR_C)


def hour(count):
    return T0 + count * HOUR_S


def site_of(**forecast):
    return make_site(tables={"forecast": forecast}, gas=gas(200), eb=electric(90), tank=store(500, 50))


def archived(errors_c, reach_h=72):
    """For each hour of issue, a forecast that is off by that much."""
    runs = {
        hour(h): Series.regular(hour(h), HOUR_S, OUTDOOR_C[h : h + reach_h] + e) for h, e in errors_c.items()
    }
    return replace(MEASURED, forecasts={"outdoor_c": ForecastRuns.of(runs)})


def with_exact_one_at(issue_h):
    """Every day's forecast is 6 degrees too warm, but for one more that is exact."""
    return archived(dict.fromkeys(range(0, 240, 24), 6.0) | ({issue_h: 0.0} if issue_h else {}))


def sent(feeds, count):
    return {i.name: i for i in feeds.issues(hour(count)) if not i.recorded}.get("outdoor_c")


def test_each_forecast_is_sent_once_when_it_is_issued_and_nothing_in_a_hole():
    feeds = Feeds(site_of(), archived({8: 1.0, 20: 2.0, 150: 3.0}), False)
    issues = {count: issue for count in range(200) if (issue := sent(feeds, count))}
    assert {count: issue.issued_s for count, issue in issues.items()} == {h: hour(h) for h in (8, 20, 150)}
    assert issues[20].series.values == pytest.approx(OUTDOOR_C[20:92] + 2)
    # More than 24 hours after an issue: 0 to 7, 45 to 149, and 175 to 199.
    use = {"series": ["outdoor_c"], "hours": 200, "hole_hours": 8 + 105 + 25, "first_hole": format_time(T0)}
    assert feeds.archive_use(T0, hour(200)) == {"archived_weather": use} and not feeds.stand_ins


def test_a_late_start_gets_the_latest_values_with_the_time_of_their_issue():
    runs = {
        T0: Series.regular(T0, HOUR_S, [1] * 6),
        hour(1): Series.regular(hour(1), HOUR_S, [2, 2, np.nan, 2]),
    }
    runs[hour(2) + 1] = Series.regular(hour(2), HOUR_S, [9] * 9)
    issue = sent(
        Feeds(site_of(), replace(MEASURED, forecasts={"outdoor_c": ForecastRuns.of(runs)}), False), 2
    )
    assert (issue.issued_s, issue.series.start_s) == (hour(1), hour(2))
    assert issue.series.values.tolist() == [2, 1, 2, 1]


def test_perfect_foresight_and_no_weather_forecast_leave_the_archive_unused():
    none = Feeds(site_of(simulated_weather="none"), with_exact_one_at(None), False)
    assert sent(none, 24) is None and none.archive_use(T0, hour(24)) == {}
    assert Feeds(site_of(), with_exact_one_at(None), True).archive_use(T0, hour(24)) == {}


def run_backtest(data):
    result = backtest(Simulation(site_of(), data, hour(120), hour(168)))
    return np.array([result.run.assets[name]["heat_mw"] for name in ("gas", "eb")]), result.summary()


@pytest.mark.slow
def test_a_backtest_is_unchanged_until_a_better_forecast_is_issued():
    (poor, summary), (better, _) = run_backtest(with_exact_one_at(None)), run_backtest(with_exact_one_at(147))
    assert (poor[:, :27] == better[:, :27]).all() and (poor[:, 27:] != better[:, 27:]).any()
    assert summary["measured_weather"] == [] and summary["archived_weather"]["hole_hours"] == 0
    labels = {caveat.label for caveat in caveats(summary)}
    assert "Archived weather forecasts" in labels
    assert not labels & {"Measured weather", "Holes in the forecast archive"}


@pytest.mark.slow
def test_the_measured_weather_does_not_fill_a_hole():
    data = archived({100: 6.0}, reach_h=30)
    later = Series.regular(T0, HOUR_S, OUTDOOR_C - 15 * (HOURS >= 150))
    one, summary = run_backtest(data)
    other, _ = run_backtest(replace(data, series={**data.series, "outdoor_c": later}))
    assert (one[:, :30] == other[:, :30]).all()
    hole = {caveat.label: caveat.text for caveat in caveats(summary)}["Holes in the forecast archive"]
    assert hole.startswith("43 of 48 hours") and f"{datetime.fromtimestamp(hour(125), UTC):%F %R} UTC" in hole


def test_measured_weather_stands_in_only_for_a_series_without_an_archive():
    data = with_exact_one_at(None)
    feeds = Feeds(
        site_of(simulated_weather="measured"),
        replace(data, series={**data.series, "wind_speed_m_s": data.series["heat_load_mw"]}),
        False,
    )
    summary = {"measured_weather": feeds.stand_ins, **feeds.archive_use(T0, hour(24))}
    archive, measured = (caveat.text for caveat in caveats(summary))
    assert "forecasts of temperature are" in archive and "own wind stood in" in measured


@pytest.mark.slow
def test_a_bid_rests_on_what_was_issued_before_it():
    day = datetime.fromtimestamp(hour(156), UTC).date()  # its gate closes at about hour 131
    poor, late, early = (bid_from_data(site_of(), with_exact_one_at(h), day) for h in (None, 132, 126))
    loads_mw = [made.plan.series["heat_load_mw"] for made in (poor, late, early)]
    assert poor.bid.to_json() == late.bid.to_json() and (loads_mw[0] == loads_mw[1]).all()
    assert loads_mw[2].mean() > loads_mw[0].mean() + 5  # 6 degrees colder, at 3 MW each
    assert poor.summary()["archived_weather"]["series"] == ["outdoor_c"] and not poor.measured_weather


def test_a_score_uses_what_was_issued_by_ten_on_the_day_before():
    poor, late, early = (
        score(site_of(), with_exact_one_at(h), "heat_load_mw", hour(168), hour(192)) for h in (None, 155, 154)
    )
    assert (poor.forecast == late.forecast).all()
    assert np.abs(early.forecast - early.actual).mean() < np.abs(poor.forecast - poor.actual).mean() / 2
    assert poor.facts["measured_weather"] == [] and poor.facts["archived_weather"]["hours"] == 23


def test_a_replayed_plan_has_the_forecast_of_its_start():
    poor, late, early = (
        plan_week(site_of(), with_exact_one_at(h), hour(150), 24, replay="history") for h in (None, 151, 150)
    )
    loads_mw = [week.plan.series["heat_load_mw"] for week in (poor, late, early)]
    assert (loads_mw[0] == loads_mw[1]).all() and loads_mw[2].mean() > loads_mw[0].mean() + 10
    assert any("each used from its issue on" in warning for warning in poor.warnings)

    ended = {n: s.between(T0, hour(240 if n == "price_eur_mwh" else 150)) for n, s in MEASURED.series.items()}
    ahead = plan_week(site_of(), replace(with_exact_one_at(150), series=ended), hour(150), 24)
    assert ahead.plan.series["heat_load_mw"] == pytest.approx(loads_mw[2])
