"""Finds a table's time columns, and reads them in the common spellings and through both clock changes."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import partial

import numpy as np
import pandas as pd

from heatpilot.adapters.tabular import headings
from heatpilot.adapters.tabular.headings import names_end, names_time, plain_name, zone_in
from heatpilot.adapters.tabular.steps import starts_of
from heatpilot.adapters.tabular.table import Table, is_dated
from heatpilot.adapters.tabular.text import shown
from heatpilot.model.errors import InputError
from heatpilot.model.quantities import Floats
from heatpilot.model.site.data_column import DataColumn, zone_named
from heatpilot.model.time import DAY_S, HOUR_S

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_MONTH_NUMBERS |= {"mrz": 3, "mai": 5, "maj": 5, "okt": 10, "dez": 12, "des": 12}
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1}
_OFFSETS_H |= {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_PLAIN = str.maketrans("\u2212()'", "-   ")
# pandas' own parser misreads or refuses spellings that exports use, such as 14.3.2024 13.30 and 24:00.
_SPELLED = re.compile(
    r"^(?:(?P<unix>\d{9}|1\d{9})(?:\d{3}|\.0+)?|(?:[^\W\d]{2,9}[.,]? )??"
    r"(?P<date>[0-9]{8}|(?:\d{1,4}|[a-z]{3,9})[-./ ] ?(?:\d{1,2}|[a-z]{3,9})[-./, ] ?\d{1,4})\.?"
    r"(?:(?:t|(?<=\d{8})|,? (?:klo |kl\.? )?)(?P<h>\d{1,2})"
    r"(?:[:.]?(?P<m>[0-5]\d)(?:[:.]?(?P<s>[0-5]\d)(?:[.,](?P<tenths>\d)\d{0,8})?)?)? ?(?P<half>[ap]m)?)?"
    rf" ?(?P<zone>{'|'.join(_OFFSETS_H)})?(?:(?P<oh>[+-][01]?\d)(?::?(?P<om>[0-5]\d))?)?)$"
)
_CLOCK = re.compile(r"(?i)\d{1,3}([:.]\d\d.*|\s*[-\u2013]\s*\d.*|\s?[ap]m)?")
_HAS_CLOCK = re.compile(r"\d:\d\d|[ T]\d{1,2}(\.\d\d)?$|T\d{4}")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")
_UNTIL = re.compile(r"(?<=[\d)A-Za-z])(?:\s+[-\u2013]\s+|\u2013|/(?=\d{4}-))\d.*")


@dataclass(frozen=True, slots=True)
class TimeColumns:
    date: list[int]  # one column, or the year, month and day
    clock: list[int]  # none, one, or the hour and minute
    zone: list[int]
    used: set[int]  # these and other times, which are no series


def find_time_columns(table: Table) -> TimeColumns:
    titles, ends = [one.name for one in table.headings], pd.concat([table.body[:50], table.body[-50:]])
    sample = {i: cells for i in ends if (cells := list(filter(None, ends[i])))}

    def named(pattern: re.Pattern[str]) -> list[int]:
        return [i for i, title in enumerate(titles) if pattern.fullmatch(plain_name(title))][:1]

    def rank(i: int) -> tuple[bool, ...]:
        is_absolute = re.search(r":\d\d(\.\d+)?(Z|\+\d\d:?\d\d)$", sample[i][0]) or zone_in(titles[i]) is UTC
        is_other = bool(titles[i]) and i not in timely
        return plain_name(titles[i]) != "time", is_other, names_end(titles[i]), not is_absolute

    def is_clock(i: int) -> bool:
        cells = sample[i]
        if i in timely:
            is_short = ":" in cells[0] or len(headings.words(titles[i])) <= 3
            return is_short and all(map(_CLOCK.fullmatch, cells[:3]))
        is_count = i == table.dates + 1 and cells[:24] in ([str(h + k) for h in range(24)] for k in (0, 1))
        is_count = is_count and ends.iloc[0, table.dates] == ends.iloc[1, table.dates]
        return is_count or bool(re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?- ?\d\d?:\d\d)?", cells[0]))

    timely = [i for i in sample if names_time(titles[i])]
    dated = [i for i, cells in sample.items() if is_dated(cells[0], i in timely and len(titles[i]) < 16)]
    parts = [*named(headings.YEAR), *named(headings.MONTH), *named(headings.DAY)]
    parts = parts if len(parts) == 3 else named(headings.YEAR) + named(headings.MONTH)
    day = [min(dated, key=rank)] if dated else parts if len(parts) == 3 else [table.dates]
    clocks, clock = [i for i in sample if i not in dated + day and is_clock(i)], []
    if len(day) == 3 or not any(_HAS_CLOCK.search(_MIDNIGHT.sub("", c)) for c in sample.get(day[0], [])):
        clock = sorted(clocks, key=lambda i: (i not in timely, names_end(titles[i])))[:1]
    if clock and sample[clock[0]][0].isdigit():
        clock += named(headings.MINUTE)
    # An hour's number beside a whole time is no series, but `run_hours` may be one.
    spare = [i for i in clocks if len(headings.words(titles[i])) == 1 or ":" in sample[i][0]]
    zone = named(headings.ZONE)
    return TimeColumns(day, clock, zone, {*day, *clock, *dated, *spare, *parts, *zone})


def finest_rows(table: Table, columns: TimeColumns) -> Table:
    """Where hourly rows overlap finer ones, as Fingrid's can, the finer are kept."""
    body, ends = table.body, [i for i in columns.used - {*columns.date} if names_end(table.headings[i].name)]
    if not ends or columns.clock or not body.duplicated(columns.date).any():
        return table
    as_times = partial(pd.to_datetime, format="ISO8601", utc=True, errors="coerce")
    spans_s = (as_times(body[ends[0]]) - (starts := as_times(body[columns.date[0]]))).dt.total_seconds()
    if (is_coarse := (spans_s == HOUR_S) & starts.isin(starts[spans_s < HOUR_S].dt.floor("h"))).any():
        table.notes.append(f"{table.origin}: hourly and finer rows overlap; the finer are used")
    return replace(table, body=body[~is_coarse])


