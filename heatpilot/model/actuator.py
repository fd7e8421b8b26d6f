"""An asset's points and limits as data, so that the controller never asks for its kind."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Floats, Quantity

_SAMPLES_A_SEGMENT = 16


class Curve(NamedTuple):
    """Straight between its points. Below the first, the machine is off or cycles."""

    inputs_mw: Floats
    outputs_mw: Floats

    @classmethod
    def through(cls, points: list[list[float]]) -> "Curve":
        return cls(*np.array(points, dtype=float).T)

    def smoothed(self) -> "Curve":
        """The monotone cubic through the same points."""
        from scipy.interpolate import PchipInterpolator  # scipy is slow to load, and `check` needs none

        count = len(self.inputs_mw)
        places = np.linspace(0, count - 1, (count - 1) * _SAMPLES_A_SEGMENT + 1)
        inputs_mw = np.interp(places, np.arange(count), self.inputs_mw)
        return Curve(inputs_mw, PchipInterpolator(*self)(inputs_mw))

    def output_mw(self, input_mw: float) -> float:
        return _along(input_mw, self.inputs_mw, self.outputs_mw)

    def input_mw(self, output_mw: float) -> float:
        return _along(output_mw, self.outputs_mw, self.inputs_mw)


def _along(x: float, xs: Floats, ys: Floats) -> float:
    if x <= 0:
        return 0.0
    return float(x * ys[0] / xs[0] if x < xs[0] else np.interp(x, xs, ys))


def curve_problem(points: list[list[float]]) -> str | None:
    if any(len(point) != 2 for point in points):
        return "each point is a pair, [input in MW, output in MW]"
    table = np.array(points, dtype=float)
    if (table < 0).any() or (np.diff(table, axis=0) <= 0).any():
        return "input and output must both rise from point to point, and not be negative"
    if (table[0] == 0).sum() == 1:
        return "the first point is [0, 0], or the least input and what that gives"
    return None


class Role(Enum):
    """How the tracker treats an actuator between plans."""

    PRODUCER = "producer"  # takes the load's error first, by marginal cost
    STORE = "store"  # takes the error that running producers cannot
    CEILING = "ceiling"  # caps an output that the weather or a supplier decides
    COOLER = "cooler"  # the first to give way when heat is short, and the last to take a surplus
    FOLLOWER = "follower"  # follows the plan
    SPARE = "spare"  # follows the plan, but gives way before heat is unmet or dumped


class Point(NamedTuple):
    """A telemetry value and the range in which it can be true."""

    low: float
    high: float
    required: bool = True


class Reservoir(NamedTuple):
    """The stored energy that an actuator draws on."""

    point: str
    min_mwh: float
    max_mwh: float
    drain_per_unit: float = 1.0  # MW out of the reservoir; -1 if a positive setpoint fills it
    loss_per_hour: float = 0.0
    reserve_mwh: float = 0.0  # below this only to avoid a shortfall
    inflow_mw: float = 0.0  # what enters whatever the setpoint; negative for a demand that draws on it
    watched: bool = True  # whether the actuator's flow alone explains the level, so that it can be checked
    # Hours after the reading, and the MWh that must have been drained by then; linear in between.
    due: tuple[tuple[float, float], ...] = ()
    fill_efficiency: float = 1.0
    drain_efficiency: float = 1.0

    def drained_mw(self, value: float) -> float:
        """What the actuator's value takes out of it, with the losses on the way in or out."""
        drain_mw = value * self.drain_per_unit
        return drain_mw / self.drain_efficiency if drain_mw > 0 else drain_mw * self.fill_efficiency

    def value_draining(self, drain_mw: float) -> float:
        """The inverse of `drained_mw`."""
        outside_mw = drain_mw * self.drain_efficiency if drain_mw > 0 else drain_mw / self.fill_efficiency
        return outside_mw / self.drain_per_unit


