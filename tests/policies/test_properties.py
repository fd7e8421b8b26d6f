"""What every plan obeys, on random small sites."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from heatpilot.model.assets.producer import Producer
from heatpilot.policies.portfolio import Planner
from tests.support.planning import TRIPPED, check, heat, hold, level, make_snapshot, running, stopped
from tests.support.sites import electric, gas, make_site, pump, store

EPS = 1e-4
seeded = settings(max_examples=50, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


def random_snapshot(random, plain):
    """`plain` leaves out what only a penalty steers, and adds a boiler that can cover any load."""
    pick = random.choice
    assets, states, holds = {}, {}, {}
    for index in range(pick([1, 2, 3])):
        name = f"unit{index}"
        assets[name] = pick([electric, pump, gas])(
            heat_mw=10,
            min_load=pick([0, 0, 0.3, 1]),
            start_cost_eur=pick([0, 0, 150]),
            min_up=pick(["0h", "0h", "30min", "3h"]),
            min_down=pick(["0h", "0h", "30min", "3h"]),
            ramp_mw_per_min=pick([None, None, 0.04]),
        )
        states[name] = pick([stopped(), stopped(0.4), running(10), running(10, 0.4), TRIPPED])
    if plain:
        assets["backup"] = gas(fuel_eur_mwh=70)
    if pick([True, True, False]):
        soft = {"min_mwh": pick([0, 4]), "reserve_mwh": pick([0, 8]), "end_mwh": pick([None, 15])}
        assets["tank"] = store(
            20,
            8,
            charge_mw=pick([None, 3]),
            loss_per_hour=pick([0, 0.05]),
            **({"end_mwh": 0} if plain else soft),
        )
        states["tank"] = pick([level(0), level(5), level(20), level(12 if plain else 22), TRIPPED])
    if pick([True, False]):
        assets["pv"] = {"kind": "pv", "capacity_mw": 10, "series": "pv_mw"}
    step, step_h = pick([("1h", 1), ("15min", 0.25)])
    steps = pick([1, 3, 6])
    for name in () if plain else assets:
        starts = [pick(range(steps)) for _ in range(pick([0, 0, 1, 3]))]
        values = [0, 0, 4, 10, -5 if name == "tank" else 0]
        holds[name] = tuple(hold(k * step_h, (k + pick([1, 2])) * step_h, pick(values)) for k in starts)
    grid = {"fee_eur_mwh": pick([0, 15]), "import_mw": pick([None, 6]), "export_mw": pick([None, 2])}
    snapshot = make_snapshot(
        make_site({"step": step, "gap": 0}, grid, **assets),
        [pick([-500, -10, 0, 30, 60, 200, 4000]) for _ in range(steps)],
        [pick([0, 2, 9, 14, 35]) for _ in range(steps)],
        pv_mw=[pick([0, 3, 10]) for _ in range(steps)],
        minute=pick([0, 8]),
        states=states,
        holds=holds,
    )
    states = {name: replace(state, time_s=snapshot.time_s) for name, state in snapshot.states.items()}
    return replace(snapshot, states=states)


def held_steps(snapshot, name, grid):
    held = np.zeros(len(grid), dtype=bool)
    for period in snapshot.holds.get(name, ()):
        held |= (grid.ends_s > period.start_s) & (grid.starts_s < period.end_s)
    return held


def unit_cost_eur(snapshot, plan, name):
    """Checks its limits, run times and ramps on the way. Only a hold may break the last two."""
    unit, state, grid = snapshot.site.assets[name], snapshot.states[name], plan.grid
    on, since_s, before_mw = state.running, state.since_s, state.values["heat_mw"]
    cost_eur = getattr(unit, "fuel_eur_mwh", 0) * heat(plan, name) @ grid.hours
    held = held_steps(snapshot, name, grid)
    for step, heat_mw in enumerate(heat(plan, name)):
        now_on, now_s = heat_mw > EPS, grid.starts_s[step]
        assert -EPS <= heat_mw <= unit.heat_mw + EPS
        assert not now_on or heat_mw >= unit.min_load * unit.heat_mw - EPS
        reach_mw = (unit.ramp_mw_per_min or np.inf) * 60 * grid.hours[step]
        if now_on != on:
            assert held[step] or now_s - since_s >= (unit.min_up_s if on else unit.min_down_s)
            cost_eur += unit.start_cost_eur * now_on
            reach_mw, since_s = max(reach_mw, unit.min_load * unit.heat_mw), now_s
        assert held[step] or abs(heat_mw - before_mw) <= reach_mw + EPS
        on, before_mw = now_on, heat_mw
    per_heat = {"heat_pump": 0.5, "electric_boiler": 1, "fuel_boiler": 0}[unit.kind]
    check(plan.assets[name]["electricity_mw"], per_heat * heat(plan, name))
    return cost_eur


def check_store(snapshot, plan):
    tank, level_mwh = snapshot.site.assets["tank"], snapshot.states["tank"].values["level_mwh"]
    floor_mwh = min(tank.min_mwh, level_mwh)
    for step, (heat_mw, hours) in enumerate(zip(heat(plan, "tank"), plan.grid.hours, strict=True)):
        idle_mwh = level_mwh * (1 - tank.loss_per_hour) ** hours
        level_mwh = idle_mwh - heat_mw * hours
        check(plan.assets["tank"]["level_mwh"][step], level_mwh)
        assert -(tank.charge_mw or tank.power_mw) - EPS <= heat_mw <= tank.power_mw + EPS
        assert -EPS <= level_mwh <= max(tank.capacity_mwh, idle_mwh) + EPS
        # The MILP's later steps may return to a level below min_mwh that idling would have left.
        floor_mwh *= (1 - tank.loss_per_hour) ** hours
        exact = step == 0 or plan.status == "rules"
        assert level_mwh >= (min(tank.min_mwh, idle_mwh) if exact else floor_mwh) - EPS


def check_plan(snapshot, plan):
    """Returns whether it meets the load and keeps to the import limit."""
    site, network = snapshot.site, plan.networks["main"]
    made_mw = sum(columns["heat_mw"] for columns in plan.assets.values())
    check(made_mw + network.unmet_mw - network.dumped_mw, snapshot.published["heat_load_mw"].values)
    assert min(network.unmet_mw.min(), network.dumped_mw.min()) >= -EPS
    import_mw = sum(columns["electricity_mw"] for columns in plan.assets.values())
    price = snapshot.published["price_eur_mwh"].values
    cost_eur = (import_mw * price + np.maximum(import_mw, 0) * site.electricity.fee_eur_mwh) @ plan.grid.hours
    forced = False
    for name, asset in site.assets.items():
        state = snapshot.states[name]
        if not state.available:
            check([heat(plan, name), plan.assets[name]["electricity_mw"]], 0)
        elif isinstance(asset, Producer):
            cost_eur += unit_cost_eur(snapshot, plan, name)
            # What cannot leave at once may force the import limit.
            sticky = (
                asset.min_up_s or asset.ramp_mw_per_min or (asset.min_down_s and snapshot.holds.get(name))
            )
            forced |= bool(sticky or snapshot.holds.get(name))
        elif name == "tank":
            check_store(snapshot, plan)
        else:
            output_mw = -plan.assets[name]["electricity_mw"]
            assert (output_mw >= -EPS).all() and (output_mw <= snapshot.published["pv_mw"].values + EPS).all()
    check(plan.cost_eur, cost_eur, 1e-2)
    assert -import_mw.min() <= site.electricity.export_limit_mw({}) + EPS
    within_import = import_mw.max() <= site.electricity.import_limit_mw({}) + EPS
    assert within_import or forced
    return within_import and max(network.unmet_mw.max(), network.dumped_mw.max()) <= EPS


@pytest.mark.slow
@seeded
@given(st.randoms(use_true_random=True))
def test_a_plan_exists_and_keeps_its_limits(random):
    snapshot = random_snapshot(random, plain=False)
    for policy in ("milp", "rules"):
        check_plan(snapshot, Planner(policy).plan("test", snapshot))


@pytest.mark.slow
@seeded
@given(st.randoms(use_true_random=True))
def test_without_penalties_the_milp_is_no_dearer_than_rules(random):
    snapshot = random_snapshot(random, plain=True)
    milp, rules = (Planner(policy).plan("test", snapshot) for policy in ("milp", "rules"))
    check_plan(snapshot, milp)
    if check_plan(snapshot, rules):
        assert milp.cost_eur <= rules.cost_eur + 0.2  # the tie-breaks are worth less than this
