"""Reads the files of `--data`: finds a site's series in them, and joins them on time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np

from heatpilot.adapters.files.convert import read_as, unit_problem
from heatpilot.adapters.files.headings import plain_name
from heatpilot.adapters.files.offer import Offer, called, in_area, listed, on_sheet, refuse_several
from heatpilot.adapters.files.shift import shifted
from heatpilot.adapters.files.sources import open_file
from heatpilot.adapters.files.steps import Piece, join
from heatpilot.adapters.files.text import shown
from heatpilot.adapters.files.units import suffix_for
from heatpilot.model.data_column import DataColumn
from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.series_names import STANDARD, is_price
from heatpilot.model.site import Site

_AS_IT_COMES = DataColumn()


@dataclass(slots=True)
class _Found:
    series: dict[str, Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unused: list[Offer] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)  # why a series' column could not be taken

    def dataset(self, paths: Sequence[Path], shifts: Sequence[str] = ()) -> Dataset:
        known = {name: one for name, one in self.series.items() if not np.isnan(one.values).all()}
        known = shifted(known, shifts, self.notes)
        return Dataset(known, ", ".join(path.name for path in paths), notes=tuple(dict.fromkeys(self.notes)))


class _Reader(Site):
    """The readers ask a site only for its zone, its step, its columns and the series that it needs."""

    wanted: tuple[str, ...]

    @cached_property
    def series_needed(self) -> tuple[str, ...]:
        return self.wanted


def reader_of(names: Sequence[str], timezone: str, columns: Mapping[str, DataColumn] | None = None) -> Site:
    """Stands in for a site where there is none."""
    return _Reader.model_construct(
        name="", timezone=timezone, assets={}, data=dict(columns or {}), wanted=tuple(names)
    )


def load_data(
    paths: Sequence[Path],
    site: Site,
    area: str | None = None,
    shifts: Sequence[str] | None = None,
    needed: Sequence[str] | None = None,
) -> Dataset:
    """The standard series and those that the site names, from all the files, joined on time.

    The `needed` ones, by default the site's, must be there and have no faulty cell.
    """
    needed = site.series_needed if needed is None else needed
    wanted = dict.fromkeys((*STANDARD, *site.series_needed), _AS_IT_COMES) | site.data
    found = _read(paths, site, wanted, needed, area)
    _require(site, needed, found, ", ".join(map(str, paths)))
    return found.dataset(paths, shifts or ())


def load_columns(
    paths: Sequence[Path], site: Site, headings: Mapping[str, str], required: Collection[str]
) -> Dataset:
    """A log's series, each from the column with its heading. A faulty cell is a gap."""
    readers: dict[str, str] = {}
    wanted = {}
    for name, heading in headings.items():
        if (other := readers.setdefault(plain_name(heading), name)) != name:
            raise InputError(f"--column: {other} and {name} both read {heading!r}; give each its own column")
        hints = site.data.get(name, _AS_IT_COMES)
        wanted[name] = hints if heading == name else hints.model_copy(update={"column": heading})
    found = _read(paths, site, wanted, (), None, is_log=True)
    dataset = found.dataset(paths)
    if missing := sorted(set(required) - set(dataset.series)):
        unused = ", ".join(dict.fromkeys(plain_name(offer.name) for offer in found.unused))
        others = f" (unused: {shown(unused, 200)})" if unused else ""
        raise InputError(
            found.unusable.get(missing[0])
            or f"{dataset.source} has no values under {headings[missing[0]]!r}; add that column, or name "
            f"another with --column {missing[0]}=HEADING{others}"
        )
    return dataset


