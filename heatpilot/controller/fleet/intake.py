"""Checks a gateway's batch. One tank's bad reading does not cost the others theirs."""

import numpy as np

from heatpilot.controller.fleet.table import Indices, Table
from heatpilot.controller.inbox import CLOCK_TOLERANCE_S
from heatpilot.model.arrays import Bools
from heatpilot.model.tanks import TankReports
from heatpilot.model.time import format_duration, format_time

Refusal = tuple[str, str]  # the fault and the reason
_MOST_OVER_RATING = 1.5


def mistimed(time_s: float, now_s: float, stale_s: float) -> Refusal | None:
    if not time_s <= now_s + CLOCK_TOLERANCE_S:
        return "future", f"future-dated: it is now {format_time(now_s)}; check the sender's clock"
    if now_s - time_s > stale_s:
        return "stale", f"stale: over {format_duration(stale_s)} old; check the link and the sender's clock"
    return None


def misshapen(batch: TankReports) -> Refusal | None:
    for key in ("temperature_c", "power_kw", "volume_l", "rated_kw", "opt_out", "boost"):
        if (values := getattr(batch, key)) is not None and values.shape != (len(batch.ids),):
            return "incomplete", f"incomplete: {key} does not have one value for each of the ids"
    return None


def admit(table: Table, batch: TankReports) -> tuple[Indices, Bools, list[Refusal]]:
    """The batch's rows and which of them to believe. An unknown tank joins if its reading is plausible."""
    refusals: list[Refusal] = []
    good = np.ones(len(batch.ids), dtype=bool)

    def refuse(bad: Bools, fault: str, reason: str) -> None:
        if (bad := bad & good).any():
            others = f" and {count - 1} more" if (count := int(bad.sum())) > 1 else ""
            refusals.append((fault, f"{reason} (tank {batch.ids[int(bad.argmax())]!r:.70}{others})"))
            good[bad] = False

    refuse(np.isnan(batch.temperature_c), "incomplete", "incomplete: no temperature; check the sensor")
    ranges = {
        "temperature_c": (0, 100),
        "power_kw": (0, 150),
        "volume_l": (10, 10_000),
        "rated_kw": (0.1, 100),
    }
    for key, (low, high) in ranges.items():
        if (values := getattr(batch, key)) is not None:
            reason = f"implausible: {key} is outside {low} to {high}; check the device"
            refuse((values < low) | (values > high), "implausible", reason)
    rows = table.known_batch(batch.gateway, batch.ids)
    cached = rows is not None
    if rows is None:
        rows = table.rows(batch.ids)
        if (new := np.flatnonzero((rows < 0) & good)).size:
            table.join(list(dict.fromkeys(batch.ids[index] for index in new.tolist())))
            rows = table.rows(batch.ids)
        refuse(rows < 0, "full", f"the fleet is full at {len(table)} tanks; raise max_tanks")
        again = np.ones(len(rows), dtype=bool)
        again[np.unique(rows, return_index=True)[1]] = False
        refuse(again, "duplicate", "duplicate: twice in one batch; give each tank an id of its own")
    rated_kw = table.power_kw[rows]
    if batch.rated_kw is not None:
        rated_kw = np.where(np.isnan(batch.rated_kw), rated_kw, batch.rated_kw)
    reason = "implausible: power_kw is far above the rating; check the meter, or send rated_kw"
    refuse(batch.power_kw > _MOST_OVER_RATING * rated_kw, "implausible", reason)
    heard_s = table.heard_s[rows]
    refuse(heard_s > batch.time_s, "out_of_order", "out of order: a later report came first")
    refuse(heard_s == batch.time_s, "duplicate", "duplicate: this report has already arrived")
    if not cached:
        table.attach(rows[good], batch.gateway)
        if good.all():
            table.note_batch(batch.gateway, batch.ids, rows)
    return rows, good, refusals
