"""One plan over a whole period, with perfect foresight."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.network import Network
from heatpilot.model.conditions import derive
from heatpilot.model.market import Market
from heatpilot.model.plan import Plan
from heatpilot.model.site import Site
from heatpilot.model.snapshot import AssetState, Snapshot, Window
from heatpilot.model.timegrid import TimeGrid
from heatpilot.policies.milp.block import Choice, Period
from heatpilot.policies.milp.policy import SIZE, MilpPolicy

MOST_STEPS = 40_000
_LIMIT_S = 3600.0


class YearModel:
    """`series` has a value for each step of `grid`, whose steps may differ in length."""

    def __init__(
        self,
        site: Site,
        grid: TimeGrid,
        series: Mapping[str, Floats],
        choices: Mapping[str, Choice],
        **options: Any,
    ) -> None:
        """The `options` are those of `Period`."""
        start_s, self._grid, self._series = float(grid.edges_s[0]), grid, series
        # What a store holds at the start is what it holds at the end, and nothing besides.
        states = {
            name: AssetState(start_s, {k: v * (k != "level_mwh") for k, v in asset.initial_values().items()})
            for name, asset in site.assets.items()
        }
        self._snapshot = Snapshot(site, start_s, {}, states)
        self._policy = MilpPolicy(site, grid, Period(self._window({}), choices, **options))

    def solve(self, loads: Mapping[str, Floats] | None = None) -> Plan:
        """`loads` replace load series. A later solve starts from the basis of the one before."""
        return self._policy.plan("year", self._window(loads or {}), _LIMIT_S)

    def _window(self, loads: Mapping[str, Floats]) -> Window:
        series = derive(self._snapshot.site, {**self._series, **loads}, self._grid.starts_s)
        return Window(self._snapshot, self._grid, series, {})


def grid_of(start_s: float, end_s: float, step_s: float) -> TimeGrid:
    return TimeGrid(np.append(np.arange(start_s, end_s, step_s), end_s))


def sizes_in(plan: Plan) -> dict[str, float]:
    return {name: max(float(c[SIZE][0]), 0.0) for name, c in plan.assets.items() if SIZE in c}


def as_sized(site: Site, step_s: float) -> tuple[Site, list[str]]:
    """The site less what one LP of least cost cannot hold, and a note on each such thing."""
    # Over hundreds of steps, the transport model's chain of tanks is too ill-conditioned for the solver.
    left_out = [
        n for n, a in site.assets.items() if isinstance(a, Network) and (a.precedence or a.model != "store")
    ]
    notes = [
        f"The heat that {name} can store is not counted on: its supply stays on the curve"
        for name in left_out
    ]
    if site.objective.kind != "cost":
        notes.append(f"The sizes are those of least cost, although the objective is {site.objective.kind}")
    if site.objective.co2_eur_t:
        notes.append("The objective's price of CO2 steers the sizes, but is not in the costs")
    if site.market.has_position:
        notes.append("All electricity is traded at the day-ahead price, with no imbalances")
    fields: dict[str, Any] = {name: getattr(site, name) for name in Site.model_fields}
    fields["assets"] = {name: asset for name, asset in site.assets.items() if name not in left_out}
    fields |= {"objective": site.objective.model_copy(update={"kind": "cost"}), "market": Market()}
    return Site.model_construct(**fields).with_control(step_s=step_s), notes
