"""Houses that differ from each other and from the planner's model, each with a thermostat of its own."""

import math
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats, Quantity
from heatpilot.model.assets.buildings import Buildings
from heatpilot.model.house import Nodes, Step
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR

MOST_SIMULATED = 100  # in a larger group, each stands for several
# On purpose, the real houses are leakier and lighter than the site file says.
LOSS_FACTOR, COUPLING_FACTOR, MASS_FACTOR = 1.05, 0.9, 0.9
_SUBSTEP_H = 0.25


class Passage(NamedTuple):
    end: Nodes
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

    def sources(self, conditions: Mapping[str, float]) -> Nodes:
        sun_w_m2 = self._aperture * max(conditions.get(IRRADIANCE, 0.0), 0.0)
        return self.house.sources(conditions[OUTDOOR], self._gains_w_m2 + sun_w_m2)

    def settled(self, conditions: Mapping[str, float]) -> Passage:
        """At their setpoints, as after a long time in this weather."""
        sources = self.sources(conditions)
        state = self.house.settled(self.setpoint_c, sources)
        return Passage(state, np.clip(self.house.holding_w_m2(state, sources), 0.0, self._heater_w_m2))

    def run(
        self, state: Nodes, sources: Nodes, hours: float, offset_k: Quantity, most_w_m2: Quantity = math.inf
    ) -> Passage:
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
            state = Nodes(free.air + step.air_by_heat * heat_w_m2, free.mass + step.mass_by_heat * heat_w_m2)
            total_w_m2 += heat_w_m2
        return Passage(state, total_w_m2 / substeps)

    def total(self, per_m2: Quantity) -> float:
        """MW of W/m², or MWh of Wh/m²."""
        return float(np.dot(per_m2, self.mw_per_w_m2))
