from datetime import datetime

import numpy as np
import pytest

from heatpilot.model.assets.water_heaters import BID_POINTS
from heatpilot.model.fleet.prices import FleetPrices
from heatpilot.model.fleet.tanks import OFF, ON
from heatpilot.model.series import Series
from heatpilot.simulators.twins.base import Tick
from heatpilot.simulators.twins.water_heaters import WaterHeatersTwin
from tests.support.tank_fleets import Bench, fleet_site

MIDNIGHT_S = datetime.fromisoformat("2016-01-11T00:00+02:00").timestamp()


def price(bench, eur_mwh, from_s=None):
    series = Series.regular(bench.now_s if from_s is None else from_s, 3600, eur_mwh)
    bench.agent.prices = FleetPrices("homes", bench.now_s, series, series.end_s)


def test_the_bid_curve_steps_at_the_price_of_the_hours_that_can_do_instead():
    # Each tank lacks under 5 kWh, and the six hours that follow cost 30.
    bench = Bench(10, now_s=MIDNIGHT_S, peak_share=1.0)
    bench.report(60)
    for now_eur_mwh, wanting in ((40, [-20, -100]), (20, [5, 0, -5, -20, -100])):
        price(bench, [now_eur_mwh] + [30] * 6 + [80] * 17)
        values = bench.values()
        assert {extra: values[point] for point, extra in BID_POINTS.items()} == {
            extra: pytest.approx(0.03 * (extra in wanting)) for extra in BID_POINTS.values()
        }


def test_there_is_no_bid_curve_without_prices_or_after_their_end():
    bench = Bench(2, now_s=MIDNIGHT_S)
    bench.report(60)
    assert "wanted_mw" not in bench.values()
    price(bench, [30], from_s=MIDNIGHT_S - 3600)
    assert "wanted_mw" not in bench.values()


def test_a_tank_that_joins_is_valued_at_once():
    bench = Bench(1, now_s=MIDNIGHT_S, peak_share=1.0)
    price(bench, [5] + [80] * 23)
    bench.report(60)
    bench.values()
    bench.report(60, ids=("new",), rated_kw=np.array([2.0]))
    assert bench.values()["wanted_mw"] == pytest.approx(0.005)


@pytest.mark.parametrize(("reserve_l", "state"), [(0.0, OFF), (350.0, ON)])
def test_a_tank_below_its_reserve_heats_against_the_target(reserve_l, state):
    bench = Bench(1, now_s=MIDNIGHT_S, reserve_l=reserve_l)
    bench.report(60)  # at most 18.6 kWh, or 319 l at the tap
    assert bench.told(0.0) == {"t0": state}


@pytest.mark.slow
def test_like_tanks_heat_at_night_but_not_in_lock_step():
    keys = {"max_c": 75.0}
    bench, site = Bench(60, cycle_s=900.0, now_s=MIDNIGHT_S, **keys), fleet_site(60, **keys)
    twin, load_kw = WaterHeatersTwin("homes", site.assets["homes"], site), []
    told = []
    price(bench, ([30, 26, 23, 21, 20, 22] + [70] * 18) * 4)
    for _ in range(3 * 96):
        bench.agent.take(twin.reports(bench.now_s)[0], bench.now_s)
        twin.receive(bench.dispatch(bench.values()["wanted_mw"])[0], bench.now_s)
        twin.begin(Tick(bench.now_s, 900, {}), None)
        load_kw.append(1000 * twin.electricity_mw)
        told.append(bench.agent.table.state == ON)
        bench.wait()
    nights_kw = np.reshape(load_kw, (3, 96))[1:, :24]
    assert nights_kw.sum() > sum(load_kw[96:]) / 3  # thermostats take under a tenth then
    assert max(load_kw) < 0.6 * 180  # `peak_share` bounds the expected power, about which 60 tanks scatter
    # Each starts when its own level says.
    first_quarters = np.argmax(told[2 * 96 :], axis=0)
    assert np.bincount(first_quarters).max() <= 30 and len(set(first_quarters)) >= 4
