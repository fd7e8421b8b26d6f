"""The local hour, and the days on which people do not work."""

from collections.abc import Container
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from importlib import resources
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.site import Site
from heatpilot.model.time import DAY_S, HOUR_S

HARMONICS = 6
_BLOCK_H = 24 * 128
_EPOCH = date(1970, 1, 1)


def holiday_region(site: Site) -> str | None:
    """None if the site has no holidays, or none are known for its country."""
    region = site.forecast.country or _zone_countries().get(site.timezone)
    return region if region is not None and _holidays(region) is not None else None


def calendar(site: Site, start_s: float, hours: int) -> tuple[Floats, Floats]:
    """For each hour: 1 on weekends and holidays, and the rows of the local day's sines and cosines."""
    first, skipped = divmod(int(start_s // HOUR_S), _BLOCK_H)
    blocks = range(first, first + (skipped + hours - 1) // _BLOCK_H + 1)
    region = holiday_region(site)
    rows = _joined(site.timezone, region, blocks)[:, skipped : skipped + hours]
    return rows[0], rows[1:]


@lru_cache(maxsize=2)
def _joined(timezone: str, region: str | None, blocks: range) -> Floats:
    return np.hstack([_block(timezone, region, block) for block in blocks])


@lru_cache(maxsize=8)
def _block(timezone: str, region: str | None, block: int) -> Floats:
    zone, free_days = ZoneInfo(timezone), None if region is None else _holidays(region)
    times_s = HOUR_S * np.arange(block * _BLOCK_H, (block + 1) * _BLOCK_H)
    offsets = [datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta() for time_s in times_s.tolist()]
    days, share = np.divmod((times_s + [offset.total_seconds() for offset in offsets]) / DAY_S, 1)
    dates = [_EPOCH + timedelta(days=day) for day in range(int(days[0]), int(days[-1]) + 1)]
    free = np.array(
        [day.weekday() >= 5 or (free_days is not None and day in free_days) for day in dates], dtype=float
    )
    angles = 2 * np.pi * np.outer(np.arange(1, HARMONICS + 1), share)
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=1).reshape(2 * HARMONICS, -1)
    return np.vstack([free[(days - days[0]).astype(int)], waves])


@cache
def _holidays(region: str) -> Container[date] | None:
    import holidays

    country, _, part = region.partition("-")
    try:
        return holidays.country_holidays(country, subdiv=part or None)
    except NotImplementedError:
        return None


@cache
def _zone_countries() -> dict[str, str]:
    table = (resources.files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return {row[2]: row[0] for row in rows}
