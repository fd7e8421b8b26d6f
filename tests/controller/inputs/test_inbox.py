import math

import pytest
from pytest import approx

from heatpilot.controller.events import Rejected, Solve, Unreadable
from heatpilot.model.time import DAY_S, HOUR_S
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site, store


def started(site=None, **readings):
    rig = Rig(site or make_site(eb=electric(), gas=gas()))
    rig.prices([20] * 24)
    rig.cycle(5, eb=5, gas=0, **readings)
    return rig


def with_tank(**readings):
    return started(make_site(eb=electric(), gas=gas(), tank=store()), **readings)


def faults(refusals):
    return [refusal.fault for refusal in refusals if isinstance(refusal, Rejected)]


def in_use(rig):
    return rig.controller.last_cycle.inputs


BAD_READINGS = {
    "stale": {"age_s": HOUR_S, "heat_mw": 9},
    "retained": {"age_s": HOUR_S, "retained": True, "heat_mw": 9},
    "future": {"age_s": -HOUR_S, "heat_mw": 9},
    "implausible": {"heat_mw": 6553.5},
    "incomplete": {"power_mw": 9},
    "duplicate": {"age_s": 10, "heat_mw": 5},
    "out_of_order": {"age_s": 15, "heat_mw": 9},
}


@pytest.mark.parametrize("fault", BAD_READINGS)
def test_a_bad_reading_is_told_apart_and_not_used(fault):
    rig = started()
    rig.now_s += 10
    (refusal,) = rig.read("eb", **BAD_READINGS[fault])
    assert (refusal.topic, refusal.fault) == ("telemetry/eb", fault)
    assert fault.replace("_", " ") in refusal.reason
    rig.cycle()
    assert (in_use(rig).states["eb"].time_s, in_use(rig).states["eb"].values) == (T0, {"heat_mw": 5})
    assert rig.read("eb", heat_mw=6) == []


@pytest.mark.parametrize("fault", ["stale", "retained", "future", "implausible", "incomplete"])
def test_a_bad_sensor_degrades_its_own_asset_until_it_recovers(fault):
    rig = started()
    rig.now_s += 130
    rig.read("eb", **BAD_READINGS[fault])
    assert rig.cycle(5, gas=0).keys() == {"gas"}
    assert [alarm.subject for alarm in rig.controller.alarms] == ["eb"]
    assert f"({fault})" in rig.reasons
    rig.now_s += 10
    assert rig.cycle(5, eb=0, gas=5) == approx({"eb": 5, "gas": 0})
    assert rig.controller.status.state == "running"


@pytest.mark.parametrize("value", [math.nan, math.inf, -1, 1e9])
def test_an_implausible_load_spoils_only_itself(value):
    rig = started()
    rig.now_s += 10
    assert faults(rig.read("site", heat_load_mw=value, outdoor_c=-3)) == ["implausible"]
    rig.cycle()
    assert in_use(rig).measured == {"heat_load_mw": 5, "outdoor_c": -3}


def test_a_fresh_retained_reading_is_used():
    rig = started()
    rig.now_s += 10
    assert rig.read("eb", heat_mw=7, retained=True) == []
    rig.cycle()
    assert in_use(rig).states["eb"].values == {"heat_mw": 7}


def test_an_unreadable_or_misaddressed_message_is_refused_and_counted():
    rig = started()
    assert faults(rig.send(Unreadable("telemetry/eb", "time is missing"))) == ["unreadable"]
    (refusal,) = rig.read("gass", heat_mw=1)
    assert "gas" in refusal.reason and rig.controller.counts.rejected == 2


def test_a_stuck_supply_temperature_is_refused_past_its_limit():
    rig = started(make_site(tables={"frozen_after": {"supply_c": "10min"}}, eb=electric(), gas=gas()))
    refused = []
    for minute in range(12):
        rig.now_s = T0 + 1 + 60 * minute
        refused.append(faults(rig.read("site", supply_c=85.0, heat_load_mw=5)))
    assert refused == [[]] * 11 + [["frozen"]]
    assert rig.cycle(eb=5, gas=0) == approx({"eb": 5, "gas": 0})
    assert "supply_c" not in in_use(rig).measured and "supply_c (frozen)" in rig.reasons
    rig.now_s += 10
    rig.read("site", supply_c=85.1)
    rig.cycle()
    assert rig.controller.status.state == "running"


