"""Lays series over another year."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime

from heatpilot.adapters.files.text import shown
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, format_time, parse_duration

_FIRST_S, _LAST_S = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1971, 2200))


def shifted(series: Mapping[str, Series], shifts: Sequence[str], notes: list[str]) -> dict[str, Series]:
    """A shift is `[NAME=]YEAR` or `[NAME=]DURATION`. Without a name it is for every other series."""
    targets: dict[str, str] = {}
    for shift in shifts:
        name, _, target = (part.strip() for part in shift.rpartition("="))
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
