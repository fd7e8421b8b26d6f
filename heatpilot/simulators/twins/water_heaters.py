"""The twin of a fleet: stratified tanks with random draws, each switched as its equipment allows."""

import math
import zlib
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.fleet.schedules import MeterMessage, MeterRequests
from heatpilot.model.fleet.tanks import METER, SMART, TankCommands, TankReports
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.results.households import FIGURES, Households
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.flaws import NO_FLAWS, Flaws
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.simulators.tanks.datahub import Datahub
from heatpilot.simulators.tanks.draws import Draws
from heatpilot.simulators.tanks.flaws import TankFaults, inlet_c, true_tanks
from heatpilot.simulators.tanks.gateways import TankRelays
from heatpilot.simulators.tanks.layers import Layers
from heatpilot.simulators.twins.base import TWINS, Tick, Twin

_LONGEST_STEP_S = 300.0
_THERMOSTAT_HEIGHT = 0.2
# Both are assumed. Only a smart tank's electronic thermostat has the second, while it is told to heat.
_DEAD_BAND_K = 5.0
_RAISED_DEAD_BAND_K = 2.0
_SENSOR_STEP_K = 0.1
# A top that is too cool for this long while the element is off is a breach.
_NEGLECT_S = 900.0
# The local hours in which a night-rate timer lets a tank heat, assumed.
NIGHT_RATE_HOURS = frozenset((22, 23, *range(7)))


