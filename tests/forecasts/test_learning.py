import numpy as np
import pytest

from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.forecasts.bands import band, issued, noted, scored
from heatpilot.forecasts.learning import TrainingJob, calendar, hourly, learn, overlaid
from heatpilot.forecasts.models import smoothed
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.site.forecast import ForecastState, Skill
from heatpilot.model.site.holidays import holiday_region
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.studies.forecast_score import score
from tests.support.needs import recorded
from tests.support.planning import check
from tests.support.sites import T0, gas, make_data, make_site, reference_site

SITE = make_site(tables={"timezone": "Europe/Helsinki"}, gas=gas())
PAST_H, HOURS = 30 * 24, np.arange(33 * 24)
NOW_S = T0 + PAST_H * HOUR_S
OUTDOOR_C = -5 + 7 * np.sin(HOURS / 17) + 4 * np.sin(HOURS / 41)


def series(values):
    return Series.regular(T0, HOUR_S, values)


def forecast(name, values, site=SITE, foreseen=True, **weather):
    archive = {key: series(v[:PAST_H]) for key, v in {name: values, **weather}.items()}
    sent = {key: series(v) for key, v in weather.items()} if foreseen else {}
    return learn(TrainingJob(site, NOW_S, (name,), ForecastState(archive), sent)).own[name].values[:36]


def test_the_exponential_mean_starts_at_the_first_value():
    kept = np.exp(-1 / 2)
    check(smoothed(np.array([4.0, 0, 0]), 2), [4, 4 * kept, 4 * kept**2])


def test_holidays_come_from_the_zone_unless_the_site_names_a_country():
    def free(site, day):
        return calendar(site, parse_time(f"{day}T10:00Z"), 1)[0][0]

    elsewhere = make_site(tables={"timezone": "Europe/Helsinki", "forecast": {"country": "DE"}}, gas=gas())
    independence_day, wednesday, saturday = "2023-12-06", "2023-12-13", "2023-12-09"
    assert [free(SITE, day) for day in (independence_day, wednesday, saturday)] == [1, 0, 1]
    assert free(elsewhere, independence_day) == 0
    assert holiday_region(make_site(gas=gas())) is None


def test_the_load_follows_the_weather_forecast():
    load_mw = 20 + 3 * (17 - OUTDOOR_C)
    truth = load_mw[PAST_H:][:36]
    assert np.abs(forecast("heat_load_mw", load_mw, outdoor_c=OUTDOOR_C) / truth - 1).max() < 0.04
    blind = forecast("heat_load_mw", load_mw, foreseen=False, outdoor_c=OUTDOOR_C)
    assert np.abs(blind / truth - 1).max() > 0.1


def test_gaps_in_the_load_and_the_weather_do_little_harm():
    load_mw, outdoor_c = 20 + 3 * (17 - OUTDOOR_C), OUTDOOR_C.copy()
    truth = load_mw[PAST_H:][:36].copy()
    load_mw[300:400] = load_mw[700:705] = outdoor_c[500:504] = np.nan
    assert np.abs(forecast("heat_load_mw", load_mw, outdoor_c=outdoor_c) / truth - 1).max() < 0.05


def test_solar_output_is_learnt_from_the_sun_and_corrected_by_its_latest_days():
    sun = (
        600 * np.maximum(np.sin((HOURS % 24 - 6) / 12 * np.pi), 0).round(9) * (0.7 + 0.3 * np.sin(HOURS / 29))
    )
    ahead = sun[PAST_H:][:36]
    check(forecast("pv_mw", sun / 100, irradiance_w_m2=sun), ahead / 100, 0.05)
    half_snowed_in = sun / 100 * np.where(HOURS > PAST_H - 72, 0.5, 1)
    corrected = forecast("pv_mw", half_snowed_in, irradiance_w_m2=sun)
    assert 0.45 < corrected[:24].sum() / (ahead[:24].sum() / 100) < 0.7
    assert not corrected[ahead == 0].any()


def test_wind_output_follows_a_learnt_power_curve():
    speed = 6 + 4 * np.sin(HOURS / 7) + 2 * np.sin(HOURS / 23)
    output_mw = 10 * np.clip((speed**3 - 27) / (1331 - 27), 0, 1)
    assert np.abs(forecast("wind_mw", output_mw, wind_speed_m_s=speed) - output_mw[PAST_H:][:36]).mean() < 0.4


def test_one_price_spike_is_not_repeated():
    price = 40 + 10 * np.sin(HOURS / 24 * 2 * np.pi)
    truth = price[PAST_H:][:36].copy()
    price[PAST_H - 15] = 2000
    check(forecast("price_eur_mwh", price), truth, 20)  # 1 % of the spike


@pytest.mark.parametrize("value", [0.0, 7.0])
@pytest.mark.parametrize("name", ["heat_load_mw", "price_eur_mwh", "pv_mw", "wind_mw", "outdoor_c"])
def test_a_constant_stays_constant(name, value):
    check(forecast(name, np.full(len(HOURS), value), outdoor_c=OUTDOOR_C * 0 + value), value, 0.02)


def test_two_days_are_too_few_for_a_model():
    training_job = TrainingJob(
        SITE, T0 + 2 * DAY_S, ("heat_load_mw",), ForecastState({"heat_load_mw": series([5.0] * 48)}), {}
    )
    assert learn(training_job).own == {}


