# ruff: noqa: F811
"""Each source's requests and replies, through `fetch_history` and a server on loopback.

The server's methods name their sources in full.
"""

import asyncio
import gzip
import re
import socket
from types import SimpleNamespace

import numpy as np
import pytest

from heatpilot.adapters.publishers import transport
from heatpilot.adapters.publishers.reader import Reader, fetch_history
from heatpilot.adapters.publishers.sources import SOURCES
from heatpilot.model.errors import InputError
from heatpilot.model.site.feed import Feed
from tests.support.needs import recorded
from tests.support.publishers import (
    KEY,
    Hurried,
    Publishers,
    acknowledgement,
    at,
    exception_report,
    publishers,  # noqa: F401
    value,
)

ENTSOE = {"source": "entsoe", "area": "FI"}
FINGRID = {"source": "fingrid", "dataset": 244, "series": ["price_up_eur_mwh"]}
FMI = {"source": "fmi", "latitude": 60.17, "longitude": 24.94, "station": 100971}
METEO = {"source": "open_meteo", "latitude": 60.17, "longitude": 24.94}
ENERGINET = {"source": "energinet", "area": "DK1"}
NORDPOOL = {"source": "nordpool", "area": "FI"}
PRICE, UP = "price_eur_mwh", "price_up_eur_mwh"


class Fetched:
    """Through the feed `f`, and through any more that are given as name=(server, keys)."""

    def __init__(self, server, keys, start="2025-11-03", end="2025-11-04", now="2026-01-05T12:00", **more):
        clock, told, readers = Hurried(at(now)), [], {}
        link = transport.Transport(clock.timer)
        for name, (own, table) in ({"f": (server, keys)} | more).items():
            own.clock, readers[name] = clock, Reader(name, Feed(**table, url=own.url), link, history=True)
        work = fetch_history(readers, at(start), at(end), clock.timer, told.append)
        self.series, self.failed = asyncio.run(work)
        self.told, self.slept_s = "\n".join(told), clock.slept_s


def is_whole(series, start, end):
    right = series.values.tolist() == [value(time_s) for time_s in series.edges_s[:-1]]
    return right and (series.start_s, series.end_s) == (at(start), at(end))


@pytest.mark.parametrize(("source", "replies"), [("entsoe", 2), ("nordpool", 29), ("energinet", 4)])
def test_prices_are_whole_across_the_change_to_quarters_and_the_long_day(publishers, source, replies):
    publishers.page_rows = 1000  # of 2,504 quarters
    got = Fetched(publishers, {"source": source, "area": "dk2"}, "2025-09-29", "2025-10-27", "2025-11-01")
    assert len(got.series[PRICE].values) == 46 + (2 + 26 * 24) * 4
    assert is_whole(got.series[PRICE], "2025-09-29", "2025-10-27")
    assert publishers.statuses.count(200) == replies and not got.failed and "672 of 672 hours" in got.told


@pytest.mark.slow
def test_energinet_gives_a_year_in_one_request_for_each_data_set(publishers):
    """Its API guide: `limit=0` is all rows, and a query's times are Danish."""
    got = Fetched(publishers, ENERGINET, "2025-01-01", "2026-01-01")
    assert len(got.series[PRICE].values) == 273 * 24 - 2 + (92 * 24 + 2) * 4
    assert is_whole(got.series[PRICE], "2025-01-01", "2026-01-01")
    assert publishers.statuses == [200, 200] and "8760 of 8760 hours" in got.told


def test_energinet_s_total_counts_the_page_and_a_429_resumes_at_that_page(publishers):
    """Its API guide, and its notice of one request a minute. The cap of 2,500 rows is assumed."""
    publishers.page_rows = 2500
    got = Fetched(publishers, ENERGINET, "2023-01-01", "2024-01-01")
    assert is_whole(got.series[PRICE], "2023-01-01", "2024-01-01") and not got.failed
    offsets = [int(query.get("offset", 0)) for _, query in publishers.asked]
    assert offsets == [0, 2500, 2500, 5000, 5000, 7500, 7500] and got.slept_s == [1, 59] * 3


