from dataclasses import replace

import numpy as np
import pytest

from heatpilot.model.errors import InputError
from heatpilot.papers.power_to_heat import study
from heatpilot.papers.power_to_heat.economics import (
    MarketCase,
    investment_eur,
    npv_meur,
    printed_sizes,
    run_market,
    trade_in_parts,
)
from heatpilot.papers.power_to_heat.inputs import (
    ALL_LOADS,
    Scheme,
    Tariff,
    city_series,
    night_charging_mw,
    with_prices,
)
from heatpilot.papers.power_to_heat.matching import MatchCase, run_matching, self_use_factor
from heatpilot.papers.power_to_heat.operation import in_operation
from heatpilot.papers.power_to_heat.plants import follow_heat, follow_power
from heatpilot.studies.cases import mapper
from heatpilot.studies.hourly import Hourly, load_hourly
from tests.support.planning import check
from tests.support.sites import T0

EVERYTHING = Scheme(650, 726, heat_pump=True, boiler=True, tanks=4, accumulation=True, shifted=ALL_LOADS)


@pytest.fixture(scope="module")
def year():
    return city_series(load_hourly([], study.SERIES, study.TIMEZONE))


def days(city, first, count):
    series = {name: values[24 * first : 24 * (first + count)] for name, values in city.series.items()}
    return replace(city, start_s=city.start_s + 86400 * first, series=series)


def flat_city(hours=24, **series):
    usual = {
        "price_eur_mwh": 30,
        "heat_load_mw": 300,
        "outdoor_c": 10,
        "city_mw": 500,
        "pv_mw": 0,
        "wind_mw": 1,
    }
    return Hourly(T0, {name: np.full(hours, value, dtype=float) for name, value in (usual | series).items()})


def test_the_inputs_have_the_papers_totals(year):
    series = year.series
    check(
        [series["city_mw"].sum(), series["pv_mw"].sum(), series["wind_mw"].mean()], [4.5e6, 909, 0.33], 1e-3
    )
    check(series["shiftable_mw"].sum() / 4.5e6, 0.2, 1e-3)
    check([series["shiftable_mw"].min(), series["shiftable_mw"].max()], [35, 350], 3)
    price = with_prices(year, 63.8, 31.7).series["price_eur_mwh"]
    check([price.mean(), price.std()], [63.8, 31.7])


def test_a_series_that_cannot_be_scaled_is_refused(year):
    with pytest.raises(InputError, match="wind_speed_m_s has no mean above zero"):
        city_series(year.with_series(wind_speed_m_s=np.zeros(year.hours)))


def test_night_charging_fills_the_tank_and_by_day_takes_only_what_is_lacking():
    is_night = np.array([True, True, False, False, False])
    check(night_charging_mw(np.full(5, 2.0), is_night, capacity_mwh=3, power_mw=4), [4, 3, 0, 1, 2])


def test_the_sizes_are_those_that_the_paper_prints(year):
    check([result.reproduced for result in printed_sizes(year).results], [344, 1032, 641.67, 1.1917], 0.005)


def test_investments_by_hand(year):
    check(investment_eur(Scheme(650, 726, heat_pump=True), year), 1032 * 680_000)
    check(investment_eur(Scheme(tanks=1), year), 35_260 + 280_000 + 384_000)


@pytest.mark.slow
def test_in_operation_a_steady_surplus_is_all_taken_and_nothing_is_bought():
    # 726 MW of wind leave 226. The boiler alone could turn them into heat for a load of 300.
    part, _ = in_operation(flat_city(48), mapper())
    check([row.reproduced for row in part.results], [100, 100, 0, 0], 0.5)


def test_npv_by_hand(year):
    # 100 MWe: 204 M EUR. Upkeep 1.65 M EUR a year, and distribution 1.02 + 23.9 * 0.04843 = 2.1775.
    pump = Scheme(wind_mw=400, heat_pump=True)
    check(npv_meur(30, pump, Tariff(), year), (30 - 3.8275) * 9.8181 - 204, 0.01)
    check(npv_meur(30, pump, Tariff(distribution=0), year), (30 - 1.65) * 9.8181 - 204, 0.01)


