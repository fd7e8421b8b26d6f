from math import nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.errors import InputError
from heatpilot.model.series import Dataset, Series
from tests.support.sites import T0, gas, make_data, make_site

SITE = make_site(gas=gas())


def hour(count):
    return T0 + 3600 * np.asarray(count)


def prices(data, hours):
    return data.series["price_eur_mwh"].sample(hour(hours))


def test_the_default_is_the_span_that_the_needed_series_share():
    data = make_data([nan, 1, 2, 3], [5, 5, 5, nan], outdoor_c=[nan, nan, 1, nan])
    selected, start_s, end_s = select_period(data, SITE, None, None)
    assert (start_s, end_s, selected.notes) == (hour(1), hour(3), ())


@pytest.mark.parametrize(("start", "end"), [(1, 1), (2, 1), (-1, 2), (0, 4), (3, None), (None, 0)])
def test_a_bad_period_says_what_the_data_covers(start, end):
    times = [None if count is None else float(hour(count)) for count in (start, end)]
    with pytest.raises(InputError, match="covers 2026-01-05T00:00:00Z to 2026-01-05T03:00:00Z"):
        select_period(make_data([1, 2, 3], 5), SITE, *times)


def test_a_gap_holds_three_hours_and_then_repeats_the_day_before():
    # One long step of NaN, as missing rows give.
    price = Series(hour([*range(25), 54, 55]), np.array([*range(100, 124), nan, 999]))
    data = Dataset({**make_data([1] * 55, 5).series, "price_eur_mwh": price}, "test")
    filled, _, _ = select_period(data, SITE, None, None)
    assert_array_equal(prices(filled, [24, 26, 27, 47, 48, 53, 54]), [123, 123, 103, 123, 100, 105, 999])
    assert filled.notes == (
        "price_eur_mwh: 30h filled from earlier values (1 gap, at 2026-01-06T00:00:00Z)",
        "price_eur_mwh: 1 outlier, 999 at 2026-01-07T06:00:00Z; kept",
        "heat_load_mw: 1 frozen run, 55h from 2026-01-05T00:00:00Z; kept",
    )
    assert np.isnan(price.values[24])


def test_without_a_day_before_the_last_value_holds():
    filled, _, _ = select_period(make_data([7, *[nan] * 6, 50], 5), SITE, None, None)
    assert_array_equal(prices(filled, range(8)), [7] * 7 + [50])


def test_rows_outside_the_period_stay_as_they_are():
    filled, _, _ = select_period(make_data([1, nan, 2, nan, nan, 3], 5), SITE, hour(2), hour(4))
    assert_array_equal(prices(filled, range(6)), [1, nan, 2, 2, nan, 3])


def test_the_longest_gap_is_72_hours():
    filled, _, _ = select_period(make_data([7, *[nan] * 72, 8], 5), SITE, None, None)
    assert_array_equal(prices(filled, range(73)), 7)
    with pytest.raises(InputError, match=r"price_eur_mwh has no values from 2026-01-05T01:00:00Z.*72h"):
        select_period(make_data([7, *[nan] * 73, 8], 5), SITE, None, None)
