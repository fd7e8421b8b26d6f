"""Reads a table's times, in the common spellings and through both clock changes.

By hand: a year of ISO times is read before pandas has loaded, and pandas misreads or refuses spellings that
exports use, such as 14.3.2024 13.30 and 24:00.
"""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise

import numpy as np

from heatpilot.adapters.tabular.headings import zone_in
from heatpilot.adapters.tabular.steps import starts_of
from heatpilot.adapters.tabular.table import CellTable
from heatpilot.adapters.tabular.text import shown
from heatpilot.adapters.tabular.time_columns import TableLayout, TimeColumns, time_cells
from heatpilot.model.errors import InputError
from heatpilot.model.quantities import Floats
from heatpilot.model.site.data_column import DataColumn, zone_named

_YEARS = range(1971, 2200)
_REMEDY = "write it like 2016-05-10T12:00Z or 2016-05-10 15:00"
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_MONTH_NUMBERS |= {"mrz": 3, "mai": 5, "maj": 5, "okt": 10, "dez": 12, "des": 12}
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1}
_OFFSETS_H |= {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_UNIX = re.compile(r"(\d{9}|1\d{9})(\d{3}|\.0+)?", re.ASCII)
_PLAIN = str.maketrans("\u2212()", "-  ")

# Stricter than fromisoformat, which takes 13.30 for a fraction of a second past 13:00.
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ][0-2]\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?")
_SPELLED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>\d{8}|(?:\d{1,4}|[a-z]{3,9})[-./ ] ?(?:\d{1,2}|[a-z]{3,9})[-./, ] ?\d{1,4})\.?"
    r"(?:(?:t|(?<=\d{8})|,? (?:klo |kl\.? )?)(?P<h>\d{1,2})"
    r"(?:[:.]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d{1,9})?))?)? ?(?P<half>[ap]m)?)?"
    rf" ?(?P<zone>{'|'.join(_OFFSETS_H)})?(?:(?P<sign>[+-])(?P<oh>\d{{1,2}})(?::?(?P<om>[0-5]\d))?)?",
    re.ASCII,
)


@dataclass(frozen=True, slots=True)
class Times:
    starts_s: Floats  # of each row; NaN marks an hour that the clocks skipped
    zone: tzinfo | None  # in which times without an offset were read


def read_times(
    table: CellTable, columns: TimeColumns, layout: TableLayout, hints: DataColumn, fallback: tzinfo | None
) -> Times:
    cells, hours = time_cells(table, columns)
    if columns.zone_column is not None:
        marks = table.cells(columns.zone_column)
        if len(set(marks)) > 1 and hours is None:
            cells = [f"{cell} {mark}" for cell, mark in zip(cells, marks, strict=True)]
    moments = _read_moments(cells, table, hints.dayfirst, layout.dayfirst)
    naive = next((row for row, moment in enumerate(moments) if moment.tzinfo is None), None)
    zone = None if naive is None else _zone(table, columns, layout, hints) or fallback
    if naive is not None and zone is None:
        raise InputError(
            f"{table.place(naive)}: {shown(cells[naive])} has no offset, and the file names no zone; "
            "give it, as in --timezone Europe/Helsinki or --timezone UTC"
        )
    if hours is not None:
        table.notes.append(f"{table.origin}: hours are numbered from 1, so hour 1 begins at midnight")
        return Times(_place_in_zone(_numbered(moments, hours, zone or UTC), zone or UTC), zone)
    if hints.label == "end" or (hints.label is None and columns.is_end):
        table.notes.append(f"{table.origin}: times name the end of each interval, and are moved to its start")
        return Times(_place_ends(moments, zone or UTC), zone)
    if hints.label is None and (layout.means_end_at_label or any(" 24:00" in cell for cell in cells[:100])):
        why = (
            f"{layout.publisher}'s means end at their times" if layout.means_end_at_label else "it has 24:00"
        )
        table.notes.append(
            f"{table.origin}: times are kept as they are labelled, though {why}; to move each to its "
            'interval\'s start, use import --label end, or label = "end" in [data.NAME]'
        )
    return Times(_place_in_zone(moments, zone or UTC), zone)


def _zone(table: CellTable, columns: TimeColumns, layout: TableLayout, hints: DataColumn) -> tzinfo | None:
    """What the file states comes first, then what the user says, and then the publisher's habit."""
    stated = columns.zone
    if columns.zone_column is not None:
        stated = zone_in(table.cells(columns.zone_column)[0]) or stated
    if stated is not None:
        if hints.timezone not in (None, str(stated)):
            table.notes.append(f"{table.origin}: times are read in {stated}, which the file states")
        return stated
    if hints.timezone:
        return zone_named(hints.timezone)
    if layout.zone is not None:
        table.notes.append(f"{table.origin}: times are read in {layout.zone}, going by {layout.publisher}")
    return layout.zone


def _numbered(days: list[datetime], hours: list[int], zone: tzinfo) -> list[datetime]:
    """A day of 23 or 25 hours may be numbered straight through, or by the clock."""
    last: dict[datetime, int] = {}
    for day, hour in zip(days, hours, strict=True):
        last[day] = max(last.get(day, 0), hour)
    return [
        day + timedelta(hours=hour)
        if last[day] == 23
        else day.replace(tzinfo=zone).astimezone(UTC) + timedelta(hours=hour)
        for day, hour in zip(days, hours, strict=True)
    ]


