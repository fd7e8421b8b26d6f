"""What each tank of a fleet has been sent, what it holds, and so what it needs next."""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from heatpilot.controller.fleet.table import Indices, TankTable
from heatpilot.model.fleet.tanks import OFF, THERMOSTAT
from heatpilot.model.limits import Timing
from heatpilot.model.quantities import Bools, Floats

States = NDArray[np.int8]

DOUBT_S = 900.0  # for which tanks that ignored their blocks are left alone
# Relays do not weld together, so this many of a gateway's blocked tanks that run show a failing link.
_LEAST_IGNORING, _IGNORING_SHARE = 5, 0.25
_BLANK = {
    **dict.fromkeys(("sent", "held"), np.int8(THERMOSTAT)),
    **dict.fromkeys(("sent_until_s", "held_until_s", "seen_s", "doubted_until_s"), -math.inf),
    "due_s": math.inf,
    **dict.fromkeys(("renewing", "lost", "ignoring"), False),
}


class Rank(IntEnum):
    """The order of sending."""

    URGENT = 0  # a change that comfort, hygiene or a household asks for
    EXPIRING = 1  # a renewal in the last quarter of its life
    CHANGE = 2
    RENEWAL = 3
    PROBE = 4  # to a tank whose state is not known, or that was not reached
    NONE = 5


