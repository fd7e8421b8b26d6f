"""Keeps each tank to its hygiene rule, and notes the time for which that is broken."""

import numpy as np

from heatpilot.controller.fleet.estimation.heat import TankEstimate
from heatpilot.controller.fleet.estimation.thermostat import DEAD_BAND_K, Run
from heatpilot.controller.fleet.table import Indices, TankTable
from heatpilot.model.fleet.settings import KWH_PER_L_K, TankFleet
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import DAY_S, HOUR_S

_MARGIN_K = 1.0
_LONGEST_SPELL_H = 12.0
_LONGEST_UNHEATED_H = 0.5
# Under `standing`, a tank without a sensor heats when less than this share of its heat may be left.
_STANDING_SHARE, _SPREADS = 0.5, 1.5


def watch_hygiene(
    fleet: TankFleet, table: TankTable, rows: Indices, time_s: float, run: Run, found: TankEstimate
) -> Bools:
    """Returns the tanks that must heat."""
    sensor_c, hours = table.sensor_c[rows], run.hours
    blind, on_cycle = np.isnan(sensor_c), fleet.on_cycle(table.has_sensor[rows])
    full_kwh = table.volume_l[rows] * KWH_PER_L_K * (fleet.hot_c - fleet.cold_c)
    reheat_s = full_kwh / table.power_kw[rows] * HOUR_S

    stopped = (run.idle_s > 0) | run.cut_off
    warm_s = table.warm_s[rows] = np.where(sensor_c < fleet.hygiene_c, table.warm_s[rows], time_s)
    # After a draw there is hot water above a cold sensor, but that is trusted only while it reheats.
    trusted_s = reheat_s * min(4 * (1 - fleet.sensor_height), 2.0) * ~stopped
    lukewarm, must = ~on_cycle & (time_s - warm_s > trusted_s), sensor_c < fleet.hygiene_c + _MARGIN_K
    sure_kwh = table.heat_kwh[rows] - table.tepid_kwh[rows] - _SPREADS * table.spread_kwh[rows]
    low = (sure_kwh < _STANDING_SHARE * full_kwh) | table.must[rows] & ~(found.hot | found.waits)
    must = ~on_cycle & (must | blind & low & table.known[rows])
    floor_share = np.where(blind, _STANDING_SHARE, 1 - fleet.sensor_height)
    table.floor_kwh[rows] = ~on_cycle * floor_share * full_kwh

    due, overdue = _watch_cycle(fleet, table, rows, time_s, found, reheat_s, on_cycle | blind)
    lukewarm |= overdue
    table.lukewarm_h[rows] += hours * (lukewarm + table.lukewarm[rows].astype(float)) / 2
    still = lukewarm & table.lukewarm[rows]
    spell_h = table.spell_h[rows] = (table.spell_h[rows] + hours) * still
    unheated = still & (stopped | (run.power_kw <= 0))
    unheated_h = table.unheated_h[rows] = (table.unheated_h[rows] + hours) * unheated
    table.lukewarm[rows] = lukewarm
    # A tank that a household has emptied recovers by itself.
    table.failing[rows] = overdue | (spell_h > _LONGEST_SPELL_H) | (unheated_h > _LONGEST_UNHEATED_H)
    must_heat: Bools = must | due
    return must_heat


def _watch_cycle(
    fleet: TankFleet,
    table: TankTable,
    rows: Indices,
    time_s: float,
    found: TankEstimate,
    reheat_s: Floats,
    on_cycle: Bools,
) -> tuple[Bools, Bools]:
    """Whose disinfection is due, and whose is overdue."""
    sensor_c, every_s, done_s = table.sensor_c[rows], fleet.disinfect_every_s, table.disinfected_s[rows]
    # By day the draws may keep a tank from its cut-off, so a tank that cannot be watched is given a night.
    lead_s = 2 * reheat_s + (table.phase(rows) + np.isnan(sensor_c)) * DAY_S / 2
    due_after_s = np.maximum(every_s - lead_s, 0.25 * every_s)
    # The turn of a tank that is new to the rule comes at once.
    done_s = np.where((done_s == 0) | ~on_cycle, np.maximum(done_s, time_s - due_after_s), done_s)
    done = (found.hot & ~(sensor_c < fleet.disinfect_c)) | (found.waits & (sensor_c >= fleet.disinfect_c))
    # A tank still in its dead band is hot enough, and has its heating time once the thermostat closes.
    held = found.waits & np.isnan(sensor_c) & (fleet.hot_c - DEAD_BAND_K >= fleet.disinfect_c)
    done_s = np.where(held, np.maximum(done_s, time_s - np.maximum(every_s - reheat_s, due_after_s)), done_s)
    done_s = table.disinfected_s[rows] = np.where(done, time_s, np.minimum(done_s, time_s))
    return on_cycle & (time_s - done_s >= due_after_s - 1), on_cycle & (time_s - done_s > every_s)
