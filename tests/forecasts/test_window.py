import math

import numpy as np
import pytest

from heatpilot.forecasts.window import make_window, missing_series, repeat_latest_day
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.series_names import HEAT_LOAD, IRRADIANCE, PRICE
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from tests.support.planning import check
from tests.support.sites import T0, gas, make_data, make_site

SITE = make_site({"horizon": "48h"}, gas=gas(), pv={"kind": "pv", "capacity_mw": 1})
DAY = list(range(100, 124))


def hourly(values, from_h=0):
    return Series.regular(T0 + from_h * HOUR_S, HOUR_S, values)


def snapshot(measured=None, history=None, **published):
    known = {
        PRICE: hourly([30] * 48),
        HEAT_LOAD: hourly([50] * 48),
        IRRADIANCE: hourly([0] * 48),
        **published,
    }
    return Snapshot(SITE, T0, known, {}, measured or {}, history or {})


def test_published_series_are_not_labelled_as_estimates():
    assert make_window(snapshot()).estimated_from_s == {}


def test_unpublished_prices_repeat_the_latest_day_and_are_labelled():
    window = make_window(snapshot(price_eur_mwh=hourly([7] * 24 + DAY, -24)))
    check(window.series[PRICE], DAY + DAY)
    assert window.estimated_from_s == {PRICE: T0 + DAY_S}


def test_prices_of_zero_are_prices():
    window = make_window(snapshot(price_eur_mwh=hourly(DAY + [0, -0.01, 0] * 16, -24)))
    check(window.series[PRICE][:3], [0, -0.01, 0])
    assert window.estimated_from_s == {}


def test_a_day_published_as_nulls_is_unpublished_and_not_free():
    window = make_window(snapshot(price_eur_mwh=hourly(DAY + [math.nan] * 24)))
    check(window.series[PRICE], DAY + DAY)
    assert window.estimated_from_s == {PRICE: T0 + DAY_S}


@pytest.mark.parametrize("start", ["2026-03-27T20:00Z", "2026-10-24T22:00Z"])
def test_each_quarter_keeps_its_own_price_across_a_clock_change(start):
    site = make_site({"step": "15min", "horizon": "48h"}, tables={"timezone": "Europe/Helsinki"}, gas=gas())
    data = make_data(list(range(192)), 50, 900, parse_time(start))
    window = make_window(Snapshot(site, parse_time(start), data.series, {}))
    assert window.series[PRICE].tolist() == list(range(192))


def test_a_gap_takes_the_day_before():
    window = make_window(snapshot(price_eur_mwh=hourly([*DAY, 5, math.nan, 5], -24)))
    check(window.series[PRICE][:4], [5, 101, 5, 103])
    assert window.estimated_from_s == {PRICE: T0 + HOUR_S}


def test_less_than_a_day_of_prices_is_held_and_never_filled_with_zero():
    check(make_window(snapshot(price_eur_mwh=hourly([30, 40]))).series[PRICE], ([30] + [40] * 23) * 2)


@pytest.mark.parametrize(("days_ago", "expected"), [(7, DAY + DAY), (8, 123)])
def test_a_day_is_repeated_for_a_week_and_then_its_last_value(days_ago, expected):
    check(make_window(snapshot(price_eur_mwh=hourly(DAY, -days_ago * 24))).series[PRICE], expected)


@pytest.mark.parametrize("price", [EMPTY, hourly([math.nan] * 48), hourly(DAY, 5)])
def test_no_price_up_to_now_is_reported_and_not_made_up(price):
    assert missing_series(snapshot(price_eur_mwh=price)) == [PRICE]
    assert math.isnan(make_window(snapshot(price_eur_mwh=price)).series[PRICE][0])


def test_load_without_a_forecast_comes_from_history_or_the_measurement():
    assert missing_series(snapshot(heat_load_mw=EMPTY)) == [HEAT_LOAD]
    remembered = snapshot(history={HEAT_LOAD: hourly(DAY, -24)}, heat_load_mw=EMPTY)
    measured = snapshot({HEAT_LOAD: 70}, heat_load_mw=EMPTY)
    for known, expected in ((remembered, DAY + DAY), (measured, 70)):
        assert missing_series(known) == []
        check(make_window(known).series[HEAT_LOAD], expected)
        assert make_window(known).estimated_from_s == {HEAT_LOAD: T0}


def test_unknown_sun_is_not_counted_on():
    assert missing_series(snapshot(irradiance_w_m2=EMPTY)) == []
    check(make_window(snapshot(irradiance_w_m2=EMPTY)).series[IRRADIANCE], 0)


def test_the_measured_error_of_the_load_fades_over_twelve_hours():
    load_mw = make_window(snapshot({HEAT_LOAD: 60})).series[HEAT_LOAD]
    check(load_mw[[0, 12, 24]], [60, 53.679, 51.353], 1e-3)


def test_a_corrected_load_is_never_negative():
    window = make_window(snapshot({HEAT_LOAD: 10}, heat_load_mw=hourly([50] + [5] * 47)))
    check(window.series[HEAT_LOAD][:2], [10, 0])


def test_the_error_of_the_sun_fades_in_an_hour_and_leaves_the_night_dark():
    window = make_window(snapshot({IRRADIANCE: 300}, irradiance_w_m2=hourly([200, 100] + [0] * 46)))
    check(window.series[IRRADIANCE][:3], [300, 136.788, 0], 1e-3)


@pytest.mark.parametrize("known", [EMPTY, hourly([1], -24 * 3650)])
def test_the_search_for_an_earlier_day_skips_the_days_that_have_nothing(known, monkeypatch):
    looks, means = [], Series.means
    monkeypatch.setattr(Series, "means", lambda self, edges_s: looks.append(1) or means(self, edges_s))
    repeat_latest_day(known, T0 + HOUR_S * np.arange(49), np.full(48, np.nan))
    assert len(looks) < 12
