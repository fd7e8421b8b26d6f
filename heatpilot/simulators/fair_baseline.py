"""The best fixed curve for a run's pipe network, and what the run's own supply gained beside it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from heatpilot.accounting.supply_costs import Production
from heatpilot.model.conditions import derive
from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.quantities import Floats
from heatpilot.model.results.run import Comparison, RunRecord
from heatpilot.model.results.supply import BestCurve, SupplyAccount
from heatpilot.model.series_names import OUTDOOR, SUPPLY, of_network
from heatpilot.model.site.curves import Points
from heatpilot.model.time import HOUR_S
from heatpilot.policies.merit import supply
from heatpilot.policies.temperature.fixed_curve import Outcome, best_curve, course_c
from heatpilot.simulators.network.circuit import SUBSTEP_S, Flows
from heatpilot.simulators.network.replay import demand_of, replay
from heatpilot.simulators.simulation import Simulation

# The site file allows no curve closer to its usual return.
_LEAST_DROP_K = 5.0
# Replays in whole hours are three times as quick, and lead to within this of the best curve.
_COARSE_ERROR_K = 0.4


def with_supply(comparison: Comparison, finished: Simulation) -> Comparison:
    """With an account of each pipe network. `finished` is the simulation of the comparison's run."""
    run = comparison.run
    accounts = {}
    for name in finished.planned if len(run.grid) else ():
        curves = FixedCurves(finished, run, name)
        accounts[name] = curves.account(best_fixed_curve([curves]))
    return replace(comparison, supply=accounts)


class FixedCurves:
    """Replays the twin of the asset `name` through a finished run's weather and load."""

    def __init__(self, finished: Simulation, run: RunRecord, name: str) -> None:
        site, grid, pipes = run.site, run.grid, run.site.assets[name]
        assert isinstance(pipes, NetworkLayout)
        self.run, self.pipes, self._own = run, pipes, run.assets[name]
        self.table = site.heat_networks[pipes.network]
        self.series = {key: finished.dataset.series[key].means(grid.edges_s) for key in site.series_needed}
        load_mw = np.asarray(derive(site, self.series, grid.starts_s)[of_network(pipes.network, "load_mw")])
        outdoor_c = self.series.get(OUTDOOR)
        self.outdoor_c = 0 * load_mw if outdoor_c is None else outdoor_c
        flaws = finished.plant.flaws.of(name)
        self.demand = demand_of(site, name, grid.starts_s, grid.hours, load_mw, outdoor_c, flaws)
        water = {of_network(pipes.network, key): self._own[key] for key in (SUPPLY, "return_c")}
        self._sent_mw = load_mw - self._own["heat_mw"]
        by_merit = Production.by_merit(site, name, grid, self.series | water, self._sent_mw)
        heat_mw = {unit: columns["heat_mw"] for unit, columns in run.assets.items()}
        marginal_eur_mwh, self._planned_c, self._least_c = by_merit.marginal_eur_mwh, *[self._own[SUPPLY]] * 2
        if len(plans := np.reshape(finished.planned[name], (-1, 4))):
            latest = np.maximum(plans[:, 0].searchsorted(grid.ends_s) - 1, 0)
            _, marginal_eur_mwh, self._planned_c, self._least_c = plans[latest].T
            marginal_eur_mwh = _within_costs(by_merit, marginal_eur_mwh)
        self._production = Production(site, name, grid, by_merit.series, heat_mw, marginal_eur_mwh)
        # Heat left in the pipes is worth what it last cost, or a curve would gain by filling them.
        self._left_eur_mwh = marginal_eur_mwh[-1]
        self.counts = run.asset_counts[name]

    def course_c(self, curve: Points) -> Floats:
        return course_c(curve, self.outdoor_c, self.run.grid.hours, self.pipes.ramp_k_per_h)

    def account(self, curve: Points | None) -> SupplyAccount:
        own, hours, site_c = self._own, self.run.grid.hours, self.demand.steps.curve_c
        if curve is None:
            return SupplyAccount(site_c, None)
        curve_c = self.course_c(curve)
        least_c = np.minimum(self._least_c, self._planned_c)
        flows = replay(self.demand, np.column_stack([site_c, curve_c, least_c, self._planned_c]))
        site_eur, best_eur, least_eur, planned_eur = self._costs_eur(flows).sum(axis=0).tolist()
        asked_mw = self._sent_mw + self.counts["unmet_mwh"] / hours.sum()
        as_run = (x[:, None] for x in (own[SUPPLY], own["return_c"], asked_mw, own["electricity_mw"]))
        left_mwh = flows.stored_mwh[-1, 0] + self.counts["pipe_change_mwh"]
        run_eur = float(self._production.costs_eur(*as_run).sum() - left_mwh * self._left_eur_mwh)
        best = BestCurve(
            curve,
            curve_c,
            cold_h=float(flows.cold_h[:, 1].sum()),
            loss_mwh=float(flows.loss_mw[:, 1] @ hours),
            better_curve_eur=site_eur - best_eur,
            following_load_eur=best_eur - run_eur - (least_eur - planned_eur),
            shifting_by_price_eur=least_eur - planned_eur,
        )
        return SupplyAccount(site_c, best)

    def outcome(self, courses_c: Floats, substep_s: float) -> Outcome:
        flows = replay(self.demand, courses_c, substep_s)
        lacking_mwh = flows.lacking_mw * self.run.grid.hours[:, None]
        return Outcome(self._costs_eur(flows), flows.margin_k, lacking_mwh, flows.cold_h)

    def _asked_mw(self, flows: Flows) -> Floats:
        """Heat that is lacking is paid for as if it were made."""
        return self.demand.steps.load_mw[:, None] - flows.heat_mw + flows.lacking_mw

    def _costs_eur(self, flows: Flows) -> Floats:
        asked_mw = self._asked_mw(flows)
        costs_eur = self._production.costs_eur(flows.supply_c, flows.return_c, asked_mw, flows.pump_mw)
        costs_eur[-1] -= flows.stored_mwh[-1] * self._left_eur_mwh
        return costs_eur


