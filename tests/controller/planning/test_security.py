"""How long heat is safe. Unless a test says otherwise, gas alone carries a load of 30 MW."""

from dataclasses import replace

import pytest

from heatpilot.controller.planning.security import HeatSecurity, heat_security
from heatpilot.model.cycle import Cycle, DispatchInputs
from heatpilot.model.limits import Timing
from heatpilot.model.orders import Directive, Signed
from heatpilot.model.snapshot import AssetState, initial_states
from heatpilot.model.time import HOUR_S
from tests.support.planning import TRIPPED, level, make_plan, running, stopped
from tests.support.sites import T0, chp, electric, gas, make_site, pump, store


def security(site, *, plan=None, standing=(), measured=None, **states):
    states = {**initial_states(site, T0), "gas": running(30), **states}
    measured = {"heat_load_mw": 30.0} if measured is None else measured
    inputs = DispatchInputs(site, T0, Timing.of(site.control), states, measured, site.rated)
    return heat_security(Cycle(inputs, None, {}, {}, {}, {}, (), {}, True), plan, standing)


def safe_h(site, **known):
    return pytest.approx(security(site, **known)["main"].safe_h, abs=1e-4)


def directive(asset, from_h, to_h, value=None):
    kind = "outage" if value is None else "override"
    return Directive(1, kind, asset, T0 + from_h * HOUR_S, T0 + to_h * HOUR_S, value or 0.0, Signed("a", "b"))


def test_a_lone_boiler_is_not_safe_and_a_spare_one_is_throughout():
    assert security(make_site(gas=gas())) == {"main": HeatSecurity("gas", 30, 0, 24)}
    assert security(make_site(gas=gas(), oil=gas(30)))["main"].throughout


@pytest.mark.parametrize(("power_mw", "expected_h"), [(20, 2), (19, 0)])
def test_a_store_needs_the_power_and_lasts_to_its_minimum(power_mw, expected_h):
    site = make_site(gas=gas(), eb=electric(), tank=store(power_mw=power_mw, min_mwh=10, reserve_mwh=30))
    assert safe_h(site) == expected_h


def test_stores_share_the_gap():
    # 30 MW take both, the small one at 10 MW at least. Its 10 MWh last an hour.
    site = make_site(gas=gas(), big=store(power_mw=20), small=store(20, 20))
    assert safe_h(site) == 1
    assert safe_h(make_site(gas=gas(), big=store(power_mw=30), small=store(20, 20))) == 2


@pytest.mark.parametrize(
    ("keys", "state", "expected_h"),
    [
        ({"start_time": "29min"}, stopped(), 24),
        ({"start_time": "31min"}, stopped(), 0.5),
        ({"start_time": "1h"}, running(0, for_h=0.6), 24),
        ({"start_time": "1min"}, replace(stopped(), start_delay_s=1900), 0.5),
        ({"min_down": "1h"}, stopped(for_h=0.6), 24),
        ({"min_down": "1h"}, stopped(for_h=0.4), 0.5),
        ({}, replace(stopped(), capacity_mw=25), 3),
        ({}, TRIPPED, 0.5),
        ({"ramp_mw_per_min": 1}, stopped(), 24),  # the ramp takes 7.5 MWh
    ],
)
def test_the_store_bridges_half_an_hour_until_a_spare_boiler_is_there(keys, state, expected_h):
    site = make_site(gas=gas(), oil=gas(30, **keys), tank=store(30, 30))
    assert safe_h(site, oil=state) == expected_h


@pytest.mark.parametrize(("ramp", "expected_h"), [(20, 24), (19, 0)])
def test_a_running_unit_has_a_minute_to_take_over(ramp, expected_h):
    site = make_site(gas=gas(), oil=gas(30, ramp_mw_per_min=ramp))
    assert safe_h(site, gas=running(20), oil=running(10)) == expected_h


def test_outages_and_overrides_count_from_when_they_begin():
    site = make_site(gas=gas(), oil=gas(30), tank=store(30, 30))
    assert safe_h(site, standing=[directive("oil", 3, 9)], tank=level(30)) == 4
    assert safe_h(site, standing=[directive("oil", 0, 9, 25)]) == 3
    assert safe_h(site, standing=[directive("oil", 0, 0.4)]) == 24
    assert safe_h(site, standing=[directive("oil", 0, 1), directive("tank", 0, 1)]) == 0


def test_the_import_limit_goes_to_the_heat_pump_first():
    # 5 MW give 10 from the pump, and 10 are left for the boiler. The store's 50 MWh give the other 10 MW.
    site = make_site(None, {"import_mw": 15}, gas=gas(), eb=electric(30), hp=pump(), tank=store())
    assert safe_h(site) == 5
    assert safe_h(site, measured={"heat_load_mw": 30.0, "grid_import_mw": 1.0}) == 0


def test_a_lost_chp_unit_takes_its_electricity_with_it():
    site = make_site(None, {"import_mw": 20}, gas=chp(30, 15), eb=electric(30), tank=store())
    assert security(site)["main"] == HeatSecurity("gas", 30, 5, 24)


def test_the_worst_loss_need_not_be_of_the_largest_output():
    site = make_site(gas=gas(), hp=pump(25))
    assert security(site, gas=running(5), hp=running(25))["main"] == HeatSecurity("gas", 5, 0, 24)


def test_the_forecast_counts_and_a_store_refills_between_peaks():
    # Oil gives 30. The store goes from 10 to 20 MWh in the first hour, to 0, to 10, and then lasts 30 min.
    site = make_site(gas=gas(), oil=gas(30), tank=store(20, 20))
    plan = make_plan(site, [0] * 5, [20, 50, 20, 50, 20])
    assert safe_h(site, plan=plan, measured={}) == 3.5
    assert safe_h(site, plan=plan, measured={"heat_load_mw": 30.0}) == 1.5


def test_a_link_brings_what_the_other_network_can_spare():
    # The town spares 45 - 30 = 15 MW, of which 12 arrive. The store gives 18 MW from 36 MWh.
    site = make_site(
        tables={"networks": {"main": {}, "town": {}}},
        gas=gas(),
        tank=store(72, 30),
        oil=gas(45, network="town"),
        link={"kind": "heat_link", "source": "town", "heat_mw": 20, "efficiency": 0.8},
    )
    found = security(site, oil=running(30))
    assert found["main"] == ("gas", 30, pytest.approx(2), 24)
    assert found["town"] == ("oil", 30, 0, 24)


def test_with_nothing_running_or_no_load_known():
    site = make_site(gas=gas())
    assert security(site, gas=AssetState(T0, {"heat_mw": 0.1}))["main"] == HeatSecurity(None, 0, 24, 24)
    assert security(site, measured={}) == {}
