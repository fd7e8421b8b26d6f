"""The gateways of a simulated fleet: which command each tank holds, and whether it broke a minimum time."""

import math

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.fleet.tanks import METER, OFF, ON, THERMOSTAT, TankCommands
from heatpilot.model.quantities import Floats

_ROUNDING_S = 1.0


class TankRelays:
    """A tank behind a meter's relay has no gateway."""

    def __init__(self, fleet: TankFleet) -> None:
        self._fleet, ids = fleet, fleet.roster.ids
        reached = fleet.roster.equipment != METER
        self.gateways = {
            gateway: (tuple(ids[row] for row in rows), rows)
            for gateway, listed in fleet.roster.rows_by_gateway().items()
            if len(rows := np.array(listed)[reached[listed]])
        }
        self.breach: str | None = None  # since it was last cleared
        self._state, self._earlier = (np.full(len(ids), THERMOSTAT, dtype=np.int8) for _ in range(2))
        self._from_s, self._until_s, self._earlier_until_s, self._switched_s = (
            np.full(len(ids), -math.inf) for _ in range(4)
        )
        self._newest: dict[str, tuple[int, int, float]] = {}

    def receive(self, commands: TankCommands, now_s: float) -> None:
        """A batch that has expired, or that a newer one has overtaken, changes nothing."""
        rank, newest = (commands.epoch, commands.seq, commands.time_s), self._newest.get(commands.gateway)
        if commands.gateway not in self.gateways or commands.valid_until_s <= now_s:
            return
        if newest is not None and rank < newest:
            return
        self._newest[commands.gateway] = rank
        ids, rows = self.gateways[commands.gateway]
        # After a gap or a step of its clock, the sender cannot know when a tank really switched.
        if newest is None or rank[:2] > (newest[0], newest[1] + 1) or rank[2] < newest[2]:
            self._switched_s[rows] = -math.inf
        state, delay_s = commands.state, commands.delay_s
        if commands.ids != ids:
            row_of = dict(zip(ids, rows.tolist(), strict=True))
            rows = np.array([row_of.get(tank, -1) for tank in commands.ids], dtype=np.intp)
            rows, state, delay_s = rows[rows >= 0], state[rows >= 0], delay_s[rows >= 0]
        self._judge(rows, state, commands.time_s + delay_s, now_s)
        begun = rows[self._from_s[rows] <= now_s]
        self._earlier[begun], self._earlier_until_s[begun] = self._state[begun], self._until_s[begun]
        self._state[rows], self._until_s[rows] = state, commands.valid_until_s
        self._from_s[rows] = min(commands.time_s, now_s) + delay_s

    def shares(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """The shares of a period for which each tank is told to be on, and to be off."""
        if not self._newest:
            return np.zeros(len(self._state)), np.zeros(len(self._state))
        switch_s = np.minimum(np.maximum(self._from_s, start_s), end_s)
        first = np.maximum(np.minimum(self._earlier_until_s, switch_s) - start_s, 0.0) / (end_s - start_s)
        second = np.maximum(np.minimum(self._until_s, end_s) - switch_s, 0.0) / (end_s - start_s)
        on, off = (first * (self._earlier == told) + second * (self._state == told) for told in (ON, OFF))
        return on, off

    def _judge(self, rows: NDArray[np.intp], state: NDArray[np.int8], at_s: Floats, now_s: float) -> None:
        held = np.where(self._until_s[rows] > now_s, self._state[rows], THERMOSTAT)
        lasted_s = at_s - self._switched_s[rows] + _ROUNDING_S
        if ((held == ON) & (state == OFF) & (lasted_s < self._fleet.min_on_s)).any():
            self.breach = "minimum on time"
        if ((held == OFF) & (state == ON) & (lasted_s < self._fleet.min_off_s)).any():
            self.breach = "minimum off time"
        self._switched_s[rows[held != state]] = at_s[held != state]
        # Nor does the sender know for certain when a command ran out.
        self._switched_s[rows[self._until_s[rows] <= now_s]] = -math.inf
