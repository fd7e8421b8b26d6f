"""Reads the files of `--data`: finds a site's series in them, converts them, and joins them on time."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from difflib import get_close_matches
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from heatpilot.adapters.publishers.forecast_file import holds_forecasts, with_forecasts
from heatpilot.adapters.tabular.columns import (
    OfferedColumn,
    called,
    in_area,
    listed,
    on_sheet,
    refuse_several,
)
from heatpilot.adapters.tabular.headings import plain_name
from heatpilot.adapters.tabular.period import with_availability
from heatpilot.adapters.tabular.plant_log import labelled, logged_heat, with_log_series
from heatpilot.adapters.tabular.sources import Frame, open_file
from heatpilot.adapters.tabular.steps import Piece, continued, join
from heatpilot.adapters.tabular.text import shown
from heatpilot.adapters.tabular.units import suffix_for
from heatpilot.adapters.tabular.values import (
    Rates,
    conversion,
    in_best_currency,
    read_as,
    spellings,
    unit_problem,
)
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.series import Dataset, Series
from heatpilot.model.series_names import STANDARD, WEATHER, is_price
from heatpilot.model.site.data_column import DataColumn
from heatpilot.model.site.log_names import needed_units
from heatpilot.model.site.plausibility import checked_series, doubts_at
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, format_time, parse_duration

_FIRST_S, _LAST_S = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1971, 2200))


def shifted(series: Mapping[str, Series], shifts: Sequence[str], notes: list[str]) -> dict[str, Series]:
    """A shift is `[NAME=]YEAR` or `[NAME=]DURATION`. Without a name it is for every other series."""
    targets: dict[str, str] = {}
    for shift in shifts:
        name, _, target = (part.strip() for part in shift.rpartition("="))
        name = next((own for own in series if name in spellings(own, {})), name)
        if name and name not in series:
            raise InputError(f"--shift: the data have no series {shown(name)}; {suggest(name, series)}")
        if targets.setdefault(name, target) != target:
            raise InputError(f"--shift: {name or 'every series'} is shifted twice; keep one")
    result = dict(series)
    for name, one in series.items():
        if (text := targets.get(name, targets.get(""))) is not None and (by_s := _distance_s(one, text)):
            if one.start_s + by_s < _FIRST_S or one.end_s + by_s > _LAST_S:
                raise InputError(f"--shift: {shown(text)} takes {name} outside 1971 to 2199; shift it less")
            result[name] = Series(one.edges_s + by_s, one.values)
            notes.append(
                f"{name}: shifted by {by_s / DAY_S:+g} days, so that it begins at "
                f"{format_time(one.start_s + by_s)}; it was not recorded at these times"
            )
    return result


def _distance_s(series: Series, text: str) -> float:
    if re.fullmatch(r"[12][0-9]{3}", text):
        year = datetime.fromtimestamp((series.start_s + series.end_s) / 2, UTC).year
        # Whole weeks, since prices and loads follow the weekday.
        return round((date(int(text), 1, 1) - date(year, 1, 1)).days / 7) * 7.0 * DAY_S
    try:
        return parse_duration(text.lstrip("+-")) * (-1 if text.startswith("-") else 1)
    except InputError:
        raise InputError(
            f"--shift: cannot read {shown(text)}; give a year or a duration, such as 2016, -364d or "
            "price_eur_mwh=2016"
        ) from None


_AS_IT_COMES = DataColumn()


@dataclass(slots=True)
class _Found:
    series: dict[str, Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unused: list[OfferedColumn] = field(default_factory=list)
    origins: dict[str, list[str]] = field(default_factory=dict)  # each series' files and columns
    unusable: dict[str, str] = field(default_factory=dict)  # why a series' column could not be taken
    logged: set[str] = field(default_factory=set)  # the assets that have a column of heat

    def dataset(self, paths: Sequence[Path | Frame], shifts: Sequence[str] = ()) -> Dataset:
        known = {name: one for name, one in self.series.items() if not np.isnan(one.values).all()}
        known = shifted(known, shifts, self.notes)
        return Dataset(known, ", ".join(path.name for path in paths), notes=tuple(dict.fromkeys(self.notes)))


class _Reader(Site):
    """The readers ask a site only for its zone, its step, its columns and the series that it needs."""

    wanted: tuple[str, ...]
    has_file: bool  # with tables of `[data.NAME]`

    @cached_property
    def series_needed(self) -> tuple[str, ...]:
        return self.wanted


def reader_of(names: Sequence[str], timezone: str, columns: Mapping[str, DataColumn] | None = None) -> Site:
    """Stands in for a site where there is none."""
    return _Reader.model_construct(
        name="",
        timezone=timezone,
        assets={},
        data=dict(columns or {}),
        wanted=tuple(names),
        has_file=columns is not None,
    )


def load_data(
    paths: Sequence[Path | Frame],
    site: Site,
    area: str | None = None,
    shifts: Sequence[str] | None = None,
    needed: Sequence[str] | None = None,
    *,
    log: bool = False,
    rates: Rates | None = None,
    check: bool = True,
) -> Dataset:
    """The standard series and those that the site names, from all the files, joined on time.

    The `needed` ones, by default the site's, must be there and have no faulty cell. With `log`, what
    each unit made is read too. `rates`, in units to the euro, are for other currencies than the site's.
    With `check`, a series that cannot be right for this site is refused.
    """
    needed = site.series_needed if needed is None else needed
    wanted = (
        dict.fromkeys((*STANDARD, *site.series_needed, *site.series_of_reserves), _AS_IT_COMES) | site.data
    )
    archives = [path for path in paths if holds_forecasts(path)]
    if not (paths := [path for path in paths if path not in archives]) and archives:
        raise InputError(f"{archives[0]} holds only forecasts; add a --data file with what happened")
    wanted = with_log_series(site, wanted) if log else wanted
    used = checked_series(site) if check or needed else []
    found = _read(paths, site, wanted, needed, area, rates=rates, checked=used)
    _require(site, needed, found, ", ".join(map(str, paths)))
    if check:
        _check(site, found, needed)
    units = needed_units(site.assets)
    holds_log = bool(units) and found.logged.issuperset(units)
    dataset = replace(found.dataset(paths, shifts or ()), holds_log=holds_log)
    return with_availability(with_forecasts(dataset, archives, found.series) if archives else dataset, site)


def _check(site: Site, found: _Found, needed: Collection[str]) -> None:
    """Before any shift, since prices are judged by the dates at which they were recorded."""
    refusals: list[str] = []
    has_file = not isinstance(site, _Reader) or site.has_file
    for name, doubt in list(doubts_at(site, found.series)):
        text = f"{' and '.join(dict.fromkeys(found.origins[name]))}: {name} {doubt.text}"
        if not has_file:  # nor any way to say that the data is right
            found.notes.append(f"{text}; if so, convert the file with heatpilot import")
        elif doubt.faulty_above is not None and name not in needed:  # as any faulty cell there
            one = found.series[name]
            found.series[name] = Series(
                one.edges_s, np.where(one.values > doubt.faulty_above, np.nan, one.values)
            )
            found.notes.append(f"{text}; they count as gaps")
        else:
            (refusals if doubt.stops else found.notes).append(f"{text}; {doubt.remedy}")
    if refusals:
        raise InputError("\n  ".join(refusals))


def load_columns(
    paths: Sequence[Path | Frame],
    site: Site,
    asset: str,
    headings: Mapping[str, str],
    required: Collection[str],
) -> Dataset:
    """An asset's log, each series from the column with its heading. A faulty cell is a gap."""
    readers: dict[str, str] = {}
    wanted = {}
    for name, heading in headings.items():
        if (other := readers.setdefault(plain_name(heading), name)) != name:
            raise InputError(f"--column: {other} and {name} both read {heading!r}; give each its own column")
        hints = site.data.get(name, _AS_IT_COMES)
        wanted[name] = hints if heading == name else hints.model_copy(update={"column": heading})
    found = _read(paths, site, wanted, (), None, log_of=asset)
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
    paths: Sequence[Path | Frame],
    site: Site,
    wanted: Mapping[str, DataColumn],
    needed: Collection[str],
    area: str | None,
    log_of: str | None = None,
    rates: Rates | None = None,
    checked: Collection[str] = (),
) -> _Found:
    if not paths:
        raise InputError("no data file is given; add --data FILE")
    found, rates = _Found(), {**site.money.rates, **(rates or {})}
    pieces: dict[str, list[Piece]] = {}
    mapped = {plain_name(hints.column) for hints in wanted.values() if hints.column}
    foreign = {name: spellings(name, rates) for name in wanted}
    known = mapped.union(map(plain_name, wanted), *foreign.values())
    for path in dict.fromkeys(paths):
        offers = open_file(path, known, site.zone, found.notes)
        if log_of:
            offers = _of_backtest(offers, log_of) or offers
            # A log's heading may end in its sensor's tag, which is no unit.
            offers = [offer if suffix_for(offer.unit) else replace(offer, unit=None) for offer in offers]
        elif site.assets:
            offers = labelled(offers, site)
            found.logged |= logged_heat(offers, site)
        free = [offer for offer in offers if plain_name(offer.name) not in mapped]
        used: set[OfferedColumn] = set()
        for name, hints in wanted.items():
            # A log's column that the user has named has no stand-in.
            others = [] if log_of and hints.column else free
            chosen, hints = _candidates(offers, others, name, hints, known, foreign[name])
            try:
                chosen = _settle(chosen, name, hints, area, rates)
            except InputError as error:
                found.unusable.setdefault(name, str(error))
                found.notes.append(f"{error} (left out)")
                continue
            for offer in chosen:
                piece = read_as(
                    offer, name, hints, name in needed, found.notes, rates, is_used=name in checked
                )
                pieces.setdefault(name, []).append(piece)
                found.origins.setdefault(name, []).append(f"{path}, column {shown(offer.name)}")
            used.update(chosen)
        found.unused += [offer for offer in offers if offer not in used]
        if not used:
            found.notes.append(
                f"{path}: ignored, because no column is named as a series that this command reads; name one, "
                f"or convert the file with heatpilot import {path.name} --series HEADING --as NAME"
            )
    for name, parts in pieces.items():
        found.series[name] = join(name, continued(name, parts, found.notes) if name in WEATHER else parts)
    return found


