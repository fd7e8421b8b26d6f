"""Steers a network's water by the marginal cost of heat, in a second pass after the plan."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from heatpilot.model.assets.network import Network
from heatpilot.model.errors import NoPlan
from heatpilot.model.physics.pipes import penalty_of, respond
from heatpilot.model.plan import PENALTY, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import of_network
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Hold, Window


def signalled(site: Site) -> dict[str, Network]:
    return {n: a for n, a in site.assets.items() if isinstance(a, Network) and a.policy == "price_signal"}


def plan_with_signal(solve: Callable[[Window, float], Plan], window: Window) -> Plan:
    """`solve` takes a window and its time limit. If the second pass fails, the first stands, on the curve."""
    site, began_s = window.snapshot.site, time.monotonic()
    networks, limit_s = signalled(site), site.control.solve_limit_s
    on_curve = (Hold(-math.inf, math.inf, None),)
    first = solve(_holding(window, dict.fromkeys(networks, on_curve)), limit_s / 2)
    holds, penalties = {}, {}
    for name, asset in networks.items():
        marginal_eur_mwh = first.networks[asset.network].marginal_eur_mwh
        penalties[name] = penalty_of(
            marginal_eur_mwh, window.grid.hours, asset.flexibility.least_scale_eur_mwh
        )
        supplies_c = _supplies_c(name, asset, window, penalties[name])
        steps = np.column_stack((window.grid.starts_s, window.grid.ends_s, supplies_c)).tolist()
        holds[name] = tuple(Hold(*step) for step in steps)
    try:
        plan = solve(_holding(window, holds), limit_s - (time.monotonic() - began_s))
    except NoPlan:
        plan = replace(first, status="feasible")
    # The function knows nothing of what the plant can make, and heat comes first.
    if (plan.unmet_mw - first.unmet_mw) @ window.grid.hours > 1e-3:
        plan = first
    columns = {name: {**plan.assets[name], PENALTY: penalty} for name, penalty in penalties.items()}
    return replace(plan, assets={**plan.assets, **columns})


def _supplies_c(name: str, asset: Network, window: Window, penalty: Floats) -> Floats:
    """The function's temperature, as a supply. The second pass keeps it within the ramp and the limits."""
    site, curve_c = window.snapshot.site, window.series[of_network(asset.network, "curve_c")]
    band_k, function = asset.max_lower_k + asset.max_raise_k, asset.flexibility
    if function.mu is None:
        function = function.model_copy(update={"mu": asset.max_lower_k / band_k})
    offers = (unit.offer({}) for unit in site.assets.values() if unit.network == asset.network)
    load_mw = window.load_mw(asset.network)
    peak_mw = function.peak_mw or max(
        sum(offer.capacity_mw for offer in offers if offer), load_mw.max(), 1e-6
    )
    state = window.snapshot.states.get(name)
    offset_k = asset.supply_c({} if state is None else state.values, curve_c[0]) - curve_c[0]
    capacity_h = function.capacity_h or band_k * asset.mwh_per_k / peak_mw
    now = (offset_k + asset.max_lower_k) / band_k
    states = respond(function, capacity_h, now, penalty, load_mw / peak_mw, window.grid.hours)[0]
    supplies_c: Floats = curve_c + states * band_k - asset.max_lower_k
    return supplies_c


def _holding(window: Window, holds: Mapping[str, tuple[Hold, ...]]) -> Window:
    """Operators' holds come later in the list, and so outrank these."""
    snapshot = window.snapshot
    both = {name: (*own, *snapshot.holds.get(name, ())) for name, own in holds.items()}
    return replace(window, snapshot=replace(snapshot, holds={**snapshot.holds, **both}))
