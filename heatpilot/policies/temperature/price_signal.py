"""Steers a network's water by a penalty, which is derived from the course that the MILP finds best.

Dominković et al. make the penalty from the marginal cost of heat. That prices a small change, while a full
penalty moves far more heat than a cheap unit has room for.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from heatpilot.model.assets.network import Network
from heatpilot.model.errors import NoPlan
from heatpilot.model.physics.pipes import penalty_for
from heatpilot.model.plan import PENALTY, STEERING, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import SUPPLY, of_network
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Hold, Window
from heatpilot.policies.merit import heat_cost_eur_mwh, marginal_cost_eur_mwh

_SAME_K = 0.005


def signalled(site: Site) -> dict[str, Network]:
    return {n: a for n, a in site.assets.items() if isinstance(a, Network) and a.policy == "price_signal"}


def plan_with_signal(solve: Callable[[Window, float], Plan], window: Window) -> Plan:
    """`solve` takes a window and its time limit. The plan on the curve stands unless the signal beats it."""
    site = window.snapshot.site
    networks, limit_s = signalled(site), site.control.solve_limit_s
    end_s = time.monotonic() + limit_s
    on_curve = (Hold(-math.inf, math.inf, None),)
    plan = first = solve(_holding(window, dict.fromkeys(networks, on_curve)), limit_s / 2)
    signals: dict[str, tuple[Floats, Floats]] = {}
    try:
        best = solve(window, (end_s - time.monotonic()) / 2)
        signals = {name: _signal(name, asset, window, best) for name, asset in networks.items()}
        if not all(_keeps(best, name, supplies_c) for name, (_, supplies_c) in signals.items()):
            holds = {name: _held_at(window, supplies_c) for name, (_, supplies_c) in signals.items()}
            best = solve(_holding(window, holds), end_s - time.monotonic())
        if _is_better(best, first, window):
            plan = best
    except NoPlan:
        plan = replace(first, status="feasible")
    assets = dict(plan.assets)
    for name, asset in networks.items():
        if name not in signals or not _keeps(plan, name, signals[name][1]):
            signals[name] = _signal(name, asset, window, plan)
        assets[name] = {key: c for key, c in assets[name].items() if key != STEERING}
        assets[name] = {**assets[name], PENALTY: signals[name][0]}
    return replace(plan, assets=assets)


def _signal(name: str, asset: Network, window: Window, plan: Plan) -> tuple[Floats, Floats]:
    """The penalty that asks for the plan's supply, and the supply that the function then gives."""
    site, curve_c = window.snapshot.site, window.series[of_network(asset.network, "curve_c")]
    band_k, function = asset.max_lower_k + asset.max_raise_k, asset.flexibility
    if function.mu is None:
        function = function.model_copy(update={"mu": asset.max_lower_k / band_k})
    offers = (unit.offer({}) for unit in site.assets.values() if unit.network == asset.network)
    load_mw, lowest_c = window.load_mw(asset.network), curve_c - asset.max_lower_k
    peak_mw = function.peak_mw or max(
        sum(offer.capacity_mw for offer in offers if offer), load_mw.max(), 1e-6
    )
    capacity_h = function.capacity_h or band_k * asset.mwh_per_k / peak_mw
    state = window.snapshot.states.get(name)
    now = (asset.supply_c({} if state is None else state.values, curve_c[0]) - lowest_c[0]) / band_k
    wanted = (plan.assets[name][SUPPLY] - lowest_c) / band_k
    penalty, states = penalty_for(function, capacity_h, now, wanted, load_mw / peak_mw, window.grid.hours)
    return penalty, lowest_c + states * band_k


def _keeps(plan: Plan, name: str, supplies_c: Floats) -> bool:
    return bool(np.abs(plan.assets[name][SUPPLY] - supplies_c).max() < _SAME_K)


def _is_better(plan: Plan, first: Plan, window: Window) -> bool:
    """Heat comes first. Then it must be cheaper both with the margins against errors, and without them."""
    more_unmet_mwh = float((plan.unmet_mw - first.unmet_mw) @ window.grid.hours)
    if abs(more_unmet_mwh) > 1e-3:
        return more_unmet_mwh < 0
    return plan.objective_eur < first.objective_eur and _cost_eur(plan, window) < _cost_eur(first, window)


def _cost_eur(plan: Plan, window: Window) -> float:
    """The objective, with what the supply really costs in place of the terms that only steer it.

    So it holds the money, the other stores' energy, the heat that the pipes owe and every broken limit.
    """
    site, series, states = window.snapshot.site, window.series, window.snapshot.states
    eur, networks = plan.objective_eur, signalled(site)
    for name, asset in networks.items():
        columns = plan.assets[name]
        heat_eur_mwh = window.grid.mean(
            marginal_cost_eur_mwh(site, asset.network, series, states, states=states)
        )
        eur -= columns[STEERING].sum() + max(columns["level_mwh"][-1], 0.0) * max(heat_eur_mwh, 0.0)
    # A plan takes its producers at the curve's temperature.
    planned = {
        **series,
        **{of_network(a.network, SUPPLY): plan.assets[n][SUPPLY] for n, a in networks.items()},
    }
    for name, unit in site.assets.items():
        if (offer := unit.offer(planned)) and (usual := unit.offer(series)):
            more_eur_mwh = heat_cost_eur_mwh(site, unit, offer, series) - heat_cost_eur_mwh(
                site, unit, usual, series
            )
            made_mw = plan.assets[name].get("gross_heat_mw", plan.assets[name]["heat_mw"])
            eur += (more_eur_mwh * made_mw) @ window.grid.hours
    return float(eur)


def _held_at(window: Window, supplies_c: Floats) -> tuple[Hold, ...]:
    """The plan keeps these within the ramp and the limits."""
    steps = np.column_stack((window.grid.starts_s, window.grid.ends_s, supplies_c))
    return tuple(Hold(*step) for step in steps.tolist())


def _holding(window: Window, holds: Mapping[str, tuple[Hold, ...]]) -> Window:
    """Operators' holds come later in the list, and so outrank these."""
    snapshot = window.snapshot
    both = {name: (*own, *snapshot.holds.get(name, ())) for name, own in holds.items()}
    return replace(window, snapshot=replace(snapshot, holds={**snapshot.holds, **both}))
