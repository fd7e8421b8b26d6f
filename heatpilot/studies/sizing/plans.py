"""One plan of a whole period, as a case that any worker can solve."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from heatpilot.model.aggregation import clustered
from heatpilot.model.arrays import Floats
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.plan import Plan
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.site import Site
from heatpilot.model.timegrid import TimeGrid
from heatpilot.policies.milp.block import Choice
from heatpilot.studies.sizing.year import YearModel


class Case(NamedTuple):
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


def planned(case: Case) -> Plan:
    site, grid = case.site, case.grid
    series = {name: case.series[name].means(grid.edges_s) for name in site.series_needed}
    if case.clusters is not None and case.clusters < len(grid):
        names = case.clustered_on or [name for name in series if case.counts_money or name != PRICE]
        fine, grid = grid, clustered(grid, {name: series[name] for name in names}, case.clusters)
        site, series = _by_output(site, series)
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
