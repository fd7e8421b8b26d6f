"""What is estimated of each tank: its heat, and its hygiene."""

from typing import NamedTuple

import numpy as np

from heatpilot.controller.fleet.table import Indices, TankTable
from heatpilot.model.fleet.settings import KWH_PER_L_K, TankFleet
from heatpilot.model.fleet.tanks import OFF, ON, THERMOSTAT
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import DAY_S, HOUR_S

# The heat in a tank, from its one sensor and its power.
#
# The balance of power, loss and expected draws is carried forward, and kept to what the sensor allows:
# water above it is at least as warm as it reads, and water below it at most.

HOT_SHARE = 0.97  # a tank with this share of its heat counts as full
_NOTICED_SHARE = 0.15  # with this much drawn, its thermostat has surely closed
_RUNNING_SHARE = 0.85  # of its rating; the mains voltage varies
_NEARLY_HOT_K = 7.0  # a thermostat's dead band, and some
_RISE_K = 0.15
_FALL_K = 3.0
_UNSEEN_SHARE = 0.05  # of its heat may be gone before a thermostat notices
_STILL_HEATING_H = 0.1  # an element that runs has room for at least this long


class TankEstimate(NamedTuple):
    heat_kwh: Floats
    surprise_kwh: Floats  # drawn beyond expectation
    cut_off: Bools  # its thermostat has found it hot
    idle: Bools  # it was free to heat, and did not


def estimate(
    fleet: TankFleet,
    table: TankTable,
    rows: Indices,
    time_s: float,
    sensor_c: Floats,
    power_kw: Floats,
    hours: Floats,
    drawn_kwh: Floats,
) -> TankEstimate:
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

    sensor_k, hot_k = np.maximum(sensor_c - fleet.cold_c, 0.0), table.top_c[rows] - fleet.cold_c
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
    return TankEstimate(heat_kwh, (carried_kwh - heat_kwh) * (followed & metered), cut_off, idle)


def weigh_room(fleet: TankFleet, table: TankTable, rows: Indices, found: TankEstimate) -> None:
    """What each tank would take if it were told to heat."""
    full_kwh = table.volume_l[rows] * KWH_PER_L_K * (table.top_c[rows] - fleet.cold_c)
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


_MARGIN_K = 1.0
_LONGEST_SPELL_H = 12.0
_LONGEST_UNHEATED_H = 0.5


def watch_hygiene(
    fleet: TankFleet, table: TankTable, rows: Indices, time_s: float, hours: Floats, found: TankEstimate
) -> Bools:
    """Notes the time for which the rule is broken, and returns the tanks that must heat."""
    sensor_c = table.sensor_c[rows]
    reheat_s = (
        table.volume_l[rows] * KWH_PER_L_K * (fleet.hot_c - fleet.cold_c) / table.power_kw[rows] * HOUR_S
    )
    if fleet.hygiene != "cycle":
        warm_s = table.warm_s[rows] = np.where(sensor_c >= fleet.hygiene_c, time_s, table.warm_s[rows])
        # After a draw there is hot water above a cold sensor, but that is trusted only while it reheats.
        trusted_s = reheat_s * min(4 * (1 - fleet.sensor_height), 2.0) * ~found.idle
        lukewarm, must = time_s - warm_s > trusted_s, sensor_c < fleet.hygiene_c + _MARGIN_K
    else:
        every_s = fleet.disinfect_every_s
        lead_s = np.minimum(2 * reheat_s + table.phase(rows) * DAY_S / 2, 0.75 * every_s)
        # Nothing is known of a new tank's past, so its turn comes at once.
        done_s = np.where(table.disinfected_s[rows], table.disinfected_s[rows], time_s - every_s + lead_s)
        done_s = np.where(found.cut_off & (sensor_c >= fleet.disinfect_c), time_s, np.minimum(done_s, time_s))
        table.disinfected_s[rows] = done_s
        lukewarm, must = time_s - done_s > every_s, time_s - done_s >= every_s - lead_s - 1
    table.lukewarm_h[rows] += hours * (lukewarm + table.lukewarm[rows].astype(float)) / 2
    still = lukewarm & table.lukewarm[rows]
    table.spell_h[rows] = (table.spell_h[rows] + hours) * still
    table.unheated_h[rows] = (table.unheated_h[rows] + hours) * (
        still & (found.idle | (table.measured_kw[rows] <= 0))
    )
    table.lukewarm[rows] = lukewarm
    return must


def failing(fleet: TankFleet, table: TankTable) -> Bools:
    """The tanks that someone must see to. One that a household has emptied recovers by itself."""
    if fleet.hygiene == "cycle":
        return table.lukewarm
    return (table.spell_h > _LONGEST_SPELL_H) | (table.unheated_h > _LONGEST_UNHEATED_H)
