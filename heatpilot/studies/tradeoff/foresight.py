"""Perfect foresight: each tank's cheapest heating for its true draws and prices, and a replay of it."""

from typing import NamedTuple

import numpy as np

from heatpilot.accounting.costs import paid_eur_mwh, timed_fees
from heatpilot.accounting.stored_energy import electricity_value_eur_mwh
from heatpilot.model.conditions import derive
from heatpilot.model.fleet.tanks import SMART
from heatpilot.model.quantities import MWH_PER_M3_K, Floats
from heatpilot.model.series import TimeGrid
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.tanks.gateways import TankRelays
from heatpilot.simulators.twins.water_heaters import WaterHeatersTwin


class Store(NamedTuple):
    """A tank as one store, with an entry for each step: `end = kept * start + bought - drawn`."""

    kept: Floats
    drawn_kwh: Floats
    most_kwh: Floats  # that can be bought
    floor_kwh: float
    full_kwh: float


def targets_kwh(store: Store, prices: Floats, last_price: float) -> Floats:
    """The level to end each step at, as nearly as the element allows. This solves the linear programme.

    A step buys for all later draws that no cheaper step can serve. Each step therefore looks ahead until
    the tank would be full or at its floor whatever it bought. Heat left at the end is worth `last_price`.
    """
    count = len(prices)
    targets, step = np.empty(count), np.arange(count)
    # A step's target is `scale * level + offset` within `low` and `high`, for the level `ahead` steps on.
    scale, offset = np.ones(count), np.zeros(count)
    low, high = np.full(count, store.floor_kwh), np.full(count, store.full_kwh)
    for ahead in range(1, count + 1):
        if step[-1] + ahead == count:
            low[-1] = high[-1] = high[-1] if last_price > prices[step[-1]] * scale[-1] else low[-1]
        found = low >= high
        targets[step[found]] = low[found]
        step, scale, offset, low, high = (
            step[~found],
            scale[~found],
            offset[~found],
            low[~found],
            high[~found],
        )
        if not len(step):
            break
        later = step + ahead
        scale = scale / store.kept[later]
        is_cheaper = prices[later] < prices[step] * scale
        offset = offset + scale * (store.drawn_kwh[later] - store.most_kwh[later] * is_cheaper)
        low, high = (np.clip(scale * end + offset, low, high) for end in (store.floor_kwh, store.full_kwh))
    return targets


class Optimum:
    """Of a simulation that has not begun. Each tank keeps `reserve`, a share of its heat at `hot_c`.

    With no reserve it is a bound: it ignores layers, hygiene, dead bands, and limits on switching and peaks.
    """

    def __init__(self, simulation: Simulation, twin: WaterHeatersTwin, reserve: float) -> None:
        fleet, tanks, step_s = twin.asset, twin.tanks, min(simulation.site.control.step_s, HOUR_S)
        inner_s = np.arange(floor_time(simulation.start_s, step_s) + step_s, simulation.end_s, step_s)
        self.grid = grid = TimeGrid(np.array([simulation.start_s, *inner_s, simulation.end_s]))
        eur_mwh, last_eur_mwh = _prices(simulation, grid, twin.name)
        kwh_per_k = tanks.volume_l * MWH_PER_M3_K
        top_c = np.where(fleet.roster.equipment == SMART, fleet.raised_c, fleet.hot_c)
        full_kwh = kwh_per_k * (top_c - fleet.cold_c)
        floor_kwh = kwh_per_k * (fleet.hot_c - fleet.cold_c) * reserve
        # Rows are steps, and columns tanks. The room warms a tank by what it would lose at the room's heat.
        kept = np.exp(-np.outer(grid.hours, tanks.loss_w_per_k / 1000 / kwh_per_k))
        drawn_kwh = _wanted_kwh(twin, grid) - (1 - kept) * kwh_per_k * (fleet.ambient_c - fleet.cold_c)
        most_kwh = np.outer(grid.hours, tanks.power_kw)
        stores = map(Store, kept.T.copy(), drawn_kwh.T.copy(), most_kwh.T.copy(), floor_kwh, full_kwh)
        target_kwh = np.transpose([targets_kwh(store, eur_mwh, last_eur_mwh) for store in stores])
        self.needed_kwh = (target_kwh + drawn_kwh) / kept  # before a step's draws, to end it on target
        self.bought_kwh = np.zeros(kept.shape)
        level_kwh = start_kwh = twin.layers.heat_kwh
        for step in range(len(grid)):
            left_kwh = kept[step] * level_kwh - drawn_kwh[step]
            self.bought_kwh[step] = np.clip(target_kwh[step] - left_kwh, 0.0, most_kwh[step])
            level_kwh = np.maximum(left_kwh + self.bought_kwh[step], 0.0)
        self.cost_eur: Floats = (eur_mwh @ self.bought_kwh - last_eur_mwh * (level_kwh - start_kwh)) / 1000


