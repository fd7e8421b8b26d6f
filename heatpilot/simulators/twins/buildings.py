"""The twin of a group of houses, which differ from each other and from the planner's model."""

import math
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heatpilot.model.assets.buildings import (
    COLD_HOUSES,
    HEATING,
    INDOOR,
    MASS,
    MAX_BAND_K,
    OFFSET,
    TALLY,
    Buildings,
)
from heatpilot.model.physics.house import HouseNodes, Step
from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.twins.base import TWINS, Tick, Twin

MOST_SIMULATED = 100  # in a larger group, each stands for several
# On purpose, the real houses are leakier and lighter than the site file says.
LOSS_FACTOR, COUPLING_FACTOR, MASS_FACTOR = 1.05, 0.9, 0.9
_SUBSTEP_H = 0.25


class HouseCourse(NamedTuple):
    end: HouseNodes
    heat_w_m2: Floats  # the mean of each house


class Houses:
    """States may have a leading axis, to run the same houses under several offsets at once."""

    def __init__(self, name: str, asset: Buildings) -> None:
        self.size = size = min(asset.count, MOST_SIMULATED)
        chance = np.random.default_rng(zlib.crc32(name.encode()))

        def varied(spread: float) -> Floats:
            return np.asarray(1 + spread * chance.permutation((2 * np.arange(size) + 1) / size - 1))

        model, leakiness = asset.house, LOSS_FACTOR * varied(0.15)
        self.house = model._replace(
            envelope=model.envelope * leakiness,
            mass_loss=model.mass_loss * leakiness,
            ventilation=model.ventilation * varied(0.2),
            coupling=model.coupling * COUPLING_FACTOR * varied(0.25),
            air_wh=model.air_wh * varied(0.25),
            mass_wh=model.mass_wh * MASS_FACTOR * varied(0.35),
        )
        self.mw_per_w_m2 = asset.mw_per_w_m2 / size * varied(0.3)
        self.setpoint_c = asset.setpoint_c + varied(1.0) - 1
        self._heater_w_m2 = asset.heater_w_m2 * varied(0.1)
        self._gains_w_m2 = asset.gains_w_m2 * varied(0.4)
        self._aperture = asset.solar_aperture * varied(0.5)
        self._response_h = 0.25 * varied(0.5)
        self._substep: tuple[float, Step, Floats] | None = None

    def sources(self, conditions: Mapping[str, float]) -> HouseNodes:
        sun_w_m2 = self._aperture * max(conditions.get(IRRADIANCE, 0.0), 0.0)
        return self.house.sources(conditions[OUTDOOR], self._gains_w_m2 + sun_w_m2)

    def settled(self, conditions: Mapping[str, float]) -> HouseCourse:
        """At their setpoints, as after a long time in this weather."""
        sources = self.sources(conditions)
        state = self.house.settled(self.setpoint_c, sources)
        return HouseCourse(state, np.clip(self.house.holding_w_m2(state, sources), 0.0, self._heater_w_m2))

    def run(
        self,
        state: HouseNodes,
        sources: HouseNodes,
        hours: float,
        offset_k: Quantity,
        most_w_m2: Quantity = math.inf,
    ) -> HouseCourse:
        substeps = math.ceil(hours / _SUBSTEP_H - 1e-9)
        if self._substep is None or self._substep[0] != hours:
            length_h = hours / substeps
            self._substep = (hours, self.house.step(length_h), np.exp(-length_h / self._response_h))
        _, step, lag = self._substep
        wanted_c, most_w_m2 = self.setpoint_c + offset_k, np.minimum(self._heater_w_m2, most_w_m2)
        total_w_m2 = np.zeros(np.shape(state.air))
        for _ in range(substeps):
            free = step.after(state, sources)
            needed_w_m2 = (wanted_c + (state.air - wanted_c) * lag - free.air) / step.air_by_heat
            heat_w_m2 = np.minimum(np.maximum(needed_w_m2, 0.0), most_w_m2)
            state = HouseNodes(
                free.air + step.air_by_heat * heat_w_m2, free.mass + step.mass_by_heat * heat_w_m2
            )
            total_w_m2 += heat_w_m2
        return HouseCourse(state, total_w_m2 / substeps)

    def total(self, per_m2: Quantity) -> float:
        """MW of W/m², or MWh of Wh/m²."""
        return float(np.dot(per_m2, self.mw_per_w_m2))


