"""How the true tanks differ from the listed ones: by scatter, and by broken sensors and relays."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.fleet.tanks import SMART
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.site.flaws import Flaws
from heatpilot.model.time import DAY_S

_MOST_SIGMAS = 2.0
_ELECTRONIC_SHARE = 0.25  # of a mechanical thermostat's error, assumed
_YEAR_S = 365.2425 * DAY_S
_COLDEST_S = 60 * DAY_S  # mains water lags the northern winter; assumed
_LEAST_INLET_C = 0.5


class TrueTanks(NamedTuple):
    volume_l: Floats
    power_kw: Floats
    loss_w_per_k: Floats
    setpoint_error_k: Floats


def true_tanks(fleet: TankFleet, flaws: Flaws, seed: int) -> TrueTanks:
    """An element is a resistor, so its power goes with the square of its house's voltage."""
    roster = fleet.roster
    sigmas = np.random.default_rng([seed, 3]).standard_normal((4, len(roster)))
    volume, voltage, loss, setpoint = sigmas.clip(-_MOST_SIGMAS, _MOST_SIGMAS)
    return TrueTanks(
        roster.volume_l * (1 + flaws.volume_spread * volume),
        roster.power_kw * (1 + flaws.voltage_spread * voltage) ** 2,
        roster.loss_w_per_k * (1 + flaws.loss_spread * loss),
        flaws.setpoint_spread_k * setpoint * np.where(roster.equipment == SMART, _ELECTRONIC_SHARE, 1.0),
    )


def inlet_c(fleet: TankFleet, flaws: Flaws, time_s: float) -> float:
    season = -math.cos(math.tau * (time_s - _COLDEST_S) / _YEAR_S)
    swung_c = fleet.cold_c + flaws.cold_swing_k * season
    return min(max(swung_c, min(_LEAST_INLET_C, fleet.cold_c)), min(fleet.comfort_c, fleet.tap_c) - 1)


class TankFaults:
    """Which tanks have each fault. Those that a small share strikes are among those of a larger one."""

    def __init__(self, has_thermometer: Bools, flaws: Flaws, seed: int) -> None:
        self._has_thermometer, self._seed, self._lasting_bias = has_thermometer, seed, flaws.sensor_bias
        self._lasting = {
            "frozen sensor": flaws.frozen_sensors,
            "biased sensor": flaws.biased_sensors,
            "welded relay": flaws.welded_relays,
            "open relay": flaws.open_relays,
        }
        self._frozen_c = np.full(len(has_thermometer), np.nan)
        self._shares: dict[str, float] = {}
        self.strike({})

    def strike(self, shares: Mapping[str, float], bias: float | None = None) -> None:
        """From now on these kinds of fault strike such shares of the tanks, besides the lasting ones."""
        self._bias = self._lasting_bias if bias is None else bias
        shares = {kind: max(share, shares.get(kind, 0.0)) for kind, share in self._lasting.items()}
        if shares != self._shares:
            self._shares = shares
            self.frozen, self.biased, self.welded, self.open = map(self._struck, enumerate(shares))

    def read(self, true_c: Floats) -> Floats:
        """What the thermometers say. NaN where there is none."""
        read_c = true_c * (1 + self._bias * self.biased)
        self._frozen_c = np.where(
            self.frozen, np.where(np.isnan(self._frozen_c), read_c, self._frozen_c), np.nan
        )
        return np.where(self._has_thermometer, np.where(self.frozen, self._frozen_c, read_c), np.nan)

    def blocked(self, told: Floats) -> Floats:
        """The share of the time for which each relay is open, from that for which it is told to be."""
        if not (self._shares["welded relay"] or self._shares["open relay"]):
            return told
        return np.where(self.open, 1.0, told * ~self.welded)

    def _struck(self, numbered: tuple[int, str]) -> Bools:
        number, kind = numbered
        able = np.flatnonzero(self._has_thermometer | kind.endswith("relay"))
        struck = np.zeros(len(self._has_thermometer), dtype=bool)
        if count := math.ceil(self._shares[kind] * len(able) - 1e-9):
            struck[np.random.default_rng([self._seed, 4, number]).permutation(able)[:count]] = True
        return struck
