"""The steps of a plan."""

from __future__ import annotations

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.time import HOUR_S, floor_time


class TimeGrid:
    """Consecutive steps, which may differ in length. A step is named by its start."""

    __slots__ = ("edges_s", "hours")

    def __init__(self, edges_s: Floats) -> None:
        self.edges_s = edges_s
        self.hours: Floats = (edges_s[1:] - edges_s[:-1]) / HOUR_S

    @classmethod
    def ahead(cls, now_s: float, step_s: float, horizon_s: float) -> TimeGrid:
        """The horizon from `now_s`. The first step is what remains of the running one."""
        edges_s = floor_time(now_s, step_s) + step_s * np.arange(np.ceil(horizon_s / step_s) + 1)
        edges_s[0] = now_s
        return cls(edges_s)

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def starts_s(self) -> Floats:
        return self.edges_s[:-1]

    @property
    def ends_s(self) -> Floats:
        return self.edges_s[1:]

    def index_at(self, time_s: float) -> int | None:
        """The step that holds `time_s`, if any does."""
        index = int(self.edges_s.searchsorted(time_s, side="right")) - 1
        return index if 0 <= index < len(self.hours) else None
