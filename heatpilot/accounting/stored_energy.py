"""The one value of energy left in store, by which every saving is corrected. It depends on no policy."""

from collections.abc import Mapping

import numpy as np

from heatpilot.accounting.costs import paid_eur_mwh
from heatpilot.model.actuator import Reservoir
from heatpilot.model.assets.battery import Battery
from heatpilot.model.assets.buildings import TALLY
from heatpilot.model.assets.deep_well import GROUND, DeepWell
from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.series import TimeGrid
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Window
from heatpilot.model.time import DAY_S
from heatpilot.policies.merit import marginal_cost_eur_mwh

_VALUED_OVER_S = 2 * DAY_S
_LEVEL = "level_mwh"


def heat_value_eur_mwh(site: Site, grid: TimeGrid, series: Mapping[str, Floats]) -> Floats:
    """At each step's end: the mean marginal cost of heat in the two days before, over all networks."""
    costs = [
        marginal_cost_eur_mwh(site, network, series, site.assets, starts_s=grid.starts_s)
        for network in site.heat_networks
    ]
    # Where CHP heat is cheaper than nothing, emptying a store must still earn nothing.
    return np.maximum(_recent_mean(grid, np.mean(costs, axis=0) if costs else 0.0), 0.0)


def electricity_value_eur_mwh(site: Site, grid: TimeGrid, series: Mapping[str, Floats], name: str) -> Floats:
    """At each step's end: what a MWh has cost this asset in the two days before, with fees and taxes."""
    return _recent_mean(grid, paid_eur_mwh(site, name, series))


def _recent_mean(grid: TimeGrid, values: Quantity) -> Floats:
    first = grid.ends_s.searchsorted(grid.ends_s - _VALUED_OVER_S, "right")
    sums, hours = (np.append(0.0, np.cumsum(each)) for each in (values * grid.hours, grid.hours))
    means: Floats = (sums[1:] - sums[first]) / (hours[1:] - hours[first])
    return means


def level_value_eur_mwh(window: Window, name: str) -> float:
    """Of a MWh of the asset's `stored_change_mwh`, as the window ends."""
    site, asset = window.snapshot.site, window.snapshot.site.assets[name]
    if asset.serves_heat and not isinstance(asset, Battery | DeepWell):
        return float(heat_value_eur_mwh(site, window.grid, window.series)[-1])
    efficiency = asset.charge_efficiency if isinstance(asset, Battery) else 1.0
    efficiency = asset.injection_efficiency if isinstance(asset, DeepWell) else efficiency
    return float(electricity_value_eur_mwh(site, window.grid, window.series, name)[-1]) / efficiency


def stored_change_mwh(
    site: Site, first: Mapping[str, AssetState], last: Mapping[str, Mapping[str, Quantity]]
) -> dict[str, float]:
    """Of each asset that stores, up to its last reading. A point that is not a level is energy owed."""
    changes = {}
    for name, asset in site.assets.items():
        point = (asset.actuators({})[0].reservoir or Reservoir(_LEVEL, 0.0, 0.0)).point
        point = TALLY if TALLY in asset.points() else point
        point = GROUND if isinstance(asset, DeepWell) else point
        if name in first and point in last.get(name, ()):
            change_mwh = float(np.ravel(last[name][point])[-1]) - first[name].values.get(point, 0.0)
            changes[name] = change_mwh if point in (_LEVEL, TALLY, GROUND) else -change_mwh
    return changes


def owners_heat_value_eur_mwh(summary: Mapping[str, float], cash_flow: bool) -> float:
    """From a run's summary. An owner who counts cash flow sells what leaves the store, at the mean price."""
    if not cash_flow:
        return summary["stored_heat_eur_mwh"]
    sold_mwh = summary["heat_demand_mwh"] - summary["unmet_mwh"]
    return summary.get("sales_eur", 0.0) / sold_mwh if sold_mwh > 0 else 0.0


def cost_and_stored_eur(
    summary: Mapping[str, float], heat_eur_mwh: float, cash_flow: bool
) -> tuple[float, float]:
    """From a run's summary: what it cost its owner, and the value of what it added to the stores.

    Runs that are compared must share `heat_eur_mwh`.
    """
    cost_eur = -summary["cash_flow_eur"] if cash_flow else summary["cost_eur"]
    return cost_eur, summary["stored_change_mwh"] * heat_eur_mwh + summary.get("stored_electricity_eur", 0.0)
