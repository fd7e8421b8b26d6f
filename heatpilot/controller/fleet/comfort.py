"""The reserve that each tank needs, and how near it is to that."""

import numpy as np

from heatpilot.controller.fleet.estimator import HOT_SHARE
from heatpilot.controller.fleet.table import Indices, Table
from heatpilot.model.arrays import Bools, Floats
from heatpilot.model.assets.tank_fleet import KWH_PER_L_K, TankFleet

RESERVE_AHEAD_S = 4 * 3600.0
_TIMES_EXPECTED = 1.5  # the draws of that time
_CLOSE_CALL_SHARE = 0.4  # of its heat
_CLOSE_CALL_L_PER_H = 10.0
_FORGOTTEN_H = 30 * 24.0


def weigh_need(
    fleet: TankFleet, table: Table, rows: Indices, hours: Floats, ahead_days: float, must: Bools
) -> None:
    """`ahead_days` of draws are expected in `RESERVE_AHEAD_S`. Tanks that `must` heat do so anyway."""
    full_kwh = table.volume_l[rows] * KWH_PER_L_K * (fleet.hot_c - fleet.cold_c)
    heat_kwh = table.heat_kwh[rows]
    close_call = (heat_kwh < _CLOSE_CALL_SHARE * full_kwh) | table.lukewarm[rows]
    extra_l = table.extra_l[rows] * np.exp(-hours / _FORGOTTEN_H) + close_call * hours * _CLOSE_CALL_L_PER_H
    extra_l = table.extra_l[rows] = np.minimum(extra_l, table.volume_l[rows])
    # A household that has hardly been watched may draw half as much again as it seems to.
    daily_l = table.draw_l_per_day[rows] * (1 + 0.5 / np.sqrt(1 + table.watched_days[rows]))
    wanted_kwh = (fleet.reserve_l + _TIMES_EXPECTED * ahead_days * daily_l + extra_l) * fleet.tap_kwh_per_l
    urgent = must | (heat_kwh < wanted_kwh) | (table.sensor_c[rows] < fleet.comfort_c)
    reserve_kwh = np.minimum(wanted_kwh, HOT_SHARE * full_kwh)
    table.reserve_kwh[rows] = reserve_kwh
    table.need[rows] = np.minimum(table.room_kwh[rows] / (full_kwh - reserve_kwh), 1.0)
    table.no_slack[rows] = wanted_kwh >= reserve_kwh + 1e-9
    table.urgent[rows] = urgent
