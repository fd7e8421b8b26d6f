"""What `rules` would have cost over steps that a real plant has run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heatpilot.model.account import Account, Saving
from heatpilot.model.actuator import Reservoir
from heatpilot.model.run import VALUED_OVER_S
from heatpilot.model.series_names import PRICE
from heatpilot.model.site import Site
from heatpilot.model.snapshot import Hold, Snapshot, Window
from heatpilot.model.timegrid import TimeGrid
from heatpilot.policies.merit import marginal_cost_eur_mwh
from heatpilot.policies.rules import plan_by_rules

_LEVEL = "level_mwh"


def estimate_saving(site: Site, accounts: Sequence[Account]) -> Saving | None:
    """Over the latest unbroken steps in which the site was in control and every asset was heard."""
    steps: list[Account] = []
    for account in reversed(accounts):
        whole = (
            account.assets.keys() == site.assets.keys() and set(site.series_needed) <= account.series.keys()
        )
        if not (whole and account.controlled) or (steps and account.end_s != steps[-1].start_s):
            break
        steps.append(account)
    if not steps:
        return None
    steps.reverse()
    grid = TimeGrid(np.array([steps[0].start_s, *(step.end_s for step in steps)]))
    names = set.intersection(*(set(step.series) for step in steps))
    series = {name: np.array([step.series[name] for step in steps]) for name in names}
    holds = {
        name: tuple(Hold(step.start_s, step.end_s, None) for step in steps if name in step.out_of_service)
        for name in site.assets
    }
    states = {name: replace(state, available=True) for name, state in steps[0].states.items()}
    snapshot = Snapshot(site, steps[0].start_s, {}, states, holds=holds)
    baseline = plan_by_rules("baseline", Window(snapshot, grid, series, {}))

    lately, correction_eur = grid.ends_s > grid.edges_s[-1] - VALUED_OVER_S, 0.0
    for name, asset in site.assets.items():
        point = (asset.actuators({})[0].reservoir or Reservoir(_LEVEL, 0.0, 0.0)).point
        if point not in steps[-1].assets[name] or point not in baseline.assets[name]:
            continue
        more_mwh = steps[-1].assets[name][point] - float(baseline.assets[name][point][-1])
        if asset.serves_heat:
            worth = marginal_cost_eur_mwh(site, asset.network, series, site.assets)[lately].mean()
        else:  # electricity that has been bought ahead or, if the point is not a level, is owed
            worth = series[PRICE][lately].mean() + site.grid_connections[asset.connection].fee_eur_mwh
        correction_eur += more_mwh * max(float(worth), 0.0) * (1 if point == _LEVEL else -1)
    cost_eur = sum(step.cost_eur for step in steps)
    return Saving(steps[0].start_s, steps[-1].end_s, cost_eur, baseline.cost_eur, correction_eur)
