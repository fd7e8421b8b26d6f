"""The twin of a shiftable load: a queue of parcels of energy, each with its own deadline."""

import math
from collections import deque
from typing import NamedTuple

from heatpilot.model.assets.shiftable_load import ShiftableLoad
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.twins.base import TWINS
from heatpilot.simulators.twins.consumer import ConsumerTwin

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
