"""The default `rules`. Gas costs 50 EUR/MWh. Every expected value is worked by hand."""

from functools import partial

import pytest

from heatpilot.adapters.journal.codec import decode_site, encode_site
from heatpilot.forecasts.window import make_window
from heatpilot.policies.rules.recorded import as_known
from heatpilot.policies.rules.walk import plan_by_rules
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import check, heat, hold, make_plan, make_snapshot, running, stopped
from tests.support.sites import T0, chp, electric, gas, make_data, make_site, store

by_rules = partial(make_plan, policy="rules")


def tank_site(capacity_mwh=10, **keys):
    return make_site(eb=electric(20), gas=gas(), tank=store(capacity_mwh, **{"initial_mwh": 0, **keys}))


def test_the_store_fills_in_the_cheapest_hour_and_empties_in_the_dearest():
    plan = by_rules(tank_site(), [20, 10, 30, 45, 35], 10)
    check(heat(plan, "tank"), [0, -10, 0, 10, 0])


def test_a_spread_below_the_losses_is_left_alone():
    # A tenth is lost, so heat at 40 is worth storing for 46, but not for 44.
    site = tank_site(loss_per_hour=0.1)
    check(heat(by_rules(site, [40, 44], 10), "tank"), 0)
    check(heat(by_rules(site, [40, 46], 10), "tank"), [-10, 9])


def test_stored_heat_is_used_although_no_boiler_is_called_for():
    check(heat(by_rules(tank_site(initial_mwh=10), [20, 25, 20], 10), "tank")[:2], [0, 10])


def test_two_stores_share_by_their_size():
    site = make_site(eb=electric(40), gas=gas(), a=store(10, initial_mwh=0), b=store(5, initial_mwh=0))
    plan = by_rules(site, [10, 60, 45], [6, 6, 9])
    check([heat(plan, "a"), heat(plan, "b")], [[-10, 4, 6], [-5, 2, 3]])


def test_it_stores_for_a_peak_that_the_units_cannot_meet_and_spares_the_reserve():
    # 110 MW and 15 % more would lack 26.5 MW, so it takes the 10 that its power allows.
    site = make_site(gas=gas(), tank=store(initial_mwh=20, reserve_mwh=20))
    plan = by_rules(site, [0, 0], [50, 110])
    check(plan.assets["tank"]["level_mwh"], [30, 20])
    check(plan.unmet_mw, 0)


def test_a_store_fills_early_for_a_cheap_unit_that_will_be_out():
    plan = by_rules(tank_site(), [20, 20], 10, holds={"eb": (hold(1, 2, None),)})
    check(heat(plan, "tank"), [-10, 10])


def test_an_import_limit_spreads_the_charging_over_more_hours():
    site = make_site(None, {"import_mw": 15}, eb=electric(40), gas=gas(), tank=store(10, initial_mwh=0))
    check(heat(by_rules(site, [20, 10, 45], 10), "tank"), [-5, -5, 10])


def test_room_is_left_for_heat_that_must_be_taken():
    dairy = {"kind": "heat_source", "heat_mw": 20, "series": "dairy_mw", "must_take": True}
    site = make_site(eb=electric(20), gas=gas(), dairy=dairy, tank=store(10, initial_mwh=5))
    plan = by_rules(site, [-5, 60, 60], [5, 5, 10], dairy_mw=[0, 15, 0])
    check(heat(plan, "tank"), [5, -10, 10])
    check(plan.cost_eur, 0)


@pytest.mark.parametrize(("hours", "made_mw"), [(2, 0), (3, 10)])
def test_a_start_must_pay_over_its_run(hours, made_mw):
    # It saves 200 EUR an hour, and a start costs 500.
    site = make_site(straw=gas(10, 30, min_load=0.5, start_cost_eur=500), gas=gas())
    check(heat(by_rules(site, [0] * hours, 10), "straw"), made_mw)


@pytest.mark.parametrize(("hours", "made_mw"), [(3, 5), (4, 0)])
def test_a_stop_must_pay_over_its_pause(hours, made_mw):
    # Its least 5 MW lose 150 EUR an hour while electricity is free.
    site = make_site(straw=gas(10, 30, min_load=0.5, start_cost_eur=500), eb=electric())
    plan = by_rules(site, [0] * hours + [90] * 4, 10, states={"straw": running(10)})
    check(heat(plan, "straw"), [made_mw] * hours + [10] * 4)


def test_a_unit_is_not_started_where_another_does_the_whole_run_for_less():
    # 240 MWh cost 1000 + 28 * 240 = 7720 from the one, and 400 + 30 * 240 = 7600 from the other.
    big, small = (
        gas(10, eur_mwh, min_load=0.2, start_cost_eur=eur) for eur_mwh, eur in ((28, 1000), (30, 400))
    )
    plan = by_rules(make_site(gas=gas(), big=big, small=small), [0] * 24, 10)
    check(heat(plan, "small"), 10)
    check(plan.cost_eur, 7600)