def _of_backtest(offers: list[OfferedColumn], asset: str) -> list[OfferedColumn]:
    """The asset's rows in a backtest's assets.csv. Its `heat_mw` is not the load."""

    def centred(offer: OfferedColumn, name: str, hints: DataColumn, strict: bool) -> Piece:
        """A temperature out in the network is given as its row ends, and a log holds means."""
        piece = offer.read(name, hints, strict)
        edges_s, values = piece.series.edges_s, piece.series.values
        return Piece(Series(edges_s, (np.append(values[:1], values[:-1]) + values) / 2), piece.place)

    return [
        replace(o, standard=None, read=partial(centred, o) if o.name.endswith("_supply_c") else o.read)
        for o in offers
        if plain_name(o.area or "") == plain_name(f"run {asset}")
    ]


def _candidates(
    offers: list[OfferedColumn],
    free: list[OfferedColumn],
    name: str,
    hints: DataColumn,
    known: Collection[str],
    foreign: Collection[str],
) -> tuple[list[OfferedColumn], DataColumn]:
    """The mapped column, or else one with its name in any currency, or else those that say they are it."""

    def named() -> list[OfferedColumn]:
        return called(free, name, loosely=False) or [o for o in free if plain_name(o.name) in foreign]

    if hints.column:
        if mapped := called(on_sheet(offers, hints.sheet), hints.column):
            return mapped, hints
        hints = _AS_IT_COMES  # they are about another file
        if name not in WEATHER:  # a weather forecast is the one file that comes from elsewhere as it is
            return named(), hints
    free = on_sheet(free, hints.sheet)
    claims = [o for o in free if o.standard == name and o.has_values and plain_name(o.name) not in known]
    in_cells = [o for o in free if plain_name(o.area or "") in (name, *foreign) and o.has_values]
    # The column may go on in another unit under a second header.
    further = [o for o in claims if o.place not in {one.place for one in named()}]
    return named() + further or in_cells, hints