def _read(
    paths: Sequence[Path],
    site: Site,
    wanted: Mapping[str, DataColumn],
    needed: Collection[str],
    area: str | None,
    is_log: bool = False,
) -> _Found:
    if not paths:
        raise InputError("no data file is given; add --data FILE")
    found = _Found()
    pieces: dict[str, list[Piece]] = {}
    mapped = {plain_name(hints.column) for hints in wanted.values() if hints.column}
    known = mapped | set(map(plain_name, wanted))
    for path in dict.fromkeys(paths):
        offers = open_file(path, known, site.zone, found.notes)
        if is_log:  # a log's heading may end in its sensor's tag, which is no unit
            offers = [offer if suffix_for(offer.unit) else replace(offer, unit=None) for offer in offers]
        free = [offer for offer in offers if plain_name(offer.name) not in mapped]
        used: set[Offer] = set()
        for name, hints in wanted.items():
            # A log's column that the user has named has no stand-in.
            chosen, hints = _candidates(offers, [] if is_log and hints.column else free, name, hints, known)
            try:
                chosen = _settle(chosen, name, hints, area)
            except InputError as error:
                found.unusable.setdefault(name, str(error))
                found.notes.append(f"{error} (left out)")
                continue
            for offer in chosen:
                pieces.setdefault(name, []).append(read_as(offer, name, hints, name in needed, found.notes))
            used.update(chosen)
        found.unused += [offer for offer in offers if offer not in used]
        if not used:
            found.notes.append(f"{path}: ignored, because no column has the name of a series")
    found.series = {name: join(name, parts) for name, parts in pieces.items()}
    return found


def _candidates(
    offers: list[Offer], free: list[Offer], name: str, hints: DataColumn, known: Collection[str]
) -> tuple[list[Offer], DataColumn]:
    """The mapped column, or else the one with the series' name, or else those that say they are it."""
    if hints.column:
        if mapped := called(on_sheet(offers, hints.sheet), hints.column):
            return mapped, hints
        return called(free, name, loosely=False), _AS_IT_COMES  # the hints are about another file
    free = on_sheet(free, hints.sheet)
    claims = [o for o in free if o.standard == name and o.has_values and plain_name(o.name) not in known]
    in_cells = [o for o in free if plain_name(o.area or "") == name and o.has_values]
    return called(free, name, loosely=False) or claims or in_cells, hints


def _settle(offers: list[Offer], name: str, hints: DataColumn, area: str | None) -> list[Offer]:
    offers = [offer for offer in offers if not unit_problem(offer, name, hints)] or offers
    if hints.area:
        offers = in_area(offers, hints.area, insist=True)
    else:
        offers = in_area(offers, area, insist=is_price(name))
    refuse_several(offers, name, f"choose one as column in [data.{name}] of the site file")
    for offer in offers:
        if problem := unit_problem(offer, name, hints):
            raise InputError(problem)
    return offers


def _require(site: Site, needed: Sequence[str], found: _Found, source: str) -> None:
    problems = []
    unused = {plain_name(offer.name): offer for offer in found.unused}
    numeric = [offer.name for offer in found.unused if offer.has_values]
    for name in needed:
        column = site.data.get(name, _AS_IT_COMES).column
        if name in found.unusable and name not in found.series:
            problems.append(found.unusable[name])
        elif name in found.series:
            if np.isnan(found.series[name].values).all():
                problems.append(f"{source}: the column {name} is empty, but the site needs it; fill it in")
        elif column:
            problems.append(
                f"{source}: there is no column {shown(column)}, which [data.{name}] names; "
                + (f"use one of {listed(numeric)}" if numeric else "add a --data file that has it")
            )
        elif nearest := get_close_matches(name, unused, n=1, cutoff=0.5):
            problems.append(
                f"{unused[nearest[0]].place}: the site needs a column {name}; did you mean {nearest[0]!r}? "
                f"Rename it, if it is in that unit, or map it in [data.{name}] of the site file"
            )
        else:
            others = f", or name one of {listed(numeric)} as column in [data.{name}] of the site file"
            problems.append(
                f"{source}: the site needs a column {name}; add it, or a --data file that has it"
                + (others if numeric else "")
            )
    if problems:
        raise InputError("\n  ".join(problems))