@TWINS.register("water_heaters")
class WaterHeatersTwin(Twin):
    """Only its tanks' own commands move it, never the fleet's setpoint. Tripped, its gateways are dead."""

    def __init__(self, name: str, asset: WaterHeaters, site: Site) -> None:
        super().__init__(name, site)
        self.asset, self._zone, count = asset, site.zone, asset.count
        self._seed = seed = zlib.crc32(name.encode())
        self.draws = Draws(asset, site, seed)
        self.relays = TankRelays(asset)
        self.meter_rows = np.flatnonzero(asset.roster.equipment == METER)
        self.meters: Datahub | None = None
        self.timer_hours: frozenset[int] | None = None  # if set, every tank is blocked in the other hours
        self._smart = asset.roster.equipment == SMART
        self._on_cycle = asset.on_cycle(asset.has_thermometer())
        self._rules = asset.hygiene_rules
        self._calls = np.zeros(count, dtype=bool)  # its thermostat is closed
        self._breaching = np.zeros(count, dtype=bool)
        self._neglected_s, self.undisinfected_s, self._unreported_kwh = np.zeros((3, count))
        self._unreported_h = self._tick_h = self._meters_mw = 0.0
        self._months: dict[str, dict[str, Floats]] = {}
        self._month: dict[str, Floats] = {}
        self._tick_kwh: dict[str, Floats] = {}  # by month
        self.roughen(NO_FLAWS)

    def roughen(self, flaws: Flaws) -> None:
        super().roughen(flaws)
        asset, self.tanks = self.asset, true_tanks(self.asset, flaws, self._seed)
        self._hot_c = asset.hot_c + self.tanks.setpoint_error_k
        self._raised_c = self._hot_c + (asset.raised_c - asset.hot_c) * self._smart
        start_c = self._hot_c - _DEAD_BAND_K * np.random.default_rng([self._seed, 2]).random(asset.count)
        self.layers = Layers(asset, self.tanks.volume_l, self.tanks.loss_w_per_k, start_c)
        self.faults = TankFaults(asset.has_thermometer(), flaws, self._seed)
        if len(self.meter_rows):
            self.meters = Datahub(self.name, asset.roster, self.meter_rows, self._seed, flaws)

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        """The truth, for the record. The controller gets only `reports`."""
        return {"electricity_mw": self.electricity_mw, "level_mwh": self.stored_electricity_mwh}

    def reports(self, time_s: float) -> list[TankReports | MeterMessage]:
        read_c = self.faults.read(self.layers.at(self.asset.sensor_height))
        sensor_c = np.round(read_c / _SENSOR_STEP_K) * _SENSOR_STEP_K
        power_kw = self._unreported_kwh / (self._unreported_h or math.inf)
        self._unreported_kwh, self._unreported_h = np.zeros(len(power_kw)), 0.0
        batches = [
            TankReports(self.name, gateway, time_s, ids, sensor_c[rows], power_kw[rows])
            for gateway, (ids, rows) in self.relays.gateways.items()
        ]
        of_meters = [] if self.meters is None else self.meters.messages(time_s)
        return [] if self.tripped else [*batches, *of_meters]

    def receive(self, commands: TankCommands | MeterRequests, now_s: float) -> None:
        if self.tripped:
            return
        if isinstance(commands, TankCommands):
            self.relays.receive(commands, now_s)
        elif self.meters is not None:
            self.meters.receive(commands, now_s)

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        self.breach, self.relays.breach = self.relays.breach, None
        if self.meters is not None:
            self.breach, self.meters.breach = self.breach or self.meters.breach, None
        self.counted = dict.fromkeys(self.asset.counts, 0.0)
        self.heat_mw = self.unmet_mw = 0.0
        self._tick_kwh = {}
        self.layers.inlet_c = inlet_c(self.asset, self.flaws, tick.start_s)
        start_s, end_s, mw_per_kwh = tick.start_s, tick.start_s + tick.length_s, 3.6 / tick.length_s
        while start_s < end_s:
            until_s = min(floor_time(start_s, _LONGEST_STEP_S) + _LONGEST_STEP_S, end_s)
            clock, hours = datetime.fromtimestamp(start_s, self._zone), (until_s - start_s) / HOUR_S
            month = self._open_month(f"{clock.year}-{clock.month:02}")
            wanted_kwh, lacking_kwh = self._draw(start_s, until_s)
            on, off = self._switched(start_s, until_s, clock.hour)
            taken_kwh = self._heat(on, off, hours)
            if self.meters is not None:
                self.meters.used(start_s, taken_kwh[self.meter_rows])
            self.layers.stand(hours)
            self._watch_hygiene(until_s - start_s, taken_kwh)
            self.heat_mw += (wanted_kwh - lacking_kwh) * mw_per_kwh
            self.unmet_mw += lacking_kwh * mw_per_kwh
            self._tick_kwh[month] = self._tick_kwh.get(month, 0.0) + taken_kwh
            self._month["hours"] += hours
            self._month["blocked_h"] += off * hours
            start_s = until_s
        tick_kwh = sum(self._tick_kwh.values(), np.zeros(self.asset.count))
        self.electricity_mw = float(tick_kwh.sum()) * mw_per_kwh
        self._meters_mw = float(tick_kwh[self.meter_rows].sum()) * mw_per_kwh
        self._unreported_kwh += tick_kwh
        self.book("energy_kwh", 1000.0)
        self.book("spot_eur", tick.conditions.get(PRICE, 0.0))
        self._tick_h = tick.length_s / HOUR_S
        self._unreported_h += self._tick_h
        self.running_eur_mwh = float(self.asset.levies_eur_mwh(tick.conditions))

    def book(self, figure: str, per_mwh: float) -> None:
        """Adds to each household's figure, by its energy in the last tick."""
        for month, kwh in self._tick_kwh.items():
            self._months[month][figure] += kwh * (per_mwh / 1000)

    def households(self) -> Households:
        """The true figures so far."""
        months = {
            name: {key: each.copy() for key, each in month.items()} for name, month in self._months.items()
        }
        heat_kwh = self.layers.heat_kwh
        for month in reversed(months.values()):
            opening_kwh = month.pop("opening_kwh")
            month["stored_kwh"], heat_kwh = heat_kwh - opening_kwh, opening_kwh
        return Households(self.asset.roster.ids, self.asset.roster.equipment, months)

    def switchable_mw(self, hours: float) -> tuple[float, float]:
        """A tank may rest while its top is warm enough, and takes no more than its thermostat admits.

        A meter's relay is hours away, so those tanks go on as they are.
        """
        asset, layers = self.asset, self.layers
        least_c = np.maximum(asset.comfort_c, asset.hygiene_c * ~self._on_cycle)
        band_k = np.where(self._smart, _RAISED_DEAD_BAND_K, _DEAD_BAND_K)
        calls = (self._calls | (layers.at(_THERMOSTAT_HEIGHT) < self._raised_c - band_k)) & ~self.faults.open
        able_kw = np.minimum(self.tanks.power_kw, layers.room_kwh(self._raised_c) / hours) * calls
        able_kw[self.meter_rows] = 0.0
        needed_mw = float(able_kw[(layers.top_c < least_c) | self.faults.welded].sum()) / 1000
        steered_mw = self.electricity_mw - self._meters_mw
        return steered_mw - needed_mw, float(able_kw.sum()) / 1000 - steered_mw

    def finish(self) -> float:
        return self.running_eur_mwh * self.electricity_mw * self._tick_h

    @property
    def stored_electricity_mwh(self) -> float:
        return float(self.layers.heat_kwh.sum()) / 1000

    def _open_month(self, name: str) -> str:
        if name not in self._months:
            totals = {figure: np.zeros(self.asset.count) for figure in (*FIGURES, "hours")}
            self._months[name] = totals | {"opening_kwh": self.layers.heat_kwh}
        self._month = self._months[name]
        return name

    def _draw(self, start_s: float, end_s: float) -> tuple[float, float]:
        """The heat that households want, and what they lack of it. Colder mains water takes more."""
        asset = self.asset
        drawing, kwh = self.draws.between(start_s, end_s)
        if not len(drawing):
            return 0.0, 0.0
        kwh = kwh * ((asset.tap_c - self.layers.inlet_c) / (asset.tap_c - asset.cold_c))
        wanted_kwh = np.bincount(drawing, kwh).astype(float)
        tanks = np.flatnonzero(wanted_kwh)
        lacking_kwh = self.layers.draw(tanks, wanted_kwh[tanks], asset.comfort_c)
        if len(cold := tanks[lacking_kwh > 0]):
            draws = np.bincount(drawing)[cold]
            self._month["cold_draws"][cold] += draws
            self.counted["cold_draws"] += int(draws.sum())
        return float(kwh.sum()), float(lacking_kwh.sum())

    def _switched(self, start_s: float, end_s: float, hour: int) -> tuple[Floats, Floats]:
        """The shares of a step for which each setpoint is raised, and each tank is blocked."""
        on, off = self.relays.shares(start_s, end_s)
        if self.meters is not None:
            off[self.meter_rows] = self.meters.blocked(start_s, end_s)
        if self.timer_hours is not None and hour not in self.timer_hours:
            off[:] = 1.0
        off = self.faults.blocked(off)
        return np.minimum(on * self._smart, 1 - off), off

    def _heat(self, on: Floats, off: Floats, hours: float) -> Floats:
        """A thermostat opens and closes whether or not its tank is blocked."""
        sensed_c, raised = self.layers.at(_THERMOSTAT_HEIGHT), on > 0
        short_k = np.where(raised, self._raised_c, self._hot_c) - sensed_c
        self._calls = (self._calls & (short_k >= 0)) | (
            short_k > np.where(raised, _RAISED_DEAD_BAND_K, _DEAD_BAND_K)
        )
        calls, taken_kwh = self._calls.copy(), np.zeros(len(on))
        for share, setpoint_c in ((1 - on - off, self._hot_c), (on, self._raised_c)):
            if len(tanks := np.flatnonzero(calls & (share > 1e-9))):
                offered_kwh = self.tanks.power_kw[tanks] * share[tanks] * hours
                kwh = self.layers.heat(tanks, offered_kwh, setpoint_c[tanks])
                taken_kwh[tanks] += kwh
                self._calls[tanks] = kwh > offered_kwh - 1e-9
        return taken_kwh

    def _watch_hygiene(self, length_s: float, taken_kwh: Floats) -> None:
        """A breach counts once, however long it lasts. A site that asks for `cycle` accepts a cool top."""
        asset = self.asset
        lukewarm: Bools = (self.layers.top_c < asset.hygiene_c) & (asset.hygiene != "cycle")
        self._neglected_s = (self._neglected_s + length_s * (taken_kwh <= 0)) * lukewarm
        breaching = self._neglected_s > _NEGLECT_S
        if "cycle" in self._rules:
            too_cool = self.layers.at(_THERMOSTAT_HEIGHT) < asset.disinfect_c
            self.undisinfected_s = (self.undisinfected_s + length_s) * too_cool
            breaching = np.where(self._on_cycle, self.undisinfected_s > asset.disinfect_every_s, breaching)
            lukewarm |= breaching
        if lukewarm.any():
            new = breaching & ~self._breaching
            self._month["lukewarm_h"] += lukewarm * (length_s / HOUR_S)
            self._month["hygiene_breaches"] += new
            self.counted["lukewarm_tank_h"] += np.count_nonzero(lukewarm) * length_s / HOUR_S
            self.counted["hygiene_breaches"] += np.count_nonzero(new)
        self._breaching = breaching
