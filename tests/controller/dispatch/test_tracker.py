from pytest import approx

from tests.support.rig import Rig
from tests.support.sites import chp, curve, electric, gas, make_site, pump, store

TANK = {"heat_mw": 0, "level_mwh": 50}


def planned(site, load, price=20, **assets):
    """A rig ten seconds after its first plan."""
    rig = Rig(site)
    rig.prices([price] * 24)
    rig.first = rig.cycle(load, **assets)
    rig.now_s += 10
    return rig


def test_more_load_goes_to_the_cheapest_running_producer_first():
    rig = planned(make_site(hp=pump(), eb=electric(), gas=gas()), 12, hp=0, eb=0, gas=0)
    assert rig.first == approx({"hp": 10, "eb": 2, "gas": 0})
    assert rig.cycle(25) == approx({"hp": 10, "eb": 10, "gas": 5})
    assert rig.controller.counts.plans == 1


def test_less_load_comes_off_the_dearest_first():
    rig = planned(make_site(hp=pump(), eb=electric(), gas=gas()), 25, hp=0, eb=0, gas=0)
    assert rig.cycle(14) == approx({"hp": 10, "eb": 4, "gas": 0})


def test_the_store_acts_after_running_producers_and_before_a_start():
    site = make_site(hp=pump(), gas=gas(min_load=0.2), tank=store(end_mwh=50))
    rig = planned(site, 8, hp=0, gas=0, tank=TANK)
    assert rig.cycle(9) == approx({"hp": 9, "gas": 0, "tank": 0})
    assert rig.cycle(17) == approx({"hp": 10, "gas": 0, "tank": 7})
    # 22 MW is 2 more than pump and store have. Gas starts at 20 MW, so the pump backs off.
    assert sum(rig.cycle(22).values()) == approx(22)
    assert rig.cycle(22)["gas"] == approx(20)


def test_the_store_acts_before_a_boiler_that_the_plan_leaves_cold():
    rig = planned(make_site(hp=pump(), gas=gas(), tank=store(end_mwh=50)), 8, hp=0, gas=0, tank=TANK)
    assert rig.cycle(17) == approx({"hp": 10, "gas": 0, "tank": 7})
    assert rig.cycle(22) == approx({"hp": 10, "gas": 2, "tank": 10})


def test_the_reserve_is_used_only_when_nothing_can_start():
    site = make_site(hp=pump(), gas=gas(20, min_load=0.25), tank=store(reserve_mwh=50, end_mwh=50))
    rig = planned(site, 8, hp=0, gas=0, tank=TANK)
    assert rig.cycle(16) == approx({"hp": 10, "gas": 6, "tank": 0})
    assert rig.cycle(33) == approx({"hp": 10, "gas": 20, "tank": 3})


def test_a_surplus_charges_the_store_before_a_unit_stops():
    site = make_site(hp=pump(20, min_load=0.75), gas=gas(), tank=store(end_mwh=50))
    rig = planned(site, 16, hp=16, gas=0, tank=TANK)
    assert rig.cycle(9) == approx({"hp": 15, "gas": 0, "tank": -6})
    assert rig.cycle(2)["hp"] == 0


def test_the_import_limit_sends_the_error_to_fuel():
    site = make_site(electricity={"import_mw": 6}, eb=electric(), gas=gas())
    rig = planned(site, 5, eb=0, gas=0)
    assert rig.cycle(9) == approx({"eb": 6, "gas": 3})
    assert rig.controller.counts.guard_actions == 0


def test_when_the_wind_drops_the_boiler_backs_off_within_the_import_limit():
    wind = {"kind": "wind", "capacity_mw": 10, "series": "wind_mw"}
    rig = Rig(make_site(electricity={"import_mw": 2}, eb=electric(), gas=gas(), wind=wind))
    rig.prices([20] * 24)
    rig.series("wind_mw", [8] * 24)
    assert rig.cycle(10, eb=0, gas=0, wind={"electricity_mw": -8})["eb"] == approx(10)
    rig.now_s += 10
    assert rig.cycle(10, wind={"electricity_mw": -3}) == approx({"eb": 5, "gas": 5, "wind": 10})


