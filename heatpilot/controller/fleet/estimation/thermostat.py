"""What a tank's power, set against its commands, says about its thermostat and its relay."""

from typing import NamedTuple

import numpy as np

from heatpilot.controller.fleet.table import Indices, TankTable
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.fleet.tanks import OFF, ON, SMART
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import HOUR_S

DEAD_BAND_K = 5.0  # assumed
LAG_S = 180.0  # a command may take this long to act and to show in a report
_EARLY_S = 30.0  # and a gateway's clock may be this far ahead
_STANDBY_SHARE = 0.02  # of its rating
_RUNNING_SHARE = 0.8  # of its element's usual power; the mains voltage varies
_UNLEARNT_SHARE = 0.6  # of its rating, until that has been seen
_STEADY_SHARE = 0.05


class Run(NamedTuple):
    """Each tank's time since its last report."""

    hours: Floats  # 0 where the estimate starts anew
    metered: Bools
    power_kw: Floats  # guessed where it is not metered
    heated: Bools
    cut_in: Bools  # its thermostat is seen closed for the first time since it was open
    cut_off: Bools
    rest_share: Floats  # of the time, after the cut-off
    idle_s: Floats  # for how long it has been allowed, if it takes no power; else 0
    raised: Bools  # a smart tank that was told to heat throughout
    maybe_raised: Bools  # or at any time
    ignored_h: Floats  # for which it heated while it was blocked
    resumed: Bools  # it rested while blocked, and started with its release


def read_power(
    fleet: TankFleet,
    table: TankTable,
    rows: Indices,
    time_s: float,
    hours: Floats,
    sensor_c: Floats,
    power_kw: Floats,
) -> Run:
    """`power_kw` is the mean over `hours`, or NaN."""
    rated_kw, before_kw, length_s = table.power_kw[rows], table.measured_kw[rows], hours * HOUR_S
    heard_s, metered, welded = time_s - length_s, ~np.isnan(power_kw), table.welded[rows]
    blocked, spell_s, raised, maybe_raised = _follow_commands(table, rows, heard_s, time_s)
    # Without a meter, only a sensor below the dead band shows that the element runs.
    setpoint_c = np.where(raised, table.top_c[rows] + DEAD_BAND_K / 2, fleet.hot_c)
    power_kw = np.where(metered, power_kw, rated_kw * (~blocked & (sensor_c < setpoint_c - DEAD_BAND_K)))
    seen = metered & (hours > 0)
    heated = metered & (power_kw > _STANDBY_SHARE * rated_kw)

    steady = heated & (np.abs(power_kw - before_kw) < _STEADY_SHARE * power_kw)
    element_kw = np.where(steady, power_kw, np.maximum(table.element_kw[rows], power_kw * heated))
    table.element_kw[rows] = element_kw
    element_kw = np.where(steady, element_kw, np.maximum(element_kw, _UNLEARNT_SHARE * rated_kw))
    ran_s = power_kw / element_kw * length_s

    # Only a run that was under way can be cut off. After a release, the command may just be late.
    allowed, allowed_s = ~blocked | welded, np.where(welded, np.inf, (time_s - spell_s) * ~blocked)
    cut_off = seen & table.running[rows] & (allowed_s >= length_s) & (ran_s < _RUNNING_SHARE * length_s)
    idle_s = np.where(seen & ~heated & (allowed_s >= LAG_S), allowed_s, 0.0)
    closed = table.closed[rows] & seen
    table.closed[rows] = (closed | heated) & ~cut_off & (idle_s == 0)
    table.running[rows] = heated & allowed & ~cut_off

    blocked_s = np.clip(time_s - spell_s - LAG_S, 0.0, length_s) * blocked
    prompt = ran_s >= _RUNNING_SHARE * np.minimum(time_s - spell_s - LAG_S / 2, length_s)
    just_released = ~blocked & (spell_s >= heard_s - np.where(length_s < LAG_S, LAG_S, 0.0))
    return Run(
        hours,
        metered,
        power_kw,
        heated,
        cut_in=seen & heated & ~closed,
        cut_off=cut_off,
        rest_share=cut_off * (1 - ran_s / np.maximum(length_s, 1e-9)),
        idle_s=idle_s,
        raised=raised,
        maybe_raised=maybe_raised,
        ignored_h=np.maximum(ran_s - length_s + blocked_s, 0.0) * (heated & (blocked_s > 0)) / HOUR_S,
        resumed=seen & heated & (before_kw < element_kw / 2) & just_released & prompt,
    )


def _follow_commands(
    table: TankTable, rows: Indices, heard_s: Floats, time_s: float
) -> tuple[Bools, Floats, Bools, Bools]:
    """Whether each is blocked, since when it has been so or not, and `raised` and `maybe_raised`."""
    state, earlier, since_s, until_s = (
        table.state[rows],
        table.earlier[rows],
        table.since_s[rows],
        table.until_s[rows],
    )
    begun = since_s <= time_s + _EARLY_S * (state == OFF)
    told, valid, switched = np.where(begun, state, earlier), until_s >= time_s, begun & (since_s > heard_s)
    blocked = (told == OFF) & valid
    expired = (told == OFF) & ~valid & (until_s >= heard_s)
    changed = (blocked != table.blocked[rows]) | expired | (switched & ((earlier == OFF) != blocked))
    changed_s = np.clip(np.where(expired, until_s, since_s), heard_s, time_s)
    spell_s = np.where(changed | (heard_s == time_s), changed_s, table.spell_s[rows])
    table.blocked[rows], table.spell_s[rows] = blocked, spell_s
    smart = table.equipment[rows] == SMART
    raised = smart & (told == ON) & valid & (~switched | (earlier == OFF))
    maybe_raised = smart & (((told == ON) & (until_s > heard_s)) | (switched & (earlier == ON)))
    return blocked, spell_s, raised, maybe_raised
