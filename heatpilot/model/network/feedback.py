"""Which readings can be trusted, and the least supply that the critical points and the flow call for now."""

import math
from typing import NamedTuple

import numpy as np

from heatpilot.model.network import points
from heatpilot.model.network.learning import Moved, Reading
from heatpilot.model.network.priors import POINT_TERMS
from heatpilot.model.network.reduced import NetworkModel, ramped_c
from heatpilot.model.quantities import Values
from heatpilot.model.series_names import SUPPLY

FAULTS = ("", "is silent", "is frozen", "reads what cannot be true")
_SILENT, _FROZEN, _IMPLAUSIBLE = 1, 2, 3
# A reading is frozen once, for this long, it should have been several of its steps away, and a little more.
_FROZEN_H, _FROZEN_STEPS, _FROZEN_K = 2.5, 3.0, 0.5
_UNMOVED_K = 0.3
_HOTTER_K, _COLDER_K = 5.0, 15.0
_CLEAR_K = 0.5  # above its least, to which a cold point is brought
# Unless a point is cold, a plan may count on the flow to rise and its least to fall before the water is in.
_FLOW_RISE, _LEAST_FALL_K = 1.6, 1.5
# The flow may differ from what the load needs by this factor; by the second if it has not changed at all.
_FLOW_OFF, _STILL_FLOW_OFF = 2.5, 1.15
_LEAST_DROP_K = 10.0
_NOISE_K, _LARGEST_BIAS_K, _BIAS_MEMORY_H = 1.0, 3.0, 48.0
_TOLD, _BIAS, _BIAS_KNOWN = "pipe_told_c", "pipe_bias_k", "pipe_bias_known_h"
_OFFSET = list(POINT_TERMS).index("offset_k")
_NEAR_LIMIT, _FLOW_GAIN = 0.96, 2.5


class Watch(NamedTuple):
    """A critical point's sensor."""

    fault: float = 0.0  # a place in `FAULTS`
    read_c: float = 0.0
    step_k: float = 0.0  # the least that its reading has been seen to change by
    off_h: float = 0.0  # for which it should have read something else
    expected_c: float = 0.0  # by the model, when it began to read `read_c`
    moved_k: float = 0.0  # how far the model has gone from that
    taught_c: float = 0.0  # the last reading that was learnt from

    @classmethod
    def of(cls, values: Values, point: str) -> "Watch":
        return cls(*(values.get(f"pipe_{point}:{field}", 0.0) for field in cls._fields))

    def values(self, point: str) -> dict[str, float]:
        return {f"pipe_{point}:{field}": value for field, value in zip(self._fields, self, strict=True)}

    @property
    def has_news(self) -> bool:
        """A meter that reports seldom repeats itself. That tells something only while nothing should move."""
        return not self.fault and (self.read_c != self.taught_c or self.moved_k < _UNMOVED_K)

    def after(self, read_c: float, expected_c: float, hottest_c: float, hours: float) -> "Watch":
        if math.isnan(read_c):
            return self._replace(fault=_SILENT)
        if change_k := abs(read_c - self.read_c):
            step_k = min(change_k, self.step_k or math.inf) if self.read_c else 0.0
            watch = Watch(0, read_c, step_k, 0.0, expected_c, 0.0, self.taught_c)
        else:
            moved_k = abs(expected_c - self.expected_c)
            is_off = moved_k > _FROZEN_STEPS * min(self.step_k or 1.0, 2.0) + _FROZEN_K
            watch = self._replace(fault=0, off_h=self.off_h + is_off * min(hours, 1.0), moved_k=moved_k)
        if not watch.expected_c - _COLDER_K < read_c < hottest_c + _HOTTER_K:
            return watch._replace(fault=_IMPLAUSIBLE)
        return watch._replace(fault=_FROZEN) if watch.off_h > _FROZEN_H else watch