@pytest.mark.parametrize("edge", ["2024-10-27T00:00", "2024-10-27T01:00", "2024-10-27T02:00"])
def test_energinet_s_period_may_begin_or_end_in_the_danish_hour_that_comes_twice(publishers, edge):
    """Its API guide. The server takes such a time as the first of the two, which is assumed."""
    for now, *period in (("2025-01-01", "2024-10-26", edge), ("2025-01-02", edge, "2024-10-28")):
        assert is_whole(Fetched(publishers, ENERGINET, *period, now).series[PRICE], *period)


@pytest.mark.parametrize("page_rows", [20_000, 1730])
def test_fingrid_s_finer_rows_win_in_march_2025_also_across_pages(publishers, page_rows):
    """Published extracts of data set 244. A page of 1,730 ends with the first hour that has quarters."""
    publishers.page_rows = page_rows
    got = Fetched(publishers, FINGRID, "2025-01-01", "2025-07-01")
    assert len(got.series[UP].values) == 72 * 24 + 109 * 96
    assert is_whole(got.series[UP], "2025-01-01", "2025-07-01") and not got.failed


def test_fingrid_s_hour_does_not_come_back_at_the_seam_of_two_requests(publishers):
    """That rows which only touch the period are sent is assumed. The second request begins on 16 March."""
    got = Fetched(publishers, FINGRID, "2024-12-14", "2025-03-20")
    assert len(publishers.asked) == 2 and is_whole(got.series[UP], "2024-12-14", "2025-03-20")


@pytest.mark.parametrize(
    ("keys", "key", "page", "start", "end"),
    [
        (FINGRID, "page", "2", "2025-11-03T04:45", "2025-11-03T09:45"),  # page 1 begins at 23:45
        (ENERGINET, "offset", "20", "2025-11-03T04:00", "2025-11-03T09:00"),  # and here at 23:00
    ],
)
@pytest.mark.parametrize("answer", [(500, ""), (200, {"records": [{"TimeUTC": "?", "DayAheadPriceEUR": 1}]})])
def test_a_page_that_keeps_failing_loses_only_its_own_rows(publishers, keys, key, page, start, end, answer):
    publishers.page_rows = 20
    publishers.fault = lambda _, query: query.get(key) == page and answer
    got = Fetched(publishers, keys)
    assert got.failed == ["f"] and "19 of 24 hours" in got.told
    assert f"missing: 5 h without values, {start}:00Z to {end}:00Z: " in got.told
    assert f"; try again later (--feed f --start {start}:00Z --end {end}:00Z)" in got.told


@pytest.mark.parametrize("keys", [ENTSOE, NORDPOOL, FINGRID, FMI, METEO])
def test_every_source_waits_as_told_and_repeats_only_the_request_that_got_429(publishers, keys):
    publishers.page_rows, publishers.script = 1000, [None, (429, "", {"Retry-After": "9.5"})]
    start = "2024-12-01" if keys is METEO else "2025-12-01"
    got = Fetched(publishers, keys, start, "2025-12-24")
    first, refused, again = publishers.asked[:3]
    assert first != refused == again and publishers.asked.count(first) == 1
    assert 9.5 in got.slept_s and not got.failed


def test_nord_pool_s_old_days_lose_only_themselves_and_are_not_all_asked_for(publishers):
    """kipe/nordpool#60: HTTP 401 beyond about two months."""
    got = Fetched(publishers, NORDPOOL, "2025-01-01", "2025-11-10")
    assert is_whole(got.series[PRICE], "2025-11-03T23:00", "2025-11-10") and got.failed == ["f"]
    assert "7367 h without values, 2025-01-01T00:00:00Z to 2025-11-03T23:00:00Z" in got.told
    assert "keeps about two months; take older days from" in got.told and "giving up" in got.told
    assert publishers.statuses == [200] * 7 + [401] * 10


