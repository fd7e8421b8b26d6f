"""Which tanks run in the coming cycle: those that must, then the others by their bids up to the target."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from heatpilot.controller.fleet.bids import Bids
from heatpilot.controller.fleet.table import Indices, TankTable
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.fleet.tanks import OFF, ON, THERMOSTAT
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import HOUR_S

_BINS = 16_384
# A tank that runs keeps its place against one that bids this much more, which spares the relays.
_RUNNING_EUR_MWH = 0.5
_THERMOSTAT_LAG_S = 4500.0  # about the time in which a dead band is reheated


class TankChoice:
    """What is fixed and what is free at one instant. Powers are expected means over the cycle."""

    def __init__(
        self,
        fleet: TankFleet,
        table: TankTable,
        heard: Bools,
        bids: Bids,
        now_s: float,
        cycle_s: float,
        drawn_kwh_per_l: float,
    ) -> None:
        """`drawn_kwh_per_l` is what the cycle is expected to draw for each litre of a daily draw."""
        self._fleet, self._table, self._now_s, self._heard = fleet, table, now_s, heard
        self._margin_eur_mwh, self._urgent = bids
        _note_expiry(table, now_s)
        self._on, self._off = table.state == ON, table.state == OFF
        started = self._on | (~self._off & (table.earlier == OFF))
        self._locked = (
            (started & (table.since_s > now_s - fleet.min_on_s))
            | (self._off & (table.since_s > now_s - fleet.min_off_s))
            | (table.since_s > now_s)
        )
        self._opted_out = table.switched_out | table.wished_out
        self._alone = (self._opted_out | table.unsteered) & ~table.boost
        self.heating_kw = np.minimum(table.room_kwh * (HOUR_S / cycle_s), table.ready_kw)
        self.heating_kw += table.draw_l_per_day * (drawn_kwh_per_l * HOUR_S / cycle_s * _replaced(cycle_s))
        np.minimum(self.heating_kw, table.power_kw, out=self.heating_kw)
        steered = heard & ~self._alone
        self._runs = steered & ((self._urgent & ~self._locked) | (started & self._locked))
        self._free = steered & ~self._locked & ~self._urgent
        alone_kw = total(table.measured_kw, heard & self._alone)
        self.least_kw = total(self.heating_kw, self._runs) + alone_kw
        self.forced_kw = total(self.heating_kw, self._runs & self._urgent) + alone_kw
        self.rated_kw = total(table.power_kw, heard)
        self.peak_kw = fleet.peak_share * self.rated_kw

    @property
    def urgent(self) -> Bools:
        """The tanks that must not be kept waiting for their release."""
        return self._urgent | self._opted_out

    @property
    def most_kw(self) -> float:
        return max(min(self.least_kw + total(self.heating_kw, self._free), self.peak_kw), self.least_kw)

    @property
    def thermostat_kw(self) -> float:
        """What it draws if it is released now."""
        running_kw = total(self._table.measured_kw, self._heard & ~self._off)
        waiting_kw = total(self.heating_kw, self._heard & self._off & ~self._locked)
        return max(min(running_kw + waiting_kw, self.peak_kw), running_kw)

    def wanted_kw(self, extras_eur_mwh: Mapping[str, float]) -> dict[str, float]:
        """What would run if the price were higher by each of these."""
        rows = np.flatnonzero(self._free)
        margin_eur_mwh, heating_kw, most_kw = self._offered_eur_mwh(rows), self.heating_kw[rows], self.most_kw
        return {
            point: min(self.least_kw + total(heating_kw, margin_eur_mwh > extra), most_kw)
            for point, extra in extras_eur_mwh.items()
        }

    def follow(self, target_kw: float) -> None:
        rows = np.flatnonzero(self._free)
        spare_kw = min(target_kw, self.peak_kw) - self.least_kw
        wanted = self._runs.astype(np.int8)
        wanted[rows] = highest(self._offered_eur_mwh(rows), self.heating_kw[rows], spare_kw)
        wanted[self._alone] = THERMOSTAT
        if (welded := self._table.welded).any():  # to see when it opens again
            wanted[welded & self._table.running & self._alone & ~self._opted_out] = OFF
        self._switch(wanted)

    def release(self) -> None:
        """To the thermostats, but those that were held off no faster than the peak allows."""
        table = self._table
        held = self._free & self._off
        rows = np.flatnonzero(held)
        # A tank that was released after its last report does not show in that yet.
        unseen = (table.earlier == OFF) & (table.since_s > table.heard_s - self._fleet.min_on_s)
        coming = self._heard & np.where(self._off, self._urgent, unseen)
        running_kw = total(table.measured_kw, self._heard & ~self._off & ~coming)
        spare_kw = self.peak_kw - running_kw - total(self.heating_kw, coming)
        wanted = np.full(len(held), THERMOSTAT, dtype=np.int8)
        wanted[rows[~highest(self._margin_eur_mwh[rows], self.heating_kw[rows], spare_kw)]] = OFF
        if len(rows) and running_kw + total(self.heating_kw, coming) == 0:  # however small the fleet
            wanted[rows[self._margin_eur_mwh[rows].argmax()]] = THERMOSTAT
        wanted[table.boost | (table.lukewarm & ~self._alone)] = ON
        self._switch(wanted)

    def _offered_eur_mwh(self, rows: Indices) -> Floats:
        return np.asarray(self._margin_eur_mwh[rows] + _RUNNING_EUR_MWH * self._on[rows])

    def _switch(self, wanted: NDArray[np.int8]) -> None:
        table = self._table
        rows = np.flatnonzero((wanted != table.state) & self._heard & ~self._locked)
        table.earlier[rows], table.state[rows] = table.state[rows], wanted[rows]
        table.since_s[rows] = self._now_s + self._delays_s(rows)

    def _delays_s(self, rows: Indices) -> Floats:
        """Evenly spread, among those that go on and among those that go off alike."""
        table = self._table
        delays_s = np.floor(table.phase(rows) * (10 * self._fleet.stagger_s)) / 10
        delays_s[self._urgent[rows] & (table.earlier[rows] == THERMOSTAT)] = 0.0  # it is heating already
        return delays_s


def _replaced(cycle_s: float) -> float:
    """The share of a cycle's draws that a full tank replaces within that cycle."""
    return cycle_s / (cycle_s + _THERMOSTAT_LAG_S)


