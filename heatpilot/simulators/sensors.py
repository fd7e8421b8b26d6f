"""What imperfect sensors and their link make of the true readings. The money is counted from the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatpilot.model.messages import IN_STATE, RUNNING, SeriesIssue, Telemetry
from heatpilot.model.reserves import Activation
from heatpilot.simulators.campaign.faults import Fault
from heatpilot.simulators.campaign.link import Link
from heatpilot.simulators.simulation import Sent


@dataclass(frozen=True)
class Flaws:
    noise: float = 0.0  # standard deviation, as a share of the value
    quantum: float = 0.0  # in each value's own unit
    latency_s: float = 0.0  # at most; each reading draws its own
    loss: float = 0.0  # share of the readings
    seed: int = 0


class Sensors:
    def __init__(self, flaws: Flaws) -> None:
        self._flaws = flaws
        # Two streams, so that adding loss does not change the noise.
        self._random, of_link = np.random.default_rng(flaws.seed).spawn(2)
        self._link: Link[Sent] = Link(of_link)
        sizes = {"lost messages": flaws.loss, "delayed messages": flaws.latency_s}
        self._faults = [Fault(kind, -math.inf, math.inf, size=size) for kind, size in sizes.items() if size]

    def carry(self, messages: Sequence[Sent], now_s: float) -> list[Sent]:
        """What arrives now. Prices, forecasts and activations pass untouched."""
        untouched = [message for message in messages if isinstance(message, SeriesIssue | Activation)]
        readings = [self._read(m) for m in messages if not isinstance(m, SeriesIssue | Activation)]
        return [*untouched, *self._link.carry(readings, now_s, self._faults)]

    def _read(self, truth: Sent) -> Sent:
        if not isinstance(truth, Telemetry):
            return truth
        values = {p: v if p in (RUNNING, IN_STATE) else self._blur(v) for p, v in truth.values.items()}
        return replace(truth, values=values)

    def _blur(self, value: float) -> float:
        if self._flaws.noise:
            value *= 1 + self._random.normal(0.0, self._flaws.noise)
        return value - math.remainder(value, self._flaws.quantum) if self._flaws.quantum else value
