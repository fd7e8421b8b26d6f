from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from heatpilot.adapters.sitefile.reader import site_from_tables
from heatpilot.controller.core import Controller
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.tanks import METER, OFF, ON, RELAY, SMART, THERMOSTAT
from heatpilot.model.site.flaws import Flaws
from heatpilot.model.time import parse_time
from heatpilot.simulators.rough import flaws_of
from heatpilot.simulators.scenarios.bench import prepare
from heatpilot.simulators.scenarios.trace import under_control
from heatpilot.simulators.tanks.flaws import inlet_c
from heatpilot.simulators.twins.base import Tick
from heatpilot.simulators.twins.water_heaters import NIGHT_RATE_HOURS, WaterHeatersTwin
from tests.simulators.test_water_heaters import KWH_PER_K, make_twin, run, tell
from tests.support.sites import T0
from tests.support.tank_fleets import fleet_site

STILL = {"draw_l_per_day": 0.0, "loss_w_per_k": 0.0, "max_c": 75}


def one_of_each(start_c, **keys):
    site = fleet_site(3, **STILL | keys)
    fleet = site.assets["homes"]
    fleet = fleet.with_roster(replace(fleet.roster, equipment=np.int8([SMART, RELAY, METER])))
    twin = WaterHeatersTwin("homes", fleet, site)
    twin.layers.water_c[:] = start_c
    return twin


@pytest.mark.parametrize(
    ("start_c", "state", "rises_k"),
    [
        (64.0, ON, [11, 0, 0]),
        (73.5, ON, [0, 0, 0]),
        (64.0, THERMOSTAT, [0, 0, 0]),
        (60.0, ON, [15, 7.5, 7.5]),
        (60.0, OFF, [0, 0, 7.5]),
    ],
)
def test_only_a_smart_tank_can_be_told_to_heat_and_no_command_reaches_a_meter(start_c, state, rises_k):
    twin = one_of_each(start_c)
    tell(twin, state, 0, 1e5)
    run(twin, 0, 7200)
    figures = twin.households()
    assert figures.total("energy_kwh") == approx(np.array(rises_k) * KWH_PER_K)
    assert figures.total("blocked_h") == approx([2 * (state == OFF)] * 2 + [0])


def test_a_raised_setpoint_ends_with_its_command():
    twin = make_twin(start_c=68.0, **STILL)
    tell(twin, ON, 0, 420)
    assert run(twin, 0, 3600) == approx(3 * 420 / 3600)


def test_a_raised_tank_loses_more_and_its_water_is_mixed_down():
    layers = make_twin(start_c=75.0).layers
    layers.stand(0.1)
    assert (70 * KWH_PER_K - layers.heat_kwh) / 0.1 == approx(1.05 * 55 / 1000, rel=1e-3)
    assert layers.draw(np.array([0]), np.array([69 * KWH_PER_K]), 40.0) == 0  # a tank at 67.5 °C holds 62.5


def test_a_relay_tells_no_temperature_without_a_probe_and_a_meter_tells_nothing():
    (batch,) = one_of_each(64.0).reports(T0)
    assert batch.ids == ("t0", "t1") and batch.temperature_c == approx([64, np.nan], nan_ok=True)
    homes = {"kind": "water_heaters", "relays": [{"preset": "shelly", "ids": ["a"]}]}
    site = site_from_tables({"name": "x", "assets": {"homes": homes}})
    assert WaterHeatersTwin("homes", site.assets["homes"], site).reports(T0)[0].temperature_c > 60


def test_a_tank_without_a_thermometer_is_kept_to_the_cycle_and_still_counts_as_lukewarm():
    twin = make_twin(start_c=48.0, equipment="relay", disinfect_every="1d", **STILL)
    tell(twin, OFF, 0, 1e6)
    run(twin, 0, 23 * 3600)
    assert (twin.counted["hygiene_breaches"], twin.counted["lukewarm_tank_h"]) == approx((0, 23))
    run(twin, 23 * 3600, 7200)
    assert twin.households().total("hygiene_breaches") == 1


