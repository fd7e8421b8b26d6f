"""Export fees, netting, named fuels and dated prices. Every expected value is worked by hand."""

import re

import pytest
from pytest import approx

from heatpilot.adapters.journal.codec import decode_site, encode_site
from heatpilot.adapters.sitefile.problems import site_schema
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.model.errors import InputError
from heatpilot.model.results.fuel import plan_fuels
from heatpilot.model.site.changes import site_changes
from tests.policies.test_tariffs import closed_loop
from tests.support.planning import check, heat, make_plan
from tests.support.sites import T0, chp, electric, gas, make_site

both = pytest.mark.parametrize("policy", ["milp", "rules"])
MERIT = {"chp_rule": "merit"}
GAS = {"price_eur_mwh": 30, "tax_eur_mwh": 4, "co2_t_mwh": 0.2, "co2_eur_t": 80}  # 50 EUR/MWh in all


def burner(fuel, heat_mw=100, **keys):
    return {"kind": "fuel_boiler", "heat_mw": heat_mw, "fuel": fuel, **keys}


@both
@pytest.mark.parametrize(("fee", "mw", "cost_eur"), [(4, 10, 300 - 5 * 16), (12, 0, 250)])
def test_the_export_fee_decides_whether_an_engine_runs(policy, fee, mw, cost_eur):
    site = make_site(MERIT, {"export_fee_eur_mwh": fee}, engine=chp(), gas=gas(fuel_eur_mwh=25))
    plan = make_plan(site, [20], 10, policy=policy)
    check(heat(plan, "engine"), mw)
    assert plan.cost_eur == approx(cost_eur)


def engine_and_boiler(netting, **keys):
    fees = {"fee_eur_mwh": 20, "export_fee_eur_mwh": 2, "netting": netting, **keys}
    return make_site(None, fees, engine=chp(min_load=1), eb=electric(4), gas=gas())


# The engine burns 300 EUR and makes 5 MW. Its own electricity costs the boiler 38, and bought 60.
NETTING = pytest.mark.parametrize(
    ("netting", "mw", "cost_eur"), [(True, 4, 300 - 1 * 38), (False, 0, 300 - 5 * 38 + 4 * 50)]
)


@both
@NETTING
def test_without_netting_own_electricity_pays_both_fees(policy, netting, mw, cost_eur):
    plan = make_plan(engine_and_boiler(netting), [40], 14, policy=policy)
    check(heat(plan, "eb"), mw)
    assert plan.cost_eur == approx(cost_eur)


@both
def test_grid_limits_and_the_peak_stay_on_the_net_flow(policy):
    plan = make_plan(engine_and_boiler(False, import_mw=0, peak_eur_mw=900), [10], 14, policy=policy)
    check(heat(plan, "eb"), 4)
    assert plan.cost_eur == approx(300 - 5 * 8 + 4 * 30)


@pytest.mark.parametrize(("netting", "fees_eur"), [(True, 1 * 2), (False, 4 * 20 + 5 * 2)])
def test_the_twins_and_the_accounts_bill_both_fees(netting, fees_eur):
    run, accounts, _ = closed_loop(engine_and_boiler(netting), T0, 3, 10, 14)
    assert (run.totals["fees_eur"][1], accounts[1].fees_eur) == approx((fees_eur, fees_eur))
    assert (run.totals["cost_eur"][1], accounts[1].cost_eur) == approx([300 - 10 + fees_eur] * 2)


@pytest.mark.parametrize(("netting", "cost_eur"), [(True, 2 * 30), (False, 30 + 70)])
def test_without_netting_a_battery_pays_both_ways(netting, cost_eur):
    # Without netting, a MWh is bought for 30 and sold for 50 - 25.
    battery = {"kind": "battery", "power_mw": 1, "capacity_mwh": 1, "initial_mwh": 0, "end_mwh": 0}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1, "loss_per_hour": 0}
    fees = {"fee_eur_mwh": 20, "export_fee_eur_mwh": 25, "netting": netting}
    assert make_plan(make_site(None, fees, eb=electric(), b=battery), [10, 50], 1).cost_eur == approx(
        cost_eur
    )


def two_burners(**keys):
    tables = {"fuels": {"gas": GAS | {"unit": "m³", "mwh_per_unit": 0.01} | keys}}
    return make_site(
        None, None, tables, new=burner("gas", 4), old=burner("gas", efficiency=0.8), oil=gas(1, 55)
    )


@both
def test_a_fuel_is_priced_once_and_listed_by_name(policy):
    site = two_burners()
    plan = make_plan(site, [0, 0], 9, policy=policy)
    assert (plan.cost_eur, plan.co2_t) == approx((2 * (9 * 50 + 55), 2 * 9 * 0.2))
    gas_use, oil_use = (tuple(use.values())[:4] for use in plan_fuels(site, plan).values())
    assert (gas_use, oil_use) == (approx((18, 900, 1800, "m³")), approx((2, 110, 2, "MWh")))