def test_a_unit_that_cannot_restart_at_once_stays_on_for_an_error_of_the_load():
    site = make_site(straw=gas(10, 30, min_load=0.3, min_down="6h"), eb=electric())
    check(heat(by_rules(site, [0], 9.5, states={"straw": running(5)}), "straw"), 3)
    check(heat(by_rules(site, [0], 8, states={"straw": running(5)}), "straw"), 0)


def test_chp_runs_only_in_the_hours_in_which_it_beats_the_boiler():
    # Its heat costs 60 less half the price.
    site = make_site(chp=chp(fuel_eur_mwh=40, min_load=0.4), gas=gas())
    check(heat(by_rules(site, [10, 30, 19, 21], 8), "chp"), [0, 8, 0, 8])


def test_it_condenses_when_the_electricity_alone_pays():
    # At full fire it burns 300 EUR an hour for 7 MW, which pays above 42.86 EUR/MWh.
    plan = by_rules(make_site(chp=chp(condensing_power_mw=7, min_load=0.4), gas=gas()), [42, 44], 5)
    check(heat(plan, "chp"), 5)
    check(plan.assets["chp"]["condenser_mw"], [0, 5])


def test_a_slow_unit_is_lit_ahead_and_gives_heat_in_the_closed_loop():
    site = make_site(chp=chp(fuel_eur_mwh=40, min_load=0.4, start_time="3h", start_cost_eur=100), gas=gas())
    price = [0] * 5 + [80] * 3 + [0] * 28
    check(by_rules(site, price[:10], 8).assets["chp"]["running"], [0, 0, 1, 1, 1, 1, 1, 1, 0, 0])
    simulation = Simulation(site, make_data(price, 8), T0, T0 + 10 * 3600, perfect_foresight=True)
    run_closed_loop(simulation, "rules")
    check(simulation.record().cost_eur, 7 * 8 * 50 + 100 + 3 * 8 * 20, 1e-3)


def test_a_store_is_filled_through_a_link_and_no_unit_starts_for_what_the_link_brings():
    site = make_site(
        tables={"networks": {"north": {"load_share": 0.5}, "south": {"load_share": 0.5}}},
        n=gas(min_load=0.02, start_cost_eur=500, network="north"),
        eb=electric(30, network="south"),
        tank=store(4, initial_mwh=0, network="north"),
        link={"kind": "heat_link", "network": "north", "source": "south", "heat_mw": 20},
    )
    plan = by_rules(site, [10, 40], 8)
    check([heat(plan, name) for name in ("link", "tank", "n")], [[8, 0], [-4, 4], [0, 0]])


def test_a_past_window_hides_each_price_until_it_was_published():
    # Tomorrow's prices come at 12:00 UTC. At 1 MW the store would need every hour to fill for them.
    site = tank_site(100, power_mw=1).with_control(horizon_s=48 * 3600)
    calm, dear = (make_window(make_snapshot(site, [20] * 23 + [later] * 25, 5)) for later in (20, 45))
    check(heat(plan_by_rules("", dear), "tank")[:23], -1)
    seen = [heat(plan_by_rules("", window, recorded=True), "tank") for window in (calm, dear)]
    check([mw[:12] for mw in seen], 0)
    check(seen[1][12:23], -1)


@pytest.mark.parametrize("steps", [1, None])
@pytest.mark.parametrize("state", [running(10), stopped()])
@pytest.mark.parametrize(("price", "made_mw"), [(0, 0), (90, 6)])
def test_one_step_is_planned_as_the_first_of_many(steps, state, price, made_mw):
    # Stored heat is worth nothing, since free hours follow, but the store gives only 2 of the 8 MW.
    straw = gas(10, 30, min_load=0.5, start_cost_eur=300)
    site = make_site(straw=straw, eb=electric(20), tank=store(20, 2, initial_mwh=20))
    window = make_window(make_snapshot(site, [price] * 4 + [0] * 30, 8, states={"straw": state}))
    check(heat(plan_by_rules("", window, steps), "straw")[0], made_mw)


def test_a_journal_keeps_the_rule_that_it_was_written_under():
    site = make_site(gas=gas())
    assert decode_site(encode_site(site)).control.chp_rule == "economic"
    earlier = '{"name": "old", "assets": {"gas": {"kind": "fuel_boiler", "heat_mw": 1, "fuel_eur_mwh": 1}}}'
    assert decode_site(earlier).control.chp_rule == "priority"


def test_beyond_a_record_its_last_day_repeats_and_prices_are_the_usual_ones():
    # Three days cost 10, 20 and 60. The last hour of the record is the 72nd.
    site = tank_site().with_control(horizon_s=72 * 3600)
    window = make_window(make_snapshot(site, [10] * 24 + [20] * 24 + [60] * 24, [5] * 48 + [7] * 24))
    known, _ = as_known(window, 70, window.snapshot.states)
    check(known.series["heat_load_mw"], [7] * 72)
    check(known.series["price_eur_mwh"], [60] * 2 + [30] * 70)
