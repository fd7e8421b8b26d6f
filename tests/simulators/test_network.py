"""The network's twin against plug-flow theory, and the closed loop on it."""

import math

import numpy as np
import pytest
from pytest import approx

from heatpilot.model.conditions import derive
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.simulators.campaign.faults import Fault
from heatpilot.simulators.campaign.verdict import run_campaign
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.plant import Plant
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.twins.base import Tick
from heatpilot.simulators.twins.network import CUSTOMERS, NetworkTwin
from tests.support.networks import MWH_PER_K, pipes
from tests.support.sites import T0, curve, electric, gas, make_data, make_site, pump


class Bench:
    def __init__(self, tick_s, **keys):
        self.site = make_site(tables=curve(), net=pipes(**keys))
        self.twin = NetworkTwin("net", self.site.assets["net"], self.site)
        self.tick_s, self.now_s = tick_s, T0

    def tick(self, supply_c, load=1400, outdoor_c=10):
        conditions = derive(self.site, {"heat_load_mw": load, "outdoor_c": outdoor_c}, self.now_s)
        command = None if supply_c is None else {"supply_c": supply_c}
        self.twin.telemetry(self.now_s, conditions)
        self.twin.begin(Tick(self.now_s, self.tick_s, conditions), command)
        self.twin.finish()
        self.now_s += self.tick_s
        return self.twin.telemetry(self.now_s, conditions)


@pytest.mark.parametrize("load", [700, 1400])
def test_a_step_travels_as_plug_flow(load):
    """Between two arrivals the flow is constant: the load over the mean cooling at the customers."""
    arrivals_h, reached, covered = [0.0], 0.0, 0.0
    for share, distance in CUSTOMERS:
        arrivals_h.append(arrivals_h[-1] + (distance - covered) * MWH_PER_K * (35 + 10 * reached) / load)
        reached, covered = reached + share, distance
    bench = Bench(10, ramp_k_per_h=1e5)
    bench.tick(80, load)
    assert bench.twin.heat_mw == approx(-10 * load / 35)
    while (far_c := bench.tick(80, load)["far_supply_c"]) == approx(70):
        pass
    assert far_c == 80
    assert bench.now_s - T0 == approx(arrivals_h[-1] * HOUR_S, abs=15)
    assert bench.twin.stored_mwh == approx(794.44, abs=0.01)


def test_the_far_end_is_cooler_by_the_loss_on_the_way():
    bench = Bench(60, ramp_k_per_h=1e5, loss_mw_per_k=4)
    for _ in range(720):
        far_c = bench.tick(70.1)["far_supply_c"]
    assert far_c - 8 == approx(62.1 * math.exp(-4 * 1.7 / 40), rel=1e-3)


@pytest.mark.parametrize("step_k", [-5, 5])
def test_a_step_with_loss_follows_the_analytic_solution(step_k):
    """A parcel cools by exp(-age / tau), and the flow is the load over the mean cooling at the customers."""
    decay, hours = 4 / MWH_PER_K, np.linspace(0, 5, 1801)
    sent, reached_h = np.zeros(len(hours)), []
    for i in range(1, len(hours)):
        ages_h = [(s, hours[i] - np.interp(sent[i - 1] - d, sent[:i], hours[:i])) for s, d in CUSTOMERS]
        arriving_k = sum(
            s * step_k * math.exp(-decay * age_h)
            for (s, age_h), (_, d) in zip(ages_h, CUSTOMERS, strict=True)
            if sent[i - 1] >= d
        )
        sent[i] = sent[i - 1] + 1400 / (35 + arriving_k) / MWH_PER_K * hours[1]
        reached_h += [hours[i]] * int(sent[i] >= 1.7)
    bench = Bench(20, ramp_k_per_h=1e5, loss_mw_per_k=4, max_lower_k=5)
    far_c = np.array([bench.tick(70 + step_k)["far_supply_c"] for _ in range(900)])
    assert far_c[0] == approx(8 + 62 * math.exp(-4 * 1.7 / 40), abs=0.15)
    assert np.abs(np.diff(far_c)).argmax() * 20 == approx(reached_h[0] * HOUR_S, abs=70)
    assert far_c[-1] == approx(8 + (62 + step_k) * math.exp(-decay * ages_h[-1][1]), abs=0.05)


