"""Plans for shiftable loads and storage heating, worked by hand or by the paper's own equations."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.optimize import linprog

from heatpilot.controller.alarms.of_plans import plan_alarms
from heatpilot.model.snapshot import AssetState
from tests.support.consumers import alone, heater, shiftable
from tests.support.planning import check, hold, make_plan
from tests.support.sites import T0, make_site

NO_END_VALUE = {"objective": {"value_stored_heat": False}}


def shifted(asset, price, demand=1, control=None, electricity=None, **known):
    return make_plan(alone(asset, control, electricity), price, 0, electric_load_mw=demand, **known)


def drawn(plan):
    return plan.assets["it"]["electricity_mw"]


def owing(owed_mwh):
    return {"it": AssetState(T0, {"owed_mwh": owed_mwh})}


def test_each_hour_goes_to_the_cheapest_within_reach():
    plan = shifted(shiftable(), [50, 40, 10, 45, 60])
    check(drawn(plan), [0, 1, 3, 1, 0])
    check(plan.assets["it"]["owed_mwh"], [1, 1, -1, -1, 0])
    check(plan.cost_eur, 40 + 30 + 45)


def test_share_cap_and_payment():
    plan = shifted(shiftable("4h", share=2, power_mw=5, payment_eur_mwh=100), [30, 10, 20])
    check(drawn(plan), [0, 5, 1])
    check(plan.cost_eur, 50 + 20 - 600)


@pytest.mark.parametrize("price", [-20, 30])
def test_a_flat_price_moves_nothing_and_the_end_gives_nothing_free(price):
    check(drawn(shifted(shiftable("4h"), [price] * 4, [1, 3, 2, 4])), [1, 3, 2, 4])


def literal_cost(price, demand, n, cap):
    """(16), clipped to the window: a variable for the power that hour k hands to hour j."""
    steps = range(len(price))
    pairs = [(k, j) for k in steps for j in steps if abs(k - j) <= n]
    gives, takes = ([[pair[end] == step for pair in pairs] for step in steps] for end in (0, 1))
    return linprog([price[j] for _, j in pairs], takes, [cap] * len(price), gives, demand)


@pytest.mark.parametrize("n", [1, 4, 8])
@pytest.mark.parametrize("cap", [11, 1000])
def test_the_cumulative_bounds_are_equation_16(n, cap):
    random = np.random.default_rng([n, cap])
    for _ in range(5):
        price, demand = random.uniform(-20, 100, 24), random.uniform(0, 10, 24) * (random.random(24) > 0.2)
        plan = shifted(shiftable(f"{n}h", power_mw=cap), list(price), list(demand))
        check(plan.cost_eur, literal_cost(price, demand, n, cap).fun, 0.05)
        # The schedule itself can be written as (16): no flow of that form is infeasible for it.
        pairs = [(k, j) for k in range(24) for j in range(24) if abs(k - j) <= n]
        sums = [[pair[end] == step for pair in pairs] for end in (0, 1) for step in range(24)]
        assert linprog(np.zeros(len(pairs)), A_eq=sums, b_eq=[*demand, *drawn(plan)]).success


def test_old_debt_keeps_its_deadline():
    # At 1 MW the 2 MWh arose in the last two hours, so one falls due in each of the next two.
    check(drawn(shifted(shiftable("2h"), [90, 80, 70, 10], states=owing(2))), [1, 1, 1, 3])


def test_what_was_borrowed_is_not_bought_again():
    check(drawn(shifted(shiftable("2h"), [30, 20, 25, 40], states=owing(-2))), [0, 2, 0, 0])


def test_there_is_a_plan_when_the_cap_is_below_the_demand():
    plan = shifted(shiftable(power_mw=1), [10, 90, 10], demand=3)
    assert plan.status == "optimal"
    check(drawn(plan), 1)


def test_an_override_holds_until_a_deadline_and_an_outage_rests():
    price = [10, 20, 30, 40]
    check(drawn(shifted(shiftable(), price, holds={"it": (hold(0, 2, 0.0),)})), [0, 1, 3, 0])
    check(drawn(shifted(shiftable(), price, holds={"it": (hold(0, 2, None),)})), [1, 1, 2, 0])


def test_rules_pay_back_by_the_deadlines_and_shift_nothing():
    check(drawn(shifted(shiftable(), [90, 10, 50], [1, 2, 3], policy="rules")), [1, 2, 3])
    # Half of what is owed comes on top in each hour.
    check(drawn(shifted(shiftable("2h"), [90, 10, 50], states=owing(2), policy="rules")), [2, 1.5, 1.25])


def test_both_count_in_matching():
    wind = {"kind": "wind", "capacity_mw": 10, "series": "wind_mw"}
    site = make_site(
        tables={"objective": {"kind": "matching"}}, it=shiftable(), tanks=heater(initial_mwh=1), wind=wind
    )
    plan = make_plan(site, [10, 90, 10], 1, electric_load_mw=1, wind_mw=[1, 8, 1])
    # The city's own 1 MW takes the wind of the outer hours.
    check(drawn(plan), [0, 3, 0])
    check(plan.assets["tanks"]["electricity_mw"], [0, 4, 0])


def test_a_heater_buys_its_losses_too_in_the_cheapest_hours():
    site = alone(heater(efficiency=0.5, initial_mwh=0, payment_eur_mwh=1), **NO_END_VALUE)
    plan = make_plan(site, [30, 10, 20, 40], 1)
    check(drawn(plan), [2, 5, 1, 0])
    check(plan.cost_eur, 60 + 50 + 20 - 8)


def test_stored_energy_has_a_value_unless_that_is_switched_off():
    price, asset = [10, 50, 50, 50], heater(capacity_mwh=8, power_mw=5, initial_mwh=4)
    check(drawn(make_plan(alone(asset, **NO_END_VALUE), price, [1, 1, 2, 2])), [2, 0, 0, 0])
    # It charges for 0.3 of the time, so the first half of the tank is worth the second-lowest price.
    check(drawn(make_plan(alone(asset), price, [1, 1, 2, 2])), [5, 0, 0, 0])


@pytest.mark.parametrize("policy", ["milp", "rules"])
def test_heat_that_a_heater_cannot_give_is_unmet_and_raises_an_alarm(policy):
    site = alone(heater(power_mw=1, initial_mwh=1, efficiency=0.5))
    plan = make_plan(site, [4000, 10], 1, policy=policy)
    check(drawn(plan), 1)
    check(plan.unmet_mw, [0, 0.5])
    assert [alarm.text[:26] for alarm in plan_alarms(plan, site, [])] == ["shortfall of 0.5 MWh in it"]


def test_rules_and_an_outage_charge_in_the_local_night():
    # T0 is 02:00 in Helsinki. Full by 04:00, it lasts until 08:00 and then buys what it gives.
    site = alone(heater(4, 3, initial_mwh=0, night_to_h=4), timezone="Europe/Helsinki")
    expected, price = [3, 3, 0, 0, 0, 0, 1], [90, 90, 10, 10, 10, 10, 90]
    check(drawn(make_plan(site, price, 1, policy="rules")), expected)
    check(drawn(make_plan(site, price, 1, holds={"it": (hold(0, 7, None),)})), expected)


def test_comfort_outranks_an_override():
    plan = make_plan(alone(heater(initial_mwh=1.5)), [10] * 3, 1, holds={"it": (hold(0, 3, 0.0),)})
    check(drawn(plan), [0, 0.5, 1])


@pytest.mark.parametrize(
    ("asset", "electricity", "remedy"),
    [
        (shiftable("30min"), None, "lower step"),
        (shiftable("2d"), None, "up to"),
        (shiftable(), {"import_mw": 5}, "power_mw: it is needed"),
        (shiftable(series="outdoor_c"), None, "name a series in MW"),
        (heater(initial_mwh=11), None, "lower it"),
    ],
)
def test_bad_keys_name_the_remedy(asset, electricity, remedy):
    with pytest.raises(ValidationError, match=remedy):
        alone(asset, electricity=electricity)