@pytest.mark.parametrize("status", [204, 401, 500])
def test_nord_pool_s_missing_day_loses_only_itself(publishers, status):
    """pynordpool: HTTP 204 is no data."""
    publishers.fault = lambda _, query: query["date"] == "2025-12-03" and (status, "")
    got = Fetched(publishers, NORDPOOL, "2025-12-01", "2025-12-06")
    assert got.failed == ["f"] and "96 of 120 hours" in got.told
    assert re.search(f"missing: 24 h .*12-02T23:00:00Z to 2025-12-03T23:00:00Z: .*HTTP {status}", got.told)


@pytest.mark.parametrize("source", ["nordpool", "entsoe"])
@pytest.mark.parametrize("area", ["DE-LU", "de", "GER", "10Y1001A1001A82H", "RO", "TEL", "AT", "BG"])
def test_an_area_is_asked_for_by_the_source_s_own_name(publishers, source, area):
    """pynordpool's list of areas. ENTSO-E's second auction is left out, as in entsoe-py#461."""
    got = Fetched(publishers, {"source": source, "area": area}, "2025-12-01", "2025-12-02")
    assert is_whole(got.series[PRICE], "2025-12-01", "2025-12-02")


def test_energinet_calls_germany_de(publishers):
    """That it does is assumed from its data set's price areas."""
    assert not Fetched(publishers, {**ENERGINET, "area": "DE-LU"}).failed


@pytest.mark.parametrize(
    ("keys", "published", "words", "failed"),
    [
        (ENTSOE, "2026-01-05T23:00", "to come: 73 h without values, 2026-01-05T23:00:00Z to", []),
        (ENTSOE, "2026-01-04T23:00", "missing: 24 h without values, 2026-01-04T23:00:00Z to", ["f"]),
        (ENERGINET, "2026-01-04T23:00", "missing: 24 h without values, 2026-01-04T23:00:00Z to", ["f"]),
        (FINGRID, "2026-01-05T09:00", "to come: 87 h without values, 2026-01-05T09:00:00Z to", []),
        (FINGRID, "2026-01-05T00:00", "missing: 5 h without values, 2026-01-05T00:00:00Z to", ["f"]),
        (METEO, "2025-12-31T00:00", "to come: 216 h without values, 2025-12-31T00:00:00Z to", []),
        (METEO, "2025-12-29T00:00", "missing: 35 h without values, 2025-12-29T00:00:00Z to", ["f"]),
    ],
)
def test_what_is_not_published_yet_is_told_from_what_is_missing(publishers, keys, published, words, failed):
    """The delays of 6 hours at Fingrid and 6 days at Open-Meteo are assumed."""
    publishers.published_until = at(published)
    got = Fetched(publishers, keys, "2025-12-25", "2026-01-09", now="2026-01-05T11:00")
    assert words in got.told and got.failed == failed


def test_a_spare_feed_fills_what_the_first_lacks_and_a_dead_feed_costs_no_other_series(publishers):
    with Publishers() as spare, Publishers() as dead:
        spare.value, dead.instead = lambda _: -1, (502, "")
        more = {"weather": (dead, FMI), "spare": (spare, ENTSOE)}
        got = Fetched(publishers, NORDPOOL, "2025-11-03", "2025-11-05", **more)
    assert got.series[PRICE].values[90:94].tolist() == [-1, -1, 23, 23.25] and got.failed == ["weather"]


def test_a_service_that_is_down_gets_few_requests(publishers):
    publishers.instead = 503, ""
    got = Fetched(publishers, FMI, "2025-01-01", "2026-01-01")
    assert len(publishers.asked) == 5 + 9 and "missing: 8760 h" in got.told


def test_a_wrong_key_is_tried_once(publishers, monkeypatch):
    monkeypatch.setenv("HEATPILOT_ENTSOE_TOKEN", "another-key")
    assert Fetched(publishers, ENTSOE, "2025-01-01", "2026-01-01").failed and len(publishers.asked) == 1


def test_fmi_s_lack_of_irradiance_fails_only_a_feed_that_names_it(publishers):
    assert not Fetched(publishers, FMI).failed
    got = Fetched(publishers, {**FMI, "series": ["outdoor_c", "irradiance_w_m2"]})
    assert got.failed == ["f"] and "only as a forecast" in got.told


