"""The heat in a tank, from its one sensor and its power.

The balance of power, loss and expected draws is carried forward, and kept to what the sensor allows:
water above it is at least as warm as it reads, and water below it at most.
"""

from typing import NamedTuple

import numpy as np

from heatpilot.controller.fleet.table import Indices, Table
from heatpilot.model.arrays import Bools, Floats
from heatpilot.model.assets.tank_fleet import KWH_PER_L_K, TankFleet
from heatpilot.model.tanks import OFF, ON, THERMOSTAT

HOT_SHARE = 0.97  # a tank with this share of its heat counts as full
_NOTICED_SHARE = 0.15  # with this much drawn, its thermostat has surely closed
_RUNNING_SHARE = 0.85  # of its rating; the mains voltage varies
_NEARLY_HOT_K = 7.0  # a thermostat's dead band, and some
_RISE_K = 0.15
_FALL_K = 3.0
_UNSEEN_SHARE = 0.05  # of its heat may be gone before a thermostat notices
_STILL_HEATING_H = 0.1  # an element that runs has room for at least this long


class Estimate(NamedTuple):
    heat_kwh: Floats
    surprise_kwh: Floats  # drawn beyond expectation
    cut_off: Bools  # its thermostat has found it hot
    idle: Bools  # it was free to heat, and did not


def estimate(
    fleet: TankFleet,
    table: Table,
    rows: Indices,
    time_s: float,
    sensor_c: Floats,
    power_kw: Floats,
    hours: Floats,
    drawn_kwh: Floats,
) -> Estimate:
    """`hours` since its last report is 0 where the estimate starts anew. `power_kw` may be NaN."""
    kwh_per_k, rated_kw = table.volume_l[rows] * KWH_PER_L_K, table.power_kw[rows]
    before_kwh, state, heard_s = table.heat_kwh[rows], table.state[rows], table.heard_s[rows]
    # An unmetered tank is taken to heat while it is told to, which tells nothing about its thermostat.
    metered, followed = ~np.isnan(power_kw), hours > 0
    power_kw = np.where(metered, power_kw, rated_kw * (state == ON))
    lost_kw = table.loss_w_per_k[rows] / 1000 * (before_kwh / kwh_per_k + fleet.cold_c - fleet.ambient_c)
    carried_kwh = before_kwh + (power_kw - lost_kw) * hours - drawn_kwh

    until_s = table.until_s[rows]
    freed_s = np.where(
        state == OFF,
        until_s,
        np.where((table.earlier[rows] == OFF) | (state == ON), table.since_s[rows], -np.inf),
    )
    free_share = np.clip((time_s - np.maximum(freed_s, heard_s)) / np.maximum(hours * 3600, 1e-9), 0, 1)
    # A command takes a while to arrive, so a short first spell proves nothing.
    settled = (freed_s <= heard_s - 10) | (time_s - freed_s >= 600)
    idle = metered & followed & settled & (power_kw < _RUNNING_SHARE * rated_kw * free_share)
    cut_off = idle & (sensor_c >= fleet.hot_c - _NEARLY_HOT_K)

    sensor_k, hot_k = np.maximum(sensor_c - fleet.cold_c, 0.0), fleet.hot_c - fleet.cold_c
    below, even_kwh = fleet.sensor_height, sensor_k * kwh_per_k
    # The element warms the sensor only once all the water below it is as warm.
    stirred = followed & (power_kw > 0) & (sensor_c > table.sensor_c[rows] + _RISE_K)
    least_kwh = np.where(stirred, 1 - _UNSEEN_SHARE, 1 - below) * even_kwh
    most_kwh = below * even_kwh + (1 - below) * np.maximum(hot_k, sensor_k) * kwh_per_k
    # A reading that falls faster than the tank cools shows that the cold water has come near.
    fallen_k = (table.sensor_c[rows] - sensor_c - hours) * followed
    most_kwh -= np.clip(fallen_k / _FALL_K, 0, 1) * below * even_kwh / 2
    running = power_kw >= _RUNNING_SHARE * rated_kw
    most_kwh = np.minimum(most_kwh, hot_k * kwh_per_k - running * rated_kw * _STILL_HEATING_H)
    heat_kwh = np.maximum(np.minimum(carried_kwh, most_kwh), least_kwh)
    told_on = (state == ON) & (until_s >= time_s)
    heat_kwh = np.where(cut_off, even_kwh * (1 - np.where(told_on, 0.5, 1.0) * _UNSEEN_SHARE), heat_kwh)
    heat_kwh = np.where(followed, heat_kwh, even_kwh * (1 - _UNSEEN_SHARE))
    cut_off |= ~metered & stirred & (sensor_c >= fleet.hot_c - 1)
    return Estimate(heat_kwh, (carried_kwh - heat_kwh) * (followed & metered), cut_off, idle)


def weigh_room(fleet: TankFleet, table: Table, rows: Indices, found: Estimate) -> None:
    """What each tank would take if it were told to heat."""
    full_kwh = table.volume_l[rows] * KWH_PER_L_K * (fleet.hot_c - fleet.cold_c)
    rated_kw, heats = table.power_kw[rows], (table.measured_kw[rows] > 0) & ~found.idle
    closed = heats | (table.sensor_c[rows] < fleet.hot_c - _NEARLY_HOT_K)
    # A tank that only waits in its thermostat's dead band has room, and takes it once it is told to.
    waits = (table.state[rows] == THERMOSTAT) & (table.sensor_c[rows] < fleet.hot_c)
    topped_kwh = np.where(found.cut_off, found.heat_kwh, table.topped_kwh[rows] * ~closed) * ~waits
    table.topped_kwh[rows] = topped_kwh
    open_kwh = np.maximum(HOT_SHARE * full_kwh - found.heat_kwh, heats * rated_kw * _STILL_HEATING_H)
    room_kwh = np.where(topped_kwh > 0, np.maximum(topped_kwh - found.heat_kwh, 0.0), open_kwh)
    table.room_kwh[rows] = room_kwh
    chance = np.where(topped_kwh > 0, np.minimum(room_kwh / (_NOTICED_SHARE * full_kwh), 1.0), 1.0)
    table.ready_kw[rows] = rated_kw * chance * (~found.idle | found.cut_off | waits)