def read_times(
    table: Table, columns: TimeColumns, hints: DataColumn, usual: DataColumn, fallback: tzinfo | None
) -> tuple[Floats, tzinfo | None]:
    """Each row's start, or NaN if the clocks skip it, and the zone of times without an offset.

    `usual` is the publisher's habit. A counter's time is that of its reading, and is never moved.
    """
    cells, numbers = _time_cells(table, columns)
    days_s, clocks_s, offsets_s = _parse(cells, table.origin, hints.dayfirst, usual.dayfirst)
    is_local = np.isnan(offsets_s)
    zone = (_zone(table, columns, hints, usual) or fallback) if is_local.any() else None
    if is_local.any() and not zone:
        raise InputError(
            f"{table.origin}, line {cells.index[is_local][0]}: {shown(cells[is_local].iloc[0])} has no "
            "offset, and the file names no zone; give it, as in --timezone Europe/Helsinki or --timezone UTC"
        )
    if numbers is not None:
        table.notes.append(
            f"{table.origin}: a day's rows are numbered from 1, and the first begins at midnight"
        )
        step_s = HOUR_S if numbers.max() <= 25 else HOUR_S / 4
        since_s = (numbers - 1) * step_s
        # A day of 23 or 25 hours may be numbered straight through, or by the clock.
        by_clock = pd.Series(since_s).groupby(days_s).transform("max").to_numpy() == DAY_S - step_s
        starts_s = np.where(
            by_clock, _placed(days_s + since_s, offsets_s, zone), _placed(days_s, offsets_s, zone) + since_s
        )
        return starts_s + step_s * bool(hints.cumulative), zone
    clocks_s = _with_days_ends(days_s, clocks_s)
    walls_s, label = days_s + clocks_s, hints.label
    ends_at_24 = 0 < clocks_s.min() < clocks_s.max() == DAY_S
    if label is None and (ends_at_24 or names_end(table.headings[(columns.clock or columns.date)[0]].name)):
        label = "end"
    hours = table.body[columns.clock].to_numpy().ravel()
    is_open = len(columns.clock) == 1 and all(map(str.isdigit, hours)) and clocks_s.min() > 0
    if label is None and is_open and clocks_s.min() == HOUR_S and not hints.cumulative:
        raise InputError(
            f"{table.place}: the hours begin at 1 and never reach 24, so hour 1 may start or end at 01:00; "
            "say which (import --label start or --label end, or label in [data.NAME])"
        )
    if label is None and (usual.label or is_open or (clocks_s == DAY_S).any()):
        table.notes.append(
            f"{table.origin}: times are kept as labelled, though they may be ends; to move each to its "
            'interval\'s start, use import --label end, or label = "end" in [data.NAME]'
        )
    times_s = _placed(walls_s, offsets_s, zone)
    if label != "end" or hints.cumulative or len(distinct_s := np.unique(walls_s)) < 2:
        return times_s, zone
    table.notes.append(f"{table.origin}: times name the end of each interval, and are moved to its start")
    # The hour before the clocks change may end at the new time or at the old one. Both are in use.
    by_clock_s = _placed(walls_s - pd.Series(np.diff(distinct_s)).mode()[0], offsets_s, zone)
    return max(starts_of(times_s), by_clock_s, key=lambda starts_s: pd.Series(starts_s).nunique()), zone


