"""Made-up portfolios of any size on one heat network. No two units are alike."""

import numpy as np

from tests.support.sites import chp, electric, gas, make_site, pump, store

# The mix of each ten assets suits this share of Helsinki's load.
LOAD_SHARE_OF_TEN = 0.05


def portfolio(count, market=None, *, all_committed=False, **control):
    control = {"step": "15min", "horizon": "48h", **control}
    assets, random = portfolio_assets(count), np.random.default_rng(2)
    for asset in assets.values():
        if all_committed and asset["kind"] != "heat_store" and "min_up" not in asset:
            asset.update(
                min_load=random.uniform(0.2, 0.45), start_cost_eur=asset["heat_mw"] * random.uniform(3, 8),
                min_up=f"{random.integers(1, 4)}h", min_down="1h",
            )  # fmt: skip
    return make_site(control, {"fee_eur_mwh": 15}, {"market": market or {}}, **assets)


def portfolio_assets(count):
    """Of each ten assets, a CHP unit and a heat pump have commitment, and two are stores."""
    random, assets = np.random.default_rng(1), {}

    def near(value, spread=0.3):
        return value * random.uniform(1 - spread, 1 + spread)

    for group in range(count // 10):
        chp_mw = near(30)
        ten = [
            chp(
                chp_mw, near(0.8 * chp_mw, 0.2), near(45, 0.1), efficiency=0.88, min_load=near(0.45),
                start_cost_eur=near(20 * chp_mw), min_up=f"{random.integers(2, 7)}h", min_down="2h",
            ),
            pump(near(15), near(3, 0.15), min_load=near(0.35), start_cost_eur=near(60), min_up="1h"),
            *(pump(near(4), near(2.7, 0.15)) for _ in range(2)),
            *(electric(near(10), efficiency=near(0.98, 0.01)) for _ in range(2)),
            *(gas(near(75), near(45, 0.15), efficiency=0.9) for _ in range(2)),
            *(store(near(120), near(10), initial_mwh=40, loss_per_hour=near(0.001)) for _ in range(2)),
        ]  # fmt: skip
        assets |= {f"{asset['kind']}_{group}_{place}": asset for place, asset in enumerate(ten)}
    return assets
