"""What flawed sensors, clocks and links make of the true readings. The money is counted from the truth."""

import heapq
import math
from collections.abc import Sequence
from itertools import count
from random import Random
from typing import TypeVar

from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.fleet.schedules import MeterMessage
from heatpilot.model.fleet.tanks import TankReports
from heatpilot.model.messages.decoded import IN_STATE, RUNNING, Telemetry
from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.series_names import SUPPLY
from heatpilot.model.site.flaws import Flaws, PlantFlaws
from heatpilot.model.site.site import SITE_SOURCE, Site
from heatpilot.model.time import DAY_S

Other = TypeVar("Other")
Reading = Telemetry | TankReports | MeterMessage

# A drifting level swings to either side of the truth in this time, so that its error stays bounded.
DRIFT_PERIOD_S = 4 * DAY_S


class Sensors:
    def __init__(self, site: Site, flaws: PlantFlaws) -> None:
        self._devices = {name: _Device(site, name, own, flaws.seed) for name, own in flaws.devices.items()}
        self._on_the_way: list[tuple[float, int, Reading]] = []
        self._order = count()
        self._before_s: float | None = None

    def carry(self, messages: Sequence[Reading | Other], now_s: float) -> list[Reading | Other]:
        """What arrives now. Call it once a tick. Prices, forecasts and activations pass untouched."""
        arriving: list[Reading | Other] = []
        for message in messages:
            sent: Reading | None
            if isinstance(message, Telemetry) and (device := self._devices.get(message.source)):
                sent = device.report(message, self._before_s)
            elif isinstance(message, TankReports | MeterMessage) and (
                device := self._devices.get(message.asset)
            ):
                sent = message
            else:
                arriving.append(message)
                continue
            if sent is None or (delay_s := device.delay_s()) is None:
                continue
            if delay_s:
                heapq.heappush(self._on_the_way, (now_s + delay_s, next(self._order), sent))
            else:
                arriving.append(sent)
        while self._on_the_way and self._on_the_way[0][0] <= now_s:
            arriving.append(heapq.heappop(self._on_the_way)[2])
        self._before_s = now_s
        return arriving


class _Device:
    def __init__(self, site: Site, name: str, flaws: Flaws, seed: int) -> None:
        self._flaws = flaws
        # Two streams, so that adding loss does not change the noise.
        self._noise, self._link = Random(f"{seed} {name} noise"), Random(f"{seed} {name} link")
        self._phase_s = self._link.random() * flaws.report_every_s
        self._meters = _meters(site, name)
        asset = site.assets.get(name)
        self._capacity_mwh = asset.capacity_mwh if isinstance(asset, HeatStore) else None
        self._thermometers = _thermometers(site, name)
        self._reported: dict[str, float] = {}
        self._was_available = True

    def delay_s(self) -> float | None:
        """None if the message is lost."""
        flaws = self._flaws
        if flaws.loss and self._link.random() < flaws.loss:
            return None
        return flaws.latency_s and self._link.uniform(0, flaws.latency_s)

    def report(self, truth: Telemetry, before_s: float | None) -> Telemetry | None:
        """None if it has nothing to send in the tick that began at `before_s` and ends with `truth`."""
        flaws, time_s = self._flaws, truth.time_s
        due = before_s is None or (flaws.on_change is None and not flaws.report_every_s)
        if before_s is not None and (every_s := flaws.report_every_s):
            due = (time_s + self._phase_s) // every_s > (before_s + self._phase_s) // every_s
        if not due and flaws.on_change is None:
            return None
        values = {
            point: value if point in (RUNNING, IN_STATE) else self._read(point, value, time_s)
            for point, value in truth.values.items()
            if flaws.sends_run_state or point not in (RUNNING, IN_STATE)
        }
        if flaws.on_change is not None:
            if not (due or truth.available != self._was_available or self._moved(values, flaws.on_change)):
                return None
            self._reported |= values
            self._was_available = truth.available
        return Telemetry(truth.source, time_s + flaws.clock_ahead_s, values, truth.available)

    def _moved(self, values: dict[str, float], share: float) -> bool:
        last = self._reported
        return any(
            point not in last or abs(value - last[point]) > share * abs(last[point])
            for point, value in values.items()
            if point != IN_STATE
        )

    def _read(self, point: str, value: float, time_s: float) -> float:
        flaws = self._flaws
        if point in self._meters:
            value *= 1 + flaws.meter_bias + (flaws.meter_noise and self._noise.gauss(0, flaws.meter_noise))
        elif point == "level_mwh" and (capacity_mwh := self._capacity_mwh):
            value += flaws.level_drift * capacity_mwh * math.sin(math.tau * time_s / DRIFT_PERIOD_S)
            value = min(max(_rounded(value, flaws.level_step * capacity_mwh), 0.0), capacity_mwh)
        elif sign := self._thermometers.get(point):
            noise_k = flaws.temperature_noise_k and self._noise.gauss(0, flaws.temperature_noise_k)
            value = _rounded(value + sign * flaws.temperature_bias_k + noise_k, flaws.temperature_step_k)
        if flaws.noise:
            value *= 1 + self._noise.gauss(0, flaws.noise)
        return _rounded(value, flaws.quantum)


def _rounded(value: float, step: float) -> float:
    return round(value / step) * step if step else value


def _thermometers(site: Site, name: str) -> dict[str, int]:
    """Each with the sign of its bias. They take turns, or the bias would cancel in every difference."""
    asset = site.assets.get(name)
    if not isinstance(asset, NetworkLayout):
        return {}
    points = [*(f"{point}_{SUPPLY}" for point in asset.critical_points), SUPPLY, "return_c"]
    return {point: (-1) ** place for place, point in enumerate(points)}


def _meters(site: Site, name: str) -> set[str]:
    """Its heat or flow meters or, if it has none, its electricity meters."""
    if name == SITE_SOURCE:
        heat = {table.metered.load_series for table in site.heat_networks.values()}
        return heat or {series for series in site.series_needed if series.endswith("load_mw")}
    if isinstance(site.assets[name], NetworkLayout):
        return {"flow_m3_h", "electricity_mw"}
    powers = {point for point in site.assets[name].points() if point.endswith("_mw")}
    return powers - {"electricity_mw"} if "heat_mw" in powers else powers