def watched(now: Moved, reading: Reading, earlier: Values, hours: float) -> list[Watch]:
    model = now.model
    assert model.water is not None
    # Of water from before a gap, it knows only that it was no hotter than the limit.
    is_known = model.known_m3 > model.priors.span_m3
    hottest_c = float(model.water.sent_c.max()) if is_known else model.layout.max_supply_c
    each = zip(model.names, reading.points_c, now.arrival.point_c[:, 0].tolist(), strict=True)
    return [
        Watch.of(earlier, name).after(read_c, model_c, hottest_c, hours) for name, read_c, model_c in each
    ]


def sent_supply(
    read_c: float, told_c: float | None, earlier: Values, reach_k: float, hours: float
) -> tuple[float, dict[str, float]]:
    """The supply in its setpoint's terms, since that is what a plan chooses; and what to keep for next time.

    A steady difference between the two is learnt. A small passing one is the thermometer's noise.
    """
    bias_k, known_h = earlier.get(_BIAS, 0.0), earlier.get(_BIAS_KNOWN, 0.0)
    supply_c, kept = read_c - bias_k, {}
    if told_c is not None and hours:
        kept[_TOLD] = told_c
        expected_c = float(
            ramped_c(told_c, earlier.get(_TOLD, earlier.get(SUPPLY, read_c) - bias_k), reach_k)
        )
        if abs(error_k := supply_c - expected_c) < _LARGEST_BIAS_K:
            known_h = min(known_h + hours, _BIAS_MEMORY_H)
            bias_k += error_k * min(hours / (known_h + 1), 1.0)
            supply_c -= error_k * math.exp(-((error_k / _NOISE_K) ** 4))
    return supply_c, kept | {_BIAS: min(max(bias_k, -_LARGEST_BIAS_K), _LARGEST_BIAS_K), _BIAS_KNOWN: known_h}


def flow_by_load(model: NetworkModel, reading: Reading, earlier: Values) -> float | None:
    """The flow that the load meter implies, if the flow meter's cannot be true beside it."""
    # A new supply changes the heat sent at once, but not the flow.
    sent_mw = reading.load_mw - earlier.get("heat_mw", 0.0)
    drop_k = earlier.get(SUPPLY, reading.supply_c) - reading.return_c
    if not sent_mw > 0 or drop_k < _LEAST_DROP_K:
        return None
    flow_m3_h = sent_mw / (model.mwh_per_m3_k * drop_k)
    off = _STILL_FLOW_OFF if reading.flow_m3_h == earlier.get("flow_m3_h") else _FLOW_OFF
    return None if flow_m3_h / off < reading.flow_m3_h < flow_m3_h * off else flow_m3_h


def needed_supply_c(now: Moved, reading: Reading, watches: list[Watch], leasts_c: list[float]) -> float:
    """It follows from the water that is arriving, not from the setpoint, so a long delay winds nothing up."""
    model, layout = now.model, now.model.layout
    flow_m3_h = max(reading.flow_m3_h, model.least_flow_m3_h)
    flows_m3_h, wanted_c, most_c = [], [], []
    for watch, least_c, (offset_k, residual_k) in zip(
        watches, leasts_c, model.point_terms[:, [_OFFSET, -1]].tolist(), strict=True
    ):
        if not watch.fault and watch.read_c < least_c:
            flows_m3_h.append(flow_m3_h)
            most_c.append(math.inf)
            wanted_c.append(least_c + _CLEAR_K - offset_k - min(watch.read_c - watch.expected_c, residual_k))
        else:
            flows_m3_h.append(_FLOW_RISE * flow_m3_h)
            most_c.append(reading.curve_c)  # the model alone never lifts the supply above the curve
            wanted_c.append(least_c - _LEAST_FALL_K - offset_k - residual_k)
    gains = points.steady_gain(layout, model.point_terms, np.array(flows_m3_h))
    needs_c = layout.ground_c + (np.array(wanted_c) - layout.ground_c) / gains
    needed_c = float(np.minimum(needs_c, most_c).max())
    if (over := flow_m3_h / layout.flow_limit_m3_h - _NEAR_LIMIT) > 0:
        needed_c = max(needed_c, now.arriving_c + _FLOW_GAIN * over * (now.arriving_c - reading.return_c))
    return min(needed_c, layout.max_supply_c)