def _time_cells(table: Table, columns: TimeColumns) -> tuple[pd.Series, Floats | None]:
    """Each row's time as one text. For hours or quarters numbered from 1: the dates, and the numbers."""
    body = table.body
    cells = body[columns.date[0]]
    if len(columns.date) == 3:  # a spreadsheet may format a year like any number: 2,024.0
        year, month, day = (body[i].str.replace(r"[.,]00?$|[.,\s]", "", regex=True) for i in columns.date)
        cells = year + "-" + month + "-" + day
    if columns.clock:
        days = cells.where(cells != "").ffill().fillna("").str.replace(_MIDNIGHT, "", regex=True)
        clocks = _starts(body[columns.clock[0]], r"-\s*\d\d?(?:[:.]\d\d)?$")
        if len(columns.clock) == 2:
            clocks = clocks + ":" + body[columns.clock[1]].str.zfill(2)
        hours = clocks.str.removesuffix(":00") if (clocks == "25:00").any() else clocks
        if hours.str.fullmatch(r"0?[1-9]\d?|100").all() and hours.astype(int).max() in (24, 25, 92, 96, 100):
            return days, hours.to_numpy(float)
        cells = (days + " " + clocks).where(clocks != "", "")
    else:
        cells = _starts(cells, r"(?:(?<=[ T]\d)|(?<=[ T.:]\d\d))-\d\d?(?:[:.]\d\d)?$")
    return cells + " " + body[columns.zone[0]] if body[columns.zone].nunique().sum() > 1 else cells, None


def _starts(cells: pd.Series, tight_end: str) -> pd.Series:
    if _UNTIL.search(cells.iloc[0]) or _UNTIL.search(cells.iloc[-1]):
        return cells.str.replace(_UNTIL, "", regex=True)
    # 13:00-14:00 is also a time with an offset, but an offset does not change in every row.
    firsts = cells.unique()[:3]
    ends = {match[0] for cell in firsts if (match := re.search(tight_end, cell))}
    is_span = len(ends) == len(firsts) and (len(ends) == 3 or ":" not in cells.iloc[0])
    return cells.str.replace(tight_end, "", regex=True) if is_span else cells


