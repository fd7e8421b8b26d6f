"""Years of bidding, clearing, dispatch and settlement, and the time of one day's bid.

Name parts to run only those: curves, reserves, quarters, speed.
"""

import sys
import tomllib
from dataclasses import replace
from datetime import date

import numpy as np

from benchmarks.common import recorded_year, timed, verdict
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.adapters.tabular.data_file import load_data
from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE, PRICE_DOWN, PRICE_UP
from heatpilot.model.site.site import Site
from heatpilot.model.time import parse_time
from heatpilot.simulators.backtest import compare
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.look_ahead import bid_from_data
from heatpilot.simulators.simulation import Simulation
from tests.support.needs import DATA_DIR, ROOT

YEARS = (2016, 2023)


def trading(market=None, reserves=False, step="1h"):
    keys = tomllib.loads((ROOT / "examples" / "trading.toml").read_text())
    keys["market"] |= market or {}
    keys["control"]["step"] = step
    return Site.model_validate(keys | ({} if reserves else {"reserves": {}}))


def run(site, period):
    """The summary, with `net_eur`: the cost less the worth of the heat that is left in store."""
    simulation = Simulation(site, *period)
    counts = run_closed_loop(simulation, "milp")
    summary = compare(simulation, counts, baseline=simulation.record()).summary()
    return summary | {
        "net_eur": summary["cost_eur"] - summary["stored_change_mwh"] * summary["stored_heat_eur_mwh"]
    }


def curves():
    missed = 0
    for system in ("two_price", "single_price"):
        for year in YEARS:
            sites = (trading({"imbalance": system, "bids": bids}) for bids in ("fixed", "curves"))
            fixed, curved = (run(site, recorded_year(site, year)) for site in sites)
            print(
                f"{year} {system}: curves save {fixed['net_eur'] - curved['net_eur']:,.0f} EUR; imbalances "
                f"{curved['imbalance_eur']:,.0f} against {fixed['imbalance_eur']:,.0f} EUR"
            )
            missed += verdict("no unmet heat", fixed["unmet_mwh"] + curved["unmet_mwh"] == 0)
            missed += verdict("curves beat fixed volumes", curved["net_eur"] < fixed["net_eur"])
    return missed


def delivered(label, summary):
    keys = [key for key in summary if key.endswith(("_mw_h", "_mwh", "_eur")) and "baseline" not in key]
    print(label, {key: round(summary[key], 1) for key in keys})
    failed = summary["undelivered_mwh"] + summary["reserve_lacking_mw_h"]
    missed = verdict("no unmet heat or violation", summary["unmet_mwh"] + summary["limit_violations"] == 0)
    return missed + verdict("every sold reserve is delivered", failed == 0 < summary["reserve_sold_mw_h"])


def reserves():
    site = trading(reserves=True)
    return sum(delivered(year, run(site, recorded_year(site, year))) for year in YEARS)


def quarters():
    """With the load and weather of ten years before. Its regulation spreads, if any, stand in too."""
    site = trading(reserves=True, step="15min")
    earlier = load_data([DATA_DIR / f"helsinki-{year}.csv" for year in (2015, 2016)], site, shifts=["3654d"])
    price = load_data([DATA_DIR / "prices-quarter-hour.csv"], site, needed=[PRICE]).series[PRICE]
    prices = {PRICE: price}
    for name in (PRICE_UP, PRICE_DOWN):
        spread = earlier.series[name].means(price.edges_s) - earlier.series[PRICE].means(price.edges_s)
        prices[name] = Series(price.edges_s, price.values + np.nan_to_num(spread))
    dataset = replace(earlier, series={**earlier.series, **prices})
    period = select_period(dataset, site, parse_time("2025-10-04"), parse_time("2026-04-04"))
    return delivered("2025-10-04 to 2026-04-04", run(site, period))


def speed():
    site = load_site(ROOT / "examples" / "helsinki.toml").with_control(step_s=900.0)
    dataset, slowest_s = load_data([DATA_DIR / "helsinki-2016.csv"], site), 0.0
    for month in (1, 4, 7, 10):
        with timed() as took:
            made = bid_from_data(site, dataset, date(2016, month, 20))
        points = max(len(period.points) for period in made.bid.periods)
        print(f"2016-{month:02}-20: {took.cpu_s:.1f} s, up to {points} points; {made.problem or 'passes'}")
        slowest_s = max(slowest_s, took.cpu_s if made.problem is None else float("inf"))
    return verdict("a day's bid for the Helsinki example in under 60 s", slowest_s < 60)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (curves, reserves, quarters, speed)}
    sys.exit(sum(parts[name]() for name in sys.argv[1:] or parts))