def test_fingrid_is_paged_at_under_10_000_a_day_and_99999_is_no_price(publishers):
    """Fingrid's catalogue, and the client finnishgrid."""
    publishers.page_rows = 19
    publishers.value = lambda time_s: 99999 if value(time_s) == 5 else value(time_s)
    got = Fetched(publishers, FINGRID)
    expected = np.arange(96) / 4
    expected[20] = np.nan
    np.testing.assert_array_equal(got.series["price_up_eur_mwh"].values, expected)
    assert len(got.slept_s) == 5 and min(got.slept_s) >= 86400 / 10_000
    assert "isolated gaps: 0.25 h" in got.told and not got.failed


def test_pages_that_never_advance_end_in_a_failure(publishers):
    publishers.instead = 200, {"data": [], "pagination": {"nextPage": 2}}
    assert "do not advance" in Fetched(publishers, FINGRID).told


def test_a_service_that_ignores_the_offset_is_not_asked_for_ever(publishers):
    publishers.instead = (
        200,
        {"records": [{"TimeUTC": "2025-11-03T00:00", "PriceArea": "DK1", "DayAheadPriceEUR": 1}]},
    )
    got = Fetched(publishers, ENERGINET)
    assert (
        "23.75 h without values" in got.told and "do not advance" in got.told and len(publishers.asked) == 2
    )


def test_fmi_is_asked_within_its_window_and_a_mean_moves_to_the_hour_before_its_label(publishers):
    """fmiopendata#12: at most 168 hours."""
    publishers.value = lambda time_s: None if time_s == at("2025-11-20") else value(time_s)
    got = Fetched(publishers, FMI, "2025-11-01", "2025-11-20")
    expected = [(hour + 1) % 24 for hour in range(19 * 24 - 1)] + [np.nan]
    np.testing.assert_array_equal(got.series["outdoor_c"].values, expected)
    assert set(got.series) == {"outdoor_c", "wind_speed_m_s"} and "irradiance_w_m2: 0 of 456" in got.told


def test_open_meteo_gives_the_last_hour_of_radiation_too(publishers):
    got = Fetched(publishers, METEO)
    assert got.series["wind_speed_m_s"].values.tolist() == list(range(24))
    assert got.series["irradiance_w_m2"].values.tolist() == [*range(1, 24), 0]
    assert publishers.asked[0][0] == "/v1/archive"


@pytest.mark.parametrize(
    ("file", "keys", "start", "end", "first"),
    [
        ("entsoe-a44-es-2025-10.xml", {**ENTSOE, "area": "ES"}, "2025-09-28T22:00", "2025-10-02T22:00", 51.6),
        (
            "nordpool-dataportal-se3-2024-11-05.json",
            {"source": "nordpool", "area": "SE3"},
            "2024-11-04T23:00",
            "2024-11-05T23:00",
            21.54,
        ),
        ("fmi-wfs-2019-03-10.xml", FMI, "2019-03-10T11:00", "2019-03-10T21:00", -0.4),
    ],
)
def test_a_recorded_reply_is_read_whole(publishers, file, keys, start, end, first):
    publishers.instead = 200, recorded(f"publishers/{file}").read_bytes()
    series = next(iter(Fetched(publishers, keys, start, end).series.values()))
    assert (series.start_s, series.end_s, series.values[0]) == (at(start), at(end), first)
    assert not np.isnan(series.values).any()