def _parse(cells: pd.Series, origin: str, dayfirst: bool | None, usual: bool | None) -> list[Floats]:
    """Each row's date, time of day and offset. Only one order of day and month may fit, if none is known."""
    plain = pd.Series([" ".join(cell.lower().translate(_PLAIN).split()) for cell in cells], dtype=object)
    parts = plain.str.extract(_SPELLED)
    unix, h, m, s, tenths, oh, om = (
        parts[["unix", "h", "m", "s", "tenths", "oh", "om"]].astype(float).to_numpy().T
    )
    is_12 = parts["half"].notna().to_numpy()
    h = np.where(is_12, np.where(h > 12, 99, h % 12 + 12 * (parts["half"] == "pm")), h)
    # Spreadsheets turn 01:00 into 00:59:59.997.
    clocks_s = np.nan_to_num([h, m, s + (tenths >= 5), unix % DAY_S]).T @ [HOUR_S, 60, 1, 1]
    offsets_h = np.where(
        np.isnan(oh), parts["zone"].map(_OFFSETS_H), oh + np.copysign(np.nan_to_num(om), oh) / 60
    )
    orders = []
    for first in (True, False) if dayfirst is None else (dayfirst,):
        read = parts["date"].map({text: _day_s(text, first) for text in parts["date"].dropna().unique()})
        orders.append(np.where(clocks_s > DAY_S, np.nan, np.fmax(read.to_numpy(float), unix - unix % DAY_S)))
    days_s = min(orders, key=lambda order: np.isnan(order).sum())
    for row in np.flatnonzero(np.isnan(days_s)):
        fault = "is not a time from 1971 to 2199 in the column's spelling; write it like 2016-05-10 15:00"
        if re.fullmatch(r"\d{5}([.,]\d+)?", cell := cells.iloc[row]):
            fault = "is a spreadsheet's day number; format the column as yyyy-mm-dd hh:mm and save again"
        fault = f"{shown(cell)} {fault}" if cell else "the time is empty; add it, or remove the row"
        raise InputError(f"{origin}, line {cells.index[row]}: {fault}")
    for row in np.flatnonzero(orders[0] != orders[-1]) if not usual and not np.isnan(orders).any() else ():
        one, other = (np.datetime64(int(order[row] // DAY_S), "D") for order in orders)
        raise InputError(
            f"{origin}, line {cells.index[row]}: {shown(cells.iloc[row])} can be {one} or {other}; say which "
            "(import --dayfirst or --monthfirst, or dayfirst in [data.NAME]), or write the year first"
        )
    return [days_s, clocks_s, np.where(np.isnan(unix), offsets_h.astype(float) * HOUR_S, 0.0)]


def _day_s(text: str, day_first: bool) -> float:
    year, month, day = (text[:4], text[4:6], text[6:]) if text.isdigit() else re.findall(r"\w+", text)
    if not (year.isdigit() and len(year) == 4):
        is_day = year.isdigit() and (day_first or month.isalpha() or "." in text)
        year, month, day = (day, month, year) if is_day else (day, year, month)
    # 16-05-10 is as likely to begin with the year as to end with it.
    if len(year) == 2 and ("-" not in text or month.isalpha()):
        year = "20" + year
    with suppress(ValueError):
        if 1971 <= int(year) < 2200:
            midnight = datetime(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day), tzinfo=UTC)
            return midnight.timestamp()
    return np.nan


def _with_days_ends(days_s: Floats, clocks_s: Floats) -> Floats:
    """00:00 is 24:00 where it comes after the evening of its own date, as the last time of that date."""
    order = slice(None, None, -1 if np.sign(np.diff(days_s + clocks_s)).sum() < 0 else 1)
    rows = pd.DataFrame({"day": days_s[order], "clock": clocks_s[order]})
    before = rows["clock"].where(rows["clock"] > 0).groupby(rows["day"]).ffill()
    begins = rows["clock"].groupby(rows["day"]).transform("first")
    is_end = (rows["clock"] == 0) & (before >= DAY_S - HOUR_S) & (begins > 0)
    # A day that begins at 00:00 shows that the rows are only out of order, or that another tag begins.
    return clocks_s if (begins == 0).any() else np.where(is_end.to_numpy()[order], DAY_S, clocks_s)


def _zone(table: Table, columns: TimeColumns, hints: DataColumn, usual: DataColumn) -> tzinfo | None:
    """What the file states comes first, then what the user says, and then its title or publisher."""
    texts = [table.body[i].iloc[0] for i in columns.zone]
    texts += [f"{table.headings[i].name} {table.headings[i].unit}" for i in columns.clock + columns.date]
    if stated := next(filter(None, map(zone_in, texts)), None):
        if hints.timezone not in (None, str(stated)):
            table.notes.append(f"{table.origin}: times are read in {stated}, which the file states")
        return stated
    if hints.timezone:
        return zone_named(hints.timezone)
    if zone := zone_in(usual.timezone or ""):
        table.notes.append(f"{table.origin}: times are read in {zone}, going by its title or publisher")
    return zone


def _placed(walls_s: Floats, offsets_s: Floats, zone: tzinfo | None) -> Floats:
    """The instants of times on the wall clock. The hour that comes twice is read in the rows' order."""
    walls = pd.DatetimeIndex(walls_s.astype("int64").astype("datetime64[s]"))
    passes = [walls.tz_localize(zone or UTC, np.full(len(walls), dst), "NaT") for dst in (True, False)]
    first_s, second_s = np.sort([(one - pd.Timestamp(0, tz=UTC)).total_seconds() for one in passes], axis=0)
    rows = np.flatnonzero(second_s > first_s)[:: -1 if np.sign(np.diff(walls_s)).sum() < 0 else 1]
    # The second pass is where a time comes again, and all that follows a step back.
    nights = walls_s[rows] // DAY_S
    moves = pd.Series(walls_s[rows]).groupby(nights).diff()
    again = rows[((moves < 0).groupby(nights).cummax() | (moves == 0)).to_numpy(bool)]
    first_s[again] = second_s[again]
    return np.where(np.isnan(offsets_s), first_s, walls_s - offsets_s)
