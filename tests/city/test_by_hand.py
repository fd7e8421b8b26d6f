"""Cities of a few nodes, worked out by hand."""

import numpy as np
import pytest
from pytest import approx

from heatpilot.city.balance import Balance, Tracer
from heatpilot.city.building import CityLayout, city_of
from heatpilot.city.nodes import Loads, operate
from heatpilot.city.simulation import CitySimulation
from heatpilot.model.city.city import OUTSIDE, CityFile, Tree
from heatpilot.model.city.findings import Channels
from heatpilot.model.city.tables import CityStore, Grid
from tests.support.cities import farm, make_city
from tests.support.sites import T0

CHAIN = [-1, 0, 1]


def chain(wind_mw=20, at="2", **tables):
    """The electric channels are 12, 8 and 4 MW, and the heat channels 9, 6 and 3."""
    loads = {"electricity": [[4, 2]] * 3, "heat": [[3, 1]] * 3}
    trees = dict.fromkeys(loads, CHAIN)
    return CitySimulation(
        make_city(trees, loads, {"wind_mw": [0, 1]}, production={"wind": farm(wind_mw, at)}, **tables)
    )


def test_flows_channels_and_overflows():
    power = chain().run().carriers["electricity"]
    assert power.channels.outward_mw.tolist() == [12, 8, 4]
    assert power.lowest_mw.tolist() == [-14, -16, -18] and power.overflow_mw.tolist() == [2, 8, 14]
    assert power.surplus_mw.tolist() == [0, 14] and power.overflow_hours.tolist() == [1, 1, 1]
    assert power.origin_shares()["wind"] == approx([1 / 3] * 3)


def test_hosting_capacity_is_the_tightest_line_on_the_way():
    simulation = chain(wind_mw=0)
    assert simulation.more_mw("wind").tolist() == [12 + 6, 8 + 4, 4 + 2]
    assert simulation.largest_mw("wind") == approx(6, rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "networks", "largest_mw"),
    [
        ({"cop": 1}, {}, 6 + 3),  # the city needs only 3 MW of heat
        ({"cop": 3}, {}, 6 + 1),
        ({"cop": 1}, {"heat": {"export_mw": 99}}, 6 + 1 + 3),  # its own load, and its pipe
        ({"cop": 1, "input_mw": 0.5}, {}, 6.5),
    ],
)
def test_conversion_hosts_as_much_more_as_the_heat_network_takes(keys, networks, largest_mw):
    simulation = chain(converters={"pump": {"kind": "heat_pump", "at": "2", **keys}}, networks=networks)
    assert simulation.largest_mw("wind") == approx(largest_mw, rel=2e-3)


def test_downstream_conversion_reaches_a_stronger_heat_network():
    # The farm is at 1, a tail of the heat network, whose base is at 2. Line 2 has 2 MW of room.
    def taken_mw(downstream):
        loads = {"electricity": [[0, 0], [4, 2], [4, 2]], "heat": [[0, 0], [0.5, 0.5], [9, 9]]}
        boiler = {"kind": "electric_boiler", "at": "1", "downstream": downstream}
        trees = {"electricity": CHAIN, "heat": [2, 2, -1]}
        city = make_city(
            trees, loads, {"wind_mw": [0, 1]}, production={"w": farm(30, "1")}, converters={"b": boiler}
        )
        return CitySimulation(city).run().carriers["heat"].items_mw["b"].tolist()

    assert (taken_mw(False), taken_mw(True)) == ([0, 1], [0, 3])


def test_a_sites_limits_leave_its_own_assets_out():
    import_mw, export_mw = chain(sites={"s": {"at": "2", "holds": ["wind"]}}).limits_mw("s")
    assert (import_mw.tolist(), export_mw.tolist()) == ([0, 2], [8, 6])
    assert chain(sites={"s": {"at": "2"}}).limits_mw("s")[1].tolist() == [8, 0]


def test_losses_are_calibrated_on_the_city_as_it_is():
    networks = {"electricity": {"loss_share": 0.1}, "heat": {"loss_share": 0.1, "loss_floor_share": 0.5}}
    run = chain(networks=networks).run().carriers
    # 1.8 MWh are lost to the squares 64 + 16 + 16 + 4. With wind they are 64 + 256 and 16 + 324.
    assert run["electricity"].loss_mwh == approx(1.8 / 100 * np.array([0, 320, 340]))
    assert run["heat"].loss_mw == approx(1.2 / 13.5 * np.array([9, 4.5]))
    assert run["heat"].loss_mwh[1] / run["heat"].loss_mwh[2] == approx(2**0.25)


