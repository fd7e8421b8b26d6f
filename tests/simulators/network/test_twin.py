"""The pipe network's twin in a plant: its own protection, its meters and its flaws."""

import math

import numpy as np
import pytest
from pytest import approx

from heatpilot.model.messages.decoded import Setpoint, Telemetry
from heatpilot.model.site.flaws import IDEAL, Flaws, PlantFlaws
from heatpilot.simulators.meter import Meter
from heatpilot.simulators.network.replay import demand_of, replay
from heatpilot.simulators.plant import Plant
from heatpilot.simulators.rough import flaws_of, possible_flaws
from heatpilot.simulators.sensors import Sensors
from heatpilot.simulators.twins.base import Tick
from tests.support.sites import T0, gas, make_data, make_site

NET = {
    "kind": "pipe_network",
    "ramp_k_per_h": 6,
    "peak_mw": 20,
    "volume_m3": 400,
    "critical_points": {"north": 60, "west": 58},
}
SERIES = {"heat_load_mw": 10.0, "price_eur_mwh": 100.0}


def site_of(boiler_mw=100):
    tables = {"networks": {"main": {"supply_curve": [[0, 75]]}}}
    return make_site(tables=tables, gas=gas(boiler_mw), net=NET)


class Bench:
    """A boiler at 50 EUR/MWh on local control feeds 10 MW, on a curve of 75 °C."""

    def __init__(self, tick_s=3600, boiler_mw=100, flaws=IDEAL):
        self.plant = Plant(site_of(boiler_mw), flaws=flaws)
        self.twin, self.meter = self.plant.twins["net"], Meter(self.plant, T0)
        self.tick_s, self.now_s = tick_s, T0

    def tick(self, supply_c=None, **series):
        if supply_c is not None:
            self.plant.receive(told(supply_c, self.now_s), self.now_s)
        tick = Tick(self.now_s, self.tick_s, SERIES | series)
        self.outcome = self.plant.advance(tick)
        self.meter.add(tick, self.outcome)
        self.now_s += self.tick_s
        return self.twin.telemetry(self.now_s, {})

    def record(self):
        return self.meter.record(make_data([100.0] * 48, [10.0] * 48).series)


def told(supply_c, now_s):
    return Setpoint("net", now_s, now_s + 1, "plan", 1, {"supply_c": supply_c})


def test_it_is_the_replays_physics_and_its_meters_agree_with_the_boiler():
    bench, course_c, one = Bench(), [80.0, 84, 79, 73, 70], np.ones(5)
    demand = demand_of(bench.plant.site, "net", T0 + 3600 * np.arange(5.0), one, 10 * one, None)
    flows = replay(demand, np.array([course_c]).T)
    for step, supply_c in enumerate(course_c):
        read = bench.tick(supply_c)
        assert (read["north_supply_c"], read["west_supply_c"]) == approx(flows.point_c[step, 0].tolist())
        metered_mw = read["flow_m3_h"] * 4.2 / 3600 * (read["supply_c"] - read["return_c"])
        assert bench.plant.twins["gas"].heat_mw == approx(metered_mw, rel=0.01)
        assert bench.twin.imposes() == {"main/supply_c": read["supply_c"], "main/return_c": read["return_c"]}
        assert not bench.outcome.breaches


def test_on_local_control_it_returns_to_the_curve_at_its_ramp():
    bench = Bench()
    assert bench.tick()["supply_c"] == approx(75)
    assert bench.twin.heat_mw == approx(0, abs=1e-9)
    bench.tick(81), bench.tick(87)
    assert [bench.tick()["supply_c"] for _ in range(3)] == approx([84, 78, 75], abs=0.1)


@pytest.mark.parametrize(
    ("supply_c", "breach", "moved_k"),
    [
        (76.5, None, 0.05),
        (90, "ramp", 0.05),
        (60, "ramp", -0.05),
        (96, "maximum temperature", 0.05),
        (20, "range", -0.05),
        (math.nan, "range", 0),
    ],
)
def test_it_judges_a_setpoint_and_protects_itself(supply_c, breach, moved_k):
    bench = Bench(60)
    assert bench.tick(supply_c)["supply_c"] == approx(75 + moved_k)
    assert bench.twin.breach == breach


