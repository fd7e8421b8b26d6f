"""Plug-in hybrids on synthetic trips, and their charging. Cars of one cohort move together."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatpilot.model.arrays import Floats
from heatpilot.model.city.city import VEHICLES, Nodes
from heatpilot.model.city.findings import Driving
from heatpilot.model.city.tables import Vehicles
from heatpilot.simulators.city.balance import Balance, Rows

AHEAD_H = 48
_COHORTS_A_NODE = 5
_LEAST_COHORTS = 500
# Roads are longer than straight lines, and a trip within one node is not nothing.
_DETOUR = 1.3
_LEAST_TRIP_KM = 1.0
_WEEKDAYS = 5


class Cars:
    def __init__(
        self, table: Vehicles, nodes: Nodes, weights: Mapping[str, Floats], week_hours: Rows, seed: int
    ) -> None:
        random = np.random.default_rng([seed, 2])
        cohorts = min(table.count, max(_LEAST_COHORTS, _COHORTS_A_NODE * len(nodes)))

        def places(classes: list[str]) -> Rows:
            """Evenly along the density, so that no node gets far more or less than its share."""
            density = np.sum([weights[name] for name in classes or weights], axis=0) + 1e-12
            quantiles = (random.permutation(cohorts) + 0.5) / cohorts
            return np.asarray((density.cumsum() / density.sum()).searchsorted(quantiles))

        home, work, errand = (
            places([table.homes] if table.homes else []),
            places(table.workplaces),
            places([]),
        )
        leaves, stays = random.integers(6, 10, cohorts), random.integers(8, 11, cohorts)
        hour = np.arange(24)[None, :]
        at_work = (hour >= leaves[:, None]) & (hour < (leaves + stays)[:, None])
        goes_out = random.integers(10, 17, cohorts)[:, None]
        weekday = np.where(at_work, work[:, None], home[:, None])
        weekend = np.where((hour >= goes_out) & (hour < goes_out + 3), errand[:, None], home[:, None])
        self._week = np.hstack([weekday] * _WEEKDAYS + [weekend] * 2)
        away = np.hstack([at_work] * _WEEKDAYS + [(hour >= goes_out) & (hour < goes_out + 3)] * 2)
        straight_km = np.hypot(*(nodes.xy_km[self._week] - nodes.xy_km[np.roll(self._week, 1, axis=1)]).T).T
        trip_km = np.maximum(_DETOUR * straight_km, _LEAST_TRIP_KM) * (away != np.roll(away, 1, axis=1))
        mwh_per_kwh = table.count / cohorts / 1000
        self._trips_mwh = trip_km * table.kwh_per_km * mwh_per_kwh
        self._capacity_mwh, self._charger_mw = table.battery_kwh * mwh_per_kwh, table.charger_kw * mwh_per_kwh
        self._level_mwh = np.full(cohorts, self._capacity_mwh / 2)
        self._charging, self._week_hours = table.charging, week_hours
        self.driving = Driving(0.0, 0.0)

    def charge(self, balance: Balance, span: slice, hours: int) -> None:
        """In the first `hours` of the span. The rest of it is the look ahead."""
        week_hours = self._week_hours[span]
        trips_mwh, shape = self._trips_mwh[:, week_hours], balance.net_mw.shape
        cells = self._week[:, week_hours] * shape[1] + np.arange(
            shape[1]
        )  # in a flat array of nodes and hours
        parked = np.bincount(cells.ravel(), minlength=balance.net_mw.size).reshape(shape).astype(float)
        must_mw, may_mw = np.zeros_like(trips_mwh), np.full_like(trips_mwh, self._charger_mw)
        if self._charging != "at_once":
            each = 1 / np.maximum(parked, 1)
            must_mw = (balance.must_mw() * each).ravel()[cells]
            may_mw = (balance.may_mw(parked * self._charger_mw) * each).ravel()[cells]
        charged_mw = np.zeros_like(trips_mwh)
        charged_mw[:, :hours] = self._charged_mw(must_mw, may_mw, trips_mwh, hours)
        by_node_mw = np.bincount(cells.ravel(), charged_mw.ravel(), balance.net_mw.size).reshape(shape)
        balance.add(VEHICLES, np.arange(shape[0]), -by_node_mw.astype(float))

    def _charged_mw(self, must_mw: Floats, may_mw: Floats, trips_mwh: Floats, hours: int) -> Floats:
        duty_mw = np.minimum(must_mw, self._charger_mw)
        # The room to keep is the most by which the coming duties outrun the coming trips.
        filling_mwh = np.pad(duty_mw - trips_mwh, ((0, 0), (0, AHEAD_H))).cumsum(axis=1)
        fullest_mwh = sliding_window_view(filling_mwh, AHEAD_H + 1, axis=1)[:, :hours].max(axis=2)
        highest_mwh = self._capacity_mwh - (fullest_mwh - filling_mwh[:, :hours])
        charged_mw, level_mwh, lacked_mwh = np.zeros((len(must_mw), hours)), self._level_mwh, 0.0
        for hour in range(hours):
            level_mwh = level_mwh - trips_mwh[:, hour]
            lacked_mwh -= level_mwh.clip(max=0.0).sum()
            level_mwh = level_mwh.clip(min=0.0)
            room_mwh, now_mw = self._capacity_mwh - level_mwh, duty_mw[:, hour]
            if self._charging == "peak" and now_mw.any():
                now_mw = _shaving_mw(must_mw[:, hour : hour + AHEAD_H], room_mwh, self._charger_mw)
            free_mw = np.minimum(highest_mwh[:, hour] - level_mwh, may_mw[:, hour])
            charged_mw[:, hour] = np.minimum(np.maximum(now_mw, free_mw), room_mwh)
            level_mwh = level_mwh + charged_mw[:, hour]
        self._level_mwh, before = level_mwh, self.driving
        driven_mwh = trips_mwh[:, :hours].sum() - lacked_mwh
        self.driving = Driving(before.electric_mwh + driven_mwh, before.on_fuel_mwh + lacked_mwh)
        return charged_mw


def _shaving_mw(must_mw: Floats, room_mwh: Floats, charger_mw: float) -> Floats:
    """The first hour's charge, if the room is spent on the top of the overflow that lasts from now on."""
    run_mw = must_mw * np.logical_and.accumulate(must_mw > 0, axis=1)
    run_mw = run_mw[:, : max(int(run_mw.any(axis=0).sum()), 1)]
    low, high = np.zeros(len(run_mw)), run_mw.max(axis=1)
    for _ in range(16):
        level_mw = (low + high) / 2
        fits = (run_mw - level_mw[:, None]).clip(0.0, charger_mw).sum(axis=1) <= room_mwh
        low, high = np.where(fits, low, level_mw), np.where(fits, level_mw, high)
    shaved_mw: Floats = (run_mw[:, 0] - low).clip(0.0, charger_mw)
    return shaved_mw
