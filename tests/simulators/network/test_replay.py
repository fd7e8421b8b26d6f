"""The whole circuit in open loop, on the example's network."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.model.site.flaws import NO_FLAWS, Flaws
from heatpilot.simulators.network.circuit import Circuit
from heatpilot.simulators.network.replay import Demand, demand_of, replay
from tests.support.needs import ROOT, recorded
from tests.support.pipe_networks import layout_of, pipe, steady

SITE = load_site(ROOT / "examples" / "billund-network.toml")
HOURS = np.arange(12.0)
LOAD_MW, OUTDOOR_C = 18 + 6 * np.sin(HOURS / 2), 2 + 4 * np.cos(HOURS / 3)
OFFSETS_K = np.array([0, 4, 8, 8, 3, -2, -7, -11, -11, -6, 0, 0.0])


def day(offsets_k, parts=1, flaws=NO_FLAWS):
    """Each hour is cut into `parts` steps."""
    load_mw, outdoor_c, offsets_k = (np.repeat(a, parts, axis=0) for a in (LOAD_MW, OUTDOOR_C, offsets_k))
    starts_s = np.arange(len(load_mw)) * 3600 / parts
    demand = demand_of(SITE, "pipes", starts_s, np.full(len(load_mw), 1 / parts), load_mw, outdoor_c, flaws)
    return replay(demand, demand.steps.curve_c[:, None] + offsets_k.reshape(len(load_mw), -1))


def one_pipe(load_mw, courses_c, **keys):
    """A pipe without losses, on a curve of 75 °C. Steps are hours."""
    row = pipe("plant", "end", diameter_mm=300, load_share=1, loss_w_m_k=0)
    circuit = Circuit(layout_of(pipes=[row], **keys), 37.0)
    return replay(Demand(circuit, steady(len(courses_c), 3600, load_mw, 75)), np.array(courses_c, float))


@pytest.mark.parametrize("parts", [1, 12])
def test_energy_is_conserved(parts):
    flows = day(np.column_stack([OFFSETS_K, -4 * HOURS]), parts)
    assert flows.lacking_mw[:, 1].sum() > 1
    kept_mwh = (flows.sent_mw - flows.taken_mw - flows.loss_mw)[1:] / parts
    assert kept_mwh == approx(np.diff(flows.stored_mwh, axis=0), abs=1e-10)
    assert flows.sent_mw == approx(flows.flow_m3_h * 4.2 / 3600 * (flows.supply_c - flows.return_c))


@pytest.mark.parametrize("loss_factor", [0.7, 1.3])
def test_on_the_curve_the_plant_sends_the_recorded_load_whatever_the_losses(loss_factor):
    flows = day(0 * HOURS, flaws=Flaws(loss_factor=loss_factor))
    assert flows.heat_mw == approx(0, abs=1e-9)
    assert flows.sent_mw[:, 0] == approx(LOAD_MW, rel=0.01)
    # 27.3 kW/K on each side, with about 63 K and 30 K above the ground.
    assert flows.loss_mw.mean() == approx(loss_factor * 0.0273 * 93, rel=0.04)


def test_it_starts_settled():
    demand = Demand(Circuit(SITE.assets["pipes"], 37.0), steady(1, 3600, 5, 73, 18))
    flows = replay(demand, np.array([[73.0]]))
    assert flows.sent_mw == approx(flows.taken_mw + flows.loss_mw, rel=0.003)


@pytest.mark.slow
def test_the_length_of_a_step_hardly_matters():
    hourly, fine = day(OFFSETS_K), day(OFFSETS_K, 360)
    assert fine.point_c[359::360] == approx(hourly.point_c, abs=0.5)
    assert fine.heat_mw.reshape(12, -1).mean(axis=1) == approx(hourly.heat_mw[:, 0], abs=0.25)
    assert fine.loss_mw.mean() == approx(hourly.loss_mw.mean(), rel=0.001)
    assert fine.pump_mw.mean() == approx(hourly.pump_mw.mean(), rel=0.02)
    assert hourly.cold_h.sum() > 1
    assert fine.cold_h.sum() / hourly.cold_h.sum() == approx(1, abs=0.1)


def test_a_course_does_not_depend_on_its_batch():
    alone, among = day(OFFSETS_K), day(np.column_stack([-3 * OFFSETS_K, OFFSETS_K, 4 * OFFSETS_K]))
    for own, others in zip(alone, among, strict=True):
        assert own[:, 0] == approx(others[:, 1])


def test_a_lower_supply_saves_losses_and_costs_flow_and_return():
    flows = day(np.array([[0.0, -4.0]] * 12))
    for rising in (-flows.loss_mw, flows.flow_m3_h, flows.pump_mw, flows.return_c):
        assert rising[-1, 1] > rising[-1, 0]
    assert flows.taken_mw[:, 1] == approx(flows.taken_mw[:, 0])


def test_the_supply_moves_at_its_ramp():
    """3 K take half of the hour, and 6 K all of it."""
    assert one_pipe(5, [[78, 95]]).supply_c[0] == approx([77.25, 78], abs=0.03)


def test_cold_time_is_counted_inside_a_step():
    """The supply passes 70.5 °C 45 minutes into the first hour, and again 15 minutes into the second."""
    row = pipe("plant", "end", length_m=1, load_share=1, loss_w_m_k=0)
    circuit = Circuit(layout_of(pipes=[row], critical_points={"end": 70.5}), 37.0)
    flows = replay(Demand(circuit, steady(3, 3600, 2, 75)), np.array([[69.0], [75], [75]]), substep_s=60)
    assert flows.cold_h[:, 0] == approx([0.25, 0.25, 0], abs=0.01)


def test_a_customer_without_a_sensor_can_be_cold():
    rows = [pipe("plant", "end", load_share=0.99), pipe("plant", "farm", 5000, 40, load_share=0.01)]
    flows = replay(
        Demand(Circuit(layout_of(pipes=rows, min_customer_c=62), 37.0), steady(1, 3600, 4, 70)),
        np.array([[70.0]]),
    )
    assert flows.point_margin_k.item() > 10
    assert flows.cold_h.item() == 1


def test_the_pumps_limit_leaves_customers_short_and_cold():
    flows = one_pipe(6, [[75, 60]] * 8, max_flow_m3_h=150, pump_mw=0.05)
    assert flows.flow_m3_h[-1, 0] < 150 < flows.asked_m3_h[-1, 1]
    assert (flows.flow_m3_h[-1, 1], flows.pump_mw[-1, 1]) == approx((150, 0.05))
    assert flows.lacking_mw[-1] == approx([0, 6 * (1 - 150 / flows.asked_m3_h[-1, 1])], abs=0.01)
    assert (flows.margin_k[-1, 1], *flows.cold_h[-1]) == approx((5, 0, 1), abs=0.01)


def test_pump_power_is_flow_times_head():
    """254.5 m³/h are 1 m/s, with f = 0.0162: 27 kPa each way, and 100 kPa more. 10.9 kW, over 0.7."""
    flows = one_pipe(30, [[75]], max_flow_m3_h=254.5)
    assert flows.pump_mw.item() == approx(0.01555, rel=0.01)


def test_a_network_without_load_stays_finite():
    flows = one_pipe(0, [[75, 50]] * 3, substations={"bypass_share": 0})
    assert all(np.isfinite(array).all() for array in flows)


@pytest.mark.slow
def test_the_example_serves_its_customers_on_its_curve_and_loses_a_fifth():
    year = pd.read_csv(recorded("billund-2025.csv"), index_col=0).interpolate()
    one = np.ones(len(year))
    demand = demand_of(
        SITE, "pipes", 3600 * one.cumsum(), one, year.heat_load_mw.values, year.outdoor_c.values
    )
    flows = replay(demand, demand.steps.curve_c[:, None])
    assert 0.18 < flows.loss_mw.sum() / flows.sent_mw.sum() < 0.25
    assert flows.cold_h.sum() == flows.lacking_mw.sum() == 0
    assert flows.sent_mw[:, 0] == approx(year.heat_load_mw.values, rel=0.01)


def test_along_the_curve_the_examples_heat_pump_is_billunds():
    outdoor_c = np.linspace(-12, 25, 38)
    supply_c = SITE.heat_networks["main"].curve_c({"outdoor_c": outdoor_c})
    offer = SITE.assets["hp"].offer({"outdoor_c": outdoor_c, "main/supply_c": supply_c})
    assert 1 / offer.electricity_per_heat == approx(np.clip(2.2 + 0.08 * outdoor_c, 1.8, 4), rel=0.003)