class Delivery:
    """It corrects the agent's table, so that estimates and minimum times rest on what has got through."""

    sent: States  # the last command that has left
    sent_until_s: Floats
    held: States  # the last that the broker has confirmed
    held_until_s: Floats
    due_s: Floats  # of a change that is not confirmed
    renewing: Bools  # a renewal is due and not confirmed
    lost: Bools  # one of those came too late, and nothing has got through since
    seen_s: Floats  # its last report that was judged
    ignoring: Bools  # which showed power throughout a confirmed block
    doubted_until_s: Floats

    def __init__(self, table: TankTable) -> None:
        self.table = table
        self.steered_until_s = -math.inf
        self.missed_until_s = -math.inf  # while setpoints do not arrive
        for column, blank in _BLANK.items():
            setattr(self, column, np.full(len(table.ids), blank))

    def review(self, now_s: float, timing: Timing) -> bool:
        """Call it before the agent sums or chooses. Returns whether reports show commands lost on the way."""
        table, patience_s = self.table, max(timing.life_s / 2, 2 * timing.cycle_s)
        if added := len(table.ids) - len(self.sent):
            for column, blank in _BLANK.items():
                setattr(self, column, np.concatenate((getattr(self, column), np.full(added, blank))))
        waiting = np.flatnonzero(self.due_s < math.inf)
        table.since_s[waiting] = np.maximum(self.due_s[waiting], now_s)
        steered = now_s < self.steered_until_s
        overdue = self.due_s < (now_s - patience_s if steered else math.inf)
        late = np.flatnonzero(overdue | self.renewing & (self.held_until_s <= now_s))
        table.state[late], table.until_s[late] = self.held[late], self.held_until_s[late]
        table.since_s[late] = np.minimum(table.since_s[late], np.minimum(self.held_until_s[late], now_s))
        self.lost[late], self.due_s[late], self.renewing[late] = True, math.inf, False
        self.lost &= steered
        doubts = self._judge_reports(now_s, patience_s)
        table.unreached[:] = self.lost | (self.doubted_until_s > now_s) | (now_s < self.missed_until_s)
        return doubts

    def rank(
        self, rows: Indices, state: States, from_s: Floats, urgent: Bools, now_s: float, timing: Timing
    ) -> tuple[NDArray[np.int8], Floats]:
        """Of this cycle's commands, each one's rank, and a time that orders those of one rank."""
        table, until_s = self.table, self.sent_until_s[rows]
        holds = state == _in_force(self.held[rows], self.held_until_s[rows], now_s)
        begins = ~holds & (state == table.state[rows])
        due_s = np.minimum(self.due_s[rows], from_s)[begins]
        self.due_s[:], self.due_s[rows[begins]] = math.inf, due_s
        table.since_s[rows[begins]] = now_s + timing.cycle_s  # until it is confirmed
        kept = rows[holds & (state == table.state[rows]) & (state != THERMOSTAT)]
        table.until_s[kept] = self.held_until_s[kept]
        renews = (state != THERMOSTAT) & (until_s <= now_s + timing.life_s / 2 + timing.cycle_s)
        renews |= (state != THERMOSTAT) & (until_s > self.steered_until_s)  # none outlives the setpoint
        under_way = self.renewing[rows] & (self.held_until_s[rows] < until_s)
        self.renewing[:], self.renewing[rows] = False, holds & (renews | under_way)
        changes = state != _in_force(self.sent[rows], until_s, now_s)
        ranks = np.full(len(rows), Rank.NONE, dtype=np.int8)
        ranks[self.lost[rows] | (until_s == -math.inf)] = Rank.PROBE
        ranks[renews] = Rank.RENEWAL
        ranks[renews & (until_s <= now_s + timing.life_s / 4 + timing.cycle_s)] = Rank.EXPIRING
        ranks[changes] = Rank.CHANGE
        ranks[changes & (state != OFF) & urgent[rows]] = Rank.URGENT
        return ranks, np.where(changes, np.minimum(self.due_s[rows], from_s), until_s)

    def leave(self, rows: Indices, state: States, until_s: float) -> None:
        self.sent[rows], self.sent_until_s[rows] = state, until_s

    def fail(self, rows: Indices) -> None:
        self.sent[rows], self.sent_until_s[rows] = self.held[rows], self.held_until_s[rows]

    def confirm(self, rows: Indices, state: States, from_s: Floats, until_s: float, now_s: float) -> None:
        table = self.table
        changed = state != _in_force(self.held[rows], self.held_until_s[rows], now_s)
        late = changed & self.lost[rows] & (state != table.state[rows])  # it was given up too soon
        table.earlier[rows[late]], table.state[rows[late]] = table.state[rows[late]], state[late]
        meant = state == table.state[rows]
        begun = meant & (changed | (self.due_s[rows] < math.inf))
        table.since_s[rows[begun]], self.due_s[rows[begun]] = np.maximum(from_s[begun], now_s), math.inf
        table.until_s[rows[meant]] = until_s
        self.held[rows], self.held_until_s[rows] = state, until_s
        self.lost[rows] = self.renewing[rows] = False

    def _judge_reports(self, now_s: float, patience_s: float) -> bool:
        """The broker confirms only its part of the way. A blocked tank that runs shows the rest."""
        table = self.table
        blocked = (table.state == OFF) & (self.held == OFF) & (self.held_until_s > now_s)
        judged = (table.heard_s > self.seen_s) & (table.since_s < self.seen_s - patience_s)
        self.ignoring = blocked & np.where(judged, table.measured_kw > table.power_kw / 2, self.ignoring)
        self.seen_s = table.heard_s.copy()
        if np.count_nonzero(self.ignoring) < _LEAST_IGNORING:
            return False
        gateway = table.gateway + 1

        def are_many(some: Bools, among: Bools) -> Bools:
            count, of = np.bincount(gateway, some & among), np.bincount(gateway, among)
            return np.asarray(count >= np.maximum(_LEAST_IGNORING, _IGNORING_SHARE * of))[gateway]

        # Those that are taken for welded are blocked whenever they run, so they are no sample of the blocked.
        failing = are_many(self.ignoring, blocked & ~table.welded) | are_many(self.ignoring, gateway > 0)
        self.doubted_until_s[failing & blocked] = now_s + DOUBT_S
        return bool(failing.any())


def _in_force(state: States, until_s: Floats, now_s: float) -> States:
    return np.where(until_s > now_s, state, np.int8(THERMOSTAT))
