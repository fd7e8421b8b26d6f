"""The twin of a fleet: stratified tanks with random draws, each with a thermostat and a relay."""

import math
import zlib
from collections.abc import Mapping

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.site import Site
from heatpilot.model.tanks import TankCommands, TankReports
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.simulators.twins.base import TWINS, Tick, Twin
from heatpilot.simulators.twins.tank_draws import Draws
from heatpilot.simulators.twins.tank_layers import Layers
from heatpilot.simulators.twins.tank_relays import Relays

_LONGEST_STEP_S = 300.0
_THERMOSTAT_HEIGHT = 0.2
_DEAD_BAND_K = 5.0
_DEAD_BAND_WHEN_ON_K = 1.0
_SENSOR_STEP_K = 0.1
# A top that is too cool for this long while the element is off is a breach.
_NEGLECT_S = 900.0


@TWINS.register("water_heaters")
class WaterHeatersTwin(Twin):
    """Only tank commands move it, never the fleet's setpoint. Tripped, its gateways are dead."""

    def __init__(self, name: str, asset: WaterHeaters, site: Site) -> None:
        super().__init__(name, site)
        self.asset, self._rated_kw, count = asset, asset.roster.power_kw, asset.count
        seed = zlib.crc32(name.encode())
        self.layers = Layers(
            asset, asset.hot_c - _DEAD_BAND_K * np.random.default_rng([seed, 2]).random(count)
        )
        self.draws = Draws(asset.roster.draw_l_per_day * asset.tap_kwh_per_l, site.zone, seed)
        self.relays = Relays(asset)
        self._calls = np.zeros(count, dtype=bool)  # its thermostat is closed
        self._breaching = np.zeros(count, dtype=bool)
        self._neglected_s, self._undisinfected_s, self._unreported_kwh = np.zeros((3, count))
        self._unreported_h = self._tick_h = 0.0

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        """The truth, for the record. The controller gets only `reports`."""
        return {"electricity_mw": self.electricity_mw, "level_mwh": self.stored_electricity_mwh}

    def reports(self, time_s: float) -> list[TankReports]:
        sensor_c = np.round(self.layers.at(self.asset.sensor_height) / _SENSOR_STEP_K) * _SENSOR_STEP_K
        power_kw = self._unreported_kwh / (self._unreported_h or math.inf)
        self._unreported_kwh, self._unreported_h = np.zeros(len(power_kw)), 0.0
        return [
            TankReports(self.name, gateway, time_s, ids, sensor_c[rows], power_kw[rows])
            for gateway, (ids, rows) in self.relays.gateways.items()
            if not self.tripped
        ]

    def receive(self, commands: TankCommands, now_s: float) -> None:
        if not self.tripped:
            self.relays.receive(commands, now_s)

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        self.breach, self.relays.breach = self.relays.breach, None
        self.counted = dict.fromkeys(self.asset.counts, 0.0)
        self.heat_mw = self.electricity_mw = self.unmet_mw = 0.0
        start_s, end_s, mw_per_kwh = tick.start_s, tick.start_s + tick.length_s, 3.6 / tick.length_s
        while start_s < end_s:
            until_s = min(floor_time(start_s, _LONGEST_STEP_S) + _LONGEST_STEP_S, end_s)
            wanted_kwh, lacking_kwh = self._draw(start_s, until_s)
            taken_kwh = self._heat(start_s, until_s)
            self.layers.stand((until_s - start_s) / HOUR_S)
            self._watch_hygiene(until_s - start_s, taken_kwh)
            self.heat_mw += (wanted_kwh - lacking_kwh) * mw_per_kwh
            self.unmet_mw += lacking_kwh * mw_per_kwh
            self.electricity_mw += float(taken_kwh.sum()) * mw_per_kwh
            self._unreported_kwh += taken_kwh
            start_s = until_s
        self._tick_h = tick.length_s / HOUR_S
        self._unreported_h += self._tick_h
        self.running_eur_mwh = float(self.asset.levies_eur_mwh(tick.conditions))

    def finish(self) -> float:
        return self.running_eur_mwh * self.electricity_mw * self._tick_h

    @property
    def stored_electricity_mwh(self) -> float:
        return float(self.layers.heat_kwh.sum()) / 1000

    def _draw(self, start_s: float, end_s: float) -> tuple[float, float]:
        """The heat that households want, and what they lack of it."""
        drawing, kwh = self.draws.between(start_s, end_s)
        wanted_kwh = np.bincount(drawing, kwh).astype(float)
        tanks = np.flatnonzero(wanted_kwh)
        lacking_kwh = self.layers.draw(tanks, wanted_kwh[tanks], self.asset.comfort_c)
        if lacking_kwh.any():
            self.counted["cold_draws"] += int(np.isin(drawing, tanks[lacking_kwh > 0]).sum())
        return float(kwh.sum()), float(lacking_kwh.sum())

    def _heat(self, start_s: float, end_s: float) -> Floats:
        on, off = self.relays.shares(start_s, end_s)
        short_k = self.asset.hot_c - self.layers.at(_THERMOSTAT_HEIGHT)
        self._calls |= short_k > np.where(on > 0, _DEAD_BAND_WHEN_ON_K, _DEAD_BAND_K)
        tanks = np.flatnonzero(self._calls & (off < 1 - 1e-9))
        offered_kwh = self._rated_kw[tanks] * (1 - off[tanks]) * (end_s - start_s) / HOUR_S
        taken_kwh = np.zeros(len(on))
        taken_kwh[tanks] = self.layers.heat(tanks, offered_kwh)
        self._calls[tanks] = taken_kwh[tanks] > offered_kwh - 1e-9
        return taken_kwh

    def _watch_hygiene(self, length_s: float, taken_kwh: Floats) -> None:
        """A breach counts once, however long it lasts."""
        asset = self.asset
        if asset.hygiene == "standing":
            lukewarm = self.layers.top_c < asset.hygiene_c
            self._neglected_s = (self._neglected_s + length_s * (taken_kwh <= 0)) * lukewarm
            breaching = self._neglected_s > _NEGLECT_S
        else:
            too_cool = self.layers.at(_THERMOSTAT_HEIGHT) < asset.disinfect_c
            self._undisinfected_s = (self._undisinfected_s + length_s) * too_cool
            lukewarm = breaching = self._undisinfected_s > asset.disinfect_every_s
        self.counted["lukewarm_tank_h"] += np.count_nonzero(lukewarm) * length_s / HOUR_S
        self.counted["hygiene_breaches"] += np.count_nonzero(breaching & ~self._breaching)
        self._breaching = breaching
