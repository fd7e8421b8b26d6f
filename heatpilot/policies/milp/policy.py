"""The MILP policy: a site's formulation, compiled once and solved for each window."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
from scipy import sparse

from heatpilot.model.conditions import emissions_t_per_h
from heatpilot.model.plan import Draft, NetworkPlan, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import COMMITTED, PEAK_PLANNED, PRICE, WOULD_PAY, WOULD_TAKE, of_connection
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.policies.coarsening import fine_steps
from heatpilot.policies.milp.balances import (
    balance_heat,
    charge_peak,
    hold_position,
    keep_margin,
    limit_outlets,
    meter_electricity,
    tighten_purchase,
)
from heatpilot.policies.milp.block import FORMULATIONS, Block, Period
from heatpilot.policies.milp.nesting import tie_plans
from heatpilot.policies.milp.objective import steer
from heatpilot.policies.milp.quota import keep_quotas
from heatpilot.policies.milp.reserves import hold_reserves
from heatpilot.policies.milp.security import ride_through
from heatpilot.policies.milp.solving.compiled import Compiled, LpData
from heatpilot.policies.milp.solving.large import large_solver
from heatpilot.policies.milp.solving.solver import LongHorizonOptions, Solution, Solver
from heatpilot.policies.peaks import planned_peaks_mw
from heatpilot.policies.quota import rationed

SIZE = "size"
_COST = "cost_eur"
_POSITION = ("position",)
_LITTLE_MW = 0.1


class MilpPolicy:
    def __init__(
        self, site: Site, grid: TimeGrid, period: Period | None = None, *, tied: bool = False
    ) -> None:
        """With a `period`, plans may differ only in their loads, and a chosen size is the column `size`."""
        self.site, self._period, self._tied = site, period, tied
        self._assets = {name: Block(site, grid, name, period) for name in site.assets}
        self._networks = {name: Block(site, grid, name, period) for name in site.heat_networks}
        for name, block in self._assets.items():
            asset = site.assets[name]
            if period is not None and name in period.choices:
                block.choose_size(period.choices[name])
            FORMULATIONS[asset.kind](asset, block)
            if period is not None and name in period.end_eur_mwh:
                block.penalties_eur.append(-period.end_eur_mwh[name] * block.outputs["level_mwh"][-1])
            if block.size is not None:
                block.outputs[SIZE] = block.size
            if asset.network in block.heat_mw:
                block.outputs.setdefault("heat_mw", block.heat_mw[asset.network])
            if block.electricity_mw is not None:
                block.outputs.setdefault("electricity_mw", block.electricity_mw)
        for block in self._assets.values():
            if block.join is not None:
                block.join(self._assets)
        for block in self._networks.values():
            limit_outlets(block, self._assets)
            keep_margin(block, self._assets)
        self._objective = objective = Block(site, grid, period=period)
        steer(objective, self._assets)
        keep_quotas(objective, self._assets)
        if site.reserves and period is None:
            hold_reserves(objective, self._assets)
        if tied:
            tie_plans(objective, self._assets)
        balances: dict[Hashable, cp.Constraint] = {
            name: balance_heat(block, [b.heat_mw[name] for b in self._assets.values() if name in b.heat_mw])
            for name, block in self._networks.items()
        }
        balances.update(objective.priced.items())
        for block in self._assets.values():
            balances.update(((block, key), equation) for key, equation in block.priced.items())
        for name, block in self._networks.items():
            if (lasts_s := site.heat_networks[name].ride_through_s) and block.period is None:
                ride_through(objective, block, self._assets, lasts_s)
        if site.market.has_position:
            electric = [b.electricity_mw for b in self._assets.values() if b.electricity_mw is not None]
            balances[_POSITION] = hold_position(objective, electric)
        blocks = [*self._assets.values(), *self._networks.values(), *self._meters(grid), objective]

        cost_eur = sum(cost for block in blocks for cost in block.costs_eur)
        readouts: dict[Hashable, cp.Expression] = {
            (block, key): output for block in blocks for key, output in block.outputs.items()
        }
        if isinstance(cost_eur, cp.Expression):
            readouts[_COST] = cost_eur
        self._compiled = Compiled(
            (cost_eur if period is None or period.counts_money else 0.0)
            + sum(penalty for block in blocks for penalty in block.penalties_eur),
            [constraint for block in blocks for constraint in block.constraints],
            readouts,
            balances,
        )
        self._sources = [
            (slot, source)
            for block in blocks
            for parameter, source in block.sources
            if (slot := self._compiled.slot(parameter)) is not None
        ]
        self._constants = [constant for block in blocks for constant in block.constants]
        self._long = self._keep_binaries(period) if period is not None and period.cyclic else None
        if period is None and (fine := fine_steps(site)) is not None:
            # A unit may be on for a part of a merged step.
            far = [column for column, step in self._steps_of_binaries(blocks).items() if step >= fine]
            self._compiled.integers = np.setdiff1d(self._compiled.integers, far).astype(np.int32)
        self._solver = (large_solver(self._compiled) if period is None else None) or Solver(self._compiled)
        self._drafter: Solver | None = None

    def _steps_of_binaries(self, blocks: Iterable[Block]) -> dict[int, int]:
        """By column."""
        steps: dict[int, int] = {}
        for block in blocks:
            for variable in {v.id: v for c in block.constraints for v in c.variables()}.values():
                if variable.attributes["boolean"] and block.steps in variable.shape:
                    first, places = self._compiled.first_columns[variable.id], np.arange(variable.size)
                    indices = np.unravel_index(places, variable.shape, order="F")
                    steps.update(zip(first + places, indices[variable.shape.index(block.steps)], strict=True))
        return steps

    def _keep_binaries(self, period: Period) -> LongHorizonOptions:
        """Relaxes all others."""
        steps = self._steps_of_binaries(self._assets[name] for name in period.integral)
        self._compiled.integers = np.array(sorted(steps), dtype=np.int32)
        stiff = any(block.stiff for block in self._assets.values())
        return LongHorizonOptions(
            np.array([steps[column] for column in sorted(steps)], dtype=np.int64), period.search_s, stiff
        )

    def relax(self) -> None:
        """From now on a unit may be partly on, so a plan's cost is a bound and no schedule."""
        self._compiled.integers = self._compiled.integers[:0]

    @contextmanager
    def relaxed(self) -> Iterator[None]:
        """As `relax`, for a while."""
        integers = self._compiled.integers
        self.relax()
        try:
            yield
        finally:
            self._compiled.integers = integers

    @property
    def compiled(self) -> Compiled:
        return self._compiled

    def numbers(self, window: Window) -> LpData:
        """The instance for a window, for a caller that solves it in its own way."""
        self._fill(window)
        return self._compiled.numbers()

    def linear(self, assets: Iterable[str], column: str) -> tuple[sparse.csr_array, Floats]:
        """The sum of a column over those of the assets that have it, in the latest instance."""
        blocks = (self._assets[name] for name in assets)
        keys = [(block, column) for block in blocks if column in block.outputs]
        return self._compiled.linear(keys, self._objective.steps)

    def _fill(self, window: Window) -> Window:
        if any(np.any(values != source(window)) for values, source in self._constants):
            raise ValueError("this window changes more than the period's heat balances; compile it anew")
        if self._period is None:
            window = rationed(window, sees_whole=True)
        for slot, source in self._sources:
            slot[:] = source(window)
        return window

    def draft(self, window: Window, limit_s: float) -> Draft:
        """Drafts have a solver of their own, since one is a better start for the next than a plan is."""
        window, self._drafter = self._fill(window), self._drafter or Solver(self._compiled)
        with self.relaxed():
            solution = self._drafter.solve(limit_s, 0.0)
        read = self._compiled.read(solution.x)
        return Draft(
            {name: self._columns(block, read) for name, block in self._assets.items()},
            {name: self._network(name, window, read, solution) for name in self._networks},
        )

    def plan(self, plan_id: str, window: Window, limit_s: float | None = None) -> Plan:
        window, control = self._fill(window), self.site.control
        gap = control.gap if self._period is None else self._period.gap
        solution = self._solver.solve(control.solve_limit_s if limit_s is None else limit_s, gap, self._long)
        read = self._compiled.read(solution.x)
        assets = {name: self._columns(block, read) for name, block in self._assets.items()}
        series = {**window.series, **{key: read[self._objective, key] for key in self._objective.outputs}}
        for key in self._objective.priced.keys() & series.keys():
            series[key] = solution.row_duals[self._compiled.dual_rows[key]] / window.grid.hours
        for name, block in self._assets.items():
            for key in block.priced:  # its column is what the dual has beyond the output of that name
                duals = solution.row_duals[self._compiled.dual_rows[block, key]] / window.grid.hours
                assets[name][key] = -duals - assets[name][key]
        for name in self.site.peak_connections:
            series[of_connection(name, PEAK_PLANNED)] = planned_peaks_mw(window, name, assets)
        if not self._tied and COMMITTED in series and series[COMMITTED].any():
            series |= self._trading_prices(window, solution)
        return Plan(
            plan_id,
            "optimal" if solution.optimal else "feasible",
            window.grid,
            assets,
            {name: self._network(name, window, read, solution) for name in self._networks},
            series,
            float(read[_COST][0]) if _COST in read else 0.0,
            solution.objective,
            solution.gap,
            window.estimated_from_s,
            float(emissions_t_per_h(self.site, assets) @ window.grid.hours) if self.site.emits else 0.0,
        )

    def _trading_prices(self, window: Window, solution: Solution) -> dict[str, Floats]:
        """The dual of the position, on either side of it, since it jumps where the plan just meets it."""
        rows, prices = self._compiled.dual_rows[_POSITION], {}
        for name, shift_mw in ((WOULD_PAY, _LITTLE_MW), (WOULD_TAKE, -_LITTLE_MW)):
            if (duals := self._solver.duals_nearby(solution, rows, shift_mw)) is not None:
                prices[name] = window.series[PRICE] - duals / window.grid.hours
        return prices

    def _meters(self, grid: TimeGrid) -> list[Block]:
        meters = []
        for name, connection in self.site.grid_connections.items():
            behind = [b for asset, b in self._assets.items() if self.site.assets[asset].connection == name]
            if electricity_mw := [b.electricity_mw for b in behind if b.electricity_mw is not None]:
                meters.append(meter := Block(self.site, grid, name, self._period))
                bought_mw = meter_electricity(meter, connection, behind)
                if connection.has_fees and connection.netting and not self._tied:
                    tighten_purchase(meter, behind, bought_mw)
                if connection.peak_eur_mw:
                    charge_peak(meter, electricity_mw)
        return meters

    @staticmethod
    def _columns(block: Block, read: dict[Hashable, Floats]) -> dict[str, Floats]:
        zeros = np.zeros(block.steps)
        columns = {
            "heat_mw": zeros,
            "electricity_mw": zeros,
            **{key: read[block, key] for key in block.outputs},
        }
        if block.finish is not None:
            block.finish(columns)
        return columns

    def _network(
        self, name: str, window: Window, read: dict[Hashable, Floats], solution: Solution
    ) -> NetworkPlan:
        block = self._networks[name]
        return NetworkPlan(
            window.load_mw(name),
            read[block, "unmet_mw"],
            read[block, "dumped_mw"],
            solution.row_duals[self._compiled.dual_rows[name]] / window.grid.hours,
        )
