"""Each flaw of a twin against a hand calculation, the judges' allowances, and the draw."""

import math

import pytest
from pytest import approx

from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.site.flaws import Flaws, PlantFlaws
from heatpilot.simulators.plant import Plant
from heatpilot.simulators.rough import flaws_of
from heatpilot.simulators.twins.base import Tick
from tests.support.needs import ROOT
from tests.support.sites import chp, electric, gas, make_site, store

TICKS_S = [1, 10, 900, 3600]
CONDITIONS = {"heat_load_mw": 50.0, "price_eur_mwh": 20.0}


class Bench:
    """One unit beside a large boiler, which balances a load of 50 MW. Time starts at zero."""

    def __init__(self, unit, tick_s=10, electricity=None, **flaws):
        site = make_site(electricity=electricity, unit=unit, gas=gas())
        self.plant = Plant(site, flaws=PlantFlaws({"unit": Flaws.model_validate(flaws)}))
        self.twin, self.tick_s, self.now_s = self.plant.twins["unit"], tick_s, 0
        self.heat_mwh = self.electricity_mwh = self.cost_eur = 0.0
        self.breaches = []

    def send(self, heat_mw, epoch=1, **keys):
        keys = {"seq": self.now_s} | keys
        until_s = self.now_s + max(120, self.tick_s)
        self.plant.receive(
            Setpoint("unit", self.now_s, until_s, "p", epoch, {"heat_mw": heat_mw}, **keys), self.now_s
        )
        return self

    def run(self, seconds, heat_mw=None):
        for _ in range(seconds // self.tick_s):
            if heat_mw is not None:
                self.send(heat_mw)
            self.outcome = self.plant.advance(Tick(self.now_s, self.tick_s, CONDITIONS))
            self.now_s += self.tick_s
            self.heat_mwh += self.twin.heat_mw * self.tick_s / 3600
            self.electricity_mwh += self.twin.electricity_mw * self.tick_s / 3600
            self.cost_eur += self.outcome.running_cost_eur["unit"]
            self.breaches += self.outcome.breaches
        return self

    @property
    def reading(self):
        return self.twin.telemetry(self.now_s, CONDITIONS)


@pytest.mark.parametrize("tick_s", TICKS_S)
@pytest.mark.parametrize("unit", [electric(efficiency=1), store(), chp()], ids=lambda unit: unit["kind"])
def test_a_lag_and_a_dead_time_each_lose_their_own_length_of_a_step(unit, tick_s):
    bench = Bench(unit, tick_s, lag="2min", dead_time="45s").run(3600, 8)
    assert bench.heat_mwh == approx(8 * (3600 - 120 - 45) / 3600, rel=1e-5)
    assert bench.run(3600, 0).heat_mwh == approx(8, rel=1e-5)  # and give it back after the stop
    assert not bench.breaches


def test_a_lag_reaches_63_percent_in_its_time_while_the_electricity_is_drawn_at_once():
    bench = Bench(electric(efficiency=1), lag="2min").run(120, 10)
    assert bench.reading["heat_mw"] == approx(10 * (1 - 1 / math.e))
    assert bench.electricity_mwh == approx(10 * 120 / 3600)


@pytest.mark.parametrize("tick_s", TICKS_S)
def test_a_start_delay_a_ramp_and_a_lag_add_up_within_any_tick(tick_s):
    # Nothing for 12 min, 2 to 8 MW in 6 min, then 8 MW; the lag keeps back a minute of 8 MW.
    unit = gas(10, 30, efficiency=1, min_load=0.2, ramp_mw_per_min=1, start_cost_eur=7)
    bench = Bench(unit, tick_s, start_delay="12min", lag="1min").run(3600, 8)
    assert bench.heat_mwh == approx((6 * 5 + 42 * 8 - 8) / 60, rel=1e-5)
    assert bench.cost_eur == approx(7 + 30 * (6 * 5 + 42 * 8) / 60)


@pytest.mark.parametrize("tick_s", [10, 3600])
def test_a_boiler_keeps_its_declared_start_time_and_counts_as_running_meanwhile(tick_s):
    bench = Bench(electric(efficiency=1, start_time="90min"), tick_s).run(3600, 8)
    assert bench.reading == {"heat_mw": 0, "running": 1, "in_state_s": 3600}
    assert bench.electricity_mwh == 0
    assert bench.run(3600, 8).heat_mwh == approx(4)


def test_a_start_that_is_taken_back_gives_nothing_and_begins_anew():
    bench = Bench(electric(), start_delay="10min").run(500, 8).run(10, 0).run(590, 8)
    assert bench.heat_mwh == 0
    assert bench.run(20, 8).reading["heat_mw"] == 8


def test_a_derated_unit_gives_what_it_can_and_the_plant_makes_up_for_it():
    bench = Bench(electric(), capacity_share=0.8).run(60, 10)
    assert (bench.twin.heat_mw, bench.plant.twins["gas"].heat_mw) == approx((8, 42))
    assert not bench.breaches


@pytest.mark.parametrize("unit", [electric(), store()], ids=lambda unit: unit["kind"])
@pytest.mark.parametrize(
    ("flaws", "late_mw"), [({"lag": "6min"}, 0.8), ({"dead_time": "9min"}, 1.2), ({}, 0)]
)
def test_of_the_heat_unmet_in_a_trip_only_what_was_ordered_counts_as_late(unit, flaws, late_mw):
    bench = Bench(unit, 3600, **flaws)
    bench.plant.twins["gas"].tripped = True
    bench.send(8, hold=True).run(3600)
    assert bench.outcome.gap_mw["main"] == approx(42 + late_mw, abs=1e-3)
    assert bench.plant.unmet_by_lag_mw(bench.outcome) == approx(late_mw, abs=1e-3)


def test_local_control_starts_a_late_unit_and_covers_for_it_meanwhile():
    bench = Bench(gas(10, 10), start_delay="10min").run(590)
    assert (bench.heat_mwh, bench.outcome.gap_mw["main"]) == (0, 0)
    assert bench.run(20).twin.heat_mw == approx(10)


@pytest.mark.parametrize(
    ("ahead_s", "allowed_for_s", "obeyed_s"), [(0, 0, 120), (50, 0, 70), (-50, 0, 170), (-50, -50, 120)]
)
def test_a_device_judges_expiry_by_its_own_clock(ahead_s, allowed_for_s, obeyed_s):
    bench = Bench(electric(), clock_ahead_s=ahead_s).send(3, clock_offset_s=allowed_for_s)
    assert "unit" not in bench.run(obeyed_s).outcome.on_local_control
    assert "unit" in bench.run(10).outcome.on_local_control


def test_a_latch_keeps_a_unit_at_rest_until_its_time_by_the_devices_clock():
    bench = Bench(gas(10, 10), clock_ahead_s=100).run(10, 5).send(4, latch_until_s=1000).run(890)
    assert bench.heat_mwh == approx((10 * 5 + 20 * 4) / 3600)
    assert bench.run(10).twin.heat_mw == approx(10)  # the cheapest on local control


def test_only_a_newer_setpoint_clears_a_latch():
    bench = Bench(gas(10, 10)).send(0, latch_until_s=9000, seq=5).run(200)
    assert bench.send(3, seq=4).run(200).heat_mwh == 0
    assert bench.send(3, seq=6).run(200).twin.heat_mw == approx(10)


def test_a_latched_unit_does_not_balance_the_network():
    bench = Bench(gas(200, 90)).send(0, hold=True, latch_until_s=9000).run(600)
    assert bench.heat_mwh == 0


@pytest.mark.parametrize(
    ("off_s", "sends_run_state", "is_breach"), [(10, False, False), (10, True, True), (900, False, True)]
)
def test_a_restart_that_no_reading_shows_is_not_held_against_a_stop(off_s, sends_run_state, is_breach):
    bench = Bench(gas(10, 10, min_load=0.5, min_up="1h"), lag="1min", sends_run_state=sends_run_state)
    bench.run(3600, 8).run(off_s, 0)
    bench.plant.setpoints.clear()  # local control starts it again
    assert bench.run(1200).run(10, 0).breaches == ["unit: minimum up time"] * is_breach


RAMPING = electric(ramp_mw_per_min=0.6)  # 0.1 MW a cycle


@pytest.mark.parametrize(("step_mw", "breaches"), [(0.2, []), (0.21, ["unit: ramp"])])
def test_a_ramp_is_judged_from_the_last_command_wherever_the_output_is(step_mw, breaches):
    bench = Bench(RAMPING, start_delay="1h")
    for n in range(1, 81):
        bench.run(10, n / 10)
    assert bench.run(10, 8 + step_mw).breaches == breaches


def test_lost_setpoints_leave_time_for_the_ramp():
    assert not Bench(RAMPING).run(10, 0).run(50).run(10, 0.7).breaches
    assert Bench(RAMPING).run(10, 0).run(50).run(10, 0.8).breaches


@pytest.mark.parametrize(("bias", "heat_mw", "passes"), [(0, 3.7, True), (0, 3.8, False), (0.02, 3.8, True)])
def test_a_takeover_is_judged_from_the_output_as_its_meter_shows_it(bias, heat_mw, passes):
    # A tick and the 6 min that a command may be old reach 3.7 MW.
    bench = Bench(RAMPING, meter_bias=bias).run(10, 0).send(heat_mw, epoch=2).run(10)
    assert (not bench.breaches) == passes


@pytest.mark.parametrize(("heat_mw", "breaches"), [(8.9, []), (9.1, ["unit: store level"])])
def test_a_store_holds_against_a_command_only_what_is_beyond_its_sensors_error(heat_mw, breaches):
    # It holds 2 MWh, and may read 5 + 2 more.
    bench = Bench(store(initial_mwh=2), 3600, level_step=0.1, level_drift=0.02).run(3600, heat_mw)
    assert (bench.heat_mwh, bench.breaches) == (approx(2), breaches)


@pytest.mark.parametrize("example", ["reference", "tight", "everything"])
def test_a_draw_is_seeded_and_at_ordinary_levels(example):
    site = load_site(ROOT / "examples" / f"{example}.toml")
    assert flaws_of(site, "rough", 1) == flaws_of(site, "rough", 1) != flaws_of(site, "rough", 2)
    assert not flaws_of(site, "ideal", 1)
    levels = {
        "meter_bias": (0.01, 0.02), "meter_noise": (0.01, 0.02), "lag_s": (20, 240), "dead_time_s": (20, 240),
        "start_delay_s": (600, 900), "capacity_share": (0.8, 0.95), "level_step": (0.1, 0.1),
        "level_drift": (0.01, 0.03), "report_every_s": (30, 0.75 * site.control.stale_after_s),
        "on_change": (0.01, 0.01), "sends_run_state": (0, 0), "clock_ahead_s": (5, 120),
    }  # fmt: skip
    if example == "everything":  # it has water heaters
        levels |= {
            "setpoint_spread_k": (1, 3), "voltage_spread": (0.01, 0.05), "volume_spread": (0.01, 0.05),
            "loss_spread": (0.1, 0.3), "cold_swing_k": (2, 6),
        }  # fmt: skip
    seen = set()
    for seed in range(20):
        for flaws in flaws_of(site, "rough", seed).devices.values():
            seen |= flaws.model_fields_set
            assert all(
                levels[key][0] <= abs(getattr(flaws, key)) <= levels[key][1] for key in flaws.model_fields_set
            )
    assert seen == set(levels)


def test_no_slow_telemetry_is_drawn_where_the_site_would_call_it_stale():
    site = make_site({"stale_after": "30s"}, unit=electric(), gas=gas())
    drawn = [flaws for seed in range(10) for flaws in flaws_of(site, "rough", seed).devices.values()]
    assert not any(flaws.report_every_s or flaws.on_change for flaws in drawn)
