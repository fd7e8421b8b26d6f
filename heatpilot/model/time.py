"""Times and durations. Inside the program a time is UTC seconds since 1970."""

import re
from datetime import UTC, date, datetime, tzinfo

from heatpilot.model.errors import InputError

MINUTE_S = 60.0
QUARTER_S = 900.0
HOUR_S = 3600.0
DAY_S = 86400.0

_UNITS_S = {"d": DAY_S, "h": HOUR_S, "min": MINUTE_S, "s": 1.0, "ms": 0.001}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d{1,9})?)\s*(d|h|min|s|ms)")
_YEARS = range(1971, 2200)


def parse_duration(text: str) -> float:
    """Seconds in a duration such as `10s`, `15min` or `48h`."""
    match = _DURATION.fullmatch(text.strip().lower())
    if match is None:
        raise InputError(f"{text[:40]!r} is not a duration; write it like 10s, 15min, 48h or 7d")
    return float(match[1]) * _UNITS_S[match[2]]


def format_duration(duration_s: float) -> str:
    """The duration in the largest unit that divides it, as `parse_duration` reads it."""
    for unit in ("h", "min"):
        if duration_s and duration_s % _UNITS_S[unit] == 0:
            return f"{duration_s / _UNITS_S[unit]:.0f}{unit}"
    return f"{duration_s:.3f}".rstrip("0").rstrip(".") + "s"


def parse_time(text: str, zone: tzinfo | None = None) -> float:
    """An ISO 8601 time, or a bare date, which means 00:00 UTC. A time without an offset is in `zone`."""
    text = text.strip()
    try:
        moment = datetime.combine(date.fromisoformat(text), datetime.min.time(), UTC)
    except ValueError:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise InputError(
                f"{text[:40]!r} is not a time; write it like 2016-05-10 or 2016-05-10T12:00Z"
            ) from None
    if moment.tzinfo is None:
        if zone is None:
            raise InputError(f"{text!r} has no offset; add Z for UTC, or your zone's offset, such as +02:00")
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"{text} comes twice or never, as the clock changes; add an offset: {moment:%z}")
    if moment.year not in _YEARS:
        raise InputError(f"{text!r} is out of range; use a year from {_YEARS[0]} to {_YEARS[-1]}")
    return moment.timestamp()


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a date; write it as 2026-01-05") from None
    parse_time(str(day))  # for its range
    return day


def format_time(time_s: float) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are any."""
    moment = datetime.fromtimestamp(round(time_s, 3), UTC)
    text = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
    return text.replace("+00:00", "Z")


def floor_time(time_s: float, step_s: float) -> float:
    """The start of the step that holds `time_s`. Steps count from midnight UTC."""
    return time_s // step_s * step_s