def test_a_limited_store_uses_a_share_of_its_room_and_its_content():
    store = CityStore(capacity_mwh=100.0, charge_share=0.5, discharge_share=0.2)
    stored = operate(store, np.array([100.0]), np.array([50.0]), np.array([[90.0, -90, 0, -1]]))
    assert stored.level_mwh.tolist() == [[75, 60, 60, 59]] and stored.given_mw.tolist() == [[-25, 15, 0, 1]]


def test_a_store_loses_standing_and_in_passing():
    # 50 MWh keep 49.5. A surplus of 20 adds 18, and a deficit of 20 takes 22.222.
    store = CityStore(capacity_mwh=100.0, retention=0.99, charge_efficiency=0.9, discharge_efficiency=0.9)
    stored = operate(store, np.full(2, 100.0), np.full(2, 50.0), np.array([[20.0], [-20.0]]))
    assert [*stored.level_mwh[:, 0], *stored.wasted_mwh[:, 0]] == approx([67.5, 27.278, 2.5, 2.722], abs=1e-3)


def test_a_node_takes_from_each_origin_in_proportion():
    # 6 MW from one node and 4 from outside meet at a node that uses 5. As printed, (3.38) passes on 6 and -1.
    balance = Balance(Tree([OUTSIDE, 0, 0]), Channels(np.ones(3), np.ones(3)), np.array([[5.0], [0], [5]]))
    balance.add("source", np.array([1]), np.array([[6.0]]))
    assert Tracer(balance).exchange(2).from_mw[[1, -1]] == approx([3, 2])


def test_the_two_rules_differ_in_which_neighbour_they_take():
    layout = CityLayout(Grid(columns=3, rows=2))  # node 6 is at (2, 1), beside 5 at (2, 0) and 4 at (1, 1)
    parents = [layout.lines(0, rule, 0).tree.parents[5] for rule in ("closest", "second_closest")]
    assert [layout.nodes.names[node] for node in parents] == ["4", "5"]


def test_load_follows_density_and_profile_and_adds_up_to_the_series():
    file = {
        "name": "test",
        "centre_km": [0.5, 0.5],
        "grid": {"columns": 2, "rows": 1},
        "consumers": {"homes": {}, "offices": {"width_per_km2": 99, "profile": [0] * 12 + [1] * 12}},
        "carriers": {"heat": {"base": "1", "load_series": "heat_load_mw", "mean_mw": 8}},
    }
    city = city_of(
        CityFile.model_validate(file), T0 + 3600 * np.array([0.0, 12]), {"heat_load_mw": np.ones(2)}
    )
    assert Loads(city).of("heat", slice(2)) == approx(np.array([[4, 6], [4, 2]]))


def cars(charging, count=1000):
    """At 11, 12 and 13 on the second day 1, 8 and 1 MW overflow. The cars hold 10 MWh, half of it free."""
    sun = np.zeros(48)
    sun[35:38] = 21, 28, 21
    vehicles = {"count": count, "charger_kw": 20, "kwh_per_km": 1e-6, "charging": charging}
    city = make_city(
        {"electricity": [-1]},
        {"electricity": [[5] * 48]},
        {"wind_mw": sun / 28},
        {"electricity": [15]},
        production={"pv": farm(28, "0")},
        vehicles=vehicles,
    )
    return CitySimulation(city).run().carriers["electricity"]


def test_smart_cars_keep_their_room_for_the_overflow():
    assert cars("at_once").surplus_mw[35:38] == approx([1, 8, 1], abs=1e-3)
    assert cars("smart").surplus_mw[35:38] == approx([0, 4, 1], abs=1e-3)
    assert cars("peak").surplus_mw[35:38] == approx([1, 3, 1], abs=1e-3)


def test_smart_cars_charge_no_faster_than_the_lines_allow():
    assert cars("at_once", 10_000).shortfall_mw.max() == approx(5 + 50 - 15)
    smart = cars("smart", 10_000)
    assert not smart.overflows and smart.items_mw["vehicles"].sum() == approx(-50, abs=0.01)