def _place_ends(moments: list[datetime], zone: tzinfo) -> Floats:
    """The hour before the clocks change may end at the new time or at the old one. Both are in use."""
    by_instant_s = starts_of(_place_in_zone(moments, zone))
    clocks = sorted({moment.replace(tzinfo=None) for moment in moments})
    if len(clocks) < 2:
        return by_instant_s
    step = Counter(later - earlier for earlier, later in pairwise(clocks)).most_common(1)[0][0]
    by_clock_s = _place_in_zone([moment - step for moment in moments], zone)
    return max(by_instant_s, by_clock_s, key=lambda times_s: len(np.unique(times_s[~np.isnan(times_s)])))


def _read_moments(
    cells: list[str], table: CellTable, dayfirst: bool | None, usual: bool | None
) -> list[datetime]:
    """Tries both orders of day and month. Unless it is given or usual, only one may fit the column."""
    by_day = _read_until_fault(cells, day_first=dayfirst is not False)
    has_order = any(
        re.search(r"(?<![\d:-])\d\d?([-/.]) ?\d\d?\1 ?\d\d", cell) for cell in (cells[0], cells[-1])
    )
    if len(by_day) == len(cells) and not has_order and not any("/" in cell for cell in cells):
        return by_day
    is_settled = dayfirst is not None or (usual and len(by_day) == len(cells))
    by_month = by_day if is_settled else _read_until_fault(cells, day_first=False)
    if len(by_day) == len(by_month) == len(cells) and by_day != by_month:
        row = next(row for row in range(len(cells)) if by_day[row] != by_month[row])
        raise InputError(
            f"{table.place(row)}: {shown(cells[row])} can be {by_day[row]:%Y-%m-%d} or "
            f"{by_month[row]:%Y-%m-%d}; say which (import --dayfirst or --monthfirst, or dayfirst in "
            "[data.NAME]), or write the year first"
        )
    moments = max(by_day, by_month, key=len)
    if (row := len(moments)) == len(cells):
        return moments
    if not cells[row]:
        raise InputError(f"{table.place(row)}: the time is empty; add it, or remove the row")
    if re.fullmatch(r"\d{5}([.,]\d+)?", cells[row]):
        fault = "is a spreadsheet's day number; format the column as yyyy-mm-dd hh:mm and save again"
    else:
        fault = f"is not a time from {_YEARS[0]} to {_YEARS[-1]} in the column's spelling; {_REMEDY}"
    raise InputError(f"{table.place(row)}: {shown(cells[row])} {fault}")


def _read_until_fault(cells: list[str], day_first: bool) -> list[datetime]:
    moments = []
    for cell in cells:
        try:
            is_iso = _ISO.fullmatch(cell) and cell[11:13] != "24"
            moment = datetime.fromisoformat(cell) if is_iso else _read_spelled(cell, day_first)
        except (ValueError, OverflowError):
            break
        if moment.year not in _YEARS:
            break
        moments.append(moment)
    return moments


def _read_spelled(cell: str, day_first: bool) -> datetime:
    if unix := _UNIX.fullmatch(cell):
        return datetime.fromtimestamp(int(unix[1]), UTC)
    match = _SPELLED.fullmatch(" ".join(cell.lower().translate(_PLAIN).lstrip("'").split()))
    if match is None:
        raise ValueError(cell)
    hour, minute = int(match["h"] or 0), int(match["m"] or 0)
    second = float((match["s"] or "0").replace(",", "."))
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 60 or (match["half"] and hour > 12):
        raise ValueError(cell)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    offset = None
    if match["sign"]:
        offset = timezone(
            int(match["sign"] + "1") * timedelta(hours=int(match["oh"]), minutes=int(match["om"] or 0))
        )
    elif match["zone"]:
        offset = timezone(timedelta(hours=_OFFSETS_H[match["zone"]]))
    day = _read_date(match["date"], day_first)
    # Spreadsheets turn 01:00 into 00:59:59.997.
    clock = timedelta(hours=hour, minutes=minute, seconds=round(second))
    return datetime(day.year, day.month, day.day, tzinfo=offset) + clock


@lru_cache(maxsize=16)
def _read_date(text: str, day_first: bool) -> date:
    if text.isdigit():
        return date.fromisoformat(text)
    first, second, third = re.findall(r"\w+", text)
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or not (day_first or second.isalpha() or "." in text):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    # 16-05-10 is as likely to begin with the year as to end with it.
    if len(year) == 2 and ("-" not in text or month.isalpha()):
        year = "20" + year
    return date(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day))


def _place_in_zone(moments: list[datetime], zone: tzinfo) -> Floats:
    times_s = np.array([(m if m.tzinfo else m.replace(tzinfo=zone)).timestamp() for m in moments])
    rows = range(len(moments))
    newest_first = np.sign(np.diff(times_s)).sum() < 0
    repeated: dict[date, list[tuple[int, float]]] = {}
    for row in reversed(rows) if newest_first else rows:
        if (moment := moments[row]).tzinfo is None:
            second_pass_s = moment.replace(tzinfo=zone, fold=1).timestamp()
            if second_pass_s < times_s[row]:
                times_s[row] = np.nan
            elif second_pass_s > times_s[row]:
                repeated.setdefault(moment.date(), []).append((row, second_pass_s))
    for night in repeated.values():
        # The second pass is where a time comes again, and all that follows a step back.
        stepped_back = False
        for (_, before_s), (row, second_pass_s) in pairwise(night):
            stepped_back |= second_pass_s < before_s
            if stepped_back or second_pass_s == before_s:
                times_s[row] = second_pass_s
    return times_s
