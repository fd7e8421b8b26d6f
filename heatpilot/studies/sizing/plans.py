"""One plan over a whole period with perfect foresight, its weather years, and what is measured of it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from heatpilot.model.assets.buildings import INDOOR, Buildings
from heatpilot.model.assets.deep_well import DeepWell
from heatpilot.model.assets.network import Network
from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.assets.surplus.cooler import COOLED
from heatpilot.model.assets.surplus.heat_source import POTENTIAL
from heatpilot.model.conditions import derive
from heatpilot.model.market.day_ahead import Market
from heatpilot.model.plan import Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.results.run import RunRecord
from heatpilot.model.series import Series, TimeGrid
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Snapshot, Window
from heatpilot.policies.coarsening import clustered
from heatpilot.policies.milp.block import Choice, Period
from heatpilot.policies.milp.policy import SIZE, MilpPolicy

# A week keeps a calm or a cold spell whole, and whole weeks keep the hour and the weekday.
_BLOCK_H = 168
_REACH_BLOCKS = 3


def resampled(years: Sequence[Mapping[str, Floats]], seed: int, number: int) -> dict[str, Floats]:
    """A synthetic year. Each week is one from within three weeks of the same date, in any of the `years`.

    They are hourly and begin on the same date. All series are drawn together, so they stay correlated.
    """
    random = np.random.default_rng([seed, number])
    hours = min(len(values) for year in years for values in year.values())
    drawn: dict[str, Floats] = {name: np.empty(hours) for name in years[0]}
    for start in range(0, hours, _BLOCK_H):
        length = min(_BLOCK_H, hours - start)
        near = start + _BLOCK_H * np.arange(-_REACH_BLOCKS, _REACH_BLOCKS + 1)
        first = random.choice(near[(near >= 0) & (near + length <= hours)])
        for name, values in years[int(random.integers(len(years)))].items():
            drawn[name][start : start + length] = values[first : first + length]
    return drawn


def interval(mean: float, sd: float, count: int, quantile: float | None = None) -> tuple[float, float]:
    """The 95 % confidence interval of a mean, by Student's t unless another `quantile` is given."""
    half = (quantile or float(stdtrit(count - 1, 0.975))) * sd / math.sqrt(count)
    return mean - half, mean + half


def spread(sizes: Sequence[float]) -> dict[str, float]:
    """Of at least two years."""
    mean, sd = fmean(sizes), stdev(sizes)
    low, high = interval(mean, sd, len(sizes))
    return {
        "mean": mean,
        "sd": sd,
        "low": max(low, 0.0),
        "high": high,
        "least": min(sizes),
        "most": max(sizes),
    }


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
        for name, asset in site.assets.items()
        if name in left_out or isinstance(asset, PipeNetwork)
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


def of_plan(site: Site, plan: Plan) -> dict[str, float]:
    hours = plan.grid.hours
    return {
        "operating_eur": plan.cost_eur,
        "drawn_down_eur": 0.0,
        "unmet_mwh": float(plan.unmet_mw @ hours),
        "dumped_mwh": float(sum(network.dumped_mw @ hours for network in plan.networks.values())),
        **_of_assets(site, plan.assets, hours, float(plan.total("loss_mw") @ hours), 0.0),
    }


def of_run(run: RunRecord) -> dict[str, float]:
    """A run need not end as it began, so what it took from its stores is valued too."""
    counted = Counter({name: float(values.sum()) for name, values in run.totals.items()})
    ground_mwh = counted["ground_extracted_mwh"] - counted["ground_injected_mwh"]
    return {
        "operating_eur": run.cost_eur,
        "drawn_down_eur": -float(run.totals["stored_eur"].sum()),
        "unmet_mwh": run.energy_mwh("unmet_mw"),
        "dumped_mwh": run.energy_mwh("dumped_mw"),
        **_of_assets(run.site, run.assets, run.grid.hours, counted["store_loss_mwh"], ground_mwh),
    }