@pytest.mark.parametrize(
    ("keys", "answer", "words", "requests"),
    [
        (ENTSOE, (200, acknowledgement("Nothing here")), "reason 999: 'Nothing here'", 1),
        (ENTSOE, (400, acknowledgement("Bad period")), "reason 999: 'Bad period'", 1),
        (ENTSOE, (503, acknowledgement("Busy")), "reason 999: 'Busy'", 5),
        (ENTSOE, (401, "<html>no</html>"), "HTTP 401; check HEATPILOT_ENTSOE_TOKEN", 1),
        (ENTSOE, (302, "", {"Location": "/api"}), "not followed", 1),
        (ENTSOE, (200, "<!DOCTYPE html><html><body>Maintenance</body></html>"), "a web page", 5),
        (ENTSOE, (200, '<?xml version="1.0"?><Publication_MarketDoc'), "failed: ENTSO-E", 5),
        ({"source": "nordpool", "area": "FI"}, (204, ""), "HTTP 204", 2),
        (FMI, (400, exception_report("No such station")), "No such station", 1),
        (METEO, (400, {"error": True, "reason": "Out of range"}), "Out of range", 1),
        (FINGRID, (200, {"message": "Quota used"}), "Quota used", 5),
        ({**FINGRID, "dataset": 124}, None, "MW, which is not the unit of price_up_eur_mwh", 1),
    ],
)
def test_a_reply_without_data_is_reported_and_only_a_passing_fault_is_retried(
    publishers, keys, answer, words, requests
):
    publishers.instead = answer
    got = Fetched(publishers, keys)
    assert (got.series, got.failed, len(publishers.asked)) == ({}, ["f"], requests) and words in got.told


def test_prices_of_another_area_are_not_taken(publishers):
    publishers.instead = 200, recorded("publishers/entsoe-a44-es-2025-10.xml").read_bytes()
    got = Fetched(publishers, ENTSOE, "2025-09-29", "2025-09-30")
    assert not got.series and "nothing for FI" in got.told


@pytest.mark.parametrize(
    ("answer", "wait_s"),
    [
        ((502, "Bad Gateway"), 10),
        ((429, ""), 600),
        ((429, "", {"Retry-After": "45"}), 45),
        ((503, "", {"Retry-After": "Mon, 05 Jan 2026 12:02:00 GMT"}), 120),
        ((503, "", {"Retry-After": "nan"}), 10),
    ],
)
def test_it_waits_as_long_as_it_is_told_and_goes_on(publishers, answer, wait_s):
    publishers.script = [answer]
    got = Fetched(publishers, ENTSOE)
    assert got.slept_s == [wait_s] and len(got.series["price_eur_mwh"].values) == 96


def test_what_came_before_and_after_a_failure_is_kept(publishers):
    publishers.script = [None, (404, "")]
    got = Fetched(publishers, ENTSOE, "2025-01-01", "2025-03-01")
    assert got.failed == ["f"] and "936 of 1416 hours" in got.told
    assert "480 h without values, 2025-01-21T00:00:00Z to 2025-02-10T00:00:00Z" in got.told


def test_a_key_that_the_server_repeats_is_masked(publishers, monkeypatch):
    monkeypatch.setenv("HEATPILOT_ENTSOE_TOKEN", "wrong+key/0123")
    told = Fetched(publishers, ENTSOE).told
    assert "securityToken=***" in told and "wrong" not in told


def test_a_server_that_is_down_is_named_without_the_key(publishers):
    with Publishers() as stopped:
        pass
    got = Fetched(stopped, ENTSOE)
    assert "no reply from ENTSO-E" in got.told and KEY not in got.told and got.slept_s == [10, 20, 40, 80]


def test_a_server_that_never_answers_is_given_up(publishers, monkeypatch):
    monkeypatch.setattr(transport, "REPLY_LIMIT_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        got = Fetched(SimpleNamespace(url=f"http://127.0.0.1:{mute.getsockname()[1]}"), ENTSOE)
    assert "failed: ENTSO-E did not answer within 0.05 s" in got.told


def test_the_size_limit_counts_a_reply_unpacked(publishers):
    publishers.instead = 200, gzip.compress(b" " * (17 << 20)), {"Content-Encoding": "gzip"}
    assert "over 16 MiB" in Fetched(publishers, ENTSOE).told


def test_a_key_must_be_there_and_never_travels_unencrypted(monkeypatch):
    monkeypatch.delenv("HEATPILOT_ENTSOE_TOKEN", raising=False)
    with pytest.raises(InputError, match="set HEATPILOT_ENTSOE_TOKEN or"):
        transport.read_key(SOURCES["entsoe"], None)
    monkeypatch.setenv("HEATPILOT_ENTSOE_TOKEN", KEY)
    with pytest.raises(InputError, match="unencrypted"):
        transport.read_key(SOURCES["entsoe"], "http://mirror.invalid")
