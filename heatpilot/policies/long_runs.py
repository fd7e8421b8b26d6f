"""What a start or a stop is worth if it reaches beyond the horizon, for both policies.

The weeks ahead are priced in merit order with the unit and without it, for several levels of the load.
Dynamic programming over those gains gives the cost to come of being on or off, free or bound by a run time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatpilot.forecasts.beyond import WEEK_H, extended
from heatpilot.model.actuator import Role
from heatpilot.model.assets.heat_link import HeatLink
from heatpilot.model.assets.producer import Producer
from heatpilot.model.limits import TOLERANCE_MW
from heatpilot.model.quantities import Bools, Floats, Quantity
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Window
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.merit import most_heat_mw, supply

# A start is dear if this margin, at full load throughout the horizon, would not pay for it.
_USUAL_MARGIN_EUR_MWH = 5.0
# A start may pay for itself over its run time and this much more.
_PAYBACK_H = 3 * WEEK_H
_LONGEST_RUN_H = 26 * WEEK_H
_STAGE_H = 3
# Equally likely errors of the load, in standard deviations. The spread is reached a week after the horizon.
_ERRORS = np.array([[-1.28], [-0.52], [0.0], [0.52], [1.28]])
_LOAD_SPREAD = 0.2
# Heat that may be dumped or lacking weeks from now is dear, but must not outweigh heat that is lacking today.
WASTED_EUR_MWH = 500.0
_LACKING_EUR_MWH = 1000.0
_UNMET_EUR_MWH = 100_000.0


def has_long_runs(site: Site, name: str) -> bool:
    asset, horizon_s = site.assets[name], site.control.horizon_s
    if not isinstance(asset, Producer) or horizon_s < DAY_S:
        return False
    if not site.objective.value_stored_heat or site.objective.kind == "matching":
        return False
    longest_s = max(asset.least_run_s, asset.min_down_s)
    dear_eur = _USUAL_MARGIN_EUR_MWH * asset.heat_mw * horizon_s / HOUR_S
    return (longest_s >= DAY_S and longest_s > horizon_s / 2) or asset.cold_start_eur > dear_eur


def linked_networks(site: Site, network: str) -> set[str]:
    """They are judged as one, as if their links had no limit."""
    found, links = {network}, [a for a in site.assets.values() if isinstance(a, HeatLink)]
    for _ in links:
        found |= {end for link in links if found & link.heat_shares.keys() for end in link.heat_shares}
    return found


class _Others(NamedTuple):
    """The rest of the plant, hour by hour."""

    load_mw: Floats
    forced_mw: Floats  # must be taken, or comes from units that may not stop
    costs_eur_mwh: Floats  # a row for each producer
    free_mw: Floats  # likewise: what it can give beyond that
    cooling_mw: Floats
    cooling_eur_mwh: float
    room_mwh: float  # of the stores, from empty to full
    level_mwh: float
    charge_mw: float
    discharge_mw: float


def _others(ahead: Window, unit: str) -> _Others:
    site, states, zeros = ahead.snapshot.site, ahead.snapshot.states, np.zeros(len(ahead.grid))
    networks = linked_networks(site, site.assets[unit].network)
    forced_mw, cooling_mw, cooling_eur_mwh, stores = zeros, zeros, 0.0, np.zeros(4)
    costs, free_mw = [zeros + _LACKING_EUR_MWH], [zeros + 1e9]
    for name, state in states.items():
        asset, main = site.assets[name], site.rated[name][0]
        if name == unit or not state.available or asset.network not in networks:
            continue
        if main.role is Role.STORE and (tank := main.reservoir) is not None:
            level_mwh = max(state.values[tank.point] - tank.min_mwh, 0.0)
            stores += (tank.max_mwh - tank.min_mwh, level_mwh, -main.low, main.high)
        elif main.role is Role.COOLER:
            held_mw = ahead.held(name)
            cooling_mw = cooling_mw + (main.high if held_mw is None else np.fmin(held_mw, main.high))
            paid_eur_mwh = main.electricity_per_unit * float(ahead.series[PRICE].mean())
            cooling_eur_mwh = max(cooling_eur_mwh, main.fuel_eur_per_unit_h + paid_eur_mwh)
        elif asset.offer({}) is not None:
            most_mw = least_mw = zeros + most_heat_mw(ahead, name)
            if main.role is not Role.CEILING:
                bound = state.running & (ahead.grid.starts_s < state.since_s + main.min_up_s)
                least_mw = np.minimum(most_mw, bound * _least_heat_mw(site, name))
            forced_mw = forced_mw + least_mw
            costs.append(_cost_eur_mwh(ahead, name))
            free_mw.append(most_mw - least_mw)
    load_mw = sum(ahead.load_mw(network) for network in sorted(networks)) + zeros
    return _Others(
        load_mw, forced_mw, np.array(costs), np.array(free_mw), cooling_mw, cooling_eur_mwh, *stores
    )


def _cost_eur_mwh(ahead: Window, name: str) -> Floats:
    site = ahead.snapshot.site
    cost_eur_mwh: Floats = supply(site, site.assets[name].network, ahead.series, [name], steered=True)[0][0]
    return cost_eur_mwh


def _least_heat_mw(site: Site, name: str) -> float:
    """A condenser takes all of the minimum load."""
    main, *valves = site.rated[name]
    return 0.0 if any(v.heat_per_unit and v.heat_per_unit[0][1] < 0 for v in valves) else main.min_on


def _merit_eur(others: _Others, wanted_mw: Floats, costs: Floats, free_mw: Floats, block_h: int) -> Floats:
    """Each hour's share of what `wanted_mw` costs, if the stores move heat freely within blocks of hours."""
    levels, hours = wanted_mw.shape

    def blocks(rows: Floats) -> Floats:
        return rows.reshape(len(rows), -1, block_h).transpose(1, 0, 2).reshape(hours // block_h, -1)

    costs, free_mwh = blocks(costs), blocks(free_mw)
    order = costs.argsort(axis=1)
    costs, free_mwh = np.take_along_axis(costs, order, 1), np.take_along_axis(free_mwh, order, 1)
    wanted_mwh = wanted_mw.reshape(levels, -1, block_h).sum(axis=2)
    made_mwh = np.clip(wanted_mwh[..., None] - (free_mwh.cumsum(axis=1) - free_mwh), 0.0, free_mwh)
    surplus_mwh = np.maximum(-wanted_mwh, 0.0)
    cooled_mwh = np.minimum(surplus_mwh, blocks(others.cooling_mw[None]).sum(axis=1))
    eur = (made_mwh * costs).sum(axis=2) + cooled_mwh * others.cooling_eur_mwh
    return np.repeat((eur + (surplus_mwh - cooled_mwh) * WASTED_EUR_MWH) / block_h, block_h, axis=1)


def _wasted_mw(others: _Others, wanted_mw: Floats, block_h: int) -> Floats:
    surplus_mw = (-wanted_mw - others.cooling_mw).reshape(len(wanted_mw), -1, block_h).mean(axis=2)
    return np.repeat(np.maximum(surplus_mw, 0.0), block_h, axis=1)


def _levels_mwh(inflow_mw: Floats, first_mwh: Quantity) -> Floats:
    """Of a store without a top that cannot go below empty, at each hour's end. Hours are the last axis."""
    total_mwh = inflow_mw.cumsum(axis=-1)
    levels_mwh: Floats = total_mwh - np.minimum(np.minimum.accumulate(total_mwh, axis=-1), -first_mwh)
    return levels_mwh


class LongRun:
    """The costs to come are what it adds to the plant's, and so are negative where it gains."""

    def __init__(self, window: Window, name: str) -> None:
        site, end_s = window.snapshot.site, float(window.grid.edges_s[-1])
        self._name, self._main = name, site.rated[name][0]
        self._up_h, self._down_h = (
            min(max(math.ceil(s / HOUR_S), 1), _LONGEST_RUN_H)
            for s in (self._main.min_up_s, self._main.min_down_s)
        )
        hours = (end_s - window.grid.edges_s[0]) / HOUR_S + max(self._up_h, self._down_h) + _PAYBACK_H
        self._ahead = ahead = extended(window, math.ceil(hours / WEEK_H) * WEEK_H)
        self._end_h = math.ceil((end_s - ahead.grid.edges_s[0]) / HOUR_S)
        self._others = others = _others(ahead, name)
        self._most_mw = np.zeros(len(ahead.grid)) + most_heat_mw(ahead, name)
        self._able = (self._most_mw > 0) & (self._most_mw >= self._main.min_on / 2)
        least_mw = _least_heat_mw(site, name) * self._able
        self._surplus_mw = others.forced_mw + least_mw - others.load_mw - others.cooling_mw
        unmet_mw = self._unmet_without_mw() * self._able[: self._end_h]
        self.is_needed = bool(unmet_mw.max() > TOLERANCE_MW)  # heat would be unmet without it
        added_eur, wasted_mw = self._added(least_mw)
        added_eur[:, : self._end_h] -= _UNMET_EUR_MWH * unmet_mw
        self._wasted_mwh = np.pad(wasted_mw.cumsum(axis=1), ((0, 0), (1, 0)))[:, ::_STAGE_H]
        self._solve(added_eur)

    def _unmet_without_mw(self) -> Floats:
        others, level_mwh, unmet_mw = self._others, self._others.level_mwh, []
        spare_mw = others.forced_mw + others.free_mw[1:].sum(axis=0) - others.load_mw
        for mw in spare_mw[: self._end_h].tolist():
            flow_mw = min(max(mw, -others.discharge_mw, -level_mwh), others.charge_mw)
            level_mwh = min(level_mwh + flow_mw, others.room_mwh)
            unmet_mw.append(max(flow_mw - mw, 0.0))
        return np.array(unmet_mw)

    def _added(self, least_mw: Floats) -> tuple[Floats, Floats]:
        """For each level of the load and each hour, what the plant costs and dumps more with the unit on."""
        ahead, others, main = self._ahead, self._others, self._main
        hours = np.arange(len(ahead.grid))
        spread = _LOAD_SPREAD * np.sqrt(np.clip((hours - self._end_h) / WEEK_H, 0.0, 1.0))
        wanted_mw = others.load_mw * np.exp(spread * _ERRORS) - others.forced_mw
        # A store is as a rule half full, and so can move half its size either way.
        lasts_h = others.room_mwh / 2 / max(float(others.load_mw.mean()), TOLERANCE_MW)
        block_h = max(h for h in (1, 2, 3, 4, 6, 8, 12, 24, 42, 56, 84) if h <= max(lasts_h, 1))
        own_eur_mwh = _cost_eur_mwh(ahead, self._name)
        costs = np.vstack([others.costs_eur_mwh, own_eur_mwh])
        free_mw = np.vstack([others.free_mw, np.maximum(self._most_mw - least_mw, 0.0)])
        free_mw[1:] = np.minimum(free_mw[1:], wanted_mw.max(axis=0).clip(0) + others.charge_mw)
        off_eur = _merit_eur(others, wanted_mw, costs[:-1], free_mw[:-1], block_h)
        idle_eur = least_mw * own_eur_mwh + (main.min_on - least_mw) * own_eur_mwh.clip(0)
        if main.fuel_curve is not None:  # the fuel is taken as straight from the minimum load to the rating
            offer = ahead.snapshot.site.assets[self._name].offer(ahead.series)
            assert offer is not None
            more_mw = main.fuel_mw(main.min_on) - main.min_on * main.fuel_per_unit
            more_eur = more_mw * offer.fuel_per_heat / main.fuel_per_unit * offer.fuel_price_eur_mwh
            idle_eur = idle_eur + more_eur
            costs[-1] -= more_eur / max(main.high - main.min_on, TOLERANCE_MW)
        on_eur = idle_eur + _merit_eur(others, wanted_mw - least_mw, costs, free_mw, block_h)
        added_eur: Floats = (on_eur - off_eur) * self._able
        wasted_mw = _wasted_mw(others, wanted_mw - least_mw, block_h) - _wasted_mw(others, wanted_mw, block_h)
        self._heat_eur_mwh = float(off_eur.sum() / max(wanted_mw.clip(0).sum(), TOLERANCE_MW))
        # Where the load only repeats, nobody knows which day will be which.
        site = ahead.snapshot.site
        table = site.heat_networks[site.assets[self._name].network]
        known_s = ahead.estimated_from_s.get(table.load_series, 0.0)
        for first in range(
            max(int(ahead.grid.edges_s.searchsorted(known_s)), self._end_h), len(hours), WEEK_H
        ):
            for week in (added_eur[:, first : first + WEEK_H], wasted_mw[:, first : first + WEEK_H]):
                week[:] = week.mean(axis=1, keepdims=True)
        return added_eur, wasted_mw

    def _solve(self, added_eur: Floats) -> None:
        stages = added_eur.shape[1] // _STAGE_H
        up, down = math.ceil(self._up_h / _STAGE_H), math.ceil(self._down_h / _STAGE_H)
        self._times_s = self._ahead.grid.edges_s[::_STAGE_H]
        stage_eur = added_eur.reshape(len(added_eur), stages, _STAGE_H).sum(axis=2).T
        total_eur = np.vstack([np.zeros(len(added_eur)), stage_eur.cumsum(axis=0)])
        able = self._able.reshape(stages, _STAGE_H).all(axis=1).tolist()
        frees = np.minimum(np.arange(stages) + up, stages)
        kept_eur = self._kept_eur(self._wasted_mwh[:, frees] - self._wasted_mwh[:, :-1]).T
        runs_eur = self._main.start_cost_eur + total_eur[frees] - total_eur[:-1] - kept_eur
        # Each is free to switch. Nothing is known after the last stage.
        on_eur, off_eur = np.zeros((2, stages + 1, len(added_eur)))
        for stage in reversed(range(stages)):
            if not able[stage]:
                on_eur[stage] = off_eur[stage] = off_eur[stage + 1]
                continue
            off_eur[stage] = np.minimum(off_eur[stage + 1], runs_eur[stage] + on_eur[frees[stage]])
            on_eur[stage] = np.minimum(
                stage_eur[stage] + on_eur[stage + 1], off_eur[min(stage + down, stages)]
            )
        self._on_eur, self._off_eur, self._total_eur = (x.mean(axis=1) for x in (on_eur, off_eur, total_eur))

    def on_eur(self, from_s: Quantity, until_s: Quantity) -> Quantity:
        """The cost to come at `from_s`, if it runs then and may not stop before `until_s`."""
        until_s = np.maximum(from_s, until_s)
        bound_eur = np.interp(until_s, self._times_s, self._total_eur + self._on_eur)
        return bound_eur - np.interp(from_s, self._times_s, self._total_eur)

    def run_eur(self, from_s: float, until_s: Quantity) -> Quantity:
        """As `on_eur`, for what is left of a minimum run."""
        wasted_mwh = [
            np.interp(until_s, self._times_s, row) - np.interp(from_s, self._times_s, row)
            for row in self._wasted_mwh
        ]
        return self.on_eur(from_s, until_s) - self._kept_eur(np.array(wasted_mwh)).mean(axis=0)

    def _kept_eur(self, wasted_mwh: Floats) -> Floats:
        """Once in a run, the other half of the stores takes a lasting surplus, and keeps it for later."""
        kept_mwh: Floats = wasted_mwh.clip(0, self._others.room_mwh / 2)
        return kept_mwh * (WASTED_EUR_MWH + self._heat_eur_mwh)

    def off_eur(self, until_s: Quantity) -> Quantity:
        """The cost to come if it is off, and may not start before `until_s`."""
        return np.interp(until_s, self._times_s, self._off_eur)

    def dumps(self, starts_s: Floats) -> Bools:
        """For each start, whether its run would dump heat although the stores were kept as low as can be."""
        others, hours = self._others, self._ahead.grid.edges_s.searchsorted(starts_s, side="right") - 1
        idle_mw = np.maximum(others.forced_mw - others.load_mw - others.cooling_mw, -others.discharge_mw)
        lowest_mwh = np.append(others.level_mwh, _levels_mwh(idle_mw, others.level_mwh)).clip(
            0, others.room_mwh
        )
        unique, back = np.unique(hours, return_inverse=True)
        runs_mw = sliding_window_view(np.maximum(self._surplus_mw, -others.discharge_mw), self._up_h)[unique]
        overflows = (
            _levels_mwh(runs_mw, lowest_mwh[unique, None]).max(axis=1) > others.room_mwh + TOLERANCE_MW
        )
        dumps: Bools = overflows | (runs_mw.max(axis=1) > others.charge_mw + TOLERANCE_MW)
        return dumps[back]

    def room_needed_mwh(self, from_s: float, until_s: Quantity) -> Quantity:
        """What the stores must have free at `from_s`, for a run that lasts until then."""
        edges_s, others = self._ahead.grid.edges_s, self._others
        first = int(edges_s.searchsorted(from_s))
        surplus_mw = np.maximum(self._surplus_mw[first:], -others.discharge_mw)
        most_mwh = np.maximum.accumulate(np.append(0.0, surplus_mw.cumsum())).clip(0, others.room_mwh)
        return np.interp(until_s, edges_s[first:], most_mwh)
