"""The water in stratified tanks: layers that move up as plugs, with conduction and loss."""

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.quantities import MWH_PER_M3_K, Floats

LAYERS = 10
# About 1.5 W/m/K through the water and the wall of a tank 1.5 m high.
_CONDUCTION_PER_H = 0.06
_SUMS_FROM_BOTTOM = np.tri(LAYERS + 1)


class Layers:
    """Row 0 is the layer that is coming in, the last row the one that is going out. A column is a tank."""

    def __init__(self, fleet: TankFleet, volume_l: Floats, loss_w_per_k: Floats, start_c: Floats) -> None:
        self._cold_c, self._ambient_c = fleet.cold_c, fleet.ambient_c
        self.inlet_c = fleet.cold_c  # it may follow the seasons; heat is still counted from `cold_c`
        self._layer_kwh_per_k = volume_l * MWH_PER_M3_K / LAYERS
        self._cooling_per_h = loss_w_per_k / 1000 / (self._layer_kwh_per_k * LAYERS)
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

    def room_kwh(self, setpoint_c: Floats) -> Floats:
        """What each takes before its thermostat cuts off."""
        short_k = np.maximum(setpoint_c - self.water_c, 0.0)
        room_kwh: Floats = (short_k * self._sizes).sum(axis=0) * self._layer_kwh_per_k
        return room_kwh

    def at(self, height: float) -> Floats:
        """The temperature at a share of the height."""
        place = np.minimum(height * LAYERS + 0.5 - self._sizes[0], LAYERS - 1e-9)
        below = place.astype(np.intp)
        index = below * len(self._columns) + self._columns
        below_c, above_c = self.water_c.take(index), self.water_c.take(index + len(self._columns))
        found_c: Floats = below_c + (place - below) * (above_c - below_c)
        return found_c

    def draw(self, tanks: NDArray[np.intp], wanted_kwh: Floats, comfort_c: float) -> Floats:
        """Returns the heat that each lacks. A valve mixes hot water down; cold runs as long as planned."""
        lacking_kwh, left = np.zeros(len(tanks)), np.arange(len(tanks))
        water_c, sizes = self.water_c, self._sizes
        while len(tanks):
            top_c, came_in, layer_kwh_per_k = (
                water_c[-1, tanks],
                sizes[0, tanks],
                self._layer_kwh_per_k[tanks],
            )
            layer_kwh = (np.maximum(top_c, comfort_c) - self.inlet_c) * layer_kwh_per_k
            used_up = wanted_kwh >= layer_kwh * (1 - came_in)
            taken = np.where(used_up, 1 - came_in, wanted_kwh / layer_kwh)
            lacking_kwh[left] += taken * np.maximum(comfort_c - top_c, 0.0) * layer_kwh_per_k
            filled = came_in + taken
            water_c[0, tanks] += (self.inlet_c - water_c[0, tanks]) * taken / np.maximum(filled, 1e-12)
            filled[used_up] = 0.0
            sizes[0, tanks], sizes[-1, tanks] = filled, 1 - filled
            tanks, left, wanted_kwh = tanks[used_up], left[used_up], (wanted_kwh - taken * layer_kwh)[used_up]
            water_c[1:, tanks] = water_c[:-1, tanks]
        return lacking_kwh

    def heat(self, tanks: NDArray[np.intp], offered_kwh: Floats, setpoint_c: Floats) -> Floats:
        """Returns what each takes before it is hot. Warmed water rises, so the coldest layers level out."""
        water_c, sizes = self.water_c.take(tanks, axis=1), self._sizes.take(tanks, axis=1)
        layer_kwh_per_k = self._layer_kwh_per_k[tanks]
        sums = _SUMS_FROM_BOTTOM @ (water_c * sizes) + offered_kwh / layer_kwh_per_k
        level_c = (sums / np.maximum(_SUMS_FROM_BOTTOM @ sizes, 1e-12)).min(axis=0)
        heated_c = np.maximum(water_c, np.minimum(level_c, setpoint_c))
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
