"""Plug flow along a logged flow. Distance is the heat capacity of the water sent meanwhile, in MWh/K."""

import numpy as np
from scipy.special import betaincinv, exprel

from heatpilot.model.arrays import Floats
from heatpilot.studies.calibration.fitting import Prediction
from heatpilot.studies.calibration.log import Mask

_SHARES = (np.arange(12) + 0.5) / 12


class Transport:
    """The plant's supply, as it arrives further out. The curve and the offset from it travel apart."""

    def __init__(self, step_h: float, flow_mw_per_k: Floats, supply_c: Floats, curve_c: Floats) -> None:
        self.flow_mw_per_k = np.maximum(flow_mw_per_k, 1e-3 * flow_mw_per_k.mean())
        self.supply_c, self.curve_c, self._step_h = supply_c, curve_c, step_h
        self._sent = self.flow_mw_per_k * step_h
        self._marks = np.append(0.0, self._sent.cumsum())
        self._hours = step_h * np.arange(len(self._marks))
        self._sums = [np.append(0.0, (self._sent * t).cumsum()) for t in (supply_c - curve_c, curve_c)]

    def arriving(self, distances: Floats, decay_per_h: float) -> tuple[Floats, Floats, Floats]:
        """Means over the distances: the offset, the curve when it was sent, and the hours of cooling."""
        total = np.zeros((3, len(self._sent)))
        for distance in distances:
            marks = self._marks - distance
            ages_h = self._hours - np.interp(marks, self._marks, self._hours)
            age_h = (ages_h[1:] + ages_h[:-1]) / 2
            exponent = np.minimum(-decay_per_h * age_h, 1.0)
            for row, sums in enumerate(self._sums):
                total[row] += np.exp(exponent) * np.diff(np.interp(marks, self._marks, sums)) / self._sent
            total[2] += age_h * exprel(exponent)
        offset_k, curve_c, cooling_h = total / len(distances)
        return offset_k, curve_c, cooling_h

    def far_c(self, distance: float, decay_per_h: float) -> Prediction:
        """The decay comes from the offset alone, so that a thermometer's error cannot pass for a loss."""
        offset_k, sent_curve_c, cooling_h = self.arriving(np.array([distance]), decay_per_h)
        return Prediction(offset_k, (np.ones(len(offset_k)), sent_curve_c, cooling_h))

    def taken_mw(self, distances: Floats, decay_per_h: float, ground_c: float) -> tuple[Floats, Floats]:
        """Heat produced less what arrives: what the offset adds, and what running on the curve does."""
        offset_k, sent_curve_c, cooling_h = self.arriving(distances, decay_per_h)
        on_curve_k = self.curve_c - sent_curve_c - decay_per_h * cooling_h * ground_c
        return self.flow_mw_per_k * (self.supply_c - self.curve_c - offset_k), self.flow_mw_per_k * on_curve_k

    def traceable(self, distance: float, blind: Mask) -> Mask:
        """The rows whose water, up to this distance, was sent within the log and after any blind row."""
        last_blind = np.maximum.accumulate(np.where(blind, self._marks[1:], 0.0))
        traceable: Mask = self._marks[:-1] - distance >= last_blind
        return traceable


def spread(mean: float, share_of_reach: float, concentration: float) -> Floats:
    """Distances of equal shares of the flow, from a beta distribution: the layout is fitted, not known."""
    distances: Floats = betaincinv(
        share_of_reach * concentration, (1 - share_of_reach) * concentration, _SHARES
    )
    return distances * (mean / float(distances.mean()))
