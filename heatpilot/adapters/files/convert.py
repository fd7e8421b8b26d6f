"""Reads a chosen column as a series: in the unit of the series' name, and within its range."""

import numpy as np

from heatpilot.adapters.files import units
from heatpilot.adapters.files.headings import plain_name
from heatpilot.adapters.files.offer import Offer
from heatpilot.adapters.files.steps import Piece
from heatpilot.adapters.files.text import shown
from heatpilot.model.data_column import DataColumn
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.series_names import is_price, plausible_range

_LEAST_READINGS = 24


def unit_problem(offer: Offer, name: str, hints: DataColumn) -> str | None:
    unit, suffix = hints.unit or offer.unit, units.unit_of(name)
    if unit is None or suffix is None or units.suffix_for(unit) == suffix:
        return None
    if hints.unit is None and plain_name(offer.name) == name:
        return None
    currency = "; other currencies are not converted" if is_price(name) else ""
    return (
        f"{offer.place}: {shown(offer.name)} is in {shown(unit)}, which cannot be converted to {name}; "
        f"if it is in {units.examples(suffix)}, say so (import --unit, or unit in [data.{name}]){currency}"
    )


def read_as(offer: Offer, name: str, hints: DataColumn, strict: bool, notes: list[str]) -> Piece:
    """A faulty value is refused if `strict`, and is otherwise a gap."""
    if problem := unit_problem(offer, name, hints):
        raise InputError(problem)
    piece = offer.read(name, hints, strict)
    series, suffix, is_renamed = piece.series, units.unit_of(name), plain_name(offer.name) != name
    unit = hints.unit or (offer.unit if is_renamed else None)
    if hints.cumulative and not (unit and suffix and units.is_energy(unit)):
        raise InputError(
            f"{offer.place}: a counter needs a unit of energy; give {shown(offer.name)} one such as MWh "
            f"(import --unit, or unit in [data.{name}])"
        )
    how = ""
    if suffix and unit is None and is_renamed:
        how = ", unconverted, since it states no unit"
    elif suffix and unit and not units.is_same(unit, suffix):
        how = f", converted from {unit}"
        if units.is_energy(unit):
            series = _per_step(series, offer, name, hints.cumulative, notes)
            how += " on a counter" if hints.cumulative else " in each step"
        series = units.converted(series, unit, suffix)
    if how or is_renamed:
        area = f" of {offer.area}" if offer.area else ""
        notes.append(f"{offer.place}: {shown(offer.name)}{area} is read as {name}{how}")
    return _within_range(Piece(series, piece.place), name, strict, notes)


def _per_step(series: Series, offer: Offer, name: str, cumulative: bool | None, notes: list[str]) -> Series:
    if cumulative:
        used = np.diff(series.values)
        if resets := np.count_nonzero(used < 0):
            notes.append(f"{offer.place}: where the counter falls, the step is a gap ({resets} in all)")
        return Series(series.edges_s[:-1], np.where(used < 0, np.nan, used))
    rises = np.diff(series.values[~np.isnan(series.values)])
    is_rising = len(rises) >= _LEAST_READINGS and np.mean(rises < 0) < 0.01 and np.mean(rises > 0) > 0.5
    if cumulative is None and is_rising:
        raise InputError(
            f"{offer.place}: {shown(offer.name)} keeps rising, like a counter; say whether it is one "
            f"(import --cumulative or --per-step, or cumulative in [data.{name}])"
        )
    return series


def _within_range(piece: Piece, name: str, strict: bool, notes: list[str]) -> Piece:
    edges_s, values = piece.series.edges_s, piece.series.values
    low, high = plausible_range(name)
    is_outside = (values < low) | (values > high)
    if not (count := np.count_nonzero(is_outside)):
        return piece
    first = int(np.argmax(is_outside))
    fault = (
        f"{piece.place(edges_s[first])}: {name}: '{values[first]:.10g}' is outside {low:.0f} to {high:.0f}"
    )
    if strict:
        more = f" ({count} cells are at fault)" if count > 1 else ""
        raise InputError(f"{fault}; check the unit, or leave the cell empty for a gap{more}")
    notes.append(f"{fault}; such cells count as gaps ({count} in all)")
    return Piece(Series(edges_s, np.where(is_outside, np.nan, values)), piece.place)
