"""Numbers and times as people read them."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

_COUNTED = ("draws", "times")


def number(value: float, decimals: int = 0) -> str:
    """With thousands separators, and never as minus zero."""
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if math.isfinite(value) else "-"


def decimals_for(size: float) -> int:
    """Enough decimals for a village's plant, and none to spare for a city's."""
    return 0 if abs(size) >= 100 or size == 0 else 1 if abs(size) >= 10 else 2


def amount(value: float, unit: str) -> str:
    return f"{number(value, 0 if unit in _COUNTED else decimals_for(round(value, 2)))} {unit}"


def percent(share: float) -> str:
    """A share that is not zero never reads as zero."""
    return "under 0.01 %" if 0 < share < 1e-4 else f"{number(100 * share, decimals_for(100 * share))} %"


def local_time(time_s: float, zone: ZoneInfo) -> str:
    """With the zone's abbreviation, which tells the two passes of a repeated hour apart."""
    return f"{datetime.fromtimestamp(time_s, zone):%Y-%m-%d %H:%M %Z}"