def test_a_shortage_cools_the_water_and_beyond_that_is_unmet():
    """A tenth of the heat is a tenth of the 40 K between supply and return. 60 °C spare 15 K of them."""
    bench = Bench(60, boiler_mw=9)
    read = bench.tick()
    assert 75 - read["supply_c"] == approx(0.1 * (75 - read["return_c"]), rel=0.01)
    assert bench.outcome.gap_mw == {"main": 0}
    assert bench.tick(heat_load_mw=9.0)["supply_c"] == approx(75)
    bench = Bench(60, boiler_mw=2)
    read = bench.tick()
    assert read["supply_c"] == approx(60)
    assert bench.outcome.gap_mw["main"] == approx(8 - 10 * 15 / (75 - read["return_c"]), rel=0.01)


def test_the_heat_made_is_the_load_with_the_extra_losses_and_what_is_left_in_the_pipes():
    on_curve, raised = Bench(), Bench()
    for _ in range(6):
        on_curve.tick(), raised.tick(81)
    before, run = on_curve.record(), raised.record()
    more_loss_mwh = (run.totals["network_loss_mwh"] - before.totals["network_loss_mwh"]).sum()
    left_mwh = run.totals["pipe_change_mwh"].sum()
    assert run.assets["gas"]["heat_mw"].sum() == approx(60 + more_loss_mwh + left_mwh)
    assert run.stored_change_mwh == approx(left_mwh)
    assert left_mwh == approx(6 * raised.twin.asset.mwh_per_k, rel=0.2)
    assert run.totals["electricity_cost_eur"].sum() == approx(100 * run.totals["pump_mwh"].sum())
    assert run.totals["pump_mwh"].sum() > 0.05


def test_heat_that_customers_lack_is_unmet_and_cold_and_no_saving():
    on_curve, starved = Bench(), Bench()
    for hour in range(1, 13):
        on_curve.tick(), starved.tick(max(75 - 6 * hour, 45))
    before, run = on_curve.record(), starved.record()
    assert run.energy_mwh("unmet_mw") > 20
    assert run.totals["cold_customer_h"].sum() > 6
    assert run.energy_mwh("heat_load_mw") == approx(120)
    spared_mwh = 120 - run.assets["gas"]["heat_mw"].sum() + run.stored_change_mwh
    assert spared_mwh == approx((before.totals["network_loss_mwh"] - run.totals["network_loss_mwh"]).sum())


@pytest.mark.parametrize("boiler_mw", [10, 1000])
def test_a_load_beyond_the_pumps_is_unmet_once(boiler_mw):
    bench = Bench(boiler_mw=boiler_mw)
    for _ in range(6):
        bench.tick(heat_load_mw=200.0)
    run = bench.record()
    made_mwh = run.assets["gas"]["heat_mw"].sum()
    assert made_mwh < 6 * 40
    assert run.energy_mwh("unmet_mw") == approx(1200 - made_mwh, rel=0.02)


def test_its_true_losses_can_differ_from_the_site_files():
    ideal, leaky = Bench(), Bench(flaws=PlantFlaws({"net": Flaws(loss_factor=1.3)}))
    ideal.tick(), leaky.tick()
    assert leaky.twin.counted["network_loss_mwh"] / ideal.twin.counted["network_loss_mwh"] == approx(
        1.3, abs=0.03
    )
    assert leaky.plant.twins["gas"].heat_mw == approx(10)


def test_flawed_sensors_reach_every_point():
    truth = {"north_supply_c": 61.2, "west_supply_c": 61.2, "supply_c": 75.1, "return_c": 35.1}
    truth |= {"flow_m3_h": 200.0, "electricity_mw": 0.1}

    def read(count, **flaws):
        sensors = Sensors(site_of(), PlantFlaws({"net": Flaws(**flaws)}))
        sent = (sensors.carry([Telemetry("net", now_s, truth)], now_s)[0] for now_s in range(count))
        return np.array([list(reading.values.values()) for reading in sent])

    biased = read(1, temperature_bias_k=0.5, temperature_step_k=0.5, meter_bias=0.02)
    assert biased[0] == approx([61.5, 60.5, 75.5, 34.5, 204, 0.102])
    assert read(500, temperature_noise_k=0.2).std(axis=0) == approx([0.2] * 4 + [0, 0], abs=0.02)


def test_a_rough_plant_has_other_pipes_than_its_site_file():
    site = site_of()
    drawn = [flaws_of(site, "rough", seed).of("net") for seed in range(20)]
    assert {(f.volume_factor, f.loss_factor) for f in drawn} == {
        (v, k) for v in (0.7, 1.3) for k in (0.7, 1.3)
    }
    assert all(f.temperature_bias_k and f.temperature_noise_k and f.temperature_step_k for f in drawn)
    assert "volume_factor" not in possible_flaws(site, "gas")
