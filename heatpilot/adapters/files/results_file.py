"""Reads an auction's result, and holds it against the plant."""

from pathlib import Path

import numpy as np

from heatpilot.adapters.files.importing import import_file
from heatpilot.model.data_column import DataColumn
from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.reserves import DIRECTIONS, sold_series
from heatpilot.model.series import Series
from heatpilot.model.series_names import POSITION
from heatpilot.model.site import Site
from heatpilot.model.time import format_time

# Of the plant's range: a heat pump draws more in the cold than at its rating.
_MARGIN = 0.25


def read_results(path: Path, site: Site, hints: DataColumn, name: str | None) -> Dataset:
    """The columns that are named as results, or else the only one, as `name` or the position."""
    taken = [n for n in site.series_dealt if n != POSITION or site.market.has_position]
    if not taken:
        raise InputError(f"{site.name} has no position and no reserves; set imbalance in [market]")
    if name is None:
        dataset = import_file(path, hints)
        if named := {n: series for n, series in dataset.series.items() if n in taken}:
            others = [
                f"{n} is no result of this site, and is left out" for n in dataset.series if n not in named
            ]
            notes = [text for text in dataset.notes if "is no standard series" not in text]
            return Dataset(named, dataset.source, notes=(*notes, *others))
        for other in (n for n in dataset.series if n.startswith("reserve_")):
            raise InputError(f"{path}: {site.name} takes no {other}; {suggest(other, taken)}")
    name = name or POSITION
    if name not in taken:
        raise InputError(f"--as: {site.name} takes no {name}; {suggest(name, taken)}")
    return import_file(path, hints, name)


def purchase_range_mw(site: Site) -> tuple[float, float]:
    """With every asset at its rating."""
    ends_mw = [
        sorted((a.low * a.electricity_per_unit, a.high * a.electricity_per_unit))
        for asset in site.assets.values()
        for a in asset.actuators({})
        if a.electricity_per_unit
    ]
    return sum(min(low, 0.0) for low, _ in ends_mw), sum(max(high, 0.0) for _, high in ends_mw)


def problem_in(name: str, series: Series, site: Site) -> str | None:
    """Why the plant cannot have bought or sold this."""
    if name == POSITION:
        low, high = purchase_range_mw(site)
        can, margin, hint = "the plant can draw", _MARGIN, "a purchase is positive"
    else:
        most = {sold_series(n, d): r.most_mw(d) for n, r in site.reserves.items() for d in DIRECTIONS}
        if name not in most:
            return None
        low, high, can, margin, hint = 0.0, most[name], "the site offers", 0.0, "both directions are positive"
    values = series.values
    outside = np.flatnonzero((values < low * (1 + margin) - 1e-6) | (values > high * (1 + margin) + 1e-6))
    if not outside.size:
        return None
    return (
        f"{name} is {values[outside[0]]:g} MW at {format_time(series.edges_s[outside[0]])}, and {can} "
        f"{low:.6g} to {high:.6g}; check the unit and the sign ({hint})"
    )
