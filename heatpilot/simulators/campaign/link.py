"""Sensors and a broker that misbehave as the active faults say."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from heatpilot.model.fleet.schedules import MeterMessage
from heatpilot.model.fleet.tanks import TankReports
from heatpilot.model.market.reserves import Activation
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import is_price
from heatpilot.simulators.campaign.faults import Fault
from heatpilot.simulators.simulation import Sent

Message = TypeVar("Message")


def _device(message: object) -> str | None:
    return message.source if isinstance(message, Telemetry) else getattr(message, "asset", None)


class Link(Generic[Message]):
    """One direction of the wire. Delays differ from message to message, so they also reorder."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._on_the_way: list[tuple[float, int, Message]] = []
        self._order = count()

    @property
    def is_busy(self) -> bool:
        return bool(self._on_the_way)

    def carry(self, messages: Sequence[Message], now_s: float, faults: Sequence[Fault]) -> Sequence[Message]:
        """Send `messages`, and return what arrives now."""
        if cut := {fault.source for fault in faults if fault.kind == "lost link"}:
            messages = [] if "" in cut else [message for message in messages if _device(message) not in cut]
        sizes = {fault.kind: fault.size for fault in faults if fault.kind.endswith("messages")}
        if not sizes and not self._on_the_way:
            return messages
        for message in messages:
            if self._random.random() < sizes.get("lost messages", 0.0):
                continue
            delays_s = [self._random.uniform(0, sizes.get("delayed messages", 0.0))]
            if "duplicated messages" in sizes:
                delays_s.append(self._random.choice([0.0, 20.0, 200.0]))
            for delay_s in delays_s:
                heapq.heappush(self._on_the_way, (now_s + delay_s, next(self._order), message))
        arrived = []
        while self._on_the_way and self._on_the_way[0][0] <= now_s:
            arrived.append(heapq.heappop(self._on_the_way)[2])
        return arrived


class Sources:
    """What leaves the plant's sensors and the feeds."""

    def __init__(self) -> None:
        self.retained: dict[str, SeriesIssue] = {}  # as a broker keeps them for a new subscriber
        self._late: dict[str, SeriesIssue] = {}
        self._stuck: dict[Fault, float] = {}
        self._stuck_tanks: dict[tuple[Fault, str], Floats] = {}

    def emit(self, inputs: Sequence[Sent], faults: Sequence[Fault]) -> list[Sent]:
        prices_late = any(fault.kind == "late prices" for fault in faults)
        emitted: list[Sent] = []
        if self._late and not prices_late:
            inputs, self._late = [*self._late.values(), *inputs], {}
        for message in inputs:
            if isinstance(message, Telemetry):
                if (read := self._read(message, faults)) is not None:
                    emitted.append(read)
            elif isinstance(message, TankReports):
                if (batch := self._read_tanks(message, faults)) is not None:
                    emitted.append(batch)
            elif isinstance(message, Activation | MeterMessage):
                emitted.append(message)
            elif prices_late and is_price(message.name):
                self._late[message.topic] = message
            else:
                self.retained[message.topic] = message
                emitted.append(message)
        return emitted

    def _read(self, truth: Telemetry, faults: Sequence[Fault]) -> Telemetry | None:
        message = truth
        for fault in faults:
            if fault.source != truth.source or not fault.kind.endswith("sensor"):
                continue
            if fault.kind == "silent sensor":
                if not fault.point:
                    return None
                message = replace(
                    message, values={p: v for p, v in message.values.items() if p != fault.point}
                )
                continue
            value = message.values.get(fault.point, 0.0)
            if fault.kind == "frozen sensor":
                value = self._stuck.setdefault(fault, value)
            else:
                value = fault.size if fault.kind == "wild sensor" else value * (1 + fault.size)
            message = replace(message, values={**message.values, fault.point: value})
        return message

    def _read_tanks(self, batch: TankReports, faults: Sequence[Fault]) -> TankReports | None:
        """A fault of a fleet's sensor strikes all its tanks: their meters, or else their thermometers."""
        for fault in faults:
            if fault.source != batch.asset or fault.share or not fault.kind.endswith("sensor"):
                continue
            if fault.kind == "silent sensor":
                return None
            of_meter = fault.point == "electricity_mw"
            values = batch.power_kw if of_meter else batch.temperature_c
            if fault.kind == "frozen sensor":
                values = self._stuck_tanks.setdefault((fault, batch.gateway), values)
            elif fault.kind == "wild sensor":
                values = np.full(len(values), fault.size)
            else:
                values = values * (1 + fault.size)
            batch = replace(batch, power_kw=values) if of_meter else replace(batch, temperature_c=values)
        return batch