def test_a_fuel_survives_the_journal_and_a_change_of_it_is_seen():
    site = two_burners(price_eur_mwh=[{"from": "2026-01-01", "value": 31}])
    again = decode_site(encode_site(site))
    assert again == site
    assert again.assets["old"].burnt_eur_mwh({}) == approx(51)
    assert [change.key for change in site_changes(site, two_burners())] == ["fuels.gas.price_eur_mwh"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('fuel = "gas"\nfuel_eur_mwh = 3', "line 8: assets.b.fuel_eur_mwh: .*both price it"),
        ('fuel = "gas"\nco2_t_mwh = 0.2', r"line 8: .*move it to \[fuels.gas\]"),
        ('fuel = "gass"', "line 7: assets.b.fuel: .*did you mean 'gas'"),
        ("", "line 4: assets.b: has no fuel price"),
    ],
)
def test_a_burner_has_exactly_one_price(keys, words):
    text = (
        f'name = "a"\n[fuels.gas]\nprice_eur_mwh = 1\n[assets.b]\nkind = "fuel_boiler"\nheat_mw = 1\n{keys}'
    )
    with pytest.raises(InputError, match=words):
        parse_site(text, "site.toml")


def dated(first, second):
    """It changes at midnight, after the first day."""
    return [{"from": "2026-01-01", "value": first}, {"from": "2026-01-06", "value": second}]


def with_each_price(price):
    """Sites that make 1 MW of heat at an electricity price of 0, and the factor on `price` in their cost."""
    fuel = {"price_eur_mwh": 0, "co2_t_mwh": 0.5}
    for key, factor in (("price_eur_mwh", 1), ("tax_eur_mwh", 1), ("co2_eur_t", 0.5)):
        given = price.replace("_mwh", "_t") if isinstance(price, str) and key == "co2_eur_t" else price
        yield make_site(None, None, {"fuels": {"gas": fuel | {key: given}}}, b=burner("gas")), factor
    yield make_site(b=gas(fuel_eur_mwh=price)), 1
    for key in ("tax_eur_mwh", "distribution_eur_mwh", "upkeep_eur_mwh"):
        yield make_site(b=electric(**{key: price})), 1
    yield make_site(None, {"fee_eur_mwh": price}, b=electric()), 1
    yield make_site(None, {"fee_eur_mwh": price, "fees": [{"eur_mwh": 99, "months": [7]}]}, b=electric()), 1
    yield make_site(None, {"export_fee_eur_mwh": price}, b=chp(fuel_eur_mwh=0)), 0.5
    yield make_site(None, None, {"networks": {"main": {"sales_eur_mwh": price}}}, b=electric()), -1


@pytest.mark.parametrize(("site", "factor"), [*with_each_price(dated(2, 6)), *with_each_price("own_eur_mwh")])
def test_a_price_is_dated_or_a_series_in_plans_twins_and_accounts(site, factor):
    series = dict.fromkeys(("own_eur_mwh", "own_eur_t"), [2] * 24 + [6] * 40)
    for policy in ("milp", "rules"):
        plan = make_plan(site, [0] * 25, 1, policy=policy, **series)
        assert plan.cost_eur == approx(factor * (24 * 2 + 6))
    series = {name: [2] + [6] * 49 for name in series}
    run, accounts, _ = closed_loop(site, T0 + 23 * 3600, 2, 0, 1, **series)
    assert run.totals["cost_eur"][:2] == approx([2 * factor, 6 * factor])
    assert [account.cost_eur for account in accounts] == approx([2 * factor, 6 * factor])


PLAIN = {
    "eur_mwh": "a timed fee has dates of its own",
    "surcharge_eur_mwh": "so has a quota",
    **dict.fromkeys(("floor_eur_mwh", "cap_eur_mwh", "tick_eur_mwh"), "and the market's rules"),
    **dict.fromkeys(("over_cap_eur_mwh", "least_spread_eur_mwh"), "it steers, and is no money"),
    **dict.fromkeys(("ground_eur_mwh", "least_scale_eur_mwh"), "likewise"),
}


@pytest.mark.slow
def test_every_price_of_the_site_file_can_be_dated_and_name_a_series():
    prices = {
        (table, key): [form.get("title") for form in schema.get("anyOf", ())]
        for table, model in site_schema()["$defs"].items()
        for key, schema in model.get("properties", {}).items()
        if re.search(r"(^|_)eur_(mwh|t|mw|mw_h)$", key) and key not in PLAIN
    }
    assert ("Fuel", "price_eur_mwh") in prices
    assert [key for key, forms in prices.items() if "dated" not in forms] == []
    assert [key for key, forms in prices.items() if "series" not in forms] == [("Connection", "peak_eur_mw")]
