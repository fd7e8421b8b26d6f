"""The supply temperature under the guard, the tracker, operators and restarts."""

import pytest
from pytest import approx

from heatpilot.controller.core import Controller
from heatpilot.controller.dispatch.guard import guard
from heatpilot.model.conditions import derive
from heatpilot.model.cycle import DispatchInputs
from heatpilot.model.limits import Timing
from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S
from tests.support.networks import pipes
from tests.support.rig import Rig
from tests.support.sites import T0, curve, electric, gas, make_site


@pytest.mark.parametrize(
    ("outdoor_c", "measured_c", "wanted_c", "sent_c"),
    [(0, 95, 99, 95), (0, 80, 70, 80), (-30, 120, 124, 120), (0, 85, 90, 85.1), (0, 99, 80, 98.9)],
)
def test_the_guard_holds_range_and_ramp_and_the_ramp_wins(outdoor_c, measured_c, wanted_c, sent_c):
    site = make_site(tables=curve(), net=pipes(36))
    states = {"net": AssetState(T0, {"supply_c": measured_c})}
    actuators = {"net": site.assets["net"].actuators(derive(site, {"outdoor_c": outdoor_c}, T0))}
    inputs = DispatchInputs(site, T0, Timing.of(site.control), states, {}, actuators)
    assert guard({"net": {"supply_c": wanted_c}}, inputs)[0]["net"]["supply_c"] == approx(sent_c)


def started(prices, net=None, tables=None):
    net = net or pipes(10_000)
    rig = Rig(make_site(tables=tables or curve(70), eb=electric(2100), gas=gas(100), net=net))
    rig.prices(prices)
    return rig


def cycle(rig, supply_c, load=1400):
    rig.now_s += 10
    told = {name: setpoint.values for name, setpoint in rig.setpoints.items()}
    return rig.cycle(load, eb=told.get("eb", 0), gas=told.get("gas", 0), net={"supply_c": supply_c})


def direct(rig, kind, value=0.0):
    rig.send(AddDirective(Signed("shift lead", "test"), kind, "net", None, T0 + 9 * HOUR_S, value))


CHEAP_FIRST = [0] + [300] * 23


def test_producers_cover_the_raise_and_it_gives_way_to_the_load():
    """1400 MW over 35 K is a flow of 40 MW/K; 2100 MW is one of 60 MW/K, with 100 MW to spare."""
    rig = started(CHEAP_FIRST)
    assert cycle(rig, 70) == approx({"net": 85, "eb": 2000, "gas": 0})
    assert cycle(rig, 70, load=2100) == approx({"net": 70 + 100 / 60, "eb": 2100, "gas": 100})


def test_an_override_sets_the_supply_and_an_outage_rests_on_the_curve():
    rig = started([50] * 24)
    direct(rig, "override", 75)
    sent = cycle(rig, 70)
    assert (sent["net"], sent["eb"] + sent["gas"]) == approx((75, 1600))
    rig = started(CHEAP_FIRST)
    direct(rig, "outage")
    assert cycle(rig, 70)["net"] == approx(70)


def test_milder_weather_than_forecast_is_no_order_to_raise():
    rig = started([50] * 24, tables=curve())
    rig.read("site", outdoor_c=0)
    assert cycle(rig, 80)["net"] == approx(80)
    rig.read("site", outdoor_c=4)
    assert cycle(rig, 80)["net"] == approx(76)


def test_the_estimated_level_survives_a_restart():
    rig = started([50] * 24)
    for _ in range(91):
        cycle(rig, 80)
    site = rig.controller.site
    rig = Rig(site, rig.now_s, Controller(site, 2, checkpoint=rig.controller.checkpoint()))
    cycle(rig, 80)
    values = rig.controller.checkpoint().states["net"].values
    assert (values["heat_mw"], values["level_mwh"]) == approx((-400, 400 * 910 / 3600))


def test_a_reading_that_jumps_leaves_it_on_local_control_until_it_makes_sense():
    rig = started(CHEAP_FIRST, pipes(10))
    assert ["net" in cycle(rig, supply_c) for supply_c in (70, 81, 81, 70)] == [True, False, False, True]


@pytest.mark.parametrize(("offset_k", "prices", "end_c"), [(2, [50] * 24, 70), (-0.5, CHEAP_FIRST, 73)])
def test_a_sensors_offset_neither_drags_nor_blocks_the_supply(offset_k, prices, end_c):
    rig, supply_c = started(prices, pipes(36)), 70
    for _ in range(35):
        supply_c = cycle(rig, supply_c + offset_k)["net"]
    assert supply_c == approx(end_c, abs=0.01)
