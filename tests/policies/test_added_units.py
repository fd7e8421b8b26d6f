"""More equipment must not make `rules` dearer, or a saving could come from a worse baseline."""

import numpy as np
import pytest

from tests.support.planning import make_plan
from tests.support.sites import chp, electric, gas, make_site, pump, store

HOURS = 72
GAS_EUR_MWH = 60


def committed(random):
    return {
        "min_load": round(random.uniform(0.2, 0.5), 2),
        "start_cost_eur": float(random.choice([0, 100, 600])),
        "min_up": f"{random.choice([1, 4, 12])}h",
        "min_down": f"{random.choice([1, 6])}h",
    }


ADDED = {
    "cheap boiler": lambda random: gas(random.uniform(3, 12), random.uniform(15, 35), **committed(random)),
    "dear boiler": lambda random: gas(random.uniform(3, 12), random.uniform(55, 90), **committed(random)),
    "chp": lambda random: chp(8, 6, random.uniform(25, 45), **committed(random)),
    "pump": lambda random: pump(random.uniform(2, 8), 3),
    "store": lambda random: store(random.uniform(10, 200), random.uniform(2, 15), initial_mwh=0),
    "free heat": lambda random: {"kind": "heat_source", "heat_mw": random.uniform(1, 3), "must_take": True},
}


def costs_eur(seed, kind):
    """Without and with the unit. Heat left in a store counts at the last day's mean marginal cost."""
    random, hours = np.random.default_rng(seed), np.arange(HOURS)
    price = 60 + 35 * np.sin(hours / 24 * 2 * np.pi) + random.normal(0, 12, HOURS).cumsum() / 2
    load = random.uniform(6, 18) * (1 + 0.3 * np.sin(hours / 24 * 2 * np.pi + random.uniform(0, 6)))
    assets = {"gas": gas(100, GAS_EUR_MWH), "eb": electric(random.uniform(5, 20))}
    for name in random.choice(["cheap boiler", "chp", "pump", "store"], 2, replace=False):
        assets[name.split()[0]] = ADDED[name](random)
    sites = make_site(**assets), make_site(**assets, added=ADDED[kind](random))
    plans = [make_plan(site, price.tolist(), load.tolist(), policy="rules") for site in sites]
    assert all(plan.unmet_mw.max() < 1e-6 for plan in plans)
    assert all(plan.networks["main"].dumped_mw.max() < 1e-6 for plan in plans)
    left_eur_mwh = max(plans[0].networks["main"].marginal_eur_mwh[-24:].mean(), 0.0)
    left_mwh = [sum(own["level_mwh"][-1] for own in p.assets.values() if "level_mwh" in own) for p in plans]
    return *(
        p.cost_eur - mwh * left_eur_mwh for p, mwh in zip(plans, left_mwh, strict=True)
    ), GAS_EUR_MWH * load.sum()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ADDED)
def test_no_added_unit_costs_more(kind):
    # What a larger store holds at the end is valued otherwise here than by the rules.
    share = 0.001 if kind == "store" else 1e-6
    for seed in (*range(10), 13, 28, 32, 35, 36):
        without, with_it, all_gas_eur = costs_eur(seed, kind)
        assert with_it <= without + share * all_gas_eur, seed