def test_cash_flow_by_hand():
    # Wind earns 200 * (83.5 - 5). The pump sells 150 MW at 41, and pays 50 * (30 + 22.5 + 5).
    trade = run_market(MarketCase(flat_city(), Scheme(wind_mw=200, heat_pump=True), Tariff()))
    check(trade.cash_meur_a, (15_700 + 6_150 - 2_875) * 8760 / 1e6)
    check(trade.heat_mw, 150)
    check(trade.sold_percent, 100)


def test_the_heat_pump_rests_while_the_supply_is_above_90_c():
    trade = run_market(MarketCase(flat_city(outdoor_c=-8), Scheme(wind_mw=200, heat_pump=True), Tariff()))
    check(trade.heat_mw, 0)


def test_a_tank_filled_on_one_day_is_still_full_on_the_next():
    # 400 MW of surplus for 300 MW of heat: the tank takes 641.67 MWh once, and 100 MW is left after that.
    scheme = Scheme(wind_mw=900, boiler=True, tanks=1)
    match = run_matching(MatchCase(flat_city(48), scheme))
    check(-match.net_load_mw.reshape(2, 24).sum(axis=1), [2400 - 641.667, 2400], 1e-2)


def test_the_self_use_limit_by_hand():
    # Without flexibility it is the load, 500 MW. A boiler adds the heat load of 300.
    check(self_use_factor(MatchCase(flat_city(), Scheme(wind_mw=726, boiler=True))), 1.6, 0.016)


def test_leaving_out_idle_days_changes_no_total(year):
    city, scheme = days(year, 95, 10), replace(EVERYTHING, accumulation=False, tanks=1)
    net_mw = run_matching(MatchCase(city, Scheme(650, 726))).net_load_mw.reshape(-1, 24)
    assert 0 < (net_mw.min(axis=1) > 50).sum() < 10
    some, every = (run_matching(MatchCase(city, scheme, every_day)) for every_day in (False, True))
    check(
        [abs(some.net_load_mw).sum(), some.heat_percent],
        [abs(every.net_load_mw).sum(), every.heat_percent],
        0.01,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "tariff", [Tariff(tax=0, feed_in=None), Tariff(only_surplus_pv=True, distribution=0)]
)
def test_the_parts_of_a_trade_add_up_to_the_joint_optimum(year, tariff):
    case = MarketCase(days(year, 150, 2), EVERYTHING, tariff)
    (summed,) = trade_in_parts("", mapper(), [case])
    assert summed.cash_meur_a == pytest.approx(run_market(case).cash_meur_a, rel=3e-4)


def test_plants_follow_the_heat_in_their_order():
    # 700 MW: Vuosaari turns down to 532 so that Hanasaari can give its minimum of 168.
    run = follow_heat(flat_city(heat_load_mw=700))
    check([heat_mw[-1] for heat_mw in run.heat_mw.values()], [532, 168, 0])


@pytest.mark.parametrize(
    ("load_mw", "heat_load_mw", "power_mw", "heat_mw"),
    [
        (500, 1000, [500, 0, 0], 500 * 580 / 630),
        (500, 300, [500, 0, 0], 0),  # too much heat, so it condenses
        (660, 1000, [572, 88, 0], 572 * 580 / 630 + 168),
        (800, 600, [630, 170, 0], 580),  # only the last one condenses
        (200, 1000, [0, 200, 0], 200 * 420 / 220),  # below Vuosaari's minimum
        (50, 1000, [0, 0, 0], 0),
    ],
)
def test_plants_follow_the_electric_load(load_mw, heat_load_mw, power_mw, heat_mw):
    run = follow_power(np.array([load_mw]), np.array([heat_load_mw]))
    check([mw[0] for mw in run.power_mw.values()], power_mw)
    check(sum(run.heat_mw.values()), heat_mw)


def test_a_plant_that_stops_is_off_for_its_start_up_time():
    run = follow_power(np.array([500, 0, 500, 500, 500]), np.full(5, 2000))
    check(run.power_mw["Vuosaari"], [500, 0, 0, 0, 500])
