"""200 and 1,000 assets over 192 steps, and what ten times the assets, tanks or data cost outside the solver.

Name parts to run only those: plans, bids, committed, thousand, assets, tanks or data.
"""

import sys
import time
import tracemalloc
from datetime import timedelta
from functools import partial
from unittest.mock import patch

import highspy
import numpy as np

from benchmarks.common import quarter_hour_prices, recorded_year, timed, verdict
from benchmarks.portfolios import LOAD_SHARE_OF_TEN, portfolio
from heatpilot.controller.fleet.agent import FleetAgent
from heatpilot.markets import scenario_bid
from heatpilot.markets.bid_job import BidJob, work_out
from heatpilot.model.fleet.tanks import TankReports
from heatpilot.model.limits import Timing
from heatpilot.model.market.day_ahead import delivery_day
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.series import Dataset, Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import AssetState, Snapshot, initial_states
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from tests.support.sites import reference_site
from tests.support.tank_fleets import fleet_site

GAP = 0.01
LOAD = "heat_load_mw"
MOST_GROWTH = 12  # "about ten"


def inputs(site):
    """Recorded quarter-hour prices from October on, and the load of 2015/16 scaled to the portfolio."""
    years = [recorded_year(reference_site(), year)[0].series[LOAD] for year in (2015, 2016)]
    start_s = years[1].start_s - 92 * DAY_S
    edges_s = start_s + HOUR_S * np.arange(250 * 24)
    load_mw = np.fmax(*(year.means(edges_s) for year in years)) * LOAD_SHARE_OF_TEN * len(site.assets) / 10
    return start_s, {PRICE: quarter_hour_prices(start_s), LOAD: Series(edges_s, load_mw)}


def plans():
    """Each plan is a first one: from no basis, with the plant off. Compiling counts too."""
    site, worst_s, worst_gap = portfolio(200, gap=GAP, solve_limit="1min"), 0.0, 0.0
    start_s, series = inputs(site)
    print(f"{sum(getattr(asset, 'has_commitment', False) for asset in site.assets.values())} with commitment")
    for month, day in (("October", 13), ("January", 110), ("May", 230)):
        now_s, planner = start_s + day * DAY_S, Planner()
        with timed() as compiling:
            planner.prepare(site)
        with timed() as solving:
            plan = planner.plan(month, Snapshot(site, now_s, series, initial_states(site, now_s)))
        running = (columns["running"] for columns in plan.assets.values() if "running" in columns)
        starts = sum((np.diff(on, prepend=0) > 0.5).sum() for on in running)
        print(
            f"{month}: compiled in {compiling.cpu_s:.1f} s, solved in {solving.cpu_s:.1f} s "
            f"({solving.wall_s:.1f} s on the wall clock), gap {plan.gap:.3%}, {starts} starts"
        )
        worst_s, worst_gap = max(worst_s, compiling.cpu_s + solving.cpu_s), max(worst_gap, plan.gap)
    return verdict("200 assets, 192 steps: within 1 % in under 20 s", worst_s < 20 and worst_gap <= GAP)


def _without_time_limit(highs, name, value, set_option=highspy.Highs.setOptionValue):
    return None if name == "time_limit" else set_option(highs, name, value)


def bids(limits=("20s", "1min")):
    """A bid shares out `solve_limit`. Here it does so by CPU time, or busy cores would make it do less."""
    missed = 0
    for limit in limits:
        site = portfolio(200, {"imbalance": "two_price"}, gap=GAP, solve_limit=limit)
        (start_s, series), planner = inputs(site), Planner()
        now_s = start_s + 13 * DAY_S + 10 * HOUR_S
        snapshot = Snapshot(site, now_s, series, initial_states(site, now_s))
        with (
            patch.object(highspy.Highs, "setOptionValue", _without_time_limit),
            patch.object(
                scenario_bid, "Dispatcher", partial(scenario_bid.Dispatcher, clock=time.process_time)
            ),
        ):
            job = BidJob(snapshot, planner.plan("1", snapshot), delivery_day(now_s) + timedelta(days=1))
            with timed() as took:
                bid = work_out(job, planner)
        line = f"200 assets, a bid within {limit}: {took.cpu_s:.1f} s, {len(bid.blocks)} blocks"
        missed |= verdict(line, took.cpu_s < site.control.solve_limit_s)
    return missed


