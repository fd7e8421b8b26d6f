"""Which tanks break the hygiene rule, and which must heat so that they will not."""

import numpy as np

from heatpilot.controller.fleet.estimator import Estimate
from heatpilot.controller.fleet.table import Indices, Table
from heatpilot.model.arrays import Bools, Floats
from heatpilot.model.assets.tank_fleet import KWH_PER_L_K, TankFleet
from heatpilot.model.time import DAY_S, HOUR_S

_MARGIN_K = 1.0
_LONGEST_SPELL_H = 12.0
_LONGEST_UNHEATED_H = 0.5


def watch_hygiene(
    fleet: TankFleet, table: Table, rows: Indices, time_s: float, hours: Floats, found: Estimate
) -> Bools:
    """Notes the time for which the rule is broken, and returns the tanks that must heat."""
    sensor_c = table.sensor_c[rows]
    reheat_s = (
        table.volume_l[rows] * KWH_PER_L_K * (fleet.hot_c - fleet.cold_c) / table.power_kw[rows] * HOUR_S
    )
    if fleet.hygiene == "standing":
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


def failing(fleet: TankFleet, table: Table) -> Bools:
    """The tanks that someone must see to. One that a household has emptied recovers by itself."""
    if fleet.hygiene == "cycle":
        return table.lukewarm
    return (table.spell_h > _LONGEST_SPELL_H) | (table.unheated_h > _LONGEST_UNHEATED_H)
