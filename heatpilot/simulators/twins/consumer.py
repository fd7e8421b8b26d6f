"""What the twins of shiftable loads and storage heating have in common."""

import math
from abc import abstractmethod
from collections.abc import Mapping

from heatpilot.model.assets.consumer import Consumer
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.twins.base import SLACK_MW, Tick, Twin

# A correction below this share of the demand is the device's own fine control.
_FINE_CONTROL = 0.02


class ConsumerTwin(Twin):
    """It overrules a command that would harm its customers. Tripped, it goes on under local control."""

    def __init__(self, name: str, asset: Consumer, site: Site, power_mw: float, memory_s: float) -> None:
        """A wrong reading can mislead the controller for `memory_s` after it."""
        super().__init__(name, site)
        self.overruled_mwh = 0.0  # all that it has drawn, or refused, against a command
        self._consumer, self._power_mw, self._memory_s = asset, power_mw, memory_s
        self._tick = Tick(0.0, 1.0, {})
        self._demand_mw = self._least_mw = 0.0
        self._shown_mw: float | None = None  # the demand at the last reading
        self._excused_until_s = -math.inf
        self._overruled_s = 0.0

    @abstractmethod
    def _state(self) -> dict[str, float]:
        """Its telemetry beside `electricity_mw`."""

    @abstractmethod
    def _limits_mw(self) -> tuple[float, float]:
        """The least and the most that it can draw in this tick without harm."""

    @abstractmethod
    def _local_mw(self) -> float:
        """What local control asks for."""

    @abstractmethod
    def _limit_name(self, *, too_low: bool) -> str: ...

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        self._shown_mw = self._needed_mw(conditions)
        return {"electricity_mw": self.electricity_mw, **self._state()}

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        self._tick, self._demand_mw = tick, self._needed_mw(tick.conditions)
        self.running_eur_mwh = float(self._consumer.running_eur_mwh(tick.conditions))
        least_mw, most_mw = self._limits_mw()
        self._least_mw = min(max(least_mw, 0.0), self._power_mw)
        obeys = command is not None and not self.tripped
        wanted_mw = command.get("electricity_mw", math.nan) if command is not None and obeys else math.nan
        in_range = -SLACK_MW <= wanted_mw <= self._power_mw + SLACK_MW
        self.breach = "range" if obeys and not in_range else None
        if not math.isfinite(wanted_mw):
            wanted_mw = self._local_mw()
        self.electricity_mw = max(min(wanted_mw, most_mw, self._power_mw), self._least_mw)
        if self.misread:
            self._excused_until_s = tick.start_s + tick.length_s + self._memory_s
        if in_range:
            self._judge(self.electricity_mw - wanted_mw)
        else:
            self._overruled_s = 0.0

    def defer(self, excess_mw: float) -> None:
        self.electricity_mw = max(self.electricity_mw - excess_mw, self._least_mw)

    @property
    def _hours(self) -> float:
        return self._tick.length_s / HOUR_S

    def _needed_mw(self, conditions: Mapping[str, float]) -> float:
        return max(conditions[self._consumer.series], 0.0) * self._consumer.share

    def _judge(self, added_mw: float) -> None:
        """A breach, once it has overruled its commands for longer than a command's age can explain."""
        self.overruled_mwh += abs(added_mw) * self._hours
        unforeseen_mw = 0.0 if self._shown_mw is None else abs(self._demand_mw - self._shown_mw)
        margin_mw = SLACK_MW + _FINE_CONTROL * self._demand_mw + unforeseen_mw
        counts = abs(added_mw) > margin_mw and self._tick.start_s >= self._excused_until_s
        self._overruled_s = self._overruled_s + self._tick.length_s if counts else 0.0
        if self._overruled_s > self._command_age_s:
            self.breach = self._limit_name(too_low=added_mw > 0)