def _settle(
    offers: list[OfferedColumn], name: str, hints: DataColumn, area: str | None, rates: Rates
) -> list[OfferedColumn]:
    offers = [offer for offer in offers if not unit_problem(offer, name, hints)] or offers
    if hints.area:
        offers = in_area(offers, hints.area, insist=True)
    else:
        offers = in_area(offers, area, insist=is_price(name))
    if is_price(name):
        offers = in_best_currency(offers, rates)
    refuse_several(offers, name, f"choose one as column in [data.{name}] of the site file")
    for offer in offers:
        if problem := unit_problem(offer, name, hints):
            raise InputError(problem)
        if is_price(name):
            conversion(offer, name, hints, rates)
    return offers


def _require(site: Site, needed: Sequence[str], found: _Found, source: str) -> None:
    problems = []
    unused = {plain_name(offer.name): offer for offer in found.unused}
    numeric = [offer.name for offer in found.unused if offer.has_values]
    for name in needed:
        column = site.data.get(name, _AS_IT_COMES).column
        own = site.money.spelt(name)
        either = name if own == name else f"{own} or {name}"
        if name in found.unusable and name not in found.series:
            problems.append(found.unusable[name])
        elif name in found.series:
            if np.isnan(found.series[name].values).all():
                problems.append(f"{source}: the column {name} is empty, but the site needs it; fill it in")
        elif column:
            problems.append(
                f"{source}: there is no column {shown(column)}, which [data.{own}] names; "
                + (f"use one of {listed(numeric)}" if numeric else "add a --data file that has it")
            )
        elif nearest := get_close_matches(name, unused, n=1, cutoff=0.5):
            problems.append(
                f"{unused[nearest[0]].place}: the site needs a column {either}; did you mean {nearest[0]!r}?"
                f" Rename it, if it is in that unit, or map it in [data.{own}] of the site file"
            )
        else:
            others = f", or name one of {listed(numeric)} as column in [data.{own}] of the site file"
            problems.append(
                f"{source}: the site needs a column {either}; add it, or a --data file that has it"
                + (others if numeric else "")
            )
    if problems:
        raise InputError("\n  ".join(problems))
