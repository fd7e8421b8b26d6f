"""What to ask each publisher, and its limits. There is no I/O here."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

from heatpilot.adapters.publishers.fields import EIC_OF_AREA
from heatpilot.model.errors import suggest
from heatpilot.model.market.day_ahead import day_span_s, delivery_day
from heatpilot.model.series_names import IRRADIANCE, OUTDOOR, WIND_SPEED
from heatpilot.model.site.feed import Feed, SourceName
from heatpilot.model.time import DAY_S, MINUTE_S, format_time

Query = Mapping[str, str | int | float]

_QUARTERS_FROM_S = day_span_s(date(2025, 10, 1))[0]
_EIC_LENGTH = 16
_TWO_AUCTIONS = (EIC_OF_AREA["DE-LU"], EIC_OF_AREA["AT"])
_FMI_FORECAST = {OUTDOOR: "Temperature", WIND_SPEED: "WindSpeedMS", IRRADIANCE: "RadiationGlobal"}
_FMI_OBSERVED = {OUTDOOR: "TA_PT1H_AVG", WIND_SPEED: "WS_PT1H_AVG"}
_OPEN_METEO = {OUTDOOR: "temperature_2m", WIND_SPEED: "wind_speed_10m", IRRADIANCE: "shortwave_radiation"}


@dataclass(frozen=True, slots=True)
class Request:
    path: str
    query: Query


@dataclass(frozen=True, slots=True)
class Paging:
    rows: str  # the key of a page's list
    # From a page and the rows so far: what to add to the query for the next page, or None after the last.
    following: Callable[[Mapping[str, Any], int], Query | None]


@dataclass(frozen=True, slots=True)
class Source:
    title: str
    url: str
    # The requests that cover a period. The flag asks for what happened, and not for a forecast.
    requests: Callable[[Feed, float, float, bool], Iterator[Request]]
    spacing_s: float  # between requests, which keeps to its rate limit
    throttled_s: float = MINUTE_S  # the wait after HTTP 429 that names none
    paging: Paging | None = None
    archive_url: str | None = None
    key_variable: str | None = None
    key_required: bool = True
    key_parameter: str | None = None
    key_header: str | None = None

    def base_url(self, feed: Feed, *, history: bool, keyed: bool) -> str:
        url = self.archive_url if history and self.archive_url else self.url
        if keyed and not self.key_required:  # paying customers have hosts of their own
            url = url.replace("://", "://customer-")
        return feed.url or url


def problem_with(feed: Feed, history: bool) -> str | None:
    if feed.source == "entsoe" and feed.area not in EIC_OF_AREA and len(str(feed.area)) != _EIC_LENGTH:
        return f"unknown area {feed.area!r}; give its EIC code, or {suggest(str(feed.area), EIC_OF_AREA)}"
    if feed.source == "fmi" and history and feed.station is None:
        return "observations come from a station; add its FMISID, as in station = 100971 (Kaisaniemi)"
    return None


def _windows(start_s: float, end_s: float, days: int) -> Iterator[tuple[float, float]]:
    while start_s < end_s:
        yield start_s, min(start_s + days * DAY_S, end_s)
        start_s += days * DAY_S


def _utc(time_s: float, layout: str) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime(layout)


def _entsoe(feed: Feed, start_s: float, end_s: float, history: bool) -> Iterator[Request]:
    code = EIC_OF_AREA.get(str(feed.area), str(feed.area))
    query = {"documentType": "A44", "in_Domain": code, "out_Domain": code}
    query["contract_MarketAgreement.type"] = "A01"
    if code in _TWO_AUCTIONS:
        query["classificationSequence_AttributeInstanceComponent.position"] = "1"
    # A reply ends at 100 time series. A day may have four, so 20 days never need a second page.
    for from_s, to_s in _windows(start_s, end_s, 20):
        period = {"periodStart": _utc(from_s, "%Y%m%d%H%M"), "periodEnd": _utc(to_s, "%Y%m%d%H%M")}
        yield Request("/api", query | period)


def _nordpool(feed: Feed, start_s: float, end_s: float, history: bool) -> Iterator[Request]:
    day = delivery_day(start_s)
    while day_span_s(day)[0] < end_s:
        query = {"date": str(day), "market": "DayAhead", "deliveryArea": str(feed.area), "currency": "EUR"}
        yield Request("/api/DayAheadPrices", query)
        day += timedelta(days=1)


def _energinet(feed: Feed, start_s: float, end_s: float, history: bool) -> Iterator[Request]:
    for dataset, label, period in (
        ("Elspotprices", "HourUTC", (start_s, min(end_s, _QUARTERS_FROM_S))),
        ("DayAheadPrices", "TimeUTC", (max(start_s, _QUARTERS_FROM_S), end_s)),
    ):
        for from_s, to_s in _windows(*period, 366):
            query: Query = {
                "start": _utc(from_s, "%Y-%m-%dT%H:%M"),
                "end": _utc(to_s, "%Y-%m-%dT%H:%M"),
                "timezone": "UTC",
                "filter": json.dumps({"PriceArea": [feed.area]}),
                "sort": f"{label} ASC",
                "limit": 10_000,
            }
            yield Request(f"/dataset/{dataset}", query)


def _energinet_following(page: Mapping[str, Any], rows: int) -> Query | None:
    return {"offset": rows} if rows < page["total"] else None


def _fingrid(feed: Feed, start_s: float, end_s: float, history: bool) -> Iterator[Request]:
    for from_s, to_s in _windows(start_s, end_s, 92):
        period = {"startTime": format_time(from_s), "endTime": format_time(to_s)}
        order = {"format": "json", "sortBy": "startTime", "sortOrder": "asc"}
        yield Request(f"/api/datasets/{feed.dataset}/data", {**period, **order, "pageSize": 20_000})


def _fingrid_following(page: Mapping[str, Any], rows: int) -> Query | None:
    number = page["pagination"].get("nextPage")
    return None if number is None else {"page": int(number)}


def _fmi(feed: Feed, start_s: float, end_s: float, history: bool) -> Iterator[Request]:
    where: Query
    if history:
        stored, known, where = "observations::weather::hourly", _FMI_OBSERVED, {"fmisid": str(feed.station)}
    else:
        stored, known = "forecast::edited::weather::scandinavia::point", _FMI_FORECAST
        where = {"latlon": f"{feed.latitude},{feed.longitude}"}
    parameters = ",".join(known[name] for name in feed.names if name in known)
    # Under the stricter of the two limits that are reported, 168 hours. Both ends are included.
    for from_s, to_s in _windows(start_s, end_s, 6) if parameters else ():
        query: Query = {
            "service": "WFS",
            "version": "2.0.0",
            "request": "getFeature",
            "storedquery_id": f"fmi::{stored}::multipointcoverage",
            **where,
            "parameters": parameters,
            "starttime": format_time(from_s),
            "endtime": format_time(to_s),
            "timestep": 60,
        }
        yield Request("/wfs", query)


def _open_meteo(feed: Feed, start_s: float, end_s: float, history: bool) -> Iterator[Request]:
    for from_s, to_s in _windows(start_s, end_s, 366):
        query: Query = {
            "latitude": str(feed.latitude),
            "longitude": str(feed.longitude),
            "hourly": ",".join(_OPEN_METEO[name] for name in feed.names),
            "wind_speed_unit": "ms",
            "timezone": "GMT",
            "start_date": _utc(from_s, "%Y-%m-%d"),
            # Radiation is labelled with its hour's end, so the label at `to_s` is needed too.
            "end_date": _utc(to_s, "%Y-%m-%d"),
        }
        yield Request("/v1/archive" if history else "/v1/forecast", query)


SOURCES: dict[SourceName, Source] = {
    "entsoe": Source(
        "ENTSO-E",
        "https://web-api.tp.entsoe.eu",
        _entsoe,
        spacing_s=0.2,
        throttled_s=10 * MINUTE_S,
        key_variable="HEATPILOT_ENTSOE_TOKEN",
        key_parameter="securityToken",
    ),
    "nordpool": Source("Nord Pool", "https://dataportal-api.nordpoolgroup.com", _nordpool, spacing_s=1),
    "energinet": Source(
        "Energinet",
        "https://api.energidataservice.dk",
        _energinet,
        spacing_s=1,
        paging=Paging("records", _energinet_following),
    ),
    "fingrid": Source(
        "Fingrid",
        "https://data.fingrid.fi",
        _fingrid,
        spacing_s=9,
        paging=Paging("data", _fingrid_following),
        key_variable="HEATPILOT_FINGRID_TOKEN",
        key_header="x-api-key",
    ),
    "fmi": Source("FMI", "https://opendata.fmi.fi", _fmi, spacing_s=0.6, throttled_s=5 * MINUTE_S),
    "open_meteo": Source(
        "Open-Meteo",
        "https://api.open-meteo.com",
        _open_meteo,
        spacing_s=1,
        archive_url="https://archive-api.open-meteo.com",
        key_variable="HEATPILOT_OPEN_METEO_TOKEN",
        key_required=False,
        key_parameter="apikey",
    ),
}