def test_a_level_that_stands_still_while_heat_flows_is_frozen():
    tank = {"heat_mw": 9, "level_mwh": 50}
    rig = with_tank(tank={"heat_mw": 9, "level_mwh": 50.0025})
    rig.now_s += 1
    rig.read("tank", **tank)
    commanded = []
    for minute in range(1, 16):
        rig.now_s = T0 + 60 * minute
        commanded.append("tank" in rig.cycle(14, eb=5, gas=0, tank=tank))
    assert commanded == [True] * 13 + [False] * 2  # 2 % of 100 MWh takes 13.3 minutes at 9 MW
    assert rig.setpoints.keys() == {"eb", "gas"} and "level_mwh (frozen)" in rig.reasons


def test_a_level_of_6553_percent_is_neither_used_nor_clipped_nor_zeroed():
    rig = with_tank(tank={"level_mwh": 2})
    levels = []
    for level_mwh in (6553.5, 2):
        rig.now_s += 10
        rig.cycle(5, tank={"level_mwh": level_mwh})
        levels.append(in_use(rig).states["tank"].values["level_mwh"])
    assert levels == [2, 2] and faults(rig.effects) == ["implausible"]
    assert rig.controller.status.state == "running"


def test_a_store_whose_level_has_not_arrived_stays_on_local_control():
    rig = with_tank()
    assert rig.setpoints.keys() == {"eb", "gas"}
    assert "tank: no trusted level_mwh" in rig.reasons
    assert "tank" not in rig.seen(Solve)[0].snapshot.states
    assert rig.controller.plan.assets["tank"]["heat_mw"] == approx([0] * 24)


def test_a_silent_grid_meter_releases_the_assets_that_depend_on_it():
    rig = started(make_site(electricity={"import_mw": 8}, eb=electric(), gas=gas()))
    rig.now_s += 1
    rig.read("site", grid_import_mw=5)
    rig.now_s += 120
    assert rig.cycle(5, eb=5, gas=0).keys() == {"eb", "gas"}
    rig.now_s += 1
    assert rig.cycle(5, eb=5, gas=0).keys() == {"gas"}
    assert "grid_import_mw (stale)" in rig.reasons
    rig.now_s += 1
    rig.read("site", grid_import_mw=5)
    assert rig.cycle().keys() == {"eb", "gas"} and rig.controller.status.state == "running"


def test_senders_that_share_the_site_topic_do_not_refuse_each_other():
    rig = started()
    rig.now_s += 20
    rig.read("site", heat_load_mw=6)
    assert rig.read("site", age_s=5, outdoor_c=-3) == []
    assert faults(rig.read("site", age_s=2, heat_load_mw=9)) == ["out_of_order"]
    rig.read("site", supply_c=80)
    assert faults(rig.read("site", heat_load_mw=6)) == ["duplicate"]
    rig.cycle()
    assert in_use(rig).measured == {"heat_load_mw": 6, "outdoor_c": -3, "supply_c": 80}


def test_a_day_of_null_prices_is_not_free_and_real_ones_are_taken_up():
    rig = Rig(make_site({"horizon": "48h"}, eb=electric(), gas=gas()))
    rig.prices([90] * 24)
    rig.prices([math.nan] * 24, start_s=T0 + DAY_S)
    rig.cycle(5, eb=0, gas=5)
    assert rig.controller.plan.assets["eb"]["heat_mw"] == approx([0] * 48)
    assert rig.controller.plan.estimated_from_s["price_eur_mwh"] == T0 + DAY_S
    rig.now_s += 20
    rig.prices([10] * 24, start_s=T0 + DAY_S)
    rig.cycle(5)
    assert rig.controller.plan.assets["eb"]["heat_mw"] == approx([0] * 24 + [5] * 24)
    assert "price_eur_mwh" not in rig.controller.plan.estimated_from_s


def test_with_only_null_prices_it_waits():
    rig = Rig(make_site(eb=electric(), gas=gas()))
    rig.prices([math.nan] * 24)
    assert rig.cycle(5, eb=0, gas=5) == {}
    assert "waiting for price_eur_mwh" in rig.reasons


def test_prices_around_zero_are_used_as_given():
    rig = started(make_site({"horizon": "5h"}, eb=electric(), gas=gas()))
    rig.now_s += 10
    rig.prices([0.00, -0.01, 0], start_s=T0 + HOUR_S)
    rig.cycle()
    assert list(rig.controller.plan.series["price_eur_mwh"]) == [20, 0, -0.01, 0, 20]


@pytest.mark.parametrize(
    ("values", "issued_s", "fault"), [([90, 99999], T0, "implausible"), ([90], T0 + HOUR_S, "future")]
)
def test_a_bad_series_changes_no_price(values, issued_s, fault):
    rig = started()
    rig.now_s += 10
    assert faults(rig.prices(values, issued_s=issued_s)) == [fault]
    assert rig.cycle(5) == approx({"eb": 5, "gas": 0})