# The twin of a group of houses. Beside them run the same houses at an offset of 0, as the measure.

# A house has left its band once it is this far outside.
TOLERANCE_K = 0.1
_SLACK_K = 1e-3
_REAL, _RESTING = 0, 1


@TWINS.register("buildings")
class BuildingsTwin(Twin):
    """Each house's band lies about its own setpoint. Tripped or on local control, the offset is 0."""

    def __init__(self, name: str, asset: Buildings, site: Site) -> None:
        super().__init__(name, site)
        self.asset = asset
        self.houses = Houses(name, asset)
        self.offset_k = self.heating_mw = 0.0
        self.resting_mw = 0.0  # what they would draw at an offset of 0
        self._table = site.heat_networks.get(asset.network)
        self._state: HouseNodes | None = None
        self._tick = Tick(0.0, 1.0, {})
        self._level_mwh = self._extra_mwh = self._resting_mwh = self._cold_houses = 0.0

    def telemetry(self, time_s: float, conditions: Mapping[str, float]) -> dict[str, float]:
        """Nobody measures the mass."""
        air_c = np.asarray(self._now(conditions).air)[_REAL]
        return {
            OFFSET: self.offset_k,
            INDOOR: self.houses.total(air_c) / self.asset.mw_per_w_m2,
            HEATING: self.heating_mw,
            COLD_HOUSES: self._cold_houses,
        } | ({} if self.asset.serves_heat else {"electricity_mw": self.electricity_mw})

    def unmeasured(self) -> dict[str, float]:
        mass_c = np.asarray(self._now(self._tick.conditions).mass)[_REAL]
        return {
            MASS: self.houses.total(mass_c) / self.asset.mw_per_w_m2,
            "level_mwh": self._level_mwh,
            TALLY: self._resting_mwh + self._ahead_mwh,
        }

    def begin(self, tick: Tick, command: Mapping[str, float] | None) -> None:
        self._tick, self.offset_k, self.breach = tick, 0.0, None
        if command is not None and not self.tripped:
            told_k = command.get(OFFSET, math.nan)
            if not abs(told_k) <= self.asset.band_k + _SLACK_K:
                self.breach = "range"
            if math.isfinite(told_k):  # a thermostat does not know the band
                self.offset_k = min(max(told_k, -MAX_BAND_K), MAX_BAND_K)
        self.running_eur_mwh = float(self.asset.levies_eur_mwh(tick.conditions))
        self._run(self.offset_k)
        self.resting_mw = self.houses.total(self._passage.heat_w_m2[_RESTING])
        self._draw(self.heating_mw)

    @property
    def unforeseen_load_mw(self) -> float:
        if self.asset.part_of_load != "modelled":
            return 0.0
        return self.resting_mw - float(self.asset.usual_mw(self._tick.conditions))

    def give_way(self, unmet_mw: float) -> None:
        """A shortage cools the houses. What takes them below the band stays unmet heat."""
        if self._table is None or not self.asset.serves_heat or self.heating_mw <= 0:
            return
        spared_mw = self._coast(unmet_mw)
        if (left_mw := unmet_mw - spared_mw) > 1e-9 and self.heating_mw > 0:
            load_mw = self._tick.conditions[self._table.load_series] * self._table.load_share
            load_mw = max(load_mw + self.unforeseen_load_mw - self.heat_mw, self.heating_mw)
            self._run(self.offset_k, self._passage.heat_w_m2[_REAL] * max(1 - left_mw / load_mw, 0.0))

    def defer(self, excess_mw: float) -> None:
        if not self.asset.serves_heat:
            self._coast(excess_mw)

    def finish(self) -> float:
        asset, houses, hours = self.asset, self.houses, self._tick.length_s / HOUR_S
        self._state = state = self._passage.end
        air_c, mass_c = np.asarray(state.air), np.asarray(state.mass)
        real, resting = (HouseNodes(air_c[row], mass_c[row]) for row in (_REAL, _RESTING))
        reach_k, each = asset.band_k + TOLERANCE_K, asset.count / houses.size
        self._cold_houses = min(each * np.count_nonzero(real.air < houses.setpoint_c - reach_k), asset.count)
        # Warm weather overheats a house whatever it is told, so only what is added to that counts.
        warm_houses = each * np.count_nonzero(real.air > np.maximum(houses.setpoint_c, resting.air) + reach_k)
        before_mwh, self._level_mwh = self._level_mwh, houses.total(houses.house.stored_wh_m2(real, resting))
        extra_mwh = (self.heating_mw - self.resting_mw) * hours
        self._extra_mwh += extra_mwh
        self._resting_mwh += self.resting_mw * hours
        self.counted = {
            "house_change_mwh": self._level_mwh - before_mwh,
            "house_extra_mwh": extra_mwh,
            "cold_house_h": self._cold_houses * hours,
            "warm_house_h": warm_houses * hours,
        }
        return self.running_eur_mwh * self.electricity_mw * hours

    @property
    def stored_mwh(self) -> float:
        return self._ahead_mwh if self.asset.serves_heat else 0.0

    @property
    def stored_electricity_mwh(self) -> float | None:
        return None if self.asset.serves_heat else self._ahead_mwh

    @property
    def _ahead_mwh(self) -> float:
        return self.asset.ahead_mwh(self._level_mwh, self._extra_mwh)

    def _now(self, conditions: Mapping[str, float]) -> HouseNodes:
        if self._state is None:
            state, heat_w_m2 = self.houses.settled(conditions)
            self._state = HouseNodes(*(np.tile(node, (2, 1)) for node in state))
            self.heating_mw = self.resting_mw = self.houses.total(heat_w_m2)
            self._draw(self.heating_mw)
        return self._state

    def _tried(self, offset_k: float, most_w_m2: Floats | None = None) -> HouseCourse:
        conditions, hours = self._tick.conditions, self._tick.length_s / HOUR_S
        limit = math.inf if most_w_m2 is None else np.stack([most_w_m2, np.full_like(most_w_m2, math.inf)])
        offsets_k = np.array([[offset_k], [0.0]])
        return self.houses.run(
            self._now(conditions), self.houses.sources(conditions), hours, offsets_k, limit
        )

    def _run(self, offset_k: float, most_w_m2: Floats | None = None) -> None:
        self._passage = self._tried(offset_k, most_w_m2)
        self.heating_mw = self.houses.total(self._passage.heat_w_m2[_REAL])

    def _coast(self, lacking_mw: float) -> float:
        """Draw less, as far as the band allows. The model is linear, so a mix of two courses is one too."""
        coolest = self._tried(-self.asset.band_k)
        room_mw = self.heating_mw - self.houses.total(coolest.heat_w_m2[_REAL])
        if room_mw <= 0:
            return 0.0
        share, (end, heat_w_m2) = min(lacking_mw / room_mw, 1.0), self._passage
        self._passage = HouseCourse(
            HouseNodes(*(now + share * (cool - now) for now, cool in zip(end, coolest.end, strict=True))),
            heat_w_m2 + share * (coolest.heat_w_m2 - heat_w_m2),
        )
        self.heating_mw -= share * room_mw
        self._draw(self.heating_mw)
        return share * room_mw

    def _draw(self, heating_mw: float) -> None:
        if self.asset.serves_heat:
            self.heat_mw = self.resting_mw - heating_mw
        else:
            self.heat_mw = self.electricity_mw = heating_mw
