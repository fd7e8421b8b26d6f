"""Straight and limited stores, which answer their own node's surplus and deficit."""

from typing import NamedTuple

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.city.tables import Store


class Stored(NamedTuple):
    """By node and hour."""

    given_mw: Floats  # negative while it charges
    level_mwh: Floats  # at the hour's end
    wasted_mwh: Floats


def operate(store: Store, capacity_mwh: Floats, level_mwh: Floats, net_mw: Floats) -> Stored:
    """`net_mw` is production less consumption."""
    wanted_mwh = np.where(net_mw > 0, net_mw * store.charge_efficiency, net_mw / store.discharge_efficiency)
    levels = [level_mwh]
    for wanted in wanted_mwh.T.copy():
        kept = store.retention * levels[-1]
        most = store.charge_share * (capacity_mwh - kept)
        levels.append(kept + np.maximum(np.minimum(wanted, most), -store.discharge_share * kept))
    course = np.column_stack(levels)
    change = course[:, 1:] - store.retention * course[:, :-1]
    given_mw = np.where(change > 0, -change / store.charge_efficiency, -change * store.discharge_efficiency)
    return Stored(given_mw, course[:, 1:], -given_mw - np.diff(course))
