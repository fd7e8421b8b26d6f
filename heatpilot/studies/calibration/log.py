"""A plant's log on an even grid, without spikes, and split into fitted and unseen days."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from heatpilot.model.arrays import Floats
from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S, format_duration, format_time

Mask: TypeAlias = NDArray[np.bool_]

LEAST_DAYS, MOST_DAYS = 3, 400
_STEPS_S = (300, 600, 900, 1800, 3600)
_BRIDGED_S = 1800
_PULSING = ("heating_mw",)  # thermostats answer a step with a pulse, which is no spike


@dataclass(frozen=True, slots=True)
class Log:
    source: str
    edges_s: Floats
    columns: Mapping[str, Floats]  # each row's mean; NaN is a gap
    fitted: Mask
    unseen: Mask
    notes: tuple[str, ...]

    @property
    def step_h(self) -> float:
        return float(self.edges_s[1] - self.edges_s[0]) / HOUR_S

    def rows_in(self, hours: float) -> int:
        return max(round(hours / self.step_h), 1)

    def days(self, rows: Mask) -> int:
        return len(np.unique(np.flatnonzero(rows) // self.rows_in(24)))

    def filled(self, name: str) -> Floats:
        """With lines across the gaps, for a model's input."""
        known = np.flatnonzero(~np.isnan(self.columns[name]))
        values: Floats = np.interp(np.arange(len(self.fitted)), known, self.columns[name][known])
        return values

    def blind(self, *names: str) -> Mask:
        """The rows at which one of these has a gap too long for a line to stand in."""
        blind = np.zeros(len(self.fitted), dtype=bool)
        for name in self.columns.keys() & names:
            turns = np.flatnonzero(np.diff(np.isnan(self.columns[name]), prepend=False, append=False))
            for first, last in turns.reshape(-1, 2):
                blind[first:last] |= (last - first) * self.step_h * HOUR_S > _BRIDGED_S
        return blind


def make_log(dataset: Dataset, lead: str, start_s: float | None, end_s: float | None) -> Log:
    """The series `lead` sets the period and the step. Every third day that has it is kept unseen."""
    series = dataset.series[lead]
    known = np.flatnonzero(~np.isnan(series.values))
    first_s, last_s = series.edges_s[known[0]], series.edges_s[known[-1] + 1]
    logged_s = float(np.median(np.diff(series.edges_s)[known]))
    step_s = next((step_s for step_s in _STEPS_S if step_s >= 0.95 * logged_s), None)
    if step_s is None:
        raise InputError(
            f"{dataset.source}: {lead} has a row every {format_duration(logged_s)}; "
            "export at least one an hour, and better one every 5min"
        )
    from_s = first_s if start_s is None else max(start_s, first_s)
    to_s = last_s if end_s is None else min(end_s, last_s)
    if not LEAST_DAYS * DAY_S <= to_s - from_s <= MOST_DAYS * DAY_S:
        raise InputError(
            f"{dataset.source}: a fit takes {LEAST_DAYS} to {MOST_DAYS} days, and the period has "
            f"{max(to_s - from_s, 0) / DAY_S:.4g}; {lead} covers {format_time(first_s)} to "
            f"{format_time(last_s)}. Change --start and --end, or give another log"
        )
    edges_s = np.arange(from_s, to_s + 1, step_s, dtype=float)
    columns, notes = {}, list(dataset.notes)
    for name, raw in dataset.series.items():
        part = raw.between(from_s, edges_s[-1])
        if np.isnan(part.values).all():
            notes.append(f"{name} has no values in the period")
            continue
        # A penalty jumps at will, and no sensor is involved.
        spikes = _spikes(part.values, 0.5 if name in _PULSING else 0.02) & name.endswith(("_c", "_mw"))
        columns[name] = Series(part.edges_s, np.where(spikes, np.nan, part.values)).means(edges_s)
        if (missing := np.isnan(columns[name]).mean()) > 0.001 or spikes.any():
            notes.append(f"{name}: {missing:.1%} of the rows are gaps; spikes left out: {spikes.sum()}")
    day = ((edges_s[:-1] - from_s) // DAY_S).astype(int)
    present = ~np.isnan(columns.get(lead, np.full(len(day), np.nan)))
    if len(days := np.unique(day[present])) < LEAST_DAYS:
        raise InputError(f"{dataset.source}: {lead} has values on under {LEAST_DAYS} days; give a longer log")
    unseen = np.isin(day, days[2::3])
    return Log(dataset.source, edges_s, columns, np.isin(day, days) & ~unseen, unseen, tuple(notes))


def _spikes(values: Floats, least_share: float) -> Mask:
    """One or two readings far from their neighbours. A step is kept, since the median follows it."""
    spikes, known = np.zeros(len(values), dtype=bool), ~np.isnan(values)
    if len(readings := values[known]) > 5:
        usual = max(np.percentile(abs(np.diff(readings)), 90), least_share * np.std(readings))
        spikes[known] = abs(readings - median_filter(readings, 5, mode="mirror")) > 4 * usual + 1e-9
    return spikes
