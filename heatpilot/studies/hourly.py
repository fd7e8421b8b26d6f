"""A study's data: hourly means over whole UTC days, with no gaps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from heatpilot.adapters.tabular.data_file import load_data, reader_of
from heatpilot.adapters.tabular.period import select_period
from heatpilot.model.errors import InputError
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S, format_time
from heatpilot.reports.findings import Caveat
from heatpilot.simulators.synthetic import synthetic_year

YEAR_H = 8760
_NEARLY_A_YEAR_DAYS = 360


@dataclass(frozen=True, slots=True)
class Hourly:
    start_s: float
    series: Mapping[str, Floats]
    source: str = ""
    synthetic: bool = False
    notes: tuple[str, ...] = ()
    extra: Mapping[str, Series] = field(default_factory=dict)  # as recorded, of any period

    @property
    def hours(self) -> int:
        return len(next(iter(self.series.values())))

    @property
    def times_s(self) -> Floats:
        return self.start_s + HOUR_S * np.arange(self.hours, dtype=float)

    @property
    def description(self) -> str:
        return f"{self.source}, {self.hours // 24} days from {format_time(self.start_s)[:10]}"

    @property
    def caveats(self) -> list[Caveat]:
        caveats = []
        if self.synthetic:
            text = "The year is generated, not recorded. Give --data for recorded series."
            caveats.append(Caveat("Synthetic data", text))
        if self.hours < 24 * _NEARLY_A_YEAR_DAYS:
            text = f"The {self.hours // 24} days stand for a year, so only the arithmetic can be trusted."
            caveats.append(Caveat("Less than a year", text, alarming=True))
        return caveats

    def with_series(self, **series: Floats) -> "Hourly":
        return replace(self, series={**self.series, **series})


def load_hourly(
    paths: Sequence[Path],
    names: Sequence[str],
    timezone: str,
    area: str | None = None,
    shifts: Sequence[str] | None = None,
) -> Hourly:
    """The days that all the named series cover; without `paths`, the synthetic year."""
    site = reader_of(names, timezone)
    dataset = load_data(paths, site, area, shifts) if paths else synthetic_year()
    dataset, start_s, end_s = select_period(dataset, site, None, None)
    start_s, end_s = math.ceil(start_s / DAY_S) * DAY_S, math.floor(end_s / DAY_S) * DAY_S
    if end_s <= start_s:
        raise InputError(f"{dataset.source}: the series share no whole UTC day; give a year of data")
    edges_s = np.arange(start_s, end_s + 1, HOUR_S, dtype=float)
    series = {name: dataset.series[name].means(edges_s) for name in names}
    return Hourly(start_s, series, dataset.source, dataset.synthetic, dataset.notes)


def with_extra(hourly: Hourly, paths: Sequence[Path], names: Sequence[str], timezone: str) -> Hourly:
    """Adds series that a study can do without, if the files have them all."""
    site = reader_of(names, timezone)
    try:
        series = load_data(paths, site).series
    except InputError as error:
        reason = str(error).splitlines()[0]
        return replace(
            hourly, notes=(*hourly.notes, f"Run without the optional {', '.join(names)} ({reason})")
        )
    return replace(hourly, extra={name: series[name] for name in names})
