"""The twin of a fleet: stratified tanks with random draws, each behind a relay."""

import math
import zlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.fleet.tanks import OFF, ON, THERMOSTAT, TankCommands, TankReports
from heatpilot.model.quantities import MWH_PER_M3_K, Floats
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.simulators.tanks.draws import Draws
from heatpilot.simulators.twins.base import TWINS, Tick, Twin

LAYERS = 10
# About 1.5 W/m/K through the water and the wall of a tank 1.5 m high.
_CONDUCTION_PER_H = 0.06
_SUMS_FROM_BOTTOM = np.tri(LAYERS + 1)


class Layers:
    """Row 0 is the layer that is coming in, the last row the one that is going out. A column is a tank."""

    def __init__(self, fleet: TankFleet, start_c: Floats) -> None:
        self._cold_c, self._ambient_c, self._hot_c = fleet.cold_c, fleet.ambient_c, fleet.hot_c
        self._layer_kwh_per_k = fleet.roster.volume_l * MWH_PER_M3_K / LAYERS
        self._cooling_per_h = fleet.roster.loss_w_per_k / 1000 / (self._layer_kwh_per_k * LAYERS)
        self.water_c = np.tile(start_c, (LAYERS + 1, 1))
        self._sizes = np.ones_like(self.water_c)  # the first and the last make one layer together
        self._sizes[0] = 0.0
        self._columns = np.arange(len(start_c))

    @property
    def top_c(self) -> Floats:
        top_c: Floats = self.water_c[-1]
        return top_c

    @property
    def heat_kwh(self) -> Floats:
        heat_kwh: Floats = ((self.water_c - self._cold_c) * self._sizes).sum(axis=0) * self._layer_kwh_per_k
        return heat_kwh

    def at(self, height: float) -> Floats:
        """The temperature at a share of the height."""
        place = np.minimum(height * LAYERS + 0.5 - self._sizes[0], LAYERS - 1e-9)
        below = place.astype(np.intp)
        index = below * len(self._columns) + self._columns
        below_c, above_c = self.water_c.take(index), self.water_c.take(index + len(self._columns))
        found_c: Floats = below_c + (place - below) * (above_c - below_c)
        return found_c

    def draw(self, tanks: NDArray[np.intp], wanted_kwh: Floats, comfort_c: float) -> Floats:
        """Returns the heat that each lacks. Hot water is mixed down; colder water runs as long as planned."""
        lacking_kwh, left = np.zeros(len(tanks)), np.arange(len(tanks))
        water_c, sizes = self.water_c, self._sizes
        while len(tanks):
            top_c, came_in, layer_kwh_per_k = (
                water_c[-1, tanks],
                sizes[0, tanks],
                self._layer_kwh_per_k[tanks],
            )
            layer_kwh = (np.maximum(top_c, comfort_c) - self._cold_c) * layer_kwh_per_k
            used_up = wanted_kwh >= layer_kwh * (1 - came_in)
            taken = np.where(used_up, 1 - came_in, wanted_kwh / layer_kwh)
            lacking_kwh[left] += taken * np.maximum(comfort_c - top_c, 0.0) * layer_kwh_per_k
            filled = came_in + taken
            water_c[0, tanks] += (self._cold_c - water_c[0, tanks]) * taken / np.maximum(filled, 1e-12)
            filled[used_up] = 0.0
            sizes[0, tanks], sizes[-1, tanks] = filled, 1 - filled
            tanks, left, wanted_kwh = tanks[used_up], left[used_up], (wanted_kwh - taken * layer_kwh)[used_up]
            water_c[1:, tanks] = water_c[:-1, tanks]
        return lacking_kwh

    def heat(self, tanks: NDArray[np.intp], offered_kwh: Floats) -> Floats:
        """Returns what each takes before it is hot. Warmed water rises, so the coldest layers level out."""
        water_c, sizes = self.water_c.take(tanks, axis=1), self._sizes.take(tanks, axis=1)
        layer_kwh_per_k = self._layer_kwh_per_k[tanks]
        sums = _SUMS_FROM_BOTTOM @ (water_c * sizes) + offered_kwh / layer_kwh_per_k
        level_c = (sums / np.maximum(_SUMS_FROM_BOTTOM @ sizes, 1e-12)).min(axis=0)
        heated_c = np.maximum(water_c, np.minimum(level_c, self._hot_c))
        self.water_c[:, tanks] = heated_c
        taken_kwh: Floats = ((heated_c - water_c) * sizes).sum(axis=0) * layer_kwh_per_k
        return taken_kwh

    def stand(self, hours: float) -> None:
        """Heat passes to the room, and from layer to layer."""
        water_c = self.water_c
        passed_k = np.diff(water_c, axis=0) * (_CONDUCTION_PER_H * hours)
        water_c[0] += passed_k[0]
        water_c[-1] -= passed_k[-1]
        passed_k[0] *= self._sizes[0]
        passed_k[-1] *= self._sizes[-1]
        water_c[1:-1] += np.diff(passed_k, axis=0)
        water_c -= (water_c - self._ambient_c) * -np.expm1(-self._cooling_per_h * hours)


