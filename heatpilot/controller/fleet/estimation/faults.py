"""Finds the tanks whose sensor, relay or element is at fault. Each finding ends when its cause does."""

import numpy as np

from heatpilot.controller.fleet.estimation.thermostat import DEAD_BAND_K, Run
from heatpilot.controller.fleet.table import Indices, Refusal, TankTable
from heatpilot.model.fleet.settings import KWH_PER_L_K, TankFleet
from heatpilot.model.fleet.tanks import TANK_FAULTS
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import HOUR_S

_MISSING_S = HOUR_S
# A reading is frozen when the tank should have cooled by so many of its steps, and so much more.
_FROZEN_STEPS, _FROZEN_K = 3.0, 0.9
_BIAS_K = 6.0  # more than a thermostat's own error
_DOUBTS = 3
# A relay is welded after so much heating while blocked. A report counts for less, as one command may be lost.
_WELDED_H, _REPORT_H = 0.6, 0.25
_FORGOTTEN_H = 48.0  # so that late commands do not add up
# A thermostat has closed when the sensor is this far below the setpoint, or the tank has cooled by this.
_COLD_K, _COOLED_K = 20.0, 2 * DEAD_BAND_K
_UNHEATED_S = HOUR_S
_MOST_NAMED = 4


def watch_sensors(
    fleet: TankFleet, table: TankTable, rows: Indices, time_s: float, run: Run, read_c: Floats
) -> None:
    """Sets `sensor_c` to the reading where that is believed, and to NaN elsewhere."""
    read, before_c = ~np.isnan(read_c), table.read_c[rows]
    has_sensor = table.has_sensor[rows] = table.has_sensor[rows] | read
    read_s = table.read_s[rows] = np.where(read | (run.hours == 0), time_s, table.read_s[rows])
    table.missing[rows] = has_sensor & ~read & (table.missing[rows] | (time_s - read_s >= _MISSING_S))
    table.read_c[rows] = np.where(read, read_c, before_c)
    if not read.any():
        _believe(table, rows, read_c)
        return

    change_k = np.abs(read_c - before_c)
    moved = change_k > 1e-6
    step_k = table.step_k[rows] = np.fmin(table.step_k[rows], np.where(moved, change_k, np.inf))
    cooled_k = _cooling_per_h(table, rows) * run.hours * np.abs(np.nan_to_num(read_c - fleet.ambient_c))
    still_k = table.still_k[rows] = (table.still_k[rows] + cooled_k) * ~moved
    frozen = (table.frozen[rows] & ~moved) | (still_k > _FROZEN_STEPS * step_k + _FROZEN_K)
    table.known[rows] &= table.frozen[rows] | ~frozen  # its estimate rests on that reading
    table.frozen[rows] = frozen

    # At a cut-off all the water is at the setpoint, or in a smart tank at an earlier and higher one.
    top_c, peak_c = table.top_c[rows], np.fmax(read_c, before_c)
    setpoint_c = np.where(run.raised, top_c, fleet.hot_c)
    error_k = np.where(run.cut_off & read, peak_c - np.clip(peak_c, setpoint_c, top_c), 0.0)
    wrong = np.abs(error_k) > _BIAS_K
    right = run.cut_off & read & ~wrong
    doubts = table.doubts[rows] = np.clip(table.doubts[rows] + wrong - right, 0, _DOUBTS)
    table.biased[rows] = (table.biased[rows] | (doubts == _DOUBTS)) & (doubts > 0) & ~frozen
    believed = read & ~frozen & (doubts == 0) & (read_c <= top_c + _BIAS_K)
    offset_k = table.offset_k[rows]
    offset_k += (right & (setpoint_c == top_c)) * (error_k - offset_k) / 2
    table.offset_k[rows] = offset_k * believed
    _believe(table, rows, np.where(believed, read_c, np.nan))


def _believe(table: TankTable, rows: Indices, sensor_c: Floats) -> None:
    """A tank that loses or regains its sensor changes its class."""
    table.member[rows[np.isnan(sensor_c) != np.isnan(table.sensor_c[rows])]] = -1
    table.sensor_c[rows] = sensor_c


def watch_relays(fleet: TankFleet, table: TankTable, rows: Indices, run: Run) -> None:
    """A welded relay is told to block while its tank runs, so its recovery shows."""
    kept = np.exp(-run.hours / _FORGOTTEN_H * ~table.welded[rows])
    ignored_h = (kept * table.ignored_h[rows] + np.minimum(run.ignored_h, _REPORT_H)) * ~run.resumed
    welded = ignored_h > _WELDED_H
    # The first block that worked again was taken for a cut-off.
    table.known[rows] &= welded | ~table.welded[rows]
    table.ignored_h[rows], table.welded[rows] = ignored_h, welded

    cooled_k = _cooling_per_h(table, rows) * run.hours * (fleet.hot_c - fleet.ambient_c)
    cooled_k = table.unheated_k[rows] = (table.unheated_k[rows] + cooled_k) * (run.metered & ~run.heated)
    faulty = table.frozen[rows] | table.biased[rows] | table.missing[rows]
    cold = (table.read_c[rows] < fleet.hot_c - _COLD_K) & ~faulty
    overdue = cooled_k > _COOLED_K
    table.dead[rows] = (table.dead[rows] | (cold | overdue) & (run.idle_s >= _UNHEATED_S)) & ~run.heated
    table.known[rows] &= ~overdue


def note_faults(table: TankTable, rows: Indices) -> list[Refusal] | None:
    """None if nothing has changed, or else the new findings, which name their tanks."""
    before, flags = table.faults[rows], np.stack([flag[rows] for flag in _flags(table)])
    faults = table.faults[rows] = np.packbits(flags, axis=0, bitorder="little")[0].astype(np.int8)
    if (faults == before).all():
        return None
    findings = []
    for bit, fault in enumerate(TANK_FAULTS):
        if (found := rows[(faults & ~before) >> bit & 1 > 0]).size:
            named = ", ".join(f"{tank!r:.70}" for tank in table.ids[found[:_MOST_NAMED]])
            others = f" and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
            findings.append(
                ("implausible", f"implausible: {fault.finding}; {fault.remedy} (tank {named}{others})")
            )
    return findings


def recall_faults(table: TankTable) -> None:
    """After a restart each stored finding stands until the tank refutes it."""
    for bit, flag in enumerate(_flags(table)):
        flag[:] = table.faults >> bit & 1
    table.doubts[table.biased], table.ignored_h[table.welded] = _DOUBTS, 2 * _WELDED_H


def fault_counts(table: TankTable, heard: Bools) -> dict[str, float]:
    counts = (np.count_nonzero(flag & heard) for flag in _flags(table))
    return {fault.point: float(count) for fault, count in zip(TANK_FAULTS, counts, strict=True)}


def _flags(table: TankTable) -> tuple[Bools, ...]:
    return table.missing, table.frozen, table.biased, table.welded, table.dead


def _cooling_per_h(table: TankTable, rows: Indices) -> Floats:
    return table.loss_w_per_k[rows] / 1000 / (table.volume_l[rows] * KWH_PER_L_K)
