"""The part of the table that survives a restart."""

from collections.abc import Callable, Sequence

import numpy as np

from heatpilot.controller.fleet.table import Table
from heatpilot.model.arrays import Floats
from heatpilot.model.tanks import FleetMemory

PROFILE = "profile"
_LEARNT = ("draw_l_per_day", "watched_days", "extra_l", "disinfected_s", "lukewarm_h")
_WISHED = ("switched_out", "wished_out", "boost")
_RATINGS = ("volume_l", "power_kw")  # for tanks outside the roster


def remember(table: Table, profile: Floats) -> FleetMemory:
    rows = np.fromiter(table.row_of.values(), np.intp, len(table))
    arrays = {key: getattr(table, key)[rows].astype(float) for key in (*_LEARNT, *_WISHED, *_RATINGS)}
    return FleetMemory(tuple(table.row_of), arrays | {PROFILE: profile.copy()})


def recall(table: Table, memory: FleetMemory) -> None:
    arrays = {key: values for key, values in memory.arrays.items() if len(values) == len(memory.ids)}
    listed = table.rows(memory.ids) >= 0
    # A tank that was taken off the roster without ever being heard or asked for is forgotten.
    known = sum(
        (arrays[key] > 0 for key in ("watched_days", *_WISHED) if key in arrays), np.zeros(len(listed))
    )
    table.join([memory.ids[index] for index in np.flatnonzero(~listed & (known > 0)).tolist()])
    rows = table.rows(memory.ids)
    for key in arrays.keys() & {*_LEARNT, *_WISHED, *_RATINGS}:
        taken = (rows >= 0) & (known > 0) & np.isfinite(arrays[key])
        if key in _RATINGS:
            taken &= ~listed
        getattr(table, key)[rows[taken]] = arrays[key][taken]


def gathered(memories: Sequence[FleetMemory], wanted: Callable[[str], bool]) -> FleetMemory | None:
    """The wanted tanks, each from the first memory that has watched it or has a wish of it."""
    if not memories:
        return None
    ids: dict[str, None] = {}
    parts: dict[str, list[Floats]] = {key: [] for key in (*_LEARNT, *_WISHED, *_RATINGS)}
    for memory in memories:
        known = sum(memory.arrays[key] > 0 for key in ("watched_days", *_WISHED))
        rows = [
            r for r in np.flatnonzero(known).tolist() if memory.ids[r] not in ids and wanted(memory.ids[r])
        ]
        ids |= dict.fromkeys(memory.ids[row] for row in rows)
        for key, columns in parts.items():
            columns.append(memory.arrays[key][rows])
    arrays = {key: np.concatenate(columns) for key, columns in parts.items()}
    return FleetMemory(tuple(ids), arrays | {PROFILE: memories[0].arrays[PROFILE]})