def test_the_archive_keeps_whole_hours_of_400_days_and_the_newer_value_wins():
    quarters = Series.regular(T0, 900, [1, 2, 3, 6, 5, 5])
    assert hourly(quarters).values.tolist() == [3]
    both = overlaid(series([1.0, 2, 3]), Series.regular(T0 + HOUR_S, HOUR_S, [np.nan, 9, 9]))
    assert both.values.tolist() == [1, 2, 9, 9]
    assert len(overlaid(both, Series.regular(T0 + 900 * DAY_S, HOUR_S, [1.0])).values) == 400 * 24


def test_the_band_settles_on_the_quantiles_of_skewed_errors():
    actual = np.random.default_rng(1).exponential(size=24 * 200) - 1
    skill, edges = None, []
    for hour in range(0, len(actual) - 48, 24):
        made = issued(skill, "other", Series.regular(T0 + hour * HOUR_S, HOUR_S, np.zeros(24)))
        skill = scored(skill, "other", [made], series(actual[: hour + 24]))
        edges.append(band(skill, "other", np.zeros(1), np.array([18.0])))
    check(np.mean(edges[50:], axis=0).ravel(), [-np.log(0.9) - 1, -np.log(0.1) - 1], 0.15)
    assert skill.absolute[2] / skill.hours[2] == pytest.approx(2 / np.e, rel=0.15)


def test_the_band_widens_with_the_lead_and_holds_four_in_five_of_a_random_walk():
    actual = np.random.default_rng(2).normal(size=24 * 390).cumsum()
    skill, waiting, widths, within = None, (), [], []
    for hour in range(24, len(actual) - 240, 12):
        skill = scored(skill, "other", waiting, series(actual[:hour]))
        level = Series.regular(T0 + hour * HOUR_S, HOUR_S, np.full(240, actual[hour - 1]))
        waiting = noted(waiting[-20:], issued(skill, "other", level))
        widths.append(waiting[-1].high - waiting[-1].low)
        outcome = actual[hour:][: len(widths[-1])]
        within.append((waiting[-1].low <= outcome) & (outcome <= waiting[-1].high))
    assert {len(one) for one in widths[::2]} == {240} and {len(one) for one in widths[1::2]} == {48}
    by_day = np.reshape(within[100::2], (-1, 10, 24)).mean(axis=(0, 2))
    check(by_day, 0.8, 0.07)
    assert (np.diff(np.median(widths[100::2], axis=0)[[36, 72, 132, 204]]) > 0).all()


def test_a_loads_far_band_narrows_within_weeks_once_its_errors_have_shrunk():
    hours = np.arange(24 * 60)
    actual = 100 + np.random.default_rng(3).normal(size=len(hours)) * np.where(hours < 24 * 10, 10, 2)
    skill, waiting = None, ()
    for hour in hours[24::24]:
        skill = scored(skill, "load", waiting, series(actual[:hour]))
        level = Series.regular(T0 + hour * HOUR_S, HOUR_S, np.full(240, 100.0))
        waiting = (*waiting[-10:], issued(skill, "load", level))
    assert (waiting[-1].high - waiting[-1].low)[204] < 2 * (2 * 1.28 * 2)


def test_a_stored_skill_with_four_leads_gains_the_far_ones():
    ones = np.ones(4)
    stored = Skill(ones, ones, 1.0, ones, ones, ones, T0)
    made = issued(stored, "other", series(np.zeros(240)))
    assert made.high[-1] == 1
    skill = scored(stored, "other", [made], series([0.0, 0.5]))
    assert skill.above[3:] == pytest.approx([1, 1.25, 1.25**2, 1.25**3])


def test_a_score_does_not_see_the_load_after_the_issue():
    load_mw = 20 + 3 * (17 - OUTDOOR_C)
    changed = np.where(HOURS >= PAST_H - 14, 2 * load_mw, load_mw)
    one, other = (
        score(
            SITE,
            make_data([1] * len(HOURS), values, outdoor_c=OUTDOOR_C),
            "heat_load_mw",
            NOW_S,
            NOW_S + DAY_S,
        )
        for values in (load_mw, changed)
    )
    assert (one.forecast == other.forecast).all() and (one.high == other.high).all()
    check(other.actual, 2 * one.actual)
    check(one.naive, [*load_mw[PAST_H - 24 : PAST_H - 14], *load_mw[PAST_H - 38 : PAST_H - 24]])
    assert one.summary()["measured_weather"] == ["outdoor_c"]


def test_a_period_without_a_past_is_refused():
    with pytest.raises(InputError, match="at least two days before it"):
        score(SITE, make_data([1] * 24, 5), "heat_load_mw", None, None)
    with pytest.raises(InputError, match="did you mean 'heat_load_mw'"):
        score(SITE, make_data([1] * 24, 5), "heat_load", None, None)


@pytest.mark.slow
@pytest.mark.parametrize(("years", "most_percent"), [([2023], 4.5), ([2015, 2016], 5.5)])
def test_the_recorded_years_meet_their_targets(years, most_percent):
    site = reference_site()
    data = load_data([recorded(f"helsinki-{year}.csv") for year in years], site)
    summary = score(site, data, "heat_load_mw", parse_time(f"{years[-1]}-02-01"), None).summary()
    assert summary["mape_percent"] <= most_percent
    assert 0.75 <= summary["coverage_80"] <= 0.85
