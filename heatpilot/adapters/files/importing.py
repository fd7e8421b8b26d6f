"""Reads one file without a site, for `heatpilot import`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from heatpilot.adapters.files import units
from heatpilot.adapters.files.convert import read_as, unit_problem
from heatpilot.adapters.files.headings import plain_name
from heatpilot.adapters.files.offer import Offer, called, in_area, listed, on_sheet, refuse_several
from heatpilot.adapters.files.shift import shifted
from heatpilot.adapters.files.sources import open_file
from heatpilot.adapters.files.steps import join, on_finest_step
from heatpilot.adapters.files.text import shown
from heatpilot.model.data_column import DataColumn, zone_named
from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.series_names import STANDARD, is_price


def import_file(
    path: Path, hints: DataColumn, name: str | None = None, shifts: Sequence[str] = (), strict: bool = True
) -> Dataset:
    """The column that `hints` names, or else every column of numbers. `name` renames a single one."""
    notes: list[str] = []
    known = {*STANDARD, plain_name(hints.column or STANDARD[0])}
    zone = zone_named(hints.timezone) if hints.timezone else None
    columns = _choose(open_file(path, known, zone, notes), path, hints, notes)
    if len(columns) > 1 and (name or hints.unit):
        raise InputError(
            f"{path}: {'--as' if name else '--unit'} is for one column; choose with --series one of "
            f"{listed([offers[0].name for offers in columns])}"
        )
    names = [name] if name else _names([offers[0] for offers in columns], hints)
    series = {}
    for own, offers in zip(names, columns, strict=True):
        one = join(own, [read_as(offer, own, hints, strict, notes) for offer in offers])
        if not np.isnan(one.values).all():
            series[own] = on_finest_step(one)
            if own not in STANDARD and not name and len(columns) == 1:
                notes.append(f"{own} is no standard series; if it is one, name it, as in --as heat_load_mw")
    if not series:
        raise InputError(f"{path} has no values under {listed(names)}; choose another column or file")
    return Dataset(shifted(series, shifts, notes), path.name, notes=tuple(dict.fromkeys(notes)))


def _choose(offers: list[Offer], path: Path, hints: DataColumn, notes: list[str]) -> list[list[Offer]]:
    """Each column, in its parts from several sheets."""
    sheets = [offer.sheet or "" for offer in offers]
    if not (offers := on_sheet(offers, hints.sheet)) and sheets:
        raise InputError(f"{path}: there is no such sheet with data; give --sheet one of {listed(sheets)}")
    numeric = [offer for offer in offers if offer.has_values]
    if not numeric:
        raise InputError(f"{path} has no column of numbers beside its times; give a file that has one")
    if hints.column is None:
        chosen = in_area(numeric, hints.area, insist=True)
        if others := [offer.name for offer in offers if offer.name not in {one.name for one in numeric}]:
            notes.append(f"{path}: left out, for holding no numbers: {listed(others)}")
    else:
        # In a long table, a series' name stands in a cell and not in a heading.
        plain = plain_name(hints.column)
        chosen = called(offers, hints.column) or [o for o in numeric if plain_name(o.area or "") == plain]
        if not chosen:
            raise InputError(
                f"{path}: there is no column {shown(hints.column)}; give --series one of "
                f"{listed([offer.name for offer in numeric])}"
            )
        chosen = in_area(chosen, hints.area, insist=True)
        refuse_several(chosen, shown(hints.column), "give --series the whole heading")
    if hints.area and not any(o.area or plain_name(hints.area) in plain_name(o.name) for o in chosen):
        notes.append(f"{path}: the file names no areas, so --area has no effect")
    columns: dict[str, list[Offer]] = {}
    for offer in chosen:
        columns.setdefault(plain_name(offer.name), []).append(offer)
    for parts in columns.values():
        refuse_several(parts, shown(parts[0].name), "")
    return list(columns.values())


def _names(offers: list[Offer], hints: DataColumn) -> list[str]:
    """The standard name where only one column has a claim to it, and otherwise the file's own."""
    standard = [_standard(offer, hints) for offer in offers]
    own = [_own_name(offer, hints) for offer in offers]
    claims = Counter(standard)
    names = [s if s and claims[s] == 1 else o for s, o in zip(standard, own, strict=True)]
    counts = Counter(names)
    return [n if counts[n] == 1 else plain_name(o.name) for n, o in zip(names, offers, strict=True)]


def _standard(offer: Offer, hints: DataColumn) -> str | None:
    if (plain := plain_name(offer.name)) in STANDARD:
        return plain
    name = offer.standard
    # A price in another currency is worth printing as it is.
    return None if name and is_price(name) and not hints.unit and unit_problem(offer, name, hints) else name


def _own_name(offer: Offer, hints: DataColumn) -> str:
    if suffix := units.suffix_for(hints.unit or offer.unit):
        return f"{units.split_unit(offer.name)[0] or 'value'}_{suffix}"
    if hints.unit:
        raise InputError(
            f"--unit: {shown(hints.unit)} is unknown; use one such as MW, kWh, GJ, EUR/MWh, c/kWh or degC"
        )
    name = plain_name(offer.name)
    return f"{name}_value" if name == "time" else name