@pytest.mark.parametrize(
    ("keys", "breach"),
    [({}, None), ({"min_customer_c": 67}, "customer temperature"), ({"max_flow_m3_h": 36_000}, "flow")],
)
def test_it_judges_what_lowered_water_does(keys, breach):
    """1400 MW take 34,286 m³/h at 35 K, and 38,710 m³/h at 31 K."""
    bench = Bench(3600, max_lower_k=4, **keys)
    for _ in range(6):
        bench.tick(66)
    assert bench.twin.breach == breach
    assert (bench.twin.flow_m3_h, bench.twin.stored_mwh) == approx((38_710, -4 * MWH_PER_K), rel=1e-4)
    bench.tick(65.9)
    assert bench.twin.breach == "range"


def test_a_debt_costs_no_heat_and_hides_no_shortage():
    plant = Plant(make_site(tables=curve(70), gas=gas(1400), net=pipes(max_lower_k=4)))

    def unmet_mw(hour, supply_c, load):
        at_s = T0 + hour * HOUR_S
        plant.receive(Setpoint("net", at_s, at_s + HOUR_S, "1", hour, {"supply_c": supply_c}), at_s)
        return plant.advance(Tick(at_s, HOUR_S, {"heat_load_mw": load})).gap_mw["main"]

    assert unmet_mw(0, 70, 1450) == approx(50)
    assert [unmet_mw(hour, 66, 1400) for hour in range(1, 7)] == [0] * 6
    assert unmet_mw(7, 70, 1400) == approx(0, abs=1e-3)
    assert unmet_mw(8, 70, 1450) == approx(50, abs=1e-3)


@pytest.mark.parametrize("tick_s", [10, 900, 3600])
@pytest.mark.parametrize("volume_m3", [300, 68_095])
def test_energy_is_conserved(tick_s, volume_m3):
    bench, taken_mwh = (
        Bench(tick_s, ramp_k_per_h=20, loss_mw_per_k=2, volume_m3=volume_m3, max_lower_k=3),
        0.0,
    )
    for supply_c, load, outdoor_c in np.random.default_rng(1).uniform(
        (70, -300, -9), (99, 2500, 9), (1500, 3)
    ):
        bench.tick(supply_c, max(load, 0), outdoor_c)
        taken_mwh -= bench.twin.heat_mw * tick_s / HOUR_S
    assert taken_mwh == approx(bench.twin.stored_mwh + bench.twin.lost_mwh, abs=1e-6)
    assert taken_mwh > 1


def test_local_control_ramps_back_to_the_curve():
    bench = Bench(3600, ramp_k_per_h=4)
    assert [bench.tick(c)["supply_c"] for c in (85, 85, None, None, None)] == [74, 78, 74, 70, 70]


@pytest.mark.parametrize(
    ("ramp", "outdoor_c", "told_c", "breach"),
    [
        (1e5, -30, 121, "maximum temperature"),
        (10, 0, 84, "ramp"),
        (1e5, 0, 96, "range"),
        (1e5, 0, 79, "range"),
        (1e5, 0, math.nan, "range"),
        (1e5, -20, 117.9, None),
        (1e5, -20, 118.1, "range"),
    ],
)
def test_it_judges_setpoints(ramp, outdoor_c, told_c, breach):
    bench = Bench(10, ramp_k_per_h=ramp)
    bench.tick(told_c, outdoor_c=outdoor_c)
    assert bench.twin.breach == breach