def best_fixed_curve(periods: Sequence[FixedCurves]) -> Points | None:
    """One for all these runs of a site, with no more cold hours than they had, and no more heat lacking."""
    pipes, table = periods[0].pipes, periods[0].table
    cuts = np.cumsum([len(period.run.grid) for period in periods])[:-1]

    def outcome(substep_s: float, courses_c: Floats) -> Outcome:
        parts = zip(periods, np.split(courses_c, cuts), strict=True)
        outcomes = (period.outcome(part_c, substep_s) for period, part_c in parts)
        return Outcome._make(map(np.concatenate, zip(*outcomes, strict=True)))

    search = partial(
        best_curve,
        outdoor_c=np.concatenate([period.outdoor_c for period in periods]),
        hours=np.concatenate([period.run.grid.hours for period in periods]),
        lowest_c=table.return_c + _LEAST_DROP_K,
        highest_c=pipes.max_supply_c,
        ramp_k_per_h=pipes.ramp_k_per_h,
        cold_h=sum(period.counts["cold_customer_h"] for period in periods),
        lacking_mwh=sum(period.counts["unmet_mwh"] for period in periods),
    )
    coarse = search(partial(outcome, HOUR_S), present=table.supply_curve)
    return coarse and search(partial(outcome, SUBSTEP_S), present=coarse, reach_k=_COARSE_ERROR_K)


def _within_costs(by_merit: Production, marginal_eur_mwh: Floats) -> Floats:
    """A plan's marginal cost knows of the stores, but may be a penalty for unmet or dumped heat."""
    site, grid = by_merit.site, by_merit.grid
    conditions = {key: np.asarray(x) for key, x in derive(site, by_merit.series, grid.starts_s).items()}
    costs_eur_mwh, _ = supply(site, site.assets[by_merit.pipes].network, conditions, site.assets)
    within: Floats = marginal_eur_mwh.clip(costs_eur_mwh.min(initial=0), costs_eur_mwh.max(initial=0))
    return within