@pytest.mark.parametrize("day", ["2026-01-05T00:00+02:00", "2026-07-06T00:00+03:00"])
def test_the_night_rate_timer_follows_the_local_clock(day):
    twin, heated = make_twin(start_c=5.0, power_kw=0.1, **STILL), []
    twin.timer_hours = NIGHT_RATE_HOURS
    midnight_s = parse_time(day)
    for hour in range(24):
        twin.begin(Tick(midnight_s + 3600 * hour, 3600, {"price_eur_mwh": 10.0 * hour}), None)
        heated += [hour] * (twin.electricity_mw > 0)
    assert heated == [0, 1, 2, 3, 4, 5, 6, 22, 23]
    yearly = twin.households().summary()["smart"]
    assert (yearly["blocked_h"], yearly["spot_eur"]) == approx((365 * 15, 365 * 1e-4 * 660))


def test_broken_relays_and_sensors():
    twin = make_twin(20, **STILL)
    twin.roughen(Flaws(welded_relays=0.25, frozen_sensors=0.1))
    twin.layers.water_c[:] = 50.0
    twin.reports(T0)
    tell(twin, OFF, 0, 7200)
    assert run(twin, 0, 7200) == approx(5 * 17.5 * KWH_PER_K)
    twin.faults.strike({"open relay": 1.0})
    assert run(twin, 7200, 3600) == 0
    twin.layers.water_c[:] = 60.0
    twin.faults.strike({"biased sensor": 1.0}, 0.1)
    assert sorted(twin.reports(T0)[0].temperature_c) == approx([50] * 2 + [66] * 18)


def test_on_a_rough_plant_the_true_tank_is_not_the_listed_one():
    twin = make_twin(2000, equipment="relay", **STILL)
    twin.roughen(flaws_of(fleet_site(1), "rough").of("homes"))
    twin.layers.water_c[:] = 20.0
    run(twin, 0, 300)
    clipped = 0.96  # the deviation of a normal variable that is cut off at two
    assert twin.reports(T0)[0].power_kw.std() == approx(3 * 2 * 0.03 * clipped, rel=0.05)
    run(twin, 300, 10 * 3600)
    assert (twin.layers.top_c.mean(), twin.layers.top_c.std()) == approx((67.5, 2 * clipped), abs=0.15)
    inlets_c = [inlet_c(twin.asset, twin.flaws, parse_time(day)) for day in ("2026-03-01", "2026-09-01")]
    assert inlets_c == approx([1, 9], abs=0.01)


def test_colder_mains_water_takes_more_heat_and_energy_is_conserved():
    twin, usual = (make_twin(20, loss_w_per_k=0.0) for _ in range(2))
    twin.roughen(Flaws(cold_swing_k=4.0))
    for each in (twin, usual):
        each.begin(Tick(parse_time("2026-03-01"), 86_400, {}), None)
    assert twin.heat_mw + twin.unmet_mw == approx((usual.heat_mw + usual.unmet_mw) * 54 / 50, rel=1e-4)
    figures = twin.households()
    assert (figures.total("energy_kwh") - figures.total("stored_kwh")).sum() == approx(24_000 * twin.heat_mw)


SCENARIO = """site = "site.toml"
duration = "5min"
[[event]]
kind = "welded relay"
asset = "{asset}"
share = 0.3
at = "1min"
for = "1h"
[[expect]]
that = "no limit violated"
"""


def test_a_scenario_strikes_a_share_of_a_fleet(tmp_path):
    assets = '[assets.homes]\nkind = "water_heaters"\ncount = 10\n[assets.pv]\nkind = "pv"\ncapacity_mw = 1\n'
    (tmp_path / "site.toml").write_text('name = "x"\n[control]\nhorizon = "6h"\n' + assets)
    (path := tmp_path / "welded.toml").write_text(SCENARIO.format(asset="homes"))
    trace = under_control(prepare([path])[0], Controller)
    assert trace.simulation.plant.twins["homes"].faults.welded.sum() == 3
    path.write_text(SCENARIO.format(asset="pv"))
    with pytest.raises(InputError, match=r"line 5.*pv has no tanks"):
        prepare([path])