def test_control_is_taken_over_at_the_measured_output():
    rig = planned(make_site(eb=electric(ramp_mw_per_min=6), gas=gas()), 10, eb=2, gas=8)
    assert rig.first == approx({"eb": 3, "gas": 7.5})  # 6 MW a minute for 10 s, at a mean of 2.5
    assert rig.controller.counts.guard_actions == 0


def test_a_tripped_unit_gets_no_setpoint_and_the_others_cover():
    rig = planned(make_site(hp=pump(), gas=gas()), 12, hp=0, gas=0)
    rig.solver = None
    rig.read("hp", available=False)
    assert rig.cycle(12) == approx({"gas": 12})


def test_a_biased_sensor_does_not_drag_a_ramping_unit_along():
    rig = planned(make_site(eb=electric(ramp_mw_per_min=0.6), gas=gas()), 6, eb=6, gas=0)
    assert rig.cycle(6, eb=6.9)["eb"] == approx(6)


def test_a_share_of_the_import_limit_changes_hands_only_once_older_setpoints_have_expired():
    rig = Rig(make_site(electricity={"import_mw": 10}, hp=pump(), eb=electric(), gas=gas()))
    rig.prices([20] * 24)
    rig.read("hp", available=False)
    assert rig.cycle(20, eb=10, gas=10)["eb"] == approx(10)
    rig.now_s += 10
    assert rig.cycle(20, hp=0, eb=10, gas=10) == approx({"hp": 0, "eb": 5, "gas": 15})
    rig.now_s += 110
    assert rig.cycle(20, hp=0, eb=5, gas=15) == approx({"hp": 10, "eb": 5, "gas": 5})


def test_a_start_that_no_reading_confirms_yet_is_not_taken_back():
    rig = planned(make_site(hp=pump(min_load=0.5, min_up="1h"), gas=gas()), 8, hp=0, gas=8)
    assert rig.cycle(1, hp=0)["hp"] == approx(5)


def test_a_start_stays_unconfirmed_through_a_silence():
    rig = planned(make_site(hp=pump(min_load=0.5, min_up="1h"), gas=gas()), 8, hp=0, gas=8)
    rig.now_s += 130
    assert "hp" not in rig.cycle(1, gas=1)
    rig.read("hp", age_s=115, heat_mw=0)
    assert rig.cycle(1, gas=1)["hp"] == approx(5)


def test_a_condenser_gives_way_before_heat_is_unmet_or_dumped():
    site = make_site(chp=chp(condensing_power_mw=7, min_load=0.4), gas=gas(2))
    rig = planned(site, 4, price=100, chp={"heat_mw": 0, "gross_heat_mw": 0}, gas=0)
    assert rig.setpoints["chp"].values == approx({"gross_heat_mw": 10, "condenser_mw": 6})
    assert rig.cycle(9) == approx({"chp": 10, "gas": 2})
    assert rig.setpoints["chp"].values["condenser_mw"] == approx(3)
    rig.cycle(0)
    assert rig.setpoints["chp"].values == approx({"gross_heat_mw": 6, "condenser_mw": 6})
    assert rig.controller.counts.guard_actions == 0


def test_others_cover_while_a_slow_unit_starts_and_no_error_of_the_load_stops_it():
    rig = planned(make_site(chp=chp(min_load=0.4, start_time="2h"), gas=gas()), 8, chp=0, gas=0)
    assert rig.first == approx({"chp": 4, "gas": 8})
    assert rig.cycle(1, chp={"heat_mw": 4, "running": 1, "in_state_s": 9000}) == approx({"chp": 4, "gas": 0})


def test_a_measured_supply_temperature_outranks_the_curve():
    site = make_site(tables=curve(80), gas=gas(), tank=store(top_c=90, end_mwh=0))
    rig = planned(site, 1, gas=0, tank=TANK)
    assert rig.first["tank"] == approx(1)
    rig.read("site", supply_c=91)
    assert rig.cycle(1) == approx({"gas": 1, "tank": 0})
