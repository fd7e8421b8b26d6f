"""The heat in each tank, as a mean and a spread, from its power and its sensor if it has one.

Power and loss are known, and carry forward the most heat that the tank can hold. The draws that nobody has
seen are random, with the mean and the variance of the household's habits. The
thermostat and the sensor bound the heat, and the estimate is that distribution within those bounds.
"""

from typing import NamedTuple

import numpy as np

from heatpilot.controller.fleet.estimation.thermostat import DEAD_BAND_K, Run
from heatpilot.controller.fleet.estimation.unseen import chance_beyond, truncated
from heatpilot.controller.fleet.table import Indices, TankTable
from heatpilot.model.fleet.settings import KWH_PER_L_K, TankFleet
from heatpilot.model.fleet.tanks import SMART
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import HOUR_S

# Assumed: a thermostat closes when between these shares of the heat are gone.
_BAND_SHARES = (0.11, 0.19)
_RAISED_BAND_K = 2.0  # of a smart tank that is told to heat
_SLACK_SHARE = 0.02  # of its heat: how exact any bound is
_NARROWEST_KWH = 0.02  # between the bounds
_NEW_SHARES = (0.95, 0.1)  # the mean and the spread of a new tank's heat, as shares of what it seems to hold
_LISTED_VARIANCE = 0.1  # of a new household's daily draw, as a share of the roster's figure
_AHEAD_SHARE = 0.3  # of its heat: risks are compared when so much more has been drawn
_RISE_K = 0.7
_PASSED_SHARE = 0.6  # of a reading; conduction alone lowers it less
_FRONT_SHARE = 0.1  # of the height, over which hot water passes into cold
_STILL_HEATING_H = 0.1  # a tank whose thermostat is closed has room for at least this long


class TankEstimate(NamedTuple):
    surprise_kwh: Floats  # drawn beyond expectation
    hot: Bools  # all its water has been at its thermostat's setpoint
    waits: Bools  # it is within its thermostat's dead band
    full: Bools  # it takes no more, even if it is told to heat


class _Bounds(NamedTuple):
    """Of the heat, in kWh."""

    least: Floats
    most: Floats


