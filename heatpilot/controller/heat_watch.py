"""The status's figure for how long heat is safe: coarse and slow to rise, so that the status stays calm."""

import math
from collections.abc import Mapping

from heatpilot.controller.security import HeatSecurity

STEPS_H = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 24.0)
LOOK_EVERY_S = 60.0
RISE_AFTER_S = 1800.0


class HeatWatch:
    """`safe_h` is rounded down to a step, or is the horizon. It is None while no network's load is known."""

    def __init__(self) -> None:
        self.safe_h: float | None = None
        self._looked_s = -math.inf
        self._agreed_s = -math.inf  # when it was last found to be no better than `safe_h`
        self._least_h = math.inf  # since then

    def is_due(self, now_s: float) -> bool:
        return not 0 <= now_s - self._looked_s < LOOK_EVERY_S

    def note(self, networks: Mapping[str, HeatSecurity], now_s: float) -> None:
        self._looked_s = now_s
        found_h = min(map(_coarse_h, networks.values()), default=None)
        if found_h is not None and (self.safe_h is None or found_h <= self.safe_h):
            self._show(found_h, now_s)
            return
        if found_h is not None:
            self._least_h = min(self._least_h, found_h)
        if abs(now_s - self._agreed_s) >= RISE_AFTER_S:
            self._show(None if found_h is None else self._least_h, now_s)

    def _show(self, safe_h: float | None, now_s: float) -> None:
        self.safe_h, self._agreed_s, self._least_h = safe_h, now_s, math.inf


def _coarse_h(security: HeatSecurity) -> float:
    if security.throughout:
        return security.horizon_h
    return max(step_h for step_h in STEPS_H if step_h <= max(security.safe_h, 0.0))
