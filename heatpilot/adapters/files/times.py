"""Reads a table's times, in the common spellings and through both clock changes."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise

import numpy as np

from heatpilot.adapters.files.table import TIME_NAMES, UTC_NAMES, Table
from heatpilot.adapters.files.text import shown
from heatpilot.model.arrays import Floats
from heatpilot.model.errors import InputError

_YEARS = range(1971, 2200)
_REMEDY = "write it like 2016-05-10T12:00Z or 2016-05-10 15:00"
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3}

# Stricter than fromisoformat, which takes 13.30 for a fraction of a second past 13:00.
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ][0-2]\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?")
_SPELLED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>\d{8}|(?:\d{1,4}|[a-z]{3,9})[-./ ] ?(?:\d{1,2}|[a-z]{3,9})[-./, ] ?\d{1,4})\.?"
    r"(?:(?:t|,? (?:klo |kl\.? )?)(?P<h>\d{1,2})"
    r"(?:[:.]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d{1,9})?))?)? ?(?P<half>[ap]m)?)?"
    rf" ?(?P<zone>{'|'.join(_OFFSETS_H)})?(?:(?P<sign>[+-])(?P<oh>\d{{1,2}})(?::?(?P<om>[0-5]\d))?)?",
    re.ASCII,
)


def read_times(table: Table, zone: tzinfo) -> Floats:
    """Each row's time. NaN marks an hour that the clocks skipped."""
    name = next(name for name in TIME_NAMES if name in table.names)
    cells = table.column(name)
    if name != "date" and "date" in table.names and re.match(r"\d{1,2}(:|\.\d\d$|$)", cells[0]):
        cells = [f"{day} {clock}" for day, clock in zip(table.column("date"), cells, strict=True)]
    moments = _read_moments(cells, table)
    _refuse_intervals(moments, cells, table)
    return _place_in_zone(moments, UTC if name in UTC_NAMES else zone)


def _refuse_intervals(moments: list[datetime], cells: list[str], table: Table) -> None:
    """`13:00-14:00` is also a time with an offset, but then the offset changes in every row."""
    offsets = [moment.utcoffset() for moment in moments[:3]]
    if len(set(offsets)) == 3 and all(re.search(r"-\d\d:\d\d$", cell) for cell in cells[:3]):
        raise InputError(f"{table.place(0)}: {shown(cells[0])} is an interval; keep only its start")


def _read_moments(cells: list[str], table: Table) -> list[datetime]:
    """Tries both orders of day and month. One order must fit the whole column, and only one."""
    by_day = _read_until_fault(cells, day_first=True)
    has_order = any(
        re.search(r"(?<![\d:-])\d\d?([-/.]) ?\d\d?\1 ?\d\d", cell) for cell in (cells[0], cells[-1])
    )
    if len(by_day) == len(cells) and not has_order and not any("/" in cell for cell in cells):
        return by_day
    by_month = _read_until_fault(cells, day_first=False)
    if len(by_day) == len(by_month) == len(cells) and by_day != by_month:
        row = next(row for row in range(len(cells)) if by_day[row] != by_month[row])
        raise InputError(
            f"{table.place(row)}: {shown(cells[row])} can be {by_day[row]:%Y-%m-%d} or "
            f"{by_month[row]:%Y-%m-%d}; write the dates with the year first, like that"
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
    match = _SPELLED.fullmatch(" ".join(cell.lower().replace("\u2212", "-").lstrip("'").split()))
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
