"""A server on loopback that answers as the six publishers do, with synthetic values."""

import asyncio
import json
import threading
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import pytest

from heatpilot.adapters.publishers.transport import Timer

KEY = "test-key-0123456789"
KEYS = {"HEATPILOT_ENTSOE_TOKEN": KEY, "HEATPILOT_FINGRID_TOKEN": KEY}
HOUR, QUARTER = 3600, 900
CET = ZoneInfo("Europe/Brussels")


def at(text):
    """Seconds of an ISO time, which is in UTC if it has no offset."""
    moment = datetime.fromisoformat(text)
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def stamp(time_s, layout="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(time_s, UTC).strftime(layout)


QUARTERS_FROM = at("2025-09-30T22:00")


def value(time_s):
    """Every value is its own label's UTC time of day, in hours."""
    return time_s % 86400 / 3600


def acknowledgement(text="No matching data found for Data item ENERGY_PRICES"):
    return (
        '<?xml version="1.0"?><Acknowledgement_MarketDocument '
        'xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">'
        f"<Reason><code>999</code><text>{text}</text></Reason></Acknowledgement_MarketDocument>"
    )


def exception_report(text):
    return (
        '<?xml version="1.0"?><ExceptionReport xmlns="http://www.opengis.net/ows/1.1">'
        f"<Exception><ExceptionText>{text}</ExceptionText></Exception></ExceptionReport>"
    )


def _day(day):
    start, end = (
        int(datetime(d.year, d.month, d.day, tzinfo=CET).timestamp()) for d in (day, day + timedelta(1))
    )
    return range(start, end, QUARTER if start >= QUARTERS_FROM else HOUR)


class Publishers:
    """`instead`, if set, is the (status, body, headers) of every answer. `script` holds those of the next."""

    def __init__(self):
        self.asked = []  # path and query
        self.instead, self.script = None, []
        self.published_until = float("inf")
        self.value = value
        self.page_rows = 20_000
        publishers = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body, *headers = publishers._answer(self.path, self.headers)
                if not isinstance(body, bytes):
                    body = (body if isinstance(body, str) else json.dumps(body)).encode()
                self.send_response(status)
                for name, text in {"Content-Length": len(body), **dict(*headers)}.items():
                    self.send_header(name, str(text))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, target, headers):
        path, query = urlsplit(target).path, dict(parse_qsl(urlsplit(target).query))
        self.asked.append((path, query))
        if answer := (self.script.pop(0) if self.script else self.instead):
            return answer
        match path.strip("/").split("/"):
            case ["api"] if query.get("securityToken") == KEY:
                return self._entsoe(query)
            case ["api", "DayAheadPrices"]:
                return self._nordpool(query)
            case ["dataset", "Elspotprices" | "DayAheadPrices" as dataset]:
                return self._energinet(dataset, query)
            case ["api", "datasets", dataset, "data"] if headers["x-api-key"] == KEY:
                return self._fingrid(int(dataset), query)
            case ["wfs"]:
                return self._fmi(query)
            case ["v1", "forecast" | "archive"]:
                return self._open_meteo(query)
        return 401, {"message": f"Access denied for {target}"}

    def _entsoe(self, query):
        start, end = (at(f"{query[key][:8]}T{query[key][8:]}") for key in ("periodStart", "periodEnd"))
        first, series = datetime.fromtimestamp(start, CET).date(), []
        while (times := _day(first + timedelta(len(series)))).start < min(end, self.published_until):
            points = "".join(
                f"<Point><position>{n}</position><price.amount>{self.value(t)}</price.amount></Point>"
                for n, t in enumerate(times, 1)
                if self.value(t) is not None
            )
            span = "<start>{}</start><end>{}</end>".format(
                *(stamp(t, "%Y-%m-%dT%H:%MZ") for t in (times.start, times.stop))
            )
            series.append(
                f"<TimeSeries><in_Domain.mRID>{query['in_Domain']}</in_Domain.mRID>"
                "<currency_Unit.name>EUR</currency_Unit.name><curveType>A01</curveType>"
                f"<Period><timeInterval>{span}</timeInterval>"
                f"<resolution>PT{times.step // 60}M</resolution>{points}</Period></TimeSeries>"
            )
        if not series:
            return 200, acknowledgement()
        return 200, (
            '<?xml version="1.0"?><Publication_MarketDocument '
            'xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">'
            f"<type>A44</type>{''.join(series[:100])}</Publication_MarketDocument>"
        )

    def _nordpool(self, query):
        times, area = _day(date.fromisoformat(query["date"])), query["deliveryArea"]
        if times.start >= self.published_until:
            return 204, ""
        entries = [
            {
                "deliveryStart": stamp(t),
                "deliveryEnd": stamp(t + times.step),
                "entryPerArea": {area: self.value(t)},
            }
            for t in times
        ]
        return 200, {"market": query["market"], "currency": query["currency"], "multiAreaEntries": entries}

    def _energinet(self, dataset, query):
        shift = 0 if query.get("timezone") == "UTC" else HOUR
        start, end = at(query["start"]) - shift, min(at(query["end"]) - shift, self.published_until)
        if dataset == "Elspotprices":
            label, price, times = "HourUTC", "SpotPriceEUR", range(start, min(end, QUARTERS_FROM), HOUR)
        else:
            label, price, times = (
                "TimeUTC",
                "DayAheadPriceEUR",
                range(max(start, QUARTERS_FROM), end, QUARTER),
            )
        (area,) = json.loads(query["filter"])["PriceArea"]
        page = times[int(query.get("offset", 0)) :][: min(int(query.get("limit", 100)), self.page_rows)]
        records = [{label: stamp(t)[:-1], "PriceArea": area, price: self.value(t)} for t in page]
        return 200, {"total": len(times), "dataset": dataset, "records": records}

    def _fingrid(self, dataset, query):
        times = range(at(query["startTime"]), min(at(query["endTime"]), self.published_until), QUARTER)
        page, size = int(query.get("page", 1)), min(int(query.get("pageSize", 10)), self.page_rows)
        rows = [
            {
                "datasetId": dataset,
                "startTime": stamp(t),
                "endTime": stamp(t + QUARTER),
                "value": self.value(t),
            }
            for t in times[(page - 1) * size : page * size]
        ]
        following = page + 1 if page * size < len(times) else None
        return 200, {
            "data": rows,
            "pagination": {"total": len(times), "currentPage": page, "nextPage": following},
        }

    def _fmi(self, query):
        start, end, names = at(query["starttime"]), at(query["endtime"]), query["parameters"].split(",")
        if end - start > 168 * HOUR:
            return 400, exception_report("Too long time interval requested!")
        times = range(start, end + 1, HOUR)
        positions = "\n".join(f"60.17 24.94 {t}" for t in times)
        values = "\n".join(
            f"{'NaN' if self.value(t) is None else self.value(t)} " * len(names) for t in times
        )
        fields = "".join(f'<swe:field name="{name}"/>' for name in names)
        spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("wfs", "omso", "gml", "gmlcov", "swe"))
        return 200, (
            f'<?xml version="1.0"?><wfs:FeatureCollection {spaces}><wfs:member><omso:GridSeriesObservation>'
            f"<gmlcov:positions>{positions}</gmlcov:positions>"
            f"<gml:doubleOrNilReasonTupleList>{values}</gml:doubleOrNilReasonTupleList>"
            f"<swe:DataRecord>{fields}</swe:DataRecord>"
            "</omso:GridSeriesObservation></wfs:member></wfs:FeatureCollection>"
        )

    def _open_meteo(self, query):
        times = range(at(query["start_date"]), at(query["end_date"]) + 24 * HOUR, HOUR)
        wind = "m/s" if query.get("wind_speed_unit") == "ms" else "km/h"
        units = {"temperature_2m": "°C", "wind_speed_10m": wind, "shortwave_radiation": "W/m²"}
        names = query["hourly"].split(",")
        return 200, {
            "utc_offset_seconds": 0,
            "hourly_units": {"time": "iso8601", **{name: units[name] for name in names}},
            "hourly": {
                "time": [stamp(t, "%Y-%m-%dT%H:%M") for t in times],
                **{name: [self.value(t) for t in times] for name in names},
            },
        }


class Hurried:
    """A clock whose sleeps take no time."""

    def __init__(self, now_s):
        self.now_s, self.slept_s = now_s, []
        self.timer = Timer(lambda: self.now_s, lambda: self.now_s, self._sleep)

    async def _sleep(self, duration_s):
        self.slept_s.append(duration_s)
        self.now_s += duration_s
        await asyncio.sleep(0)


@pytest.fixture
def publishers(monkeypatch):
    for name, key in KEYS.items():
        monkeypatch.setenv(name, key)
    with Publishers() as server:
        yield server
