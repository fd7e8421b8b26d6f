"""The monthly peak charge.

mean[k] = mean[k-1] within a window + import[k] · hours[k] / window
mean[k] <= paid[k] + rise[k], where rise is the same throughout a month
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.snapshot import Window
from heatpilot.model.time import HOUR_S
from heatpilot.policies.milp.block import Block, once_a_window
from heatpilot.policies.peaks import months_of, other_import_mw, starting_peak


class _Terms(NamedTuple):
    same_window: Floats
    same_month: Floats
    weight: Floats
    begun_mw: Floats
    paid_mw: Floats
    charge_eur_mw: Floats  # in each month's first step
    later_eur_mw: Floats  # the part of it that the days after the horizon bear


def charge_peak(block: Block, electricity_mw: list[cp.Expression]) -> None:
    terms = once_a_window(lambda window: _terms(window, block.name, is_period=block.period is not None))
    import_mw, mean_mw, rise_mw = block.variable(), block.variable(), block.variable()
    block.require(
        import_mw >= sum(electricity_mw) + block.parameter(lambda w: other_import_mw(w, block.name)),
        mean_mw
        == block.times(lambda w: terms(w).same_window, block.previous(mean_mw))
        + block.times(lambda w: terms(w).weight, import_mw)
        + block.parameter(lambda w: terms(w).begun_mw),
        mean_mw <= block.parameter(lambda w: terms(w).paid_mw) + rise_mw,
        rise_mw <= block.previous(rise_mw) + block.times(lambda w: 1 - terms(w).same_month, block.variable()),
    )
    block.costs_eur.append(block.parameter(lambda w: terms(w).charge_eur_mw) @ rise_mw)
    block.penalties_eur.append(-block.parameter(lambda w: terms(w).later_eur_mw) @ rise_mw)


def _terms(window: Window, name: str, *, is_period: bool) -> _Terms:
    grid, window_s = window.grid, window.snapshot.site.grid_connections[name].peak_window_s
    terms = _Terms(*np.zeros((len(_Terms._fields), len(grid))))
    terms.same_window[1:] = np.diff(grid.starts_s // window_s) == 0
    terms.weight[:] = np.minimum(grid.hours * HOUR_S / window_s, 1.0)
    terms.begun_mw[0] = starting_peak(window, name).window_mwh * HOUR_S / window_s
    for month in months_of(window, name):
        first = month.steps.start
        terms.same_month[first + 1 : month.steps.stop] = 1.0
        terms.paid_mw[month.steps] = month.paid_mw
        # A period stands for a longer time, so a part of a month bears its part of the charge.
        terms.charge_eur_mw[first] = month.eur_mw * (month.covered if is_period else 1.0)
        terms.later_eur_mw[first] = 0.0 if is_period else month.eur_mw * (1 - month.share)
    return terms
