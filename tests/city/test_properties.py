"""Random trees, against conservation and against PyPSA."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from heatpilot.city import simulation as operation
from heatpilot.city.balance import Tracer
from heatpilot.city.building import CityLayout
from heatpilot.city.simulation import CitySimulation
from heatpilot.model.city.tables import CARRIERS, Grid
from tests.support.cities import farm, make_city, random_parents

seeds = st.integers(0, 2**32)
quick = settings(derandomize=True, max_examples=40, deadline=None)


def random_city(seed, hours=30, carriers=CARRIERS, **changes):
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 14))

    def somewhere():
        return [str(node) for node in random.choice(count, random.integers(1, count + 1))]

    tables = {
        "production": {
            "wind": farm(random.uniform(0, 60), somewhere()),
            "base": {"kind": "constant", "capacity_mw": 3},
        },
        "converters": {
            "pumps": {"kind": "heat_pump", "load_share": 0.3, "existing": True},
            "chillers": {"kind": "absorption_chiller", "load_share": 0.5, "at": somewhere()},
            "boiler": {"kind": "electric_boiler", "at": somewhere(), "downstream": bool(seed % 2)},
        },
        "trigeneration": {
            "cells": {"heat_share": 0.2, "cooling_share": 0.3, "electric_mw": 1, "at": somewhere()}
        },
        "stores": {
            "battery": {"capacity_mwh": 9, "at": somewhere(), "retention": 0.99, "charge_efficiency": 0.9},
            "tank": {"carrier": "heat", "capacity_mwh": 5, "charge_share": 0.5, "discharge_efficiency": 0.8},
        },
        "vehicles": {
            "count": 40,
            "charger_kw": 50,
            "battery_kwh": 200,
            "charging": ("smart", "peak")[seed % 2],
        },
    }
    return make_city(
        {carrier: random_parents(random, count) for carrier in carriers},
        {
            carrier: random.uniform(0, 5, (count, hours)) * (random.random((count, 1)) < 0.8)
            for carrier in carriers
        },
        {"wind_mw": random.random(hours)},
        **tables | changes,
    )


@pytest.mark.slow
@quick
@given(seeds)
def test_every_carrier_balances_at_every_node_and_in_all(seed):
    simulation = CitySimulation(random_city(seed))
    ((_, balances),) = simulation.operation(simulation.items).blocks()
    run = simulation.run()
    for carrier, balance in balances.items():
        left_mw = balance.flow_mw - balance.load_mw
        for node, parent in enumerate(balance.tree.parents):
            if parent >= 0:
                left_mw[parent] -= balance.flow_mw[node]
        for _, nodes, given_mw in balance.entries:
            np.add.at(left_mw, nodes, given_mw)
        assert left_mw == approx(0, abs=1e-9)
        one = run.carriers[carrier]
        assert one.import_mw + sum(one.items_mw.values()) == approx(one.load_mw, abs=1e-9)
    given = {carrier: one.items_mw for carrier, one in run.carriers.items()}
    assert given["heat"]["pumps"] == approx(-3 * given["electricity"]["pumps"])
    assert given["heat"]["boiler"] == approx(-given["electricity"]["boiler"])
    assert given["cooling"]["chillers"] == approx(-0.7 * given["heat"]["chillers"])
    made_mw = given["electricity"]["cells"] + given["heat"]["cells"] + given["cooling"]["cells"] / 0.7
    assert made_mw == approx(-0.8 * given["gas"]["cells"])
    left_mwh = -given["electricity"]["battery"].sum() - run.carriers["electricity"].wasted_mwh
    assert -1e-9 <= left_mwh <= 9 + 1e-9


@pytest.mark.slow
@quick
@given(seeds)
def test_origins_are_never_negative_and_add_up_to_what_each_node_uses(seed):
    simulation = CitySimulation(random_city(seed))
    ((_, balances),) = simulation.operation(simulation.items).blocks()
    for carrier, one in simulation.run().carriers.items():
        used_mwh = balances[carrier].load_mw.sum(axis=1)
        for _, nodes, given_mw in balances[carrier].entries:
            used_mwh[nodes] -= given_mw.clip(max=0).sum(axis=1)
        shares = np.array(list(one.origins_mwh.values()))[:, used_mwh > 1e-6] / used_mwh[used_mwh > 1e-6]
        assert (shares >= -1e-9).all() and shares.sum(axis=0) == approx(1)


@quick
@given(seeds)
def test_following_the_flows_backwards_agrees_with_following_them_forwards(seed):
    simulation = CitySimulation(random_city(seed))
    ((_, balances),) = simulation.operation(simulation.items).blocks()
    tracer, flow_mw = Tracer(balances["electricity"]), balances["electricity"].flow_mw
    sources, sinks = np.array([tracer.exchange(node) for node in range(len(flow_mw))]).transpose(1, 0, 2)
    assert sources[:, :-1] == approx(sinks[:, :-1].T, abs=1e-8)
    base_mw = flow_mw[tracer.tree.base]
    assert (sources[:, -1].sum(), sinks[:, -1].sum()) == approx(
        (base_mw.clip(0).sum(), -base_mw.clip(max=0).sum()), abs=1e-8
    )


@quick
@given(seeds)
def test_a_boiler_takes_what_its_rank_promised_and_overflows_nothing(seed):
    city = random_city(seed, converters={}, trigeneration={}, stores={}, vehicles=None)
    simulation = CitySimulation(city)
    relief_mwh, before = simulation.relief_mwh(7, 2), simulation.run().carriers
    best = int(relief_mwh.argmax())
    pump = {"kind": "heat_pump", "cop": 2, "input_mw": 7, "at": str(best)}
    after = (
        CitySimulation(
            random_city(seed, converters={"pump": pump}, trigeneration={}, stores={}, vehicles=None)
        )
        .run()
        .carriers
    )
    gone_mwh = before["electricity"].surplus_mw.sum() - after["electricity"].surplus_mw.sum()
    assert gone_mwh == approx(relief_mwh[best], abs=1e-4)
    assert not after["heat"].overflows and not after["electricity"].shortfall_mw.any()


def test_the_result_does_not_depend_on_how_the_period_is_cut(monkeypatch):
    whole = CitySimulation(random_city(4, 200)).run()
    monkeypatch.setattr(operation, "BLOCK_H", 23)
    cut = CitySimulation(random_city(4, 200)).run()
    assert cut.driving == approx(whole.driving)
    for carrier, one in whole.carriers.items():
        assert cut.carriers[carrier].import_mw == approx(one.import_mw)
        assert cut.carriers[carrier].wasted_mwh == approx(one.wasted_mwh)


@quick
@given(st.integers(1, 7), st.integers(1, 7), seeds, st.sampled_from(["closest", "second_closest"]))
def test_any_base_joins_a_split_grid_without_a_loop(columns, rows, seed, rule):
    random = np.random.default_rng(seed)
    cells = {(int(random.integers(columns)), int(random.integers(rows))) for _ in range(3)}
    split = [{"at": [x + 0.5, y + 0.5], "into": int(random.integers(2, 5))} for x, y in cells]
    layout = CityLayout(Grid.model_validate({"columns": columns, "rows": rows, "split": split}))
    base = int(random.integers(len(layout.nodes)))
    lines = layout.lines(base, rule, seed)
    assert sorted(lines.tree.downstream(base)) == list(range(len(layout.nodes)))
    assert lines.length_km.max() <= 1 + 1e-9 and layout.nodes.area_km2.sum() == approx(columns * rows)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_flows_agree_with_a_linear_power_flow():
    import pypsa

    random, count, hours = np.random.default_rng(1), 40, 6
    parents, load_mw, share = (
        random_parents(random, count),
        random.uniform(0, 5, (count, hours)),
        random.random(hours),
    )
    city = make_city(
        {"electricity": parents},
        {"electricity": load_mw},
        {"wind_mw": share},
        production={"wind": farm(150, "7")},
    )
    simulation = CitySimulation(city)
    ((_, balances),) = simulation.operation(simulation.items).blocks()

    network, far = pypsa.Network(), [node for node in range(count) if parents[node] >= 0]
    network.set_snapshots(range(hours))
    buses = [f"b{node}" for node in range(count)]
    network.add("Bus", buses, v_nom=20)
    network.add(
        "Line",
        [f"l{n}" for n in far],
        bus0=[buses[parents[n]] for n in far],
        bus1=[buses[n] for n in far],
        x=random.uniform(0.1, 1, len(far)),
    )
    network.add("Load", buses, bus=buses, p_set=load_mw.T)
    network.add("Generator", "outside", bus=buses[parents.index(-1)], control="Slack")
    network.add("Generator", "wind", bus="b7", p_set=150 * share)
    network.lpf()
    flow_mw = balances["electricity"].flow_mw
    assert flow_mw[far] == approx(network.lines_t.p0[[f"l{n}" for n in far]].to_numpy().T, abs=1e-8)
    assert flow_mw[parents.index(-1)] == approx(network.generators_t.p["outside"].to_numpy())
    assert flow_mw.min() < 0 < flow_mw.max()