_ROUNDING_S = 1.0


class TankRelays:
    def __init__(self, fleet: TankFleet) -> None:
        self._fleet, ids = fleet, fleet.roster.ids
        self.gateways = {
            gateway: (tuple(ids[row] for row in rows), np.array(rows))
            for gateway, rows in fleet.roster.rows_by_gateway().items()
        }
        self.breach: str | None = None  # since it was last cleared
        self._state, self._earlier = (np.full(len(ids), THERMOSTAT, dtype=np.int8) for _ in range(2))
        self._from_s, self._until_s, self._earlier_until_s, self._switched_s = (
            np.full(len(ids), -math.inf) for _ in range(4)
        )
        self._newest: dict[str, tuple[int, int, float]] = {}

    def receive(self, commands: TankCommands, now_s: float) -> None:
        """A batch that has expired, or that a newer one has overtaken, changes nothing."""
        rank, newest = (commands.epoch, commands.seq, commands.time_s), self._newest.get(commands.gateway)
        if commands.gateway not in self.gateways or commands.valid_until_s <= now_s:
            return
        if newest is not None and rank < newest:
            return
        self._newest[commands.gateway] = rank
        ids, rows = self.gateways[commands.gateway]
        # After a gap or a step of its clock, the sender cannot know when a tank really switched.
        if newest is None or rank[:2] > (newest[0], newest[1] + 1) or rank[2] < newest[2]:
            self._switched_s[rows] = -math.inf
        state, delay_s = commands.state, commands.delay_s
        if commands.ids != ids:
            row_of = dict(zip(ids, rows.tolist(), strict=True))
            rows = np.array([row_of.get(tank, -1) for tank in commands.ids], dtype=np.intp)
            rows, state, delay_s = rows[rows >= 0], state[rows >= 0], delay_s[rows >= 0]
        self._judge(rows, state, commands.time_s + delay_s, now_s)
        begun = rows[self._from_s[rows] <= now_s]
        self._earlier[begun], self._earlier_until_s[begun] = self._state[begun], self._until_s[begun]
        self._state[rows], self._until_s[rows] = state, commands.valid_until_s
        self._from_s[rows] = min(commands.time_s, now_s) + delay_s

    def shares(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """The shares of a period for which each tank is told to be on, and to be off."""
        switch_s = np.minimum(np.maximum(self._from_s, start_s), end_s)
        first = np.maximum(np.minimum(self._earlier_until_s, switch_s) - start_s, 0.0) / (end_s - start_s)
        second = np.maximum(np.minimum(self._until_s, end_s) - switch_s, 0.0) / (end_s - start_s)
        on, off = (first * (self._earlier == told) + second * (self._state == told) for told in (ON, OFF))
        return on, off

    def _judge(self, rows: NDArray[np.intp], state: NDArray[np.int8], at_s: Floats, now_s: float) -> None:
        held = np.where(self._until_s[rows] > now_s, self._state[rows], THERMOSTAT)
        lasted_s = at_s - self._switched_s[rows] + _ROUNDING_S
        if ((held == ON) & (state == OFF) & (lasted_s < self._fleet.min_on_s)).any():
            self.breach = "minimum on time"
        if ((held == OFF) & (state == ON) & (lasted_s < self._fleet.min_off_s)).any():
            self.breach = "minimum off time"
        self._switched_s[rows[held != state]] = at_s[held != state]
        # Nor does the sender know for certain when a command ran out.
        self._switched_s[rows[self._until_s[rows] <= now_s]] = -math.inf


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
        self.draws = Draws(asset, site, seed)
        self.relays = TankRelays(asset)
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

    def switchable_mw(self, hours: float) -> tuple[float, float]:
        """A tank may rest while its top is warm enough, and takes no more than makes it hot."""
        asset, layers = self.asset, self.layers
        least_c = max(asset.comfort_c, asset.hygiene_c * (asset.hygiene != "cycle"))
        full_kwh = asset.roster.volume_l * MWH_PER_M3_K * (asset.hot_c - asset.cold_c)
        calls = self._calls | (layers.at(_THERMOSTAT_HEIGHT) < asset.hot_c - _DEAD_BAND_WHEN_ON_K)
        able_kw = np.minimum(self._rated_kw, (full_kwh - layers.heat_kwh) / hours) * calls
        needed_mw = float(able_kw[layers.top_c < least_c].sum()) / 1000
        return self.electricity_mw - needed_mw, float(able_kw.sum()) / 1000 - self.electricity_mw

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
        if asset.hygiene != "cycle":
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
