"""The dynamic programme with known errors and imbalance prices, for all random years at once.

With those known, an hour's heat comes in two lots, a cheaper and a dearer one, so no purchase is searched.
`policies.fleet.dp` gives the same with one error a step, but only for one year at a time.
"""

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.policies.fleet.dp import UNMET_EUR_MWH, Store


def plan_with_foresight(
    store: Store,
    price: Floats,
    draw_mw: Floats,
    errors_mw: Floats,
    gains_eur_mwh: Floats,
    start_mwh: float,
    end_cost_eur: Floats,
) -> Floats:
    """The heating in MW, hours by years. `gains_eur_mwh` is what absorbing an error saves, at least 0."""
    hours, years = errors_mw.shape
    levels_mwh = np.linspace(store.floor_mwh, store.capacity_mwh, len(end_cost_eur))
    # A surplus is cheap heat. Heating at more than the power less a deficit leaves less to cancel.
    is_deficit = errors_mw > 0
    first_mw = np.where(is_deficit, store.power_mw - errors_mw, -errors_mw).clip(0, store.power_mw)
    prices = price[:, None] + gains_eur_mwh * np.stack([is_deficit - 1.0, is_deficit])
    targets_mwh, retention = np.empty((2, hours, years)), 1 - store.loss_per_hour

    def heating_mw(hour: int, idle_mwh: Floats) -> Floats:
        cheap, dear = targets_mwh[:, hour, :, None] - idle_mwh
        wanted = np.maximum(np.minimum(cheap, first_mw[hour, :, None]), dear)
        heating: Floats = np.minimum(np.maximum(wanted, 0.0), store.power_mw)
        return heating

    # The years' grids lie side by side, so that one interpolation serves all.
    offsets_mwh = 2 * store.capacity_mwh * np.arange(years)[:, None]
    all_levels_mwh, cost_eur = (levels_mwh + offsets_mwh).ravel(), np.tile(end_cost_eur, (years, 1))
    for hour in reversed(range(hours)):
        lots = prices[:, hour, :, None]
        targets_mwh[:, hour] = levels_mwh[(cost_eur + lots * levels_mwh).argmin(axis=2)]
        idle_mwh = retention * levels_mwh - draw_mw[hour]
        heat = heating_mw(hour, idle_mwh)
        end_mwh = np.maximum(idle_mwh + heat, store.floor_mwh)
        cost_eur = np.interp(end_mwh + offsets_mwh, all_levels_mwh, cost_eur.ravel()) + lots[0] * heat
        cost_eur += gains_eur_mwh[hour, :, None] * np.maximum(heat - first_mw[hour, :, None], 0.0)
        cost_eur += UNMET_EUR_MWH * np.maximum(store.floor_mwh - idle_mwh - store.power_mw, 0.0)

    planned_mw, level_mwh = np.empty((hours, years)), np.full((years, 1), start_mwh)
    for hour in range(hours):
        idle_mwh = retention * level_mwh - draw_mw[hour]
        heat = heating_mw(hour, idle_mwh)
        planned_mw[hour], level_mwh = heat[:, 0], np.maximum(idle_mwh + heat, store.floor_mwh)
    return planned_mw
