# ruff: noqa: F811
"""Each source's requests and replies, through `fetch_history` and a server on loopback."""

import asyncio
import gzip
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


class Fetched:
    def __init__(self, server, keys, start="2025-11-03", end="2025-11-04"):
        clock, told = Hurried(at("2026-01-05T12:00")), []
        reader = Reader("f", Feed(**keys, url=server.url), transport.Transport(clock.timer), history=True)
        work = fetch_history({"f": reader}, at(start), at(end), clock.timer, told.append)
        self.series, self.failed = asyncio.run(work)
        self.told, self.slept_s = "\n".join(told), clock.slept_s


@pytest.mark.parametrize(("source", "requests"), [("entsoe", 2), ("nordpool", 29), ("energinet", 4)])
def test_prices_are_whole_across_the_change_to_quarters_and_the_long_day(publishers, source, requests):
    publishers.page_rows = 1000  # of 2,504 quarters
    got = Fetched(publishers, {"source": source, "area": "dk2"}, "2025-09-29", "2025-10-27")
    price = got.series["price_eur_mwh"]
    assert len(price.values) == 46 + (2 + 26 * 24) * 4
    assert price.values.tolist() == [value(time_s) for time_s in price.edges_s[:-1]]
    assert len(publishers.asked) == requests and not got.failed and "672 of 672 hours" in got.told


def test_fingrid_is_paged_at_under_10_000_a_day_and_99999_is_no_price(publishers):
    publishers.page_rows = 19  # so that the last page has one row
    publishers.value = lambda time_s: 99999 if value(time_s) == 5 else value(time_s)
    got = Fetched(publishers, FINGRID)
    expected = np.arange(96) / 4
    expected[20] = np.nan
    np.testing.assert_array_equal(got.series["price_up_eur_mwh"].values, expected)
    assert len(got.slept_s) == 5 and min(got.slept_s) >= 86400 / 10_000


def test_pages_that_never_advance_end_in_a_failure(publishers):
    publishers.instead = 200, {"data": [], "pagination": {"nextPage": 2}}
    assert "do not advance" in Fetched(publishers, FINGRID).told


def test_fmi_is_asked_within_its_window_and_a_mean_moves_to_the_hour_before_its_label(publishers):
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


def test_what_came_before_a_failure_is_kept(publishers):
    publishers.script = [None, (404, "")]
    got = Fetched(publishers, ENTSOE, "2025-01-01", "2025-03-01")
    # The first 20 days, to the end of the delivery day that they reach into.
    assert got.failed == ["f"] and got.series["price_eur_mwh"].end_s == at("2025-01-22T00:00+01:00")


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
