"""Forecasts of one series beside what happened, hour by hour."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.time import HOUR_S, format_time


@dataclass(frozen=True, slots=True)
class Score:
    name: str
    times_s: Floats
    actual: Floats
    forecast: Floats
    low: Floats
    high: Floats
    naive: Floats
    facts: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        errors, nonzero = np.abs(self.forecast - self.actual), self.actual != 0
        within = (self.actual >= self.low) & (self.actual <= self.high)
        # A night without sun is no merit of the band.
        open_band = (self.high > self.low) | ~within
        return {
            "series": self.name,
            "mae": float(errors.mean()),
            "mape_percent": 100 * _mean(errors[nonzero] / np.abs(self.actual[nonzero])),
            "naive_mae": float(np.abs(self.naive - self.actual).mean()),
            "coverage_80": _mean(within[open_band] if open_band.any() else within),
            "hours": len(self.times_s),
            "start": format_time(self.times_s[0]),
            "end": format_time(self.times_s[-1] + HOUR_S),
            **self.facts,
        }


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else math.nan