def estimate(
    fleet: TankFleet, table: TankTable, rows: Indices, run: Run, drawn_kwh: Floats, size_kwh: float
) -> TankEstimate:
    """`drawn_kwh` was expected since the last report, with a variance of `size_kwh` for each kWh."""
    kwh_per_k, new = table.volume_l[rows] * KWH_PER_L_K, run.hours == 0
    sensor_k, before_kwh = np.maximum(table.sensor_c[rows] - fleet.cold_c, 0.0), table.heat_kwh[rows]
    blind, room_k = np.isnan(sensor_k), fleet.ambient_c - fleet.cold_c
    cooled = table.loss_w_per_k[rows] / 1000 * run.hours / kwh_per_k
    heated_kwh = run.power_kw * run.hours
    gained_kwh = heated_kwh - cooled * (before_kwh - room_k * kwh_per_k)
    for column in (table.hottest_k, table.plateau_k, table.warm_k):
        column[rows] -= cooled * (column[rows] - room_k)

    hot_k = fleet.hot_c - fleet.cold_c + table.offset_k[rows]
    raise_k = table.top_c[rows] - fleet.hot_c
    low_k, high_k = hot_k + raise_k * run.raised, hot_k + raise_k * run.maybe_raised
    # A run that ends far below the setpoint was not ended by the thermostat.
    agrees = ~(sensor_k < low_k - 2 * DEAD_BAND_K)
    cut_off, idle = run.cut_off & agrees, (run.idle_s > 0) & agrees
    hottest_k = np.maximum(
        table.hottest_k[rows], np.where(blind, high_k * (run.heated | cut_off | new), sensor_k)
    )
    hottest_k = table.hottest_k[rows] = np.where(new, np.fmax(hot_k, sensor_k), hottest_k)
    low_kwh = low_k * kwh_per_k

    # A release that was lost looks like a thermostat that is open, until the block has run out.
    band_kwh = (1 - _BAND_SHARES[1]) * low_kwh
    waits = idle & ((before_kwh + 2 * table.spread_kwh[rows] >= band_kwh) | (run.idle_s >= HOUR_S))
    least_kwh = np.where(cut_off, np.fmin(low_k, sensor_k) * kwh_per_k, band_kwh * waits)
    most_kwh = hottest_k * kwh_per_k
    closed_share = 1 - np.where(run.maybe_raised, _SLACK_SHARE, _BAND_SHARES[0])
    closed_kwh = closed_share * np.maximum(hottest_k, high_k) * kwh_per_k + heated_kwh
    most_kwh = np.where(run.cut_in, np.minimum(most_kwh, closed_kwh), most_kwh)
    stirred = np.zeros(len(rows), dtype=bool)
    if not blind.all():
        stirred, seen = _read_sensor(fleet, table, rows, run, sensor_k, cut_off, heated_kwh)
        most_kwh = np.fmin(most_kwh, seen.most * kwh_per_k)
        least_kwh = np.fmax(least_kwh, seen.least * kwh_per_k - stirred * ~cut_off * drawn_kwh)
    bounds = _Bounds(np.minimum(least_kwh, most_kwh - _NARROWEST_KWH), most_kwh)

    # What was drawn after a cut-off is not in that evidence.
    later_kwh = drawn_kwh * run.rest_share * cut_off
    heat_kwh, variance = _condition(table, rows, run, gained_kwh, drawn_kwh - later_kwh, size_kwh, bounds)
    heat_kwh = np.maximum(heat_kwh - later_kwh, 0.0)
    variance += np.minimum(size_kwh * later_kwh, (_BAND_SHARES[0] * low_kwh) ** 2)
    even_k = np.where(blind, hot_k, sensor_k)
    heat_kwh = np.where(new, _NEW_SHARES[0] * even_k * kwh_per_k, heat_kwh)
    spread_kwh = np.where(new, _NEW_SHARES[1] * hot_k * kwh_per_k, np.sqrt(variance))
    table.heat_kwh[rows], table.spread_kwh[rows] = heat_kwh, spread_kwh
    table.most_kwh[rows] = np.where(new, most_kwh, table.most_kwh[rows])
    table.least_kwh[rows] = np.where(cut_off | new, np.inf, bounds.least)
    table.plateau_k[rows] = np.where(
        new | (blind & cut_off), np.where(new, even_k, low_k), table.plateau_k[rows]
    )
    known = table.known[rows] & ~new
    table.known[rows] = known | ~blind | cut_off | waits

    mixed = new | cut_off | waits & ~known | stirred & (sensor_k >= fleet.comfort_c - fleet.cold_c)
    _follow_tepid(fleet, table, rows, heated_kwh, mixed)
    usable_kwh, full_kwh = heat_kwh - table.tepid_kwh[rows], (hot_k + raise_k) * kwh_per_k
    level_kwh = _bid_level(usable_kwh, spread_kwh**2, full_kwh, size_kwh)
    table.bid_level_kwh[rows] = np.where(blind, level_kwh, usable_kwh)
    table.bid_spread_kwh[rows] = spread_kwh * ~blind
    _weigh_room(table, rows, run, hot_k + raise_k, cut_off | idle)
    surprise_kwh = (before_kwh + gained_kwh - drawn_kwh - heat_kwh) * (known & run.metered)
    hot = cut_off | stirred & (sensor_k >= hot_k - 1)
    return TankEstimate(surprise_kwh, hot, waits, cut_off | waits | hot & (sensor_k >= hot_k + raise_k - 1))


