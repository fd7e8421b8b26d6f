"""The twin of storage heating: one tank, a thermostat at either end, and a time switch."""

from collections.abc import Mapping
from datetime import datetime

from heatpilot.model.assets.storage_heating import StorageHeating
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.twins.base import TWINS, Tick
from heatpilot.simulators.twins.consumer import ConsumerTwin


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
