"""Notices an asset that does not do what it is told."""

import math
from typing import NamedTuple

from heatpilot.model.actuator import Role
from heatpilot.model.cycle import Cycle
from heatpilot.model.limits import delivering_share
from heatpilot.model.site import Site
from heatpilot.model.time import MINUTE_S

# A share of the range. It is above a sensor's plausible bias and a balancing unit's usual trim.
TOLERANCE = 0.2
PATIENCE_S = 10 * MINUTE_S


class Stray(NamedTuple):
    point: str
    measured: float  # what it is counted on for
    told: float  # what it is still told, so that its return shows at once


class FollowWatch:
    """It watches producers and stores. Other assets depart from their setpoints by design."""

    def __init__(self) -> None:
        self._last: Cycle | None = None
        self._astray_s: dict[str, float] = {}  # since when
        self.not_following: dict[str, Stray] = {}

    def planned_around(self, site: Site) -> dict[str, Stray]:
        """A balancing unit is meant to depart from its setpoint, and the plan must keep its capacity."""
        strays = self.not_following.items()
        return {
            n: s for n, s in strays if n in site.assets and n not in site.balancing(site.assets[n].network)
        }

    def observe(self, cycle: Cycle) -> None:
        last, self._last = self._last, cycle
        now_s, astray = cycle.situation.now_s, {}
        if (
            last is not None
            and last.written
            and 0 <= now_s - last.situation.now_s < last.situation.timing.life_s
        ):
            astray = {name: stray for name in last.guarded if (stray := _astray(name, last, cycle))}
        self._astray_s = {name: min(self._astray_s.get(name, math.inf), now_s) for name in astray}
        self.not_following = {
            n: stray for n, stray in astray.items() if now_s - self._astray_s[n] >= PATIENCE_S
        }


def _astray(name: str, told: Cycle, seen: Cycle) -> Stray | None:
    main, state = told.situation.actuators[name][0], seen.situation.states.get(name)
    if main.role not in (Role.PRODUCER, Role.STORE) or state is None or not state.available:
        return None
    value, measured = told.guarded[name][main.point], state.values.get(main.point)
    then = told.situation
    warming = state.running and delivering_share(main, then.states[name], then.now_s, then.timing) < 1
    if measured is None or warming:
        return None
    # The guard keeps a setpoint within one cycle's ramp of the reading, so a stuck unit is never far from it.
    before = then.states[name].values.get(main.point)
    stuck = measured == before and abs(value - measured) >= 0.99 * main.ramp_per_s * then.timing.cycle_s
    astray = stuck or abs(value - measured) > TOLERANCE * (main.high - main.low) > 0
    return Stray(main.point, measured, value) if astray else None
