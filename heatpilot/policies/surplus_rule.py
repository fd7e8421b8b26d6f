"""How `rules` runs what stores electricity: batteries, and wells that inject.

Each has a price up to which it buys. It takes what would be curtailed first, then what would be sold, and
last what must be bought.
"""

import math
from collections.abc import Mapping

import numpy as np

from heatpilot.model.actuator import Role
from heatpilot.model.assets.renewable import Renewable
from heatpilot.model.limits import TOLERANCE_MW
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import AssetState, Window
from heatpilot.policies.allocation import Allocation
from heatpilot.policies.lever import Lever


def run_electric_stores(
    allocation: Allocation,
    window: Window,
    step: int,
    states: Mapping[str, AssetState],
    heat_eur_mwh: Mapping[str, float],
) -> None:
    """`heat_eur_mwh` is what stored heat will displace in each network."""
    bids = []
    for lever in allocation.levers:
        actuator, reservoir = lever.actuator, lever.actuator.reservoir
        if actuator.apart_from_main:
            bids.append((-lever.cost_eur_mwh(0.0), lever))
        elif actuator.takes_surplus and reservoir is not None:
            into, out = reservoir.fill_efficiency, reservoir.drain_efficiency
            if actuator.low < 0:
                # One pivot for both ways, so no cycle loses money.
                pivot_eur_mwh = (
                    float(np.median(window.series[PRICE])) + allocation.fees_eur_mwh[lever.connection] / 2
                )
                bids.append((pivot_eur_mwh * into, lever))
                _sell(allocation, lever, max(pivot_eur_mwh / out, 0.0))
            else:
                network = window.snapshot.site.assets[lever.asset].network
                bids.append((heat_eur_mwh[network] * into * out - lever.cost_eur_mwh(0.0), lever))
                _keep_enough(allocation, lever, window, step, states[lever.asset])
    for most_eur_mwh, lever in sorted(bids, key=lambda bid: -bid[0]):
        for price_eur_mwh, import_cap_mw in _purchases(allocation, window, lever.connection):
            value = allocation.headroom(lever, import_cap_mw)
            if price_eur_mwh < most_eur_mwh and value > lever.value >= 0 and value >= lever.low:
                allocation.set(lever, value)


def least_output_mw(window: Window, lever: Lever, price_eur_mwh: float) -> float:
    """What a generator gives for the sake of its cap on curtailment, although that does not pay."""
    asset = window.snapshot.site.assets[lever.asset]
    if not isinstance(asset, Renewable) or asset.max_curtailed_share is None:
        return 0.0
    if lever.cost_eur_mwh(price_eur_mwh) > asset.over_cap_eur_mwh:
        return 0.0
    return (1 - asset.max_curtailed_share) * min(lever.potential, lever.high)


def _purchases(allocation: Allocation, window: Window, connection: str) -> list[tuple[float, float]]:
    """Prices, each with the import up to which it holds."""
    price_eur_mwh, export_mw = allocation.price_eur_mwh, allocation.limits_mw[connection][1]
    offers = [(price_eur_mwh + allocation.fees_eur_mwh[connection], math.inf), (price_eur_mwh, 0.0)]
    if export_mw == math.inf:
        return offers
    spare_mw, prices_eur_mwh = 0.0, []
    for lever in allocation.levers:
        asset = window.snapshot.site.assets[lever.asset]
        if isinstance(asset, Renewable) and lever.connection == connection:
            spare_mw += max(lever.acting - least_output_mw(window, lever, 0.0), 0.0)
            prices_eur_mwh += [-asset.over_cap_eur_mwh] * (asset.max_curtailed_share is not None)
    return [*offers, (0.0, -export_mw), (max(prices_eur_mwh, default=0.0), -export_mw - spare_mw)]


def _sell(allocation: Allocation, lever: Lever, least_eur_mwh: float) -> None:
    name, price_eur_mwh = lever.connection, allocation.price_eur_mwh
    sales = (
        (price_eur_mwh + allocation.fees_eur_mwh[name], 0.0),
        (price_eur_mwh, allocation.limits_mw[name][1]),
    )
    for worth_eur_mwh, export_mw in sales:
        if worth_eur_mwh > least_eur_mwh and (room_mw := allocation.import_mw[name] + export_mw) > 0:
            allocation.set(lever, max(lever.value - room_mw, lever.low))


def _keep_enough(allocation: Allocation, lever: Lever, window: Window, step: int, state: AssetState) -> None:
    """At any price, it holds the heat that the producers could not make in the next two steps."""
    network, reservoir = window.snapshot.site.assets[lever.asset].network, lever.actuator.reservoir
    assert reservoir is not None
    hours, coming_mw = float(window.grid.hours[step]), window.load_mw(network)[step : step + 3].max()
    short_mw = max(coming_mw - sum(x.high for x in allocation.serving(network, Role.PRODUCER)), 0.0)
    giving_mw = sum(x.value for x in allocation.serving(network, Role.STORE) if x.asset == lever.asset)
    needed_mwh = reservoir.min_mwh + (2 * short_mw + giving_mw) * hours / reservoir.drain_efficiency
    wanted_mw = (needed_mwh - state.values[reservoir.point]) / hours / reservoir.fill_efficiency
    if short_mw and wanted_mw > lever.value + TOLERANCE_MW:
        allocation.set(lever, min(wanted_mw, allocation.headroom(lever)))
