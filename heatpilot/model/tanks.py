"""What travels between a fleet's tanks and the controller. A message holds many tanks, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.arrays import Bools, Floats

# What a tank is told. Its own thermostat always cuts it off when it is hot.
OFF, ON, THERMOSTAT = 0, 1, -1


@dataclass(frozen=True, slots=True, eq=False)
class TankReports:
    """One gateway's batch. NaN is a value that is missing. An unknown id joins the fleet."""

    asset: str
    gateway: str
    time_s: float
    ids: tuple[str, ...]
    temperature_c: Floats
    power_kw: Floats  # the mean since its last report
    volume_l: Floats | None = None  # in place of the roster's, as is the next
    rated_kw: Floats | None = None
    opt_out: Bools | None = None  # the household's switch
    boost: Bools | None = None
    left: tuple[str, ...] = ()  # tanks that leave the fleet


@dataclass(frozen=True, slots=True, eq=False)
class TankCommands:
    """For one gateway. A tank obeys from `delay_s` after `time_s`, until the command expires."""

    asset: str
    gateway: str
    time_s: float
    valid_until_s: float
    epoch: int
    seq: int
    ids: tuple[str, ...]
    state: NDArray[np.int8]
    delay_s: Floats


@dataclass(frozen=True, slots=True)
class TankWish:
    """From a household's app. An opt-out stands until it is taken back, a boost until the tank is hot."""

    asset: str
    id: str
    time_s: float
    opt_out: bool | None = None
    boost: bool | None = None


@dataclass(frozen=True, slots=True, eq=False)
class FleetMemory:
    """What a fleet's agent has learnt and must not forget. Never changed in place."""

    ids: tuple[str, ...] = ()
    arrays: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Flexibility:
    """What one worker of a split fleet tells the daemon in each cycle."""

    asset: str
    worker: str
    instance: str  # new with each start of its process
    time_s: float
    state: Literal["starting", "working", "gone"]
    terms: str = ""  # a digest of its settings and gateways
    tanks: int = 0
    values: Mapping[str, float] = field(
        default_factory=dict
    )  # a fleet's telemetry; empty if it hears no tank
    draw_mw: tuple[float, ...] = (0.0,) * 24  # by the hour, from that of `time_s`
    drawn_mw: float | None = None  # in the hour before that
    problem: str = ""
    refusals: tuple[tuple[str, str, str], ...] = ()  # topic, fault and reason


@dataclass(frozen=True, slots=True)
class Share:
    """One worker's part of the fleet's setpoint, whose expiry, epoch and number it has."""

    asset: str
    worker: str
    instance: str
    time_s: float
    valid_until_s: float
    epoch: int
    seq: int
    electricity_mw: float | None  # None releases the tanks to their thermostats
