"""How well the plan and a fleet's tanks agree, in closed loop on the prices kept for tuning.

One fleet runs under the plan, by its own bids alone, and under an import limit. Prices swing three times
as far as those of January 2016. Costs are at the spot price, without imbalance.
The draws are OpenDHW's, which are synthetic. The first week, in which they are learnt, is not counted.
"""

import argparse
import sys
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from benchmarks.bench_fleet_year import TICK_S, fleet
from benchmarks.common import recorded_year, timed, verdict
from heatpilot.controller.core import Controller
from heatpilot.controller.dispatch import tracker
from heatpilot.model.fleet.prices import Leeway
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.series_names import POSITION, PRICE
from heatpilot.model.time import DAY_S, HOUR_S, parse_time
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.driver import ClosedLoop, Driver
from heatpilot.simulators.simulation import Simulation

LEARNING_S = 7 * DAY_S


class Watched(ClosedLoop):
    def __init__(self, site, dataset, start_s, end_s):
        controller = Controller(site.with_control(mode="auto"))
        super().__init__(Simulation(site, dataset, start_s, end_s, TICK_S), Driver(controller, Planner()))
        self.from_s, self.plans, self.ticks = start_s + LEARNING_S, [], []
        with timed() as self.took:
            self.run()
        times_s, load_mw, self.least_mw, self.wanted_mw, self.target_mw, level_mwh, cold = np.array(
            self.ticks
        ).T
        self.load = Series.regular(times_s[0], TICK_S, load_mw)
        eur_mwh = dataset.series[PRICE].means(self.load.edges_s)
        self.cost_eur = eur_mwh @ load_mw * TICK_S / HOUR_S - eur_mwh[-1] * (level_mwh[-1] - level_mwh[0])
        self.cold_draws = cold.sum()

    def deliver(self, orders):
        if self.simulation.time_s >= self.from_s:
            self.plans += [order for order in orders if isinstance(order, Plan)]
        super().deliver(orders)

    def end_tick(self, start_s, outcome):
        if start_s >= self.from_s:
            twin, cycle = self.simulation.plant.twins["homes"], self.driver.controller.last_cycle
            values, target_mw = cycle.inputs.states["homes"].values, cycle.guarded["homes"]["electricity_mw"]
            told = values["least_mw"], values["wanted_mw"], target_mw, values["level_mwh"]
            self.ticks.append((start_s, twin.electricity_mw, *told, twin.counted["cold_draws"]))

    def tomorrows(self, hour):
        """By the hour of each next day (UTC): the plan of this hour, and what was drawn."""
        days = {
            p.grid.edges_s[0] // DAY_S: p for p in self.plans if p.grid.edges_s[0] % DAY_S == hour * HOUR_S
        }
        for day, plan in days.items():
            if (edges_s := (day + 1) * DAY_S + HOUR_S * np.arange(25.0))[-1] <= self.load.end_s:
                planned = Series(plan.grid.edges_s, plan.assets["homes"]["electricity_mw"])
                yield planned.means(edges_s), self.load.means(edges_s)

    def reversals(self):
        """How much of a plan's change to the next six hours the plan after it takes back."""
        taken_back = changed = 0.0
        for trio in zip(self.plans, self.plans[1:], self.plans[2:], strict=False):
            edges_s = trio[2].grid.edges_s[0] + HOUR_S * np.arange(7.0)
            loads = [Series(p.grid.edges_s, p.assets["homes"]["electricity_mw"]).means(edges_s) for p in trio]
            first, second = np.diff(loads, axis=0)
            taken_back += np.minimum(abs(first), abs(second)) @ (first * second < 0)
            changed += loads[1].sum()
        return taken_back / changed


def changed(site, **tables):
    keys = site.model_dump(by_alias=True, exclude_unset=True) | tables
    return site.model_validate(keys).model_copy(update={"assets": site.assets})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--equipment", nargs="+", default=["smart"])
    parser.add_argument("--count", type=int, default=500, help="of each equipment")
    parser.add_argument("--days", type=int, default=21)
    parser.add_argument("--step", default="1h")
    parser.add_argument("--limit-kw", type=float, default=1.0, help="for each tank")
    parser.add_argument("--trading", action="store_true", help="also bid day-ahead and keep the position")
    trial = parser.parse_args()
    site = fleet(trial.equipment, "mixed", trial.count, trial.step)
    dataset, start_s = recorded_year(site, 2016)[0], parse_time("2016-01-11")
    price = dataset.series[PRICE]
    mean = np.nanmean(price.values)
    widened = Series(price.edges_s, np.maximum(mean + 3 * (price.values - mean), 0.0))
    span = replace(dataset, series={**dataset.series, PRICE: widened}), start_s, start_s + trial.days * DAY_S
    limit_mw = trial.limit_kw * site.assets["homes"].count / 1000
    runs = {"planned": Watched(site, *span)}
    with patch.object(tracker, "leeway_of", lambda *_: Leeway()):
        runs["own bids"] = Watched(site, *span)
    runs["limited"] = Watched(changed(site, electricity={"import_mw": limit_mw}), *span)
    if trial.trading:
        runs["trading"] = Watched(changed(site, market={"imbalance": "two_price"}), *span)
    for name, run in runs.items():
        print(
            f"{name:9} {run.cost_eur:8.1f} EUR, {run.cold_draws:.0f} cold draws, "
            f"peak {run.load.values.max():.3f} MW; "
            f"target off the bids by {abs(run.target_mw - run.wanted_mw).sum() / run.target_mw.sum():.1%}; "
            f"plans reverse {run.reversals():.1%}; {run.took.cpu_s:.0f} s of CPU"
        )
        for hour, when in ((9, "before"), (13, "after")):
            planned_mw, drawn_mw = np.array(list(run.tomorrows(hour))).transpose(1, 0, 2)
            print(
                f"  tomorrow as planned {when} the auction: hourly error "
                f"{abs(planned_mw - drawn_mw).sum() / drawn_mw.sum():.1%} of the energy, daily "
                f"{abs((planned_mw - drawn_mw).sum(axis=1)).sum() / drawn_mw.sum():.1%}, "
                f"bias {planned_mw.sum() / drawn_mw.sum() - 1:+.1%}"
            )
    if run := runs.get("trading"):
        position_mw = run.driver.controller.checkpoint().series[POSITION].means(run.load.edges_s)
        share = np.nanmean(abs(run.load.values - position_mw)) / run.load.values.mean()
        print(f"Imbalance in the last week: {share:.1%} of the energy")
    run = runs["limited"]
    over = np.maximum(run.load.values - limit_mw, 0.0) / run.load.values.sum()
    forced = np.maximum(run.least_mw - limit_mw, 0.0).sum() / run.load.values.sum()
    print(f"Over the limit of {limit_mw:g} MW: {over.sum():.2%} of the energy; forced: {forced:.2%}")
    kept = runs["planned"].cost_eur <= 1.005 * runs["own bids"].cost_eur
    return verdict("the plan costs at most 0.5 % more than the tanks' own bids", kept)


if __name__ == "__main__":
    sys.exit(main())