def _plan_and_replan(label, site, most_s):
    """In May, the hardest month. The replan is a step later, with the plant as the first plan left it."""
    (start_s, series), planner, missed = inputs(site), Planner(), 0
    now_s = start_s + 230 * DAY_S
    states = initial_states(site, now_s)
    with timed() as compiling:
        planner.prepare(site)
    print(f"{label}: compiled in {compiling.cpu_s:.1f} s")
    for which in ("first plan", "replan"):
        with timed() as took:
            plan = planner.plan(which, Snapshot(site, now_s, series, states))
        line = f"{label}, {which}: {took.cpu_s:.1f} s ({took.wall_s:.1f} s of wall time), gap {plan.gap:.2%}"
        missed |= verdict(line, took.cpu_s < most_s and plan.gap <= GAP)
        began_s, now_s = now_s, now_s + site.control.step_s
        for name, columns in plan.assets.items():
            values = {key: columns[key][0] for key in ("heat_mw", "level_mwh") if key in columns}
            runs = "running" in columns and columns["running"][0] > 0.5
            states[name] = AssetState(now_s, values, running=runs, since_s=began_s if runs else -np.inf)
    return missed


def committed():
    site = portfolio(200, all_committed=True, gap=GAP, solve_limit="1min")
    return _plan_and_replan("200 assets, all 160 units with commitment", site, 20)


def thousand():
    return _plan_and_replan("1,000 assets", portfolio(1000, gap=GAP, solve_limit="90s"), 60)


def _outside_solver(work):
    """CPU seconds, less those in `Highs.run`."""
    run, inside_s = highspy.Highs.run, 0.0

    def timed_run(highs):
        nonlocal inside_s
        began_s = time.process_time()
        status = run(highs)
        inside_s += time.process_time() - began_s
        return status

    highspy.Highs.run = timed_run
    try:
        with timed() as took:
            work()
    finally:
        highspy.Highs.run = run
    return took.cpu_s - inside_s


def _peak_mb(work):
    """Of Python's and numpy's allocations. HiGHS's own are not traced."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _growth(label, small, large):
    """The cores' speed drifts, so the two take turns, and each is timed for about as long."""
    turns_s = [[_outside_solver(work) for work in (*[small] * 5, large, *[small] * 5)] for _ in range(3)]
    large_s = np.mean([turn.pop(5) for turn in turns_s])
    missed = 0
    for unit, less, more in (("s", np.mean(turns_s), large_s), ("MB", _peak_mb(small), _peak_mb(large))):
        line = f"{label}: {less:.3g} to {more:.3g} {unit}, {more / less:.1f} times"
        missed |= verdict(line, more <= MOST_GROWTH * less)
    return missed


def assets():
    def loop(count):
        site = portfolio(count, gap=0.2, solve_limit="2min")
        start_s, series = inputs(site)
        dataset = Dataset(series, "recorded")
        return lambda: run_closed_loop(Simulation(site, dataset, start_s, start_s + HOUR_S), "milp")

    loop(10)()  # loads code
    return _growth("20 to 200 assets, compiling and four closed-loop steps", loop(20), loop(200))


def tanks():
    def cycles(count):
        site = fleet_site(count, mixed=True, reserve_l=0.0, caution=0.0)
        fleet, timing = site.assets["homes"], Timing.of(site.control)
        ids, unmetered = fleet.roster.ids, np.full(1000, np.nan)
        sensor_c = np.random.default_rng(0).uniform(56.5, 66.0, count)

        def work():
            agent = FleetAgent("homes", fleet, site)
            for now_s in 1_460_000_000.0 + 400 * np.arange(3):
                for first in range(0, count, 1000):
                    rows, gateway = slice(first, first + 1000), f"g{first // 1000}"
                    reports = TankReports("homes", gateway, now_s, ids[rows], sensor_c[rows], unmetered)
                    assert not agent.take(reports, now_s)
                values = agent.inputs(now_s, timing)[-1].values
                target = {"electricity_mw": (values["least_mw"] + values["most_mw"]) / 2}
                assert agent.dispatch(Setpoint("homes", now_s, now_s + 600, "", 1, target), now_s, timing)

        return work

    cycles(1000)()
    return _growth("20,000 to 200,000 tanks, three reports and dispatches", cycles(20_000), cycles(200_000))


def data():
    site = reference_site()
    dataset, start_s, _ = recorded_year(site, 2016)

    def loop(days):
        return lambda: run_closed_loop(Simulation(site, dataset, start_s, start_s + days * DAY_S), planner)

    planner = Planner()
    loop(2)()
    return _growth("a closed loop of 5 to 50 days", loop(5), loop(50))


if __name__ == "__main__":
    parts = [globals()[name] for name in sys.argv[1:]] or [
        plans,
        bids,
        committed,
        thousand,
        assets,
        tanks,
        data,
    ]
    sys.exit(max([part() for part in parts]))
