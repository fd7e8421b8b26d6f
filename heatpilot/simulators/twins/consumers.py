"""The twins of shiftable loads and of storage heating."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from heatpilot.model.assets.consumer import Consumer
from heatpilot.model.assets.shiftable_load import ShiftableLoad
from heatpilot.model.assets.storage_heating import StorageHeating
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.twins.base import SLACK_MW, TWINS, Tick, Twin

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


_ROUNDING_MWH = 1e-9


class _Parcel(NamedTuple):
    start_s: float
    end_s: float
    power_mw: float


class _Queue:
    """Energy by when it arose. The oldest leaves first."""

    def __init__(self) -> None:
        self.total_mwh = 0.0
        self._parcels: deque[_Parcel] = deque()

    def add(self, start_s: float, length_s: float, power_mw: float) -> None:
        if power_mw > 0:
            self._parcels.append(_Parcel(start_s, start_s + length_s, power_mw))
            self.total_mwh += power_mw * length_s / HOUR_S

    def before_mwh(self, time_s: float) -> float:
        total_mwh = 0.0
        for start_s, end_s, power_mw in self._parcels:
            if start_s >= time_s:
                break
            total_mwh += power_mw * (min(end_s, time_s) - start_s) / HOUR_S
        return total_mwh

    def take(self, energy_mwh: float) -> None:
        self.total_mwh -= energy_mwh
        if self.total_mwh <= _ROUNDING_MWH:
            self.total_mwh = 0.0
            self._parcels.clear()
        while self._parcels and energy_mwh > 0:
            start_s, end_s, power_mw = self._parcels.popleft()
            energy_mwh -= power_mw * (end_s - start_s) / HOUR_S
            if energy_mwh < 0:
                self._parcels.appendleft(_Parcel(end_s + energy_mwh / power_mw * HOUR_S, end_s, power_mw))


@TWINS.register("shiftable_load")
class ShiftableLoadTwin(ConsumerTwin):
    """On local control it meets its demand as it comes, and settles what is owed or borrowed."""

    def __init__(self, name: str, asset: ShiftableLoad, site: Site) -> None:
        super().__init__(name, asset, site, asset.power_mw or math.inf, memory_s=asset.max_shift)
        self.asset = asset
        self._waiting, self._borrowed = _Queue(), _Queue()
        self._peak_mw = self._wasted_mwh = self._late_mwh = 0.0

    def finish(self) -> float:
        start_s, length_s, _ = self._tick
        self._waiting.add(start_s, length_s, self._demand_mw)
        self._borrowed.add(start_s, length_s, self.electricity_mw)
        matched_mwh = min(self._waiting.total_mwh, self._borrowed.total_mwh)
        self._waiting.take(matched_mwh)
        self._borrowed.take(matched_mwh)
        oldest_s = start_s + length_s - self.asset.max_shift
        self._late_mwh = self._waiting.before_mwh(oldest_s)
        # Energy that was bought too early serves nobody, and so earns no payment.
        wasted_mwh = self._borrowed.before_mwh(oldest_s)
        self._borrowed.take(wasted_mwh)
        self._wasted_mwh += wasted_mwh
        wasted_tax_eur = float(self._consumer.levies_eur_mwh(self._tick.conditions)) * wasted_mwh
        return self.running_eur_mwh * (self.electricity_mw * self._hours - wasted_mwh) + wasted_tax_eur

    @property
    def stored_electricity_mwh(self) -> float:
        return self._borrowed.total_mwh - self._waiting.total_mwh

    def _state(self) -> dict[str, float]:
        owed_mwh = self._waiting.total_mwh - self._borrowed.total_mwh
        return {"owed_mwh": owed_mwh, "late_mwh": self._late_mwh, "wasted_mwh": self._wasted_mwh}

    def _limits_mw(self) -> tuple[float, float]:
        start_s, length_s, _ = self._tick
        shift_s = self.asset.max_shift
        self._peak_mw = max(self._peak_mw, self._demand_mw, self._shown_mw or 0.0)
        due_mwh = self._waiting.before_mwh(start_s + length_s - shift_s) - self._borrowed.total_mwh
        due_mwh += self._demand_mw * max(length_s - shift_s, 0.0) / HOUR_S
        room_mwh = self._peak_mw * shift_s / HOUR_S - self.stored_electricity_mwh
        return due_mwh / self._hours, self._demand_mw + room_mwh / self._hours

    def _local_mw(self) -> float:
        return self._demand_mw - self.stored_electricity_mwh / max(self.asset.payback_h, self._hours)

    def _limit_name(self, *, too_low: bool) -> str:
        return "deadline" if too_low else "borrowing limit"


@TWINS.register("storage_heating")
class StorageHeatingTwin(ConsumerTwin):
    """On local control it charges at night until it is full, and by day only when it is empty."""

    def __init__(self, name: str, asset: StorageHeating, site: Site) -> None:
        super().__init__(name, asset, site, asset.power_mw, memory_s=site.control.stale_after_s)
        self.asset = asset
        self._zone = site.zone
        self._level_mwh = asset.initial_values()["level_mwh"]

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        super().begin(tick, command)
        lacking_mw = self._demand_mw - self.electricity_mw - self._level_mwh / self._hours
        self.unmet_mw = lacking_mw * self.asset.efficiency if lacking_mw > 1e-9 else 0.0
        self.heat_mw = self._demand_mw * self.asset.efficiency - self.unmet_mw

    def finish(self) -> float:
        self._level_mwh = max(self._level_mwh + (self.electricity_mw - self._demand_mw) * self._hours, 0.0)
        return self.running_eur_mwh * self.electricity_mw * self._hours

    @property
    def stored_electricity_mwh(self) -> float:
        return self._level_mwh

    def _needed_mw(self, conditions: Mapping[str, float]) -> float:
        return super()._needed_mw(conditions) / self.asset.efficiency

    def _state(self) -> dict[str, float]:
        return {"level_mwh": self._level_mwh, "unmet_mw": self.unmet_mw}

    def _limits_mw(self) -> tuple[float, float]:
        least_mw = self._demand_mw - self._level_mwh / self._hours
        return least_mw, least_mw + self.asset.capacity_mwh / self._hours

    def _local_mw(self) -> float:
        clock = datetime.fromtimestamp(self._tick.start_s, self._zone)
        hour = clock.hour + (60 * clock.minute + clock.second) / HOUR_S
        first_h, last_h = self.asset.night_from_h, self.asset.night_to_h
        is_night = first_h <= hour < last_h if first_h <= last_h else not last_h <= hour < first_h
        return self.asset.power_mw if is_night else 0.0

    def _limit_name(self, *, too_low: bool) -> str:
        return "comfort" if too_low else "store level"