def _wanted_kwh(twin: WaterHeatersTwin, grid: TimeGrid) -> Floats:
    wanted_kwh = np.zeros((len(grid), twin.asset.count))
    for row, start_s, end_s in zip(wanted_kwh, grid.starts_s.tolist(), grid.ends_s.tolist(), strict=True):
        while start_s < end_s:
            until_s = min(floor_time(start_s, HOUR_S) + HOUR_S, end_s)
            np.add.at(row, *twin.draws.between(start_s, until_s))
            start_s = until_s
    return wanted_kwh


def _prices(simulation: Simulation, grid: TimeGrid, name: str) -> tuple[Floats, float]:
    """What a MWh costs the fleet in each step, and what one that is left at the end is worth."""
    site = simulation.site
    means = {key: simulation.dataset.series[key].means(grid.edges_s) for key in site.series_needed}
    steps = []
    for step, (start_s, end_s) in enumerate(zip(grid.starts_s.tolist(), grid.ends_s.tolist(), strict=True)):
        conditions = derive(site, {key: float(values[step]) for key, values in means.items()}, start_s)
        steps.append({**conditions, **timed_fees(site, conditions, start_s, end_s)})
    series = {key: np.array([conditions[key] for conditions in steps]) for key in steps[0]}
    last_eur_mwh = float(electricity_value_eur_mwh(site, grid, series, name)[-1])
    return np.asarray(paid_eur_mwh(site, name, series)), last_eur_mwh


_HYGIENE_MARGIN_K = 1.0
_DISINFECTION_LEAD_S = 12 * HOUR_S


class Replay(TankRelays):
    """Switches the twin's tanks so that they follow an optimum, and heats those that hygiene needs."""

    def __init__(self, twin: WaterHeatersTwin, optimum: Optimum) -> None:
        super().__init__(twin.asset)
        self._twin, self._optimum, self._step = twin, optimum, -1
        self._on_cycle = twin.asset.on_cycle(twin.asset.has_thermometer())
        self._needed_kwh = np.zeros(twin.asset.count)

    def shares(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        twin, fleet, optimum = self._twin, self._twin.asset, self._optimum
        while start_s >= optimum.grid.edges_s[self._step + 1]:
            self._step += 1
            self._needed_kwh = optimum.needed_kwh[self._step].copy()
        np.subtract.at(self._needed_kwh, *twin.draws.between(start_s, end_s))  # the twin has made these
        most_kwh = twin.tanks.power_kw * (end_s - start_s) / HOUR_S
        is_due = np.where(
            self._on_cycle,
            twin.undisinfected_s > fleet.disinfect_every_s - _DISINFECTION_LEAD_S,
            twin.layers.top_c < fleet.hygiene_c + _HYGIENE_MARGIN_K,
        )
        on = np.clip((self._needed_kwh - twin.layers.heat_kwh) / most_kwh, is_due, 1.0)
        return on, 1 - on