def _note_expiry(table: TankTable, now_s: float) -> None:
    """A tank whose command has run out went back to its thermostat at that time."""
    rows = np.flatnonzero((table.until_s <= now_s) & ((table.state != THERMOSTAT) | (table.since_s > now_s)))
    begun = rows[table.since_s[rows] <= table.until_s[rows]]
    table.earlier[begun] = table.state[begun]
    table.state[rows], table.since_s[rows] = THERMOSTAT, table.until_s[rows]


def total(values: Floats, chosen: Bools) -> float:
    return float(np.einsum("i,i->", values, chosen))


def highest(priority: Floats, power_kw: Floats, target_kw: float) -> Bools:
    """The tanks of highest priority whose power comes nearest the target. Only one bin is sorted."""
    if target_kw <= 0 or not len(priority):
        return np.zeros(len(priority), dtype=bool)
    bins = ((priority.max() - priority) * (_BINS / max(np.ptp(priority), 1e-9))).astype(np.intp)
    reached_kw = np.bincount(bins, power_kw).cumsum()
    last = int(reached_kw.searchsorted(target_kw))
    chosen: Bools = bins < last
    edge = np.flatnonzero(bins == last)
    edge = edge[np.argsort(-priority[edge], kind="stable")]
    left_kw = target_kw - (reached_kw[last - 1] if last else 0.0)
    chosen[edge[power_kw[edge].cumsum() - power_kw[edge] / 2 < left_kw]] = True
    return chosen
