"""(A10) as it is printed: the error is absorbed knowing the regulation state, which no operator can do.

It serves only to show how much of the published benefit that explains.
"""

import numpy as np

from heatpilot.model.arrays import Bools, Floats
from heatpilot.model.distributions import cells
from heatpilot.policies.fleet.dp import UNMET_EUR_MWH
from heatpilot.studies.water_heaters.inputs import TIMEZONE, Year, store_of

_POWER_SHARES = np.linspace(0.0, 1.0, 16)[:, None]


def plan_knowing_the_state(
    year: Year,
    households: int,
    errors_mw: Floats,
    is_penalised: Bools,
    start_mwh: float,
    end_cost_eur: Floats,
) -> tuple[Floats, Floats]:
    """The purchases and the errors absorbed, hours by random years. Only a deficit in an up hour and a
    surplus in a down hour are penalised."""
    store, price, draw_mw = store_of(households), year.price_eur_mwh, households * year.draw_mw
    at, regulation = cells(year.times_s, TIMEZONE), year.regulation
    points_mw, levels_mwh = year.errors.points[at], np.linspace(0, store.capacity_mwh, len(end_cost_eur))
    up, down = (
        d.points.mean(axis=2)[at] for d in (regulation.up_spread_eur_mwh, regulation.down_spread_eur_mwh)
    )
    cost_eur = np.tile(end_cost_eur, (len(price) + 1, 1))

    def heat(hour: int, idle: Floats, bought: Floats, error: Floats, spread: Floats) -> Floats:
        slopes = (price[hour] + spread)[..., None]
        wanted = levels_mwh[(cost_eur[hour + 1] + slopes * levels_mwh).argmin(axis=-1)] - idle
        low, high = bought - np.maximum(error, 0), bought - np.minimum(error, 0)
        heating: Floats = np.minimum(np.maximum(wanted.clip(0, store.power_mw), low), high)
        return heating

    def spread_of(hour: int, error: Floats, penalised: Bools) -> Floats:
        return np.where(penalised, np.where(error > 0, up[hour], down[hour]), 0.0)

    def purchases(hour: int, idle: Floats) -> tuple[Floats, Floats]:
        """Tries by levels, and their costs apart from what no choice changes."""
        error = points_mw[hour]
        if error.any():
            least, most = (-idle).clip(0, store.power_mw), (store.capacity_mwh - idle).clip(0, store.power_mw)
            bought = least + _POWER_SHARES * (most - least)
            chance = np.where(error > 0, *(p[at[0][hour], at[1][hour]] for p in chances))
            weights = np.concatenate([1 - chance, chance]) / len(error)
            spread = np.concatenate([0 * error, spread_of(hour, error, error != 0)])[:, None, None]
            heating = heat(hour, idle, bought, np.tile(error, 2)[:, None, None], spread)
        else:
            weights, spread = np.ones(1), np.zeros((1, 1, 1))
            heating = heat(hour, idle, np.full(1, store.power_mw), np.full(1, store.power_mw), spread)
            bought = heating[0]
        eur = np.interp(idle + heating, levels_mwh, cost_eur[hour + 1])
        eur += price[hour] * heating + spread * (heating - bought)
        return bought, np.tensordot(weights, eur, 1)

    chances, retention = (regulation.up_probability, regulation.down_probability), 1 - store.loss_per_hour
    for hour in reversed(range(len(price))):
        idle = retention * levels_mwh - draw_mw[hour]
        cost_eur[hour] = purchases(hour, idle)[1].min(axis=0) - UNMET_EUR_MWH * np.minimum(
            idle + store.power_mw, 0
        )

    bought_mw, heating_mw = np.empty((2, *errors_mw.shape))
    level_mwh, each = np.full(errors_mw.shape[1], start_mwh), np.arange(errors_mw.shape[1])
    for hour, error in enumerate(errors_mw):
        idle = retention * level_mwh - draw_mw[hour]
        tried, eur = purchases(hour, idle)
        bought_mw[hour] = tried[eur.argmin(axis=0), each]
        heating_mw[hour] = heat(
            hour, idle, bought_mw[hour], error, spread_of(hour, error, is_penalised[hour])
        )
        level_mwh = np.maximum(idle + heating_mw[hour], 0)
    return bought_mw, bought_mw - heating_mw
