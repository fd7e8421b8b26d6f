import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import check, heat, make_plan
from tests.support.rig import Rig
from tests.support.sites import T0, gas, make_data, make_site

BOTH = pytest.mark.parametrize("policy", ["milp", "rules"])


def two_networks(north_mw=100, south_eur_mwh=20, **link):
    """Each has half the load. Heat costs 50 in the north."""
    return make_site(
        tables={"networks": {"north": {"load_share": 0.5}, "south": {"load_share": 0.5}}},
        n=gas(north_mw, network="north"),
        s=gas(20, south_eur_mwh, network="south"),
        link={"kind": "heat_link", "network": "north", "source": "south", "heat_mw": 4, **link},
    )


@BOTH
def test_cheap_heat_flows_as_far_as_the_link_and_its_source_allow(policy):
    site = two_networks(efficiency=0.8)
    plan = make_plan(site, [0, 0], [20, 36], policy=policy)
    check(heat(plan, "link"), [4, 1.6])
    check(heat(plan, "s"), [15, 20])
    simulation = Simulation(site, make_data([0, 0], [20, 36]), T0, T0 + 7200)
    run_closed_loop(simulation, policy)
    assert simulation.record().cost_eur == approx(35 * 20 + (6 + 16.4) * 50)


@BOTH
def test_it_flows_back_only_if_it_may(policy):
    check(heat(make_plan(two_networks(south_eur_mwh=60), [0], 20, policy=policy), "link"), 0)
    check(heat(make_plan(two_networks(south_eur_mwh=60, reverse_mw=3), [0], 20, policy=policy), "link"), -3)


def test_each_network_has_its_own_marginal_cost():
    plan = make_plan(two_networks(), [0, 0], [4, 20])
    check(plan.networks["north"].marginal_eur_mwh, [20, 50], 0.01)
    check(plan.networks["south"].marginal_eur_mwh, [20, 20])


def test_between_plans_it_opens_for_a_shortfall_but_causes_none():
    rig = Rig(two_networks(north_mw=10, south_eur_mwh=60))
    rig.prices([0] * 24)
    assert rig.cycle(10, n=0, s=0, link=0)["link"] == approx(0)
    rig.now_s += 10
    assert rig.cycle(24) == approx({"n": 10, "s": 14, "link": 2})
    assert rig.cycle(38) == approx({"n": 10, "s": 20, "link": 1})


def test_on_local_control_it_does_the_same():
    simulation = Simulation(two_networks(north_mw=10), make_data([0] * 3, [10, 24, 38]), T0, T0 + 3 * 3600)
    while not simulation.finished:
        simulation.advance()
    assert simulation.record().assets["link"]["heat_mw"] == approx([0, 2, 1])
    assert simulation.record().totals["unmet_mw"] == approx([0, 0, 8])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source": "soth"}, "source: 'soth' is not defined; did you mean 'south'"),
        ({"source": "north"}, "name the other end"),
        ({"reverse_mw": 1, "efficiency": 0.9}, "one link for each direction"),
    ],
)
def test_a_link_that_does_not_fit_is_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        two_networks(**keys)
