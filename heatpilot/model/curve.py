"""A machine's output against its electric input, known at a few points."""

from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats

_SAMPLES_A_SEGMENT = 16


class Curve(NamedTuple):
    """Straight between its points. Below the first, the machine is off or cycles."""

    inputs_mw: Floats
    outputs_mw: Floats

    @classmethod
    def through(cls, points: list[list[float]]) -> "Curve":
        return cls(*np.array(points, dtype=float).T)

    def smoothed(self) -> "Curve":
        """The monotone cubic through the same points."""
        from scipy.interpolate import PchipInterpolator  # scipy is slow to load, and `check` needs none

        count = len(self.inputs_mw)
        places = np.linspace(0, count - 1, (count - 1) * _SAMPLES_A_SEGMENT + 1)
        inputs_mw = np.interp(places, np.arange(count), self.inputs_mw)
        return Curve(inputs_mw, PchipInterpolator(*self)(inputs_mw))

    def output_mw(self, input_mw: float) -> float:
        return _along(input_mw, self.inputs_mw, self.outputs_mw)

    def input_mw(self, output_mw: float) -> float:
        return _along(output_mw, self.outputs_mw, self.inputs_mw)


def _along(x: float, xs: Floats, ys: Floats) -> float:
    if x <= 0:
        return 0.0
    return float(x * ys[0] / xs[0] if x < xs[0] else np.interp(x, xs, ys))


def curve_problem(points: list[list[float]]) -> str | None:
    if any(len(point) != 2 for point in points):
        return "each point is a pair, [input in MW, output in MW]"
    table = np.array(points, dtype=float)
    if (table < 0).any() or (np.diff(table, axis=0) <= 0).any():
        return "input and output must both rise from point to point, and not be negative"
    if (table[0] == 0).sum() == 1:
        return "the first point is [0, 0], or the least input and what that gives"
    return None
