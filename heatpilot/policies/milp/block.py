"""What an asset kind is given to write its part of the formulation."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np
from scipy import sparse

from heatpilot.model.arrays import Quantity
from heatpilot.model.registry import Registry
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.model.timegrid import TimeGrid

Source = Callable[[Window], Quantity]
Derived = TypeVar("Derived")


def once_a_window(derive: Callable[[Window], Derived]) -> Callable[[Window], Derived]:
    """Keeps the latest result, for work that several parameters share."""
    latest: list[tuple[Window, Derived]] = []

    def cached(window: Window) -> Derived:
        if not latest or latest[0][0] is not window:
            latest[:] = [(window, derive(window))]
        return latest[0][1]

    return cached


class Block:
    """Variables, constraints and costs in vector form, one entry for each step.

    Whatever changes from plan to plan is a parameter, with a function that reads it from the window.
    A parameter may multiply a variable but not another parameter: form such products in the function.
    """

    def __init__(self, site: Site, grid: TimeGrid, name: str = "") -> None:
        self.site = site
        self.grid = grid  # as it usually is; the first step of a window may be shorter
        self.steps = len(grid)
        self.name = name
        self.sources: list[tuple[cp.Parameter, Source]] = []
        self.constraints: list[cp.Constraint] = []
        self.costs_eur: list[cp.Expression] = []
        self.penalties_eur: list[cp.Expression] = []
        self.heat_mw: dict[str, cp.Expression] = {}  # into each heat network
        self.electricity_mw: cp.Expression | None = None  # consumed
        self.outputs: dict[str, cp.Expression] = {}  # columns of the plan
        self.finish: Callable[[dict[str, Any]], None] | None = None  # derives further columns from those
        # Once every asset is formulated, it may constrain itself against the others' blocks.
        self.join: Callable[[Mapping[str, Block]], None] | None = None
        # Given a network and a temperature, the heat that it takes in as water no hotter than that.
        self.intake_mw: Callable[[str, float], cp.Expression] | None = None

    def variable(self, low: Source | float = 0.0, high: Source | float = np.inf) -> cp.Variable:
        variable = cp.Variable(self.steps)
        self.bound(variable, low, high)
        return variable

    def bound(self, expression: cp.Expression, low: Source | float, high: Source | float) -> None:
        if callable(low) or low > -np.inf:
            self.require(expression >= (self.parameter(low) if callable(low) else low))
        if callable(high) or high < np.inf:
            self.require(expression <= (self.parameter(high) if callable(high) else high))

    def parameter(self, source: Source, size: int | None = None) -> cp.Parameter:
        parameter = cp.Parameter(size or self.steps)
        self.sources.append((parameter, source))
        return parameter

    def times(self, source: Source, expression: cp.Expression) -> cp.Expression:
        """The product, step by step, of a value from the window and an expression."""
        return cp.multiply(self.parameter(source), expression)

    def previous(self, expression: cp.Expression, initial: Source | None = None) -> cp.Expression:
        """The expression one step earlier. Before the first step it is `initial`, or zero."""
        shifted = sparse.eye_array(self.steps, k=-1, format="csc") @ expression
        if initial is None:
            return shifted
        return shifted + sparse.eye_array(self.steps, 1, format="csc") @ self.parameter(initial, 1)

    def require(self, *constraints: cp.Constraint) -> None:
        self.constraints += constraints

    def pay(self, eur_mwh: Source | float, power_mw: cp.Expression) -> None:
        """Count money for the energy of a power."""
        self.costs_eur.append(self._energy_worth(eur_mwh, power_mw))

    def count_fuel(self, fuel_per_unit: float, output_mw: cp.Expression) -> None:
        if fuel_per_unit:
            self.outputs["fuel_mw"] = fuel_per_unit * output_mw

    def penalise(self, eur_mwh: Source | float, power_mw: cp.Expression) -> None:
        """As `pay`, but it only steers the plan and is no money."""
        self.penalties_eur.append(self._energy_worth(eur_mwh, power_mw))

    def _energy_worth(self, eur_mwh: Source | float, power_mw: cp.Expression) -> cp.Expression:
        if callable(eur_mwh):
            return self.parameter(lambda window: eur_mwh(window) * window.grid.hours) @ power_mw
        return self.parameter(lambda window: eur_mwh * window.grid.hours) @ power_mw


FORMULATIONS: Registry[Callable[[Any, Block], None]] = Registry("heatpilot.policies.milp.assets")