def _read_sensor(
    fleet: TankFleet,
    table: TankTable,
    rows: Indices,
    run: Run,
    sensor_k: Floats,
    cut_off: Bools,
    heated_kwh: Floats,
) -> tuple[Bools, _Bounds]:
    """Whether the element has stirred the water up to the sensor, and bounds on the tank's mean in K.

    Water above the sensor is at least as warm as it reads, and water below at most.
    """
    below, kwh_per_k, new = fleet.sensor_height, table.volume_l[rows] * KWH_PER_L_K, run.hours == 0
    # The element warms the sensor only once all the water below it is as warm.
    heats = ~new & (run.heated | ~run.metered & ~table.blocked[rows])
    stirred = cut_off | heats & (sensor_k > table.trough_k[rows] + _RISE_K)
    table.trough_k[rows] = np.where(heats & ~stirred, np.fmin(table.trough_k[rows], sensor_k), sensor_k)
    plateau_k = table.plateau_k[rows] = np.where(
        stirred & ~np.isnan(sensor_k), sensor_k, table.plateau_k[rows]
    )
    added_kwh = table.unstirred_kwh[rows] = (table.unstirred_kwh[rows] + heated_kwh) * ~(stirred | new)
    # Once that water has risen past the sensor, there is no more heat below it than has been put in since.
    passed = sensor_k < _PASSED_SHARE * plateau_k
    under_k = np.where(passed, added_kwh / kwh_per_k + _FRONT_SHARE * sensor_k, np.inf)
    most_k = (1 - below) * table.hottest_k[rows] + np.minimum(below * sensor_k, under_k)
    # Until it has, the front is some way below; and while the reading is falling, it is near.
    at_front = (sensor_k - added_kwh / (below * kwh_per_k) > plateau_k / 4) * plateau_k
    least_k = np.where(
        passed,
        np.maximum((1 - below) * sensor_k, (1 - below - _FRONT_SHARE) * at_front),
        (1 - below + _FRONT_SHARE / 2) * sensor_k,
    )
    return stirred & ~np.isnan(sensor_k), _Bounds(np.where(stirred, sensor_k, least_k), most_k)


def _condition(
    table: TankTable,
    rows: Indices,
    run: Run,
    gained_kwh: Floats,
    drawn_kwh: Floats,
    size_kwh: float,
    bounds: _Bounds,
) -> tuple[Floats, Floats]:
    """The mean and the variance of the heat.

    While each report's bounds imply the last one's, the distribution is kept uncut, so that frequent reports
    do not count the same evidence many times. Otherwise it is fitted anew to the last estimate.
    """
    before_kwh, most_kwh = table.heat_kwh[rows], table.most_kwh[rows]
    loosened = bounds.least < table.least_kwh[rows] + gained_kwh - _SLACK_SHARE * bounds.most
    anew = loosened & (table.least_kwh[rows] > 0) | table.bounded[rows] & ~(run.heated & ~run.cut_in)
    undrawn_kwh = np.where(anew, np.maximum(most_kwh, before_kwh), table.undrawn_kwh[rows])
    unseen_kwh = np.where(anew, undrawn_kwh - before_kwh, table.unseen_kwh[rows])
    variance = np.where(anew, table.spread_kwh[rows] ** 2, table.unseen_kwh2[rows])
    variance += drawn_kwh * (size_kwh + 2 * _LISTED_VARIANCE * unseen_kwh / (1 + table.watched_days[rows]))
    variance += ~run.metered * size_kwh * run.power_kw * run.hours
    undrawn_kwh = np.maximum(undrawn_kwh + gained_kwh, bounds.least + _NARROWEST_KWH)
    unseen_kwh += drawn_kwh
    table.undrawn_kwh[rows], table.unseen_kwh[rows] = undrawn_kwh, unseen_kwh
    table.unseen_kwh2[rows] = variance
    table.bounded[rows] = bounds.most < undrawn_kwh - _SLACK_SHARE * bounds.most
    table.most_kwh[rows] = np.minimum(undrawn_kwh, bounds.most)
    fewest_kwh, most_kwh = np.maximum(undrawn_kwh - bounds.most, 0.0), undrawn_kwh - bounds.least
    unseen_kwh, variance = truncated(unseen_kwh, variance, fewest_kwh, most_kwh)
    return undrawn_kwh - unseen_kwh, variance


