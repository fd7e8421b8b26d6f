"""A publisher's service that supplies series, and what its poller says of it."""

import re
from dataclasses import dataclass
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from heatpilot.model.errors import suggest
from heatpilot.model.series_names import (
    POSITION,
    PRICE,
    PRICE_DOWN,
    PRICE_IMBALANCE,
    PRICE_UP,
    WEATHER,
    afrr_price,
    afrr_share,
    is_price,
)
from heatpilot.model.site.section import Duration, Section, SeriesName
from heatpilot.model.time import DAY_S, HOUR_S, MINUTE_S

HEALTH_LIFE_S = 5 * MINUTE_S
# Together these keep all feeds under 10,000 polls a day, the lowest quota of any source.
MAX_FEEDS = 32
LEAST_EVERY_S = 5 * MINUTE_S

SourceName = Literal[
    "entsoe",
    "nordpool",
    "energinet",
    "energinet_balancing",
    "fingrid",
    "fmi",
    "dmi",
    "open_meteo",
    "open_meteo_runs",
]
FeedState = Literal["ok", "waiting", "failed"]
BALANCING = (
    PRICE_UP,
    PRICE_DOWN,
    PRICE_IMBALANCE,
    *(f"{product}_{direction}_eur_mw_h" for product in ("mfrr", "afrr") for direction in ("up", "down")),
    *(name(direction) for name in (afrr_price, afrr_share) for direction in ("up", "down")),
)

_DAY_AHEAD = ("entsoe", "nordpool", "energinet")
_PLACE = ("latitude", "longitude")
_REQUIRED = {
    **dict.fromkeys(_DAY_AHEAD, ("area",)),
    "fingrid": ("dataset", "series"),
    "energinet_balancing": ("area",),
    **dict.fromkeys(("fmi", "dmi", "open_meteo", "open_meteo_runs"), _PLACE),
}
_OPTIONAL = {"fmi": ("station",), "dmi": ("station", "municipality")}


class Feed(Section):
    """A source of prices or weather, for `heatpilot feed` and `heatpilot fetch`.

    A site has up to 32 feeds. Where several give a series, the first outranks the others. A series' name ends
    in the source's unit. Here is an example of each source:

        [feeds]
        prices = { source = "entsoe", area = "SE3" }
        spare_prices = { source = "nordpool", area = "SE3" }
        danish_prices = { source = "energinet", area = "DK2", series = ["dk2_eur_mwh"], live = false }
        balancing = { source = "energinet_balancing", area = "DK1" }
        down = { source = "fingrid", dataset = 106, series = ["price_down_eur_mwh"] }
        weather = { source = "fmi", latitude = 60.17, longitude = 24.94, station = 100971 }
        spare_weather = { source = "open_meteo", latitude = 60.17, longitude = 24.94 }
        danish_weather = { source = "dmi", latitude = 55.73, longitude = 9.11, municipality = 530 }
        forecasts = { source = "open_meteo_runs", latitude = 55.73, longitude = 9.11 }
    """

    source: SourceName
    """The publisher."""
    area: str | None = None
    """For prices, the bidding zone, such as `FI` or `DK2`. `entsoe` also takes an EIC code."""
    dataset: int | None = Field(None, ge=1, le=100_000)
    """For `fingrid`, the data set's number."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """For weather, in degrees north."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """For weather, in degrees east."""
    station: int | None = Field(None, ge=1, le=10_000_000)
    """The station whose observations `fetch` saves: for `fmi` its FMISID, for `dmi` such as 6104 (06104)."""
    municipality: int | None = Field(None, ge=101, le=860)
    """For `dmi`, in place of `station`: the municipality whose means `fetch` saves, such as 530 (Billund)."""
    series: list[SeriesName] | None = Field(None, min_length=1, max_length=len(BALANCING))
    """The series that it supplies: by default the price, or all that it has. `fingrid` needs one name."""
    live: bool = True
    """With false only `fetch` uses it, as suits measurements. For `open_meteo_runs` it is always false."""
    every_s: Duration = Field(HOUR_S, alias="every")
    """The time between polls while all is well, from 5min to 24h."""
    retry_s: Duration = Field(10.0, alias="retry")
    """The wait after a first failure, from 1s to 5min. It doubles up to 5min."""
    url: str | None = None
    """A base URL in place of the publisher's own. A key is sent unencrypted only to loopback, and no redirect
    is followed.
    """

    @model_validator(mode="before")
    @classmethod
    def _archive_is_not_live(cls, keys: Any) -> Any:
        is_archive = isinstance(keys, dict) and keys.get("source") == "open_meteo_runs"
        return {"live": False, **keys} if is_archive else keys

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
        for key in ("area", "dataset", *_PLACE, "station", "municipality"):
            if getattr(self, key) is not None and key not in (*required, *_OPTIONAL.get(source, ())):
                raise ValueError(f"{key} means nothing to the source {source}; remove it")
        if self.station and self.municipality:
            raise ValueError("station and municipality both say where to fetch from; remove one")
        if self.is_balancing and self.area not in ("DK1", "DK2"):
            raise ValueError(f"area: {source} has DK1 and DK2; give one of those")
        if self.is_archive and self.live:
            raise ValueError(f"live: {source} has past forecasts only; remove it, and poll open_meteo")
        if not LEAST_EVERY_S <= self.every_s <= DAY_S:
            raise ValueError("every is out of range; give 5min to 24h")
        if not 1 <= self.retry_s <= LEAST_EVERY_S:
            raise ValueError("retry is out of range; give 1s to 5min")
        self._check_names()
        return self

    def _check_names(self) -> None:
        if self.latitude is not None or self.is_balancing:
            for name in set(self.names) - set(self._usual):
                raise ValueError(f"series: {self.source} has no {name!r}; {suggest(name, self._usual)}")
        elif len(self.names) > 1:
            raise ValueError(f"series: {self.source} gives one series; add a feed for each")
        elif self.is_day_ahead and not self.names[0].endswith("_eur_mwh"):
            raise ValueError(f"series: {self.source} gives a price; end its name with _eur_mwh")
        elif self.names[0] == POSITION:
            raise ValueError(f"series: {POSITION} comes from the trader; choose another name")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.series or self._usual))

    @property
    def _usual(self) -> tuple[str, ...]:
        return (PRICE,) if self.is_day_ahead else BALANCING if self.is_balancing else WEATHER

    @property
    def is_balancing(self) -> bool:
        return self.source == "energinet_balancing"

    @property
    def is_archive(self) -> bool:
        """Whether it gives past forecasts, and not what happened."""
        return self.source == "open_meteo_runs"

    @property
    def is_day_ahead(self) -> bool:
        return self.source in _DAY_AHEAD

    @property
    def is_forecast(self) -> bool:
        return not (self.is_balancing or is_price(self.names[0]))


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
