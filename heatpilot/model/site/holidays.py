"""A site's weekends and public holidays."""

from collections.abc import Container
from datetime import date
from functools import cache
from importlib import resources

from heatpilot.model.site.site import Site


def holiday_region(site: Site) -> str | None:
    """None if the site has no holidays, or none are known for its country."""
    region = site.forecast.country or _zone_countries().get(site.timezone)
    return region if region is not None and _holidays(region) is not None else None


def is_day_off(day: date, region: str | None) -> bool:
    return day.weekday() >= 5 or (
        region is not None and (days := _holidays(region)) is not None and day in days
    )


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
