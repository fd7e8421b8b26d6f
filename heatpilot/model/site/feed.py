"""A publisher's service that supplies series, and what its poller says of it."""

import re
from dataclasses import dataclass
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from heatpilot.model.errors import suggest
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, POSITION, PRICE, WIND_SPEED, is_price
from heatpilot.model.site.section import Duration, Section, SeriesName
from heatpilot.model.time import DAY_S, HOUR_S, MINUTE_S

HEALTH_LIFE_S = 5 * MINUTE_S
# Together these keep all feeds under 10,000 polls a day, the lowest quota of any source.
MAX_FEEDS = 32
LEAST_EVERY_S = 5 * MINUTE_S

SourceName = Literal["entsoe", "nordpool", "energinet", "fingrid", "fmi", "open_meteo"]
FeedState = Literal["ok", "waiting", "failed"]
WEATHER = (OUTDOOR, WIND_SPEED, IRRADIANCE)

_DAY_AHEAD = ("entsoe", "nordpool", "energinet")
_PLACE = ("latitude", "longitude")
_REQUIRED = {
    **dict.fromkeys(_DAY_AHEAD, ("area",)),
    "fingrid": ("dataset", "series"),
    "fmi": _PLACE,
    "open_meteo": _PLACE,
}


class Feed(Section):
    """A source of prices or weather, for `heatpilot feed` and `heatpilot fetch`."""

    source: SourceName
    """The publisher."""
    area: str | None = None
    """For day-ahead prices, the bidding zone, such as `FI` or `DK2`. `entsoe` also takes an EIC code."""
    dataset: int | None = Field(None, ge=1, le=100_000)
    """For `fingrid`, the data set's number."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """For weather, in degrees north."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """For weather, in degrees east."""
    station: int | None = Field(None, ge=1, le=10_000_000)
    """For `fmi`, the FMISID of the station whose observations `fetch` saves."""
    series: list[SeriesName] | None = Field(None, min_length=1, max_length=len(WEATHER))
    """The series that it supplies: by default the price, or all the weather. `fingrid` needs one name."""
    live: bool = True
    """With false only `fetch` uses it, as suits a data set of measurements."""
    every_s: Duration = Field(HOUR_S, alias="every")
    """The time between polls while all is well, from 5min to 24h."""
    retry_s: Duration = Field(10.0, alias="retry")
    """The wait after a first failure, from 1s to 5min. It doubles up to 5min."""
    url: str | None = None
    """A base URL in place of the publisher's own."""

    @field_validator("url")
    @classmethod
    def _is_base_url(cls, url: str | None) -> str | None:
        return None if url is None else base_url(url)

    @field_validator("area")
    @classmethod
    def _is_area(cls, area: str | None) -> str | None:
        if area is not None and not re.fullmatch(r"[A-Za-z0-9-]{2,16}", area):
            raise ValueError("this is not a bidding zone; write it like FI, DK2 or DE-LU")
        return area and area.upper()

    @model_validator(mode="after")
    def _suits_its_source(self) -> Self:
        source, required = self.source, _REQUIRED[self.source]
        for key in required:
            if getattr(self, key) is None:
                raise ValueError(f"{key} is missing; the source {source} needs {' and '.join(required)}")
        for key in ("area", "dataset", *_PLACE, "station"):
            if getattr(self, key) is not None and key not in required and (source, key) != ("fmi", "station"):
                raise ValueError(f"{key} means nothing to the source {source}; remove it")
        if not LEAST_EVERY_S <= self.every_s <= DAY_S:
            raise ValueError("every is out of range; give 5min to 24h")
        if not 1 <= self.retry_s <= LEAST_EVERY_S:
            raise ValueError("retry is out of range; give 1s to 5min")
        self._check_names()
        return self

    def _check_names(self) -> None:
        if self.latitude is not None:
            for name in set(self.names) - set(WEATHER):
                raise ValueError(f"series: {self.source} has no {name!r}; {suggest(name, WEATHER)}")
        elif len(self.names) > 1:
            raise ValueError(f"series: {self.source} gives one series; add a feed for each")
        elif self.is_day_ahead and not self.names[0].endswith("_eur_mwh"):
            raise ValueError(f"series: {self.source} gives a price; end its name with _eur_mwh")
        elif self.names[0] == POSITION:
            raise ValueError(f"series: {POSITION} comes from the trader; choose another name")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.series or ((PRICE,) if self.is_day_ahead else WEATHER)))

    @property
    def is_day_ahead(self) -> bool:
        return self.source in _DAY_AHEAD

    @property
    def is_forecast(self) -> bool:
        return not is_price(self.names[0])


def base_url(url: str) -> str:
    # No error repeats the URL, which may hold a key.
    try:
        parts = urlsplit(url)
        valid = (
            parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0
        )
    except ValueError:
        valid = False
    if not valid or not re.fullmatch(r"[^\s@?#]{1,500}", url) or not url.isprintable():
        raise ValueError("write a base URL like https://HOST/PATH, with no login, key or query in it")
    return url.rstrip("/")


@dataclass(frozen=True, slots=True)
class FeedHealth:
    """How a feed's latest poll went. If no other word comes by `valid_until_s`, its poller has stopped."""

    name: str
    time_s: float
    valid_until_s: float
    state: FeedState
    reason: str = ""
