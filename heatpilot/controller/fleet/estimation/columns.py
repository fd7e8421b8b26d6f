"""The columns that estimation keeps. Heat, and temperatures in K, are above the cold water's."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.quantities import Bools, Floats


class Estimates:
    # Its relay and its thermostat, at the last report.
    measured_kw: Floats
    element_kw: Floats  # what it takes while it runs; 0 until that has been seen
    blocked: Bools
    spell_s: Floats  # since when it has been blocked, or allowed
    closed: Bools  # its thermostat is known to be
    running: Bools

    # Its heat.
    known: Bools  # a sensor or its thermostat has shown it
    heat_kwh: Floats
    spread_kwh: Floats  # the standard deviation of that
    tepid_kwh: Floats  # the part of it in water below `comfort_c`
    warm_k: Floats  # the mean of the other water
    bid_level_kwh: Floats  # where it stands in its class's value function
    bid_spread_kwh: Floats
    least_kwh: Floats  # the last bounds on the heat
    most_kwh: Floats
    bounded: Bools  # the second of those has cut the distribution
    undrawn_kwh: Floats  # the heat if nothing had been drawn since the distribution was fitted
    unseen_kwh: Floats  # the mean of those draws, before any bound
    unseen_kwh2: Floats  # and their variance
    hottest_k: Floats  # none of its water is hotter
    plateau_k: Floats  # of the water that the element last stirred up to the sensor
    unstirred_kwh: Floats  # put in since
    trough_k: Floats  # the lowest reading in the present run since then
    room_kwh: Floats  # what its thermostat is expected to admit
    ready_kw: Floats  # its power, times the chance that its thermostat lets it start

    # Its hygiene.
    floor_kwh: Floats  # at which the rule makes it heat
    warm_s: Floats  # when its sensor last showed the hygienic temperature
    disinfected_s: Floats  # 0 until it is first heard
    lukewarm: Bools  # it breaks the rule
    lukewarm_h: Floats
    spell_h: Floats  # for which it has been lukewarm without a break
    unheated_h: Floats  # and for which it has drawn no power meanwhile
    failing: Bools  # someone must see to it

    # Its sensor.
    has_sensor: Bools
    read_c: Floats  # the last reading
    read_s: Floats
    sensor_c: Floats  # the present one if it is believed, or else NaN
    step_k: Floats  # the smallest change that it has shown
    still_k: Floats  # by which the tank should have cooled since it last changed
    offset_k: Floats  # of the reading at a cut-off, from the setpoint
    doubts: Floats  # rises with each cut-off that it contradicts, and falls with the others

    # Its faults.
    missing: Bools
    frozen: Bools
    biased: Bools
    ignored_h: Floats  # for which it has heated while blocked, since a block last worked
    welded: Bools
    unheated_k: Floats  # by which it has cooled since it last took power
    dead: Bools
    faults: NDArray[np.int8]  # the bits of `TANK_FAULTS`


BLANKS: dict[str, Any] = {
    **{column: False if kind is Bools else 0.0 for column, kind in Estimates.__annotations__.items()},
    "warm_s": -math.inf,
    "read_c": math.nan,
    "faults": np.int8(0),
    # These only meet wide thresholds, so half the bytes will do.
    **dict.fromkeys(("still_k", "offset_k", "doubts", "ignored_h", "unheated_k", "trough_k"), np.float32(0)),
    **dict.fromkeys(("floor_kwh", "unstirred_kwh", "bid_level_kwh", "bid_spread_kwh"), np.float32(0)),
    **dict.fromkeys(("tepid_kwh", "spread_kwh"), np.float32(0)),
    "step_k": np.float32(1),
}
