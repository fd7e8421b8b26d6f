"""What `rules` would have cost over steps that a real plant has run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from heatpilot.model.account import Account, Saving
from heatpilot.model.actuator import Reservoir
from heatpilot.model.arrays import Floats
from heatpilot.model.assets.battery import Battery
from heatpilot.model.assets.buildings import TALLY
from heatpilot.model.assets.deep_well import GROUND, DeepWell
from heatpilot.model.run import VALUED_OVER_S
from heatpilot.model.series_names import PRICE
from heatpilot.model.site import Site
from heatpilot.model.snapshot import AssetState, Hold, Snapshot, Window
from heatpilot.model.timegrid import TimeGrid
from heatpilot.policies.merit import marginal_cost_eur_mwh
from heatpilot.policies.rules import plan_by_rules

_LEVEL = "level_mwh"


def estimate_saving(site: Site, accounts: Sequence[Account]) -> Saving | None:
    """Over the latest unbroken steps in which the site was in control and every asset was heard."""
    steps: list[Account] = []
    for account in reversed(accounts):
        if not (is_whole(site, account) and account.controlled):
            break
        if steps and account.end_s != steps[-1].start_s:
            break
        steps.append(account)
    if not steps:
        return None
    steps.reverse()
    window = window_of(site, steps)
    baseline = plan_by_rules("baseline", window)
    ours = stored_change_mwh(site, steps[0].states, steps[-1].assets)
    theirs = stored_change_mwh(site, steps[0].states, last_values(baseline.assets))
    correction_eur = sum((ours[n] - theirs[n]) * worth_eur_mwh(window, n) for n in ours if n in theirs)
    cost_eur = sum(step.cost_eur for step in steps)
    return Saving(steps[0].start_s, steps[-1].end_s, cost_eur, baseline.cost_eur, correction_eur)


def is_whole(site: Site, account: Account) -> bool:
    return account.assets.keys() == site.assets.keys() and set(site.series_needed) <= account.series.keys()


def window_of(site: Site, steps: Sequence[Account]) -> Window:
    """The load, weather, prices and outages of unbroken steps, from the state in which they began."""
    grid = TimeGrid(np.array([steps[0].start_s, *(step.end_s for step in steps)]))
    names = set.intersection(*(set(step.series) for step in steps))
    series = {name: np.array([step.series[name] for step in steps]) for name in names}
    holds = {
        name: tuple(Hold(step.start_s, step.end_s, None) for step in steps if name in step.out_of_service)
        for name in site.assets
    }
    states = {name: replace(state, available=True) for name, state in steps[0].states.items()}
    return Window(Snapshot(site, steps[0].start_s, {}, states, holds=holds), grid, series, {})


def last_values(assets: Mapping[str, Mapping[str, Floats]]) -> dict[str, dict[str, float]]:
    return {name: {point: float(v[-1]) for point, v in columns.items()} for name, columns in assets.items()}


def stored_change_mwh(
    site: Site, first: Mapping[str, AssetState], last: Mapping[str, Mapping[str, float]]
) -> dict[str, float]:
    """Of each asset that stores. A point that is not a level is energy that is owed."""
    changes = {}
    for name, asset in site.assets.items():
        point = (asset.actuators({})[0].reservoir or Reservoir(_LEVEL, 0.0, 0.0)).point
        point = TALLY if TALLY in asset.points() else point
        point = GROUND if isinstance(asset, DeepWell) else point
        if name in first and point in last.get(name, ()):
            change_mwh = last[name][point] - first[name].values.get(point, 0.0)
            changes[name] = change_mwh if point in (_LEVEL, TALLY, GROUND) else -change_mwh
    return changes


def worth_eur_mwh(window: Window, name: str) -> float:
    """What the asset's stored energy would cost as the window ends. It depends on no policy."""
    site, series, grid = window.snapshot.site, window.series, window.grid
    asset, lately = site.assets[name], grid.ends_s > grid.edges_s[-1] - VALUED_OVER_S
    if isinstance(asset, Battery | DeepWell):  # what it takes to put a MWh in
        bought = series[PRICE] + site.fee_eur_mwh(asset.connection, series) + asset.levies_eur_mwh(series)
        efficiency = asset.charge_efficiency if isinstance(asset, Battery) else asset.injection_efficiency
        worth = bought[lately].mean() / efficiency
    elif asset.serves_heat:
        worth = marginal_cost_eur_mwh(site, asset.network, series, site.assets)[lately].mean()
    else:  # electricity that has been bought ahead
        worth = (series[PRICE] + site.fee_eur_mwh(asset.connection, series))[lately].mean()
    return max(float(worth), 0.0)
