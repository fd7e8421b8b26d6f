"""What goes wrong, and when."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatpilot.model.series import Dataset, Series
from heatpilot.model.series_names import OUTDOOR
from heatpilot.model.site.site import SITE_SOURCE, Site
from heatpilot.model.time import HOUR_S, MINUTE_S, floor_time, format_time

FINE_TICK_S = 10.0
MEAN_INTERVAL_S = 30 * HOUR_S
# This share of faults comes with a second one on top.
OVERLAP_SHARE = 0.25
_COLD_SNAP_K = 10.0
# A fault that does nothing but make the ticks fine.
WATCH = "watch"

# Least and most minutes that each kind lasts.
MINUTES = {
    "trip": (10, 240),
    "silent sensor": (3, 120),
    "wild sensor": (1, 60),
    "frozen sensor": (10, 180),
    "biased sensor": (10, 180),
    "late prices": (600, 1500),
    "cold snap": (240, 900),
    "lost messages": (3, 60),
    "delayed messages": (3, 60),
    "duplicated messages": (3, 60),
    "stalled solver": (30, 300),
    "restart": (0.2, 30),
    "clock step": (3, 60),
}


@dataclass(frozen=True, slots=True)
class Fault:
    """`size` is a probability, a delay or clock offset in seconds, or a relative error, by kind."""

    kind: str
    start_s: float
    end_s: float
    source: str = ""
    point: str = ""
    size: float = 0.0
    price_eur_mwh: float = 0.0  # of a trade
    share: float = 0.0  # of a fleet's tanks, if it strikes them one by one

    def __str__(self) -> str:
        where = " ".join(part for part in (self.source, self.point) if part)
        return f"{self.kind}{f' ({where})' if where else ''} from {format_time(self.start_s)}"


def draw_faults(
    site: Site, start_s: float, end_s: float, seed: int, mean_interval_s: float = MEAN_INTERVAL_S
) -> list[Fault]:
    """Kinds come in shuffled rounds, so that even a short run has each."""
    random = np.random.default_rng(seed)
    kinds: list[str] = []
    faults: list[Fault] = []
    at_s = start_s + site.control.step_s
    while True:
        overlaps = bool(faults) and random.random() < OVERLAP_SHARE
        if overlaps:
            at_s = random.uniform(faults[-1].start_s, faults[-1].end_s)
        else:
            at_s += random.exponential(mean_interval_s / (1 - OVERLAP_SHARE))
        kinds = kinds or [str(kind) for kind in random.permutation(list(MINUTES))]
        fault = _draw(kinds.pop(), floor_time(at_s, FINE_TICK_S), site, random)
        if fault.start_s >= end_s:
            return faults
        faults.append(fault)


def _draw(kind: str, start_s: float, site: Site, random: np.random.Generator) -> Fault:
    length_s = floor_time(random.uniform(*MINUTES[kind]) * MINUTE_S, FINE_TICK_S)
    fault = Fault(kind, start_s, start_s + length_s)
    sign = float(random.choice([-1, 1]))
    if kind == "trip":
        return replace(fault, source=str(random.choice(list(site.assets))))
    if kind.endswith("sensor"):
        points = {name: list(asset.points()) for name, asset in site.assets.items()}
        if measured := [name for name in site.series_needed if site.is_measured(name)]:
            points[SITE_SOURCE] = measured
        source = str(random.choice(list(points)))
        size = float(random.choice([math.nan, 6.5535e6, -9999])) if kind == "wild sensor" else sign * 0.15
        point = str(random.choice(points[source]))
        return replace(fault, source=source, point="" if kind == "silent sensor" else point, size=size)
    sizes = {
        "cold snap": random.uniform(0.2, 0.45),
        "lost messages": random.choice([0.3, 0.8, 1.0]),
        "delayed messages": random.choice([30.0, 90.0, 300.0]),
        "clock step": sign * random.choice([20.0, 70.0, HOUR_S, 30 * HOUR_S]),
    }
    return replace(fault, size=float(sizes.get(kind, 0.0)))


def with_cold_snaps(dataset: Dataset, site: Site, faults: Sequence[Fault]) -> Dataset:
    """Raise the load and lower the temperature. Forecasts rest on the past, so none sees it coming."""
    series = dict(dataset.series)
    loads = {table.metered.load_series for table in site.heat_networks.values()}
    for fault in faults:
        if fault.kind != "cold snap":
            continue
        for name in (loads | {OUTDOOR}) & series.keys():
            edges_s, values = series[name].edges_s, series[name].values
            during = (edges_s[:-1] >= fault.start_s) & (edges_s[1:] <= fault.end_s)
            changed = (
                values - _COLD_SNAP_K * during if name == OUTDOOR else values * (1 + fault.size * during)
            )
            series[name] = Series(edges_s, changed)
    return replace(dataset, series=series)