def test_water_that_nobody_heats_takes_nothing_from_the_customers():
    plant = Plant(make_site(tables=curve(70), gas=gas(1500), net=pipes()))
    plant.receive(Setpoint("net", T0, T0 + HOUR_S, "1", 1, {"supply_c": 85}), T0)
    assert plant.advance(Tick(T0, 600, {"heat_load_mw": 1400})).gap_mw == {"main": 0}
    assert plant.twins["net"].imposes() == approx({"main/supply_c": 72.5})


HOURS = np.arange(24 * 5)
DATA = make_data(
    list(np.where(HOURS % 12 < 4, 0.0, 90.0)),
    list(1200 + 200 * np.sin(HOURS / 3.82)),
    outdoor_c=list(-7 + 5 * np.sin(HOURS / 3.82)),
)


def plant(**net):
    units = {"hp": pump(200, 3, max_outlet_c=90), "eb": electric(2000), "gas": gas(2000)}
    return make_site(tables=curve(top_up=False), **units, **net)


def run(site, hours, tick_s, policy="milp", from_h=24):
    simulation = Simulation(site, DATA, T0 + from_h * HOUR_S, T0 + (from_h + hours) * HOUR_S, tick_s)
    assert run_closed_loop(simulation, policy).fallbacks == 0
    return simulation.record()


def test_the_closed_loop_saves_within_all_limits():
    record = run(plant(net=pipes(10, loss_mw_per_k=1)), 48, 3600)
    assert (record.limit_violations, record.energy_mwh("unmet_mw")) == (0, 0)
    assert record.cost_eur < run(plant(), 48, 3600).cost_eur - 5000


@pytest.mark.slow
def test_a_swing_is_about_the_curve_and_its_heat_is_accounted_for():
    record = run(plant(net=pipes(10, max_raise_k=3, max_lower_k=3, loss_mw_per_k=1)), 96, 3600)
    offset_k = record.assets["net"]["supply_c"] - (87 - 5 * np.sin(HOURS[24:] / 3.82))
    assert (offset_k.min(), offset_k.max()) == approx((-3, 3), abs=1e-3)
    assert abs(offset_k.mean()) < 0.75
    assert (record.limit_violations, record.energy_mwh("unmet_mw")) == (0, 0)
    totals = record.summary()
    assert totals["pipe_change_mwh"] == approx(record.stored_change_mwh)
    assert totals["pipe_change_mwh"] + totals["pipe_loss_mwh"] == approx(
        -record.assets["net"]["heat_mw"].sum()
    )


@pytest.mark.slow
def test_at_ten_seconds_the_cheap_units_cover_what_the_pipes_take():
    record = run(plant(net=pipes(10)), 1.5, 10, from_h=26.5)
    assert (record.limit_violations, record.energy_mwh("unmet_mw")) == (0, 0)
    assert record.stored_change_mwh > 100
    assert record.assets["gas"]["heat_mw"] == approx(0, abs=5)


def test_under_rules_it_changes_nothing():
    with_it, without = (run(site, 48, 3600, "rules") for site in (plant(net=pipes(10)), plant()))
    assert with_it.cost_eur == approx(without.cost_eur)
    assert with_it.assets["net"]["heat_mw"] == approx(0, abs=1e-6)


@pytest.mark.slow
def test_faults_while_it_accumulates_break_no_limit_and_cost_no_heat():
    start_s = T0 + DAY_S
    faults = [
        Fault(kind, start_s + at_h * HOUR_S, start_s + at_h * HOUR_S + 240, **keys)
        for at_h, kind, keys in [
            (1.9, "biased sensor", {"source": "net", "point": "supply_c", "size": 0.15}),
            (2.4, "lost messages", {"size": 1}),
            (2.9, "restart", {}),
            (3.4, "trip", {"source": "eb"}),
            (3.9, "biased sensor", {"source": "site", "point": "outdoor_c", "size": -0.15}),
        ]
    ]
    verdict = run_campaign(plant(net=pipes(10)), DATA, start_s, start_s + 12 * HOUR_S, faults)
    assert verdict.passed, str(verdict)