class Offer(NamedTuple):
    """What a producer can make under given conditions, and what one MWh of heat then takes."""

    capacity_mw: Quantity
    electricity_per_heat: Quantity = 0.0  # negative if it generates
    fuel_eur_mwh: Quantity = 0.0  # all that it costs but the electricity itself
    fuel_per_heat: Quantity = 0.0
    upkeep_eur_mwh: Quantity = 0.0  # part of `fuel_eur_mwh`

    @property
    def fuel_price_eur_mwh(self) -> Quantity:
        """Of a unit that burns fuel: the cost of each MWh of it."""
        return (self.fuel_eur_mwh - self.upkeep_eur_mwh) / self.fuel_per_heat


class Actuator(NamedTuple):
    """One value that the controller sets. `point` names it in setpoints, plans and telemetry."""

    point: str
    role: Role
    low: float
    high: float

    # What it gives and takes
    heat_per_unit: tuple[tuple[str, float], ...] = ()  # MW into each named heat network
    electricity_per_unit: float = 0.0  # MW consumed
    curve: Curve | None = None  # its value against its electricity; `electricity_per_unit` is at full load
    heat_at_zero_mw: float = 0.0  # into the first of its networks, on top of `heat_per_unit`
    fuel_per_unit: float = 0.0  # MW burnt
    potential_point: str | None = None  # for a ceiling: what the asset would give without it

    # What it costs
    fuel_eur_per_unit_h: float = 0.0  # fuel, levies and upkeep: all but the electricity itself
    start_cost_eur: float = 0.0
    steer_eur_per_unit_h: float = 0.0  # ranks it as a cost does, but is no money

    # How it starts and stops
    min_on: float = 0.0  # if above zero, the value is zero or at least this
    min_up_s: float = 0.0
    min_down_s: float = 0.0
    start_s: float = 0.0  # from the order to start until the first output; part of `min_up_s`

    # How fast it moves
    ramp_per_s: float = math.inf
    ramp_first: bool = False  # its ramp limit outranks its range, which moves with the conditions
    deadband: float = 0.0  # if set: how far its setpoint may lead its reading, except towards `rest`

    # What it stores
    reservoir: Reservoir | None = None
    takes_surplus: bool = False  # it stores electricity that would otherwise be curtailed

    # Where it rests
    rest: float = 0.0  # the value that does nothing, as in an outage
    rest_series: str | None = None  # the condition that `rest` follows, which a plan can only forecast

    # How it is tied to the asset's first actuator
    share_of_main: float = math.inf  # it stays within this share of that one
    apart_from_main: bool = False  # it is zero whenever that one is not
    when_overridden: float | None = None  # its value while that one is overridden, if not `rest`

    # Its costs in detail
    upkeep_eur_per_unit_h: float = 0.0  # part of `fuel_eur_per_unit_h`
    fuel_curve: Curve | None = None  # its value against its fuel; the figures per unit are at full load
    # Times off, and what a start costs before each has passed. After the last it is `start_cost_eur`.
    warm_starts: tuple[tuple[float, float], ...] = ()

    def fuel_mw(self, value: float) -> float:
        return value * self.fuel_per_unit if self.fuel_curve is None else self.fuel_curve.input_mw(value)

    def running_eur_h(self, value: float) -> float:
        """Fuel, upkeep and the levies on its rated use of electricity."""
        if self.fuel_curve is None:
            return value * self.fuel_eur_per_unit_h
        fuel_eur_mwh = (self.fuel_eur_per_unit_h - self.upkeep_eur_per_unit_h) / self.fuel_per_unit
        return self.fuel_mw(value) * fuel_eur_mwh + value * self.upkeep_eur_per_unit_h

    def start_eur(self, off_s: float) -> float:
        for until_s, eur in self.warm_starts:
            if off_s < until_s:
                return eur
        return self.start_cost_eur

    def electricity_mw(self, value: float) -> float:
        return value * self.electricity_per_unit if self.curve is None else self.curve.input_mw(value)

    def value_drawing(self, electricity_mw: float) -> float:
        """The inverse of `electricity_mw`."""
        if self.curve is None:
            return electricity_mw / self.electricity_per_unit
        return self.curve.output_mw(electricity_mw)
