"""What is estimated of each tank: its draws, its heat, and its risks of a cold draw and to hygiene."""

import math
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.controller.fleet.table import Indices, TankTable
from heatpilot.model.assets.water_heaters import RISK_LEVELS
from heatpilot.model.fleet.settings import KWH_PER_L_K, TankFleet
from heatpilot.model.fleet.tanks import OFF, ON, THERMOSTAT
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S, floor_time

_HOURS = 24
_LOOK_BACK_H = 48
_PROFILE_DAYS = 3.0  # it forgets over about this long
_SMALL_FLEET_KWH = 500.0  # a day's draws below this are too random to learn from as quickly
_LEAST_SHARE = 0.002
_LISTED_DAYS = 3.0  # what the roster's figure weighs
_HOUSEHOLD_DAYS = 30.0


class DrawProfile:
    """The share of a day's draws in each local hour. It starts flat."""

    def __init__(self, zone: ZoneInfo, shares: Floats | None = None) -> None:
        self._zone = zone
        usable = shares is not None and shares.shape == (_HOURS,) and bool((shares > 0).all())
        self.shares = shares / shares.sum() if shares is not None and usable else np.full(_HOURS, 1 / _HOURS)
        self._surprise_kwh = np.zeros(_HOURS)
        self._hour_s: float | None = None

    def days(self, from_s: Floats | float, to_s: float) -> Floats:
        """How many days' draws are expected between two times."""
        offset_s = self._offset_s(to_s)
        passed = np.concatenate(([0.0], self.shares.cumsum()))

        def clock(time_s: Floats | float) -> Floats:
            days = (np.asarray(time_s) + offset_s) / DAY_S
            whole = np.floor(days)
            told: Floats = whole + np.interp((days - whole) * _HOURS, np.arange(_HOURS + 1), passed)
            return told

        return clock(to_s) - clock(from_s)

    def note(self, surprise_kwh: Floats, since_s: Floats, now_s: float) -> None:
        """Heat that was drawn beyond expectation at some time since `since_s`, shared among those hours."""
        offset_s = self._offset_s(now_s)
        last = int((now_s - 1e-3 + offset_s) // HOUR_S)
        hours = (last - np.arange(_LOOK_BACK_H)) % _HOURS
        back = np.clip(last - (since_s + offset_s) // HOUR_S, 0, _LOOK_BACK_H - 1).astype(np.intp)
        shares = self.shares[hours]
        density = np.bincount(back, surprise_kwh, _LOOK_BACK_H) / shares.cumsum()
        self._surprise_kwh += np.bincount(hours, density[::-1].cumsum()[::-1] * shares, _HOURS)

    def turn_hour(self, now_s: float) -> bool:
        """Whether another hour has begun since it was last asked."""
        before, self._hour_s = self._hour_s, floor_time(now_s, HOUR_S)
        return before != self._hour_s

    def learn(self, kwh_per_day: float) -> None:
        shares = self.shares + self._surprise_kwh / (kwh_per_day + _SMALL_FLEET_KWH) / _PROFILE_DAYS
        shares = np.maximum(shares, _LEAST_SHARE)
        self.shares, self._surprise_kwh = shares / shares.sum(), np.zeros(_HOURS)

    def forecast(self, kwh_per_day: float, now_s: float, length_s: float) -> Series:
        """In MW, by the hour."""
        start_s = floor_time(now_s, HOUR_S)
        middles_s = start_s + HOUR_S * (np.arange(int(length_s // HOUR_S) + 2) + 0.5)
        hours = [datetime.fromtimestamp(time_s, self._zone).hour for time_s in middles_s.tolist()]
        return Series.regular(start_s, HOUR_S, self.shares[hours] * kwh_per_day / 1000)

    def _offset_s(self, time_s: float) -> float:
        offset = datetime.fromtimestamp(time_s, self._zone).utcoffset()
        return offset.total_seconds() if offset else 0.0


def learn_households(table: TankTable, rows: Indices, surprise_l: Floats, days: Floats) -> None:
    """A running mean of each household's daily draw, which begins at the roster's figure."""
    watched_days = table.watched_days[rows] = np.minimum(table.watched_days[rows] + days, _HOUSEHOLD_DAYS)
    learnt_l = table.draw_l_per_day[rows] + surprise_l / (watched_days + _LISTED_DAYS)
    table.draw_l_per_day[rows] = np.maximum(learnt_l, 0.0)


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
    return TankEstimate(heat_kwh, (carried_kwh - heat_kwh) * (followed & metered), cut_off, idle)


def weigh_room(fleet: TankFleet, table: TankTable, rows: Indices, found: TankEstimate) -> None:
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


# Each tank's risk of a cold draw, which ranks the tanks and gives each its reserve.
#
# A tank runs cold when large draws come faster than it reheats, and every draw is then cold until it has
# recovered. So the risk goes with use³ / power², and falls exponentially with the heat that the tank holds.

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


def usual_risk(fleet: TankFleet, table: TankTable, chosen: Bools) -> float:
    """What every risk is measured against: about the mean risk of these tanks when they are full.

    Keeping the riskiest tanks full makes up for the others' waiting. Like tanks can do less of that.
    """
    rows = np.flatnonzero(chosen)
    risks = np.exp((_exposure_kwh(table, rows) - _full_kwh(fleet, table, rows)) / _RISK_KWH)
    return max(float(risks.mean() - np.median(risks) / 2) if len(rows) else 0.0, _LEAST_USUAL_RISK)


def weigh_need(
    fleet: TankFleet, table: TankTable, rows: Indices, hours: Floats, pace: float, usual: float, must: Bools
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


def levels_kwh(fleet: TankFleet, table: TankTable, heard: Bools, alone: Bools) -> dict[str, float]:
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


def _full_kwh(fleet: TankFleet, table: TankTable, rows: Indices) -> Floats:
    return table.volume_l[rows] * KWH_PER_L_K * (fleet.hot_c - fleet.cold_c)


def _exposure_kwh(table: TankTable, rows: Indices) -> Floats:
    """The heat at which a tank's risk is 1."""
    # A household that has hardly been watched may draw half as much again as it seems to.
    daily_l = table.draw_l_per_day[rows] * (1 + 0.5 / np.sqrt(1 + table.watched_days[rows]))
    exposure_kwh: Floats = _RISK_KWH * np.log(
        np.maximum(daily_l, _LEAST_DAILY_L) ** 3 / table.power_kw[rows] ** 2
    )
    return exposure_kwh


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
