"""The merit order of heat: what the next MWh costs with the stores idle."""

from collections.abc import Iterable, Mapping

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.series_names import PRICE
from heatpilot.model.site import Site


def marginal_cost_eur_mwh(
    site: Site, network: str, series: Mapping[str, Floats], assets: Iterable[str]
) -> Floats:
    """In each step, the cost of the dearest of `assets` that the load calls on. Commitment is ignored."""
    price = series[PRICE]
    table = site.heat_networks[network]
    offers = [
        (offer, site.grid_connections[asset.connection].fee_eur_mwh)
        for asset in (site.assets[name] for name in assets)
        if asset.network == network and (offer := asset.offer(series)) is not None
    ]
    if not offers:
        return np.zeros(len(price))
    costs, capacities_mw = np.empty((2, len(offers), len(price)))
    for row, (offer, fee_eur_mwh) in enumerate(offers):
        paid_eur_mwh = price + fee_eur_mwh * (offer.electricity_per_heat > 0)
        costs[row] = offer.fuel_eur_mwh + offer.electricity_per_heat * paid_eur_mwh
        capacities_mw[row] = offer.capacity_mw
    order, steps = costs.argsort(axis=0), np.arange(len(price))
    covered = capacities_mw[order, steps].cumsum(axis=0) <= series[table.load_series] * table.load_share
    marginal = np.minimum(covered.sum(axis=0), len(offers) - 1)
    cost_eur_mwh: Floats = costs[order[marginal, steps], steps]
    return cost_eur_mwh
