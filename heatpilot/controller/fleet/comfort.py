"""Each tank's risk of a cold draw, which ranks the tanks and gives each its reserve.

A tank runs cold when large draws come faster than it reheats, and every draw is then cold until it has
recovered. So the risk goes with use³ / power², and it falls exponentially with the heat that the tank holds.
"""

import math

import numpy as np

from heatpilot.controller.fleet.estimator import HOT_SHARE
from heatpilot.controller.fleet.table import Indices, Table
from heatpilot.model.arrays import Bools, Floats
from heatpilot.model.assets.tank_fleet import KWH_PER_L_K, TankFleet
from heatpilot.model.assets.water_heaters import RISK_LEVELS

RESERVE_AHEAD_S = 2 * 3600.0
_RISK_KWH = 2.7  # with this much less heat, the risk is e times as high
_URGENT_RISK = 4.0  # times the usual, at the mean rate of draws
_NEED_SPAN = 10.0  # of the risk's logarithm, from no need to the greatest
_USUAL_NEED = 0.6
_LEAST_USUAL_RISK = 12.0  # a thirtieth of the default tank's: less is not worth paying for
_LEAST_DAILY_L = 10.0
# A tank reheats when the cold water reaches its sensor, so on average this share of that way is used.
_USABLE_SHARE = 0.8
_CLOSE_CALL_SHARE = 0.4  # of its heat
_CLOSE_CALL_L_PER_H = 10.0
_FORGOTTEN_H = 30 * 24.0


def usual_risk(fleet: TankFleet, table: Table, chosen: Bools) -> float:
    """What every risk is measured against: about the mean risk of these tanks when they are full.

    Keeping the riskiest tanks full makes up for the others' waiting. Like tanks can do less of that.
    """
    rows = np.flatnonzero(chosen)
    risks = np.exp((_exposure_kwh(table, rows) - _full_kwh(fleet, table, rows)) / _RISK_KWH)
    return max(float(risks.mean() - np.median(risks) / 2) if len(rows) else 0.0, _LEAST_USUAL_RISK)


def weigh_need(
    fleet: TankFleet, table: Table, rows: Indices, hours: Floats, pace: float, usual: float, must: Bools
) -> None:
    """Draws are about to come at `pace` times their mean rate. Tanks that `must` heat do so anyway."""
    full_kwh, heat_kwh = _full_kwh(fleet, table, rows), table.heat_kwh[rows]
    close_call = (heat_kwh < _CLOSE_CALL_SHARE * full_kwh) | table.lukewarm[rows]
    extra_l = table.extra_l[rows] * np.exp(-hours / _FORGOTTEN_H) + close_call * hours * _CLOSE_CALL_L_PER_H
    extra_l = table.extra_l[rows] = np.minimum(extra_l, table.volume_l[rows])
    usual_kwh = _exposure_kwh(table, rows) - _RISK_KWH * math.log(usual) + extra_l * fleet.tap_kwh_per_l
    table.usual_kwh[rows] = usual_kwh
    urgency = max(fleet.caution * pace**2 / _URGENT_RISK, 1e-9)
    wanted_kwh = np.maximum(usual_kwh + _RISK_KWH * math.log(urgency), fleet.reserve_l * fleet.tap_kwh_per_l)
    table.need[rows] = np.clip(_USUAL_NEED + (usual_kwh - heat_kwh) / (_RISK_KWH * _NEED_SPAN), 0.0, 1.0)
    table.no_slack[rows] = wanted_kwh > HOT_SHARE * full_kwh
    table.urgent[rows] = must | (heat_kwh < wanted_kwh) | (table.sensor_c[rows] < fleet.comfort_c)


def levels_kwh(fleet: TankFleet, table: Table, heard: Bools, alone: Bools) -> dict[str, float]:
    """The fleet's capacity, its floor, and the heat with which its tanks keep below each risk."""
    heat_kwh = table.heat_kwh[heard]
    # Tanks on their thermostats stay as they are, whatever is planned.
    most_kwh = heat_kwh + (table.room_kwh * ~alone)[heard]
    least_kwh = most_kwh * (1 - _USABLE_SHARE * fleet.sensor_height)
    least_kwh = np.clip(fleet.reserve_l * fleet.tap_kwh_per_l, least_kwh, most_kwh)
    least_kwh, usual_kwh = np.where(alone[heard], heat_kwh, least_kwh), table.usual_kwh[heard]
    return {"capacity_mwh": float(most_kwh.sum()), "floor_mwh": float(least_kwh.sum())} | {
        point: float(np.clip(usual_kwh - _RISK_KWH * math.log(risk), least_kwh, most_kwh).sum())
        for point, risk in RISK_LEVELS.items()
    }


def _full_kwh(fleet: TankFleet, table: Table, rows: Indices) -> Floats:
    return table.volume_l[rows] * KWH_PER_L_K * (fleet.hot_c - fleet.cold_c)


def _exposure_kwh(table: Table, rows: Indices) -> Floats:
    """The heat at which a tank's risk is 1."""
    # A household that has hardly been watched may draw half as much again as it seems to.
    daily_l = table.draw_l_per_day[rows] * (1 + 0.5 / np.sqrt(1 + table.watched_days[rows]))
    exposure_kwh: Floats = _RISK_KWH * np.log(
        np.maximum(daily_l, _LEAST_DAILY_L) ** 3 / table.power_kw[rows] ** 2
    )
    return exposure_kwh
