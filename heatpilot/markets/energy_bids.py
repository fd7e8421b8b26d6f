"""The energy bids that sold mFRR capacity obliges, priced at what an activation would cost."""

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.plan import NEGLIGIBLE_MW, Plan
from heatpilot.model.reserves import (
    ENERGY_GATE_S,
    ENERGY_LIMIT_EUR_MWH,
    Direction,
    OfferPeriod,
    ReserveOffer,
    held_column,
    sold_series,
)
from heatpilot.model.series import EMPTY
from heatpilot.model.series_names import PRICE
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import HOUR_S
from heatpilot.policies.merit import heat_cost_eur_mwh, supply

_AHEAD_S = 6 * HOUR_S


def energy_bid(snapshot: Snapshot, plan: Plan, name: str) -> ReserveOffer | None:
    """For the coming hours whose gate is open. None if nothing is sold in them."""
    grid, now_s = plan.grid, snapshot.time_s
    up_mw, down_mw = (
        np.nan_to_num(snapshot.published.get(sold_series(name, d), EMPTY).means(grid.edges_s))
        for d in ("up", "down")
    )
    is_open = (grid.starts_s >= now_s + ENERGY_GATE_S) & (grid.starts_s < now_s + _AHEAD_S)
    if not (steps := np.flatnonzero(is_open & (up_mw + down_mw > 0))).size:
        return None
    prices = _price_eur_mwh(snapshot, plan, name, "up"), _price_eur_mwh(snapshot, plan, name, "down")
    rows = np.array([grid.starts_s, grid.ends_s, up_mw, down_mw, *prices]).T[steps].tolist()
    return ReserveOffer(name, "energy", now_s, tuple(OfferPeriod(*row) for row in rows))


def _price_eur_mwh(snapshot: Snapshot, plan: Plan, name: str, direction: Direction) -> Floats:
    """Where the least willing provider breaks even. Lost heat costs at least a boiler's."""
    site, sign = snapshot.site, 1 if direction == "up" else -1
    reserve, day_ahead = site.reserves[name], plan.series[PRICE]
    asked = np.zeros(len(day_ahead))
    for unit in reserve.assets:
        asset = site.assets[unit]
        offer = asset.offer(plan.series)
        assert offer is not None
        heat_eur_mwh = plan.networks[asset.network].marginal_eur_mwh
        if sign * np.mean(offer.electricity_per_heat) > 0:
            boilers = [n for n in snapshot.states if not site.rated[n][0].electricity_per_unit]
            if len(costs := supply(site, asset.network, plan.series, boilers)[0]):
                heat_eur_mwh = np.maximum(heat_eur_mwh, costs.min(axis=0))
        beyond = (
            heat_eur_mwh - heat_cost_eur_mwh(site, asset, offer, plan.series)
        ) / offer.electricity_per_heat
        gives = plan.assets[unit].get(held_column(direction), np.ones(len(asked))) > NEGLIGIBLE_MW
        asked = np.maximum(asked, np.where(gives, sign * beyond, 0.0))
    price: Floats = day_ahead + sign * (asked + reserve.energy_margin_eur_mwh)
    return price.clip(-ENERGY_LIMIT_EUR_MWH, ENERGY_LIMIT_EUR_MWH).round(2)