def _of_assets(
    site: Site,
    columns: Mapping[str, Mapping[str, Floats]],
    hours: Floats,
    stores_lost_mwh: float,
    ground_mwh: float,
) -> dict[str, float]:
    """`ground_mwh` is what the wells took from the ground beyond what they put back."""
    curtailed_mwh = over_cap_mwh = cold_kh = 0.0
    losses_mwh = stores_lost_mwh + ground_mwh
    for name, asset in site.assets.items():
        own = columns[name]
        if isinstance(asset, Renewable):
            unused_mwh = float((own["potential_mw"] + own["electricity_mw"]).clip(0.0) @ hours)
            curtailed_mwh += unused_mwh
            if asset.max_curtailed_share is not None:
                over_cap_mwh += max(
                    unused_mwh - asset.max_curtailed_share * float(own["potential_mw"] @ hours), 0.0
                )
        elif isinstance(asset, DeepWell):
            losses_mwh += float((own["electricity_mw"] - own["heat_mw"]) @ hours)
        elif isinstance(asset, Buildings):
            cold_kh += float((asset.setpoint_c - asset.band_k - own[INDOOR]).clip(0.0) @ hours)
    return {
        "cooled_mwh": sum(float(own[COOLED] @ hours) for own in columns.values() if COOLED in own),
        "stagnated_mwh": sum(
            float((own[POTENTIAL] - own["heat_mw"]).clip(0.0) @ hours)
            for name, own in columns.items()
            if site.assets[name].kind == "solar_thermal"
        ),
        "cold_kh": cold_kh,
        "curtailed_mwh": curtailed_mwh,
        "over_cap_mwh": over_cap_mwh,
        "losses_mwh": losses_mwh,
        "ground_mwh": ground_mwh,
    }


class SizingCase(NamedTuple):
    site: Site
    series: Mapping[str, Series]
    grid: TimeGrid
    choices: Mapping[str, Choice]
    clusters: int | None = None
    counts_money: bool = True
    gap: float | None = None  # without one, the wells' binaries are relaxed
    search_s: float = 0.0
    clustered_on: Sequence[str] = ()  # by default all that steers the plan


def wells_of(site: Site) -> list[str]:
    """Relaxed, they could extract and inject at once, and so waste electricity that they cannot."""
    return [name for name, asset in site.assets.items() if asset.kind == "deep_well"]


def planned(case: SizingCase) -> Plan:
    site, grid = case.site, case.grid
    series = {name: case.series[name].means(grid.edges_s) for name in site.series_needed}
    if case.clusters is not None and case.clusters < len(grid):
        names = case.clustered_on or [name for name in series if case.counts_money or name != PRICE]
        fine, grid = grid, clustered(grid, {name: series[name] for name in names}, case.clusters)
        site, series = _by_output(site, series)
        for asset in site.deriving:
            series |= asset.derived(series, (fine.starts_s + fine.ends_s) / 2)
        series = {name: Series(fine.edges_s, values).means(grid.edges_s) for name, values in series.items()}
    integral = (
        {} if case.gap is None else {"integral": wells_of(site), "gap": case.gap, "search_s": case.search_s}
    )
    return YearModel(site, grid, series, case.choices, counts_money=case.counts_money, **integral).solve()


def _by_output(site: Site, series: dict[str, Floats]) -> tuple[Site, dict[str, Floats]]:
    """A turbine's mean output is not its output at the mean wind, so the output is what is averaged."""
    assets, outputs = dict(site.assets), {}
    for name, asset in site.assets.items():
        if isinstance(asset, Renewable):
            outputs[key := f"{name}.potential_mw"] = asset.potential_mw(series) + 0.0 * series[PRICE]
            assets[name] = asset.model_copy(update={"series": key, "series_capacity_mw": None})
    fields: dict[str, Any] = {name: getattr(site, name) for name in Site.model_fields} | {"assets": assets}
    return Site.model_construct(**fields), series | outputs
