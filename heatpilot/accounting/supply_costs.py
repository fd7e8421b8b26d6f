"""What another course of the supply temperature would have cost, without planning the production anew.

Each unit keeps its heat, at the cost that the water's temperatures give it. More or less heat, and a
capacity gained or lost, count at the marginal cost. Only differences between courses have a meaning.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from heatpilot.model.assets.producer import Producer
from heatpilot.model.conditions import derive
from heatpilot.model.quantities import Conditions, Floats, Quantity
from heatpilot.model.series import TimeGrid
from heatpilot.model.series_names import PRICE, SUPPLY, of_network
from heatpilot.model.site.site import Site
from heatpilot.policies.merit import heat_cost_eur_mwh

# A unit this close to its capacity would have given more if it could.
_FULL_SHARE = 0.98


@dataclass(frozen=True, slots=True)
class Production:
    """How one network's heat was made. `pipes` names the asset that sets its supply."""

    site: Site
    pipes: str
    grid: TimeGrid
    series: Mapping[str, Floats]  # as recorded, with the supply and the return at which it was made
    heat_mw: Mapping[str, Floats]  # of each producer, or of every asset
    marginal_eur_mwh: Floats

    @classmethod
    def by_merit(
        cls, site: Site, pipes: str, grid: TimeGrid, series: Mapping[str, Floats], sent_mw: Floats
    ) -> Self:
        """For want of a record: the cheapest units make `sent_mw`, and the stores are idle."""
        units = _units(site, pipes, derive(site, series, grid.starts_s))
        costs_eur_mwh, most_mw = np.zeros((2, max(len(units), 1), len(grid)))
        for row, unit in enumerate(units.values()):
            costs_eur_mwh[row], most_mw[row] = unit
        order, steps = costs_eur_mwh.argsort(axis=0), np.arange(len(grid))
        cheaper_mw = np.empty_like(most_mw)
        cheaper_mw[order, steps] = most_mw[order, steps].cumsum(axis=0) - most_mw[order, steps]
        heat_mw = np.clip(sent_mw - cheaper_mw, 0.0, most_mw)
        marginal_eur_mwh = np.where(heat_mw > 0, costs_eur_mwh, costs_eur_mwh.min(axis=0)).max(axis=0)
        return cls(site, pipes, grid, series, dict(zip(units, heat_mw, strict=False)), marginal_eur_mwh)

    def costs_eur(self, supply_c: Floats, return_c: Floats, sent_mw: Floats, pump_mw: Floats) -> Floats:
        """Of each step and course. The arguments are steps x courses."""
        site, pipes, starts_s = self.site, self.site.assets[self.pipes], self.grid.starts_s
        made_at = derive(site, self.series, starts_s)
        power_eur_mwh = made_at[PRICE] + site.fee_eur_mwh(pipes.connection, made_at)
        power_eur_mwh = np.reshape(power_eur_mwh + pipes.levies_eur_mwh(made_at), (-1, 1))
        eur_h = sent_mw * self.marginal_eur_mwh[:, None] + pump_mw * power_eur_mwh
        units = _units(site, self.pipes, made_at)
        for course in range(supply_c.shape[1]):
            water = {
                of_network(pipes.network, SUPPLY): supply_c[:, course],
                of_network(pipes.network, "return_c"): return_c[:, course],
            }
            others = _units(site, self.pipes, derive(site, {**self.series, **water}, starts_s))
            for name, (cost_eur_mwh, most_mw) in others.items():
                heat_mw, could_mw = self.heat_mw[name], units[name][1]
                is_full = (heat_mw >= _FULL_SHARE * could_mw) & (cost_eur_mwh < self.marginal_eur_mwh)
                heat_mw = np.where(is_full, heat_mw + most_mw - could_mw, np.minimum(heat_mw, most_mw))
                eur_h[:, course] += heat_mw * (cost_eur_mwh - self.marginal_eur_mwh)
        costs_eur: Floats = eur_h * self.grid.hours[:, None]
        return costs_eur


def _units(site: Site, pipes: str, conditions: Conditions) -> dict[str, tuple[Quantity, Quantity]]:
    """The cost in EUR/MWh and the capacity in MW of each unit that makes heat on demand."""
    return {
        name: (
            heat_cost_eur_mwh(site, asset, offer, conditions),
            asset.deliverable_mw(offer, conditions) if isinstance(asset, Producer) else offer.capacity_mw,
        )
        for name, asset in site.assets.items()
        if asset.network == site.assets[pipes].network
        and (offer := asset.available_offer(conditions)) is not None
    }