def _bid_level(heat_kwh: Floats, variance: Floats, full_kwh: Floats, size_kwh: float) -> Floats:
    """The level of a tank that has the same risk, and has been blocked since its cut-off.

    The square root of a sum of draws is about normal with a fixed spread, so the risk goes by the distance
    between the roots of the expected draws and of those that would empty the tank.
    """
    unseen_kwh, ahead_kwh = variance / size_kwh, _AHEAD_SHARE * full_kwh
    apart = np.sqrt(unseen_kwh + heat_kwh) - np.sqrt(unseen_kwh + ahead_kwh)
    level_kwh: Floats = np.clip(full_kwh + ahead_kwh - (np.sqrt(full_kwh) - apart) ** 2, 0.0, heat_kwh)
    return level_kwh


def _follow_tepid(
    fleet: TankFleet, table: TankTable, rows: Indices, heated_kwh: Floats, mixed: Bools
) -> None:
    """The element warms the coldest water first, which is of no use until all of it is at `comfort_c`."""
    kwh_per_k, heat_kwh = table.volume_l[rows] * KWH_PER_L_K, table.heat_kwh[rows]
    tepid_kwh = np.minimum(table.tepid_kwh[rows] + heated_kwh, heat_kwh)
    warm_k = np.maximum(table.warm_k[rows], 1.0)
    cold_kwh_per_k = np.minimum(kwh_per_k - (heat_kwh - tepid_kwh) / warm_k, kwh_per_k)
    mixed = mixed | (heated_kwh > 0) & (tepid_kwh >= cold_kwh_per_k * (fleet.comfort_c - fleet.cold_c))
    table.tepid_kwh[rows] = tepid_kwh * ~mixed
    table.warm_k[rows] = np.where(mixed, heat_kwh / kwh_per_k, warm_k)


def _weigh_room(table: TankTable, rows: Indices, run: Run, setpoint_k: Floats, open_: Bools) -> None:
    """What each tank would take if it were told to heat. One that waits in its dead band takes nothing."""
    full_kwh, heat_kwh = setpoint_k * table.volume_l[rows] * KWH_PER_L_K, table.heat_kwh[rows]
    smart, element_kw = table.equipment[rows] == SMART, table.element_kw[rows]
    element_kw = np.maximum(element_kw, table.power_kw[rows] * (element_kw < 0.6 * table.power_kw[rows]))
    most_kwh = np.maximum(table.most_kwh[rows], heat_kwh)
    spread_kwh = table.spread_kwh[rows]
    band_kwh = sum(_BAND_SHARES) / 2 * full_kwh
    beyond_kwh = most_kwh - full_kwh + band_kwh
    chance = chance_beyond(most_kwh - heat_kwh, spread_kwh**2, beyond_kwh) * ~open_
    cooled = table.plateau_k[rows] < setpoint_k - np.where(smart, _RAISED_BAND_K, DEAD_BAND_K)
    closed = table.closed[rows] | cooled & ~(open_ & (run.raised | ~smart))
    room_kwh = np.maximum(full_kwh - heat_kwh, closed * element_kw * _STILL_HEATING_H)
    table.room_kwh[rows] = np.where(closed, room_kwh, chance * np.maximum(room_kwh, band_kwh))
    # A run whose room is uncertain may end before the next report.
    ends = np.minimum(spread_kwh / (room_kwh + 1e-9), 1.0) ** 2 * element_kw * run.hours / (room_kwh + 1e-9)
    table.ready_kw[rows] = element_kw * np.maximum(chance, closed / (1 + np.minimum(ends, 1.0) / 2))
