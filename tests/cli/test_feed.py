# ruff: noqa: F811
"""`heatpilot feed` and `heatpilot fetch`, against servers on loopback."""

import asyncio
import re
import time

import pytest

from heatpilot.adapters.journal.codec import decode_site, encode_site
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.model.errors import InputError
from heatpilot.model.time import format_time
from tests.support.daemon import in_loop, watching
from tests.support.danish_publishers import danish  # noqa: F401
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.processes import finished, started
from tests.support.publishers import KEY, Publishers, acknowledgement, at, publishers  # noqa: F401

PLANT = """
name = "test"
control = { step = "1h", horizon = "4h", dispatch_every = "200ms" }
assets.gas = { kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50 }
"""
FEEDS = """
[feeds.spot]
source = "entsoe"
area = "FI"
url = "{}"
[feeds.weather]
source = "fmi"
latitude = 60.17
longitude = 24.94
retry = "1s"
url = "{}"
"""


def site_file(folder, prices, weather):
    path = folder / "site.toml"
    path.write_text(PLANT + FEEDS.format(prices.url, weather.url))
    return path


@pytest.mark.slow
@in_loop
async def test_the_daemon_starts_shows_a_source_at_502_as_failed_and_takes_it_up(
    tmp_path, publishers, mosquitto
):
    with Publishers() as weather:
        weather.instead = 502, "<html>Bad Gateway</html>"
        publishers.value = lambda _: 42.5
        on_bus = site_file(tmp_path, publishers, weather), "--broker", mosquitto.url
        async with watching(mosquitto.url) as watcher:
            with started("feed", *on_bus) as feed, started("run", *on_bus):
                await watcher.next("status")
                watcher.send("telemetry/gas", {"time": format_time(time.time()), "heat_mw": 25})
                watcher.send("telemetry/site", {"time": format_time(time.time()), "heat_load_mw": 25})
                await watcher.next(
                    "status", state="degraded", reasons=["feed weather failed: FMI answers HTTP 502"]
                )
                weather.instead = None
                assert len((await watcher.next("series/outdoor_c"))["values"]) == 120
                await watcher.next("status", state="running", reasons=[])
                feed.terminate()
                assert await asyncio.to_thread(feed.wait) == 0
        assert "rejected" not in watcher.topics()
        assert any(packet.topic.endswith("/plan") and b"42.5" in packet.payload for packet in watcher.seen)


@pytest.mark.slow
@in_loop
async def test_danish_feeds_publish_only_the_series_that_the_daemon_takes(tmp_path, danish, mosquitto):
    (site := tmp_path / "site.toml").write_text(
        f'{PLANT}feeds.balancing = {{ source = "energinet_balancing", area = "DK1", url = "{danish.url}" }}\n'
        f'feeds.weather = {{ source = "dmi", latitude = 55.73, longitude = 9.11, url = "{danish.url}" }}\n'
    )
    async with watching(mosquitto.url) as watcher:
        out, _ = await asyncio.to_thread(finished, "feed", site, "--broker", mosquitto.url, "--once")
        while not {"series/price_imbalance_eur_mwh", "series/irradiance_w_m2"} <= set(watcher.topics()):
            await watcher.next("feed/balancing")
    assert out == "balancing: ok\nweather: ok\n" and not any("frr" in topic for topic in watcher.topics())


@pytest.mark.slow
def test_once_tells_each_state_and_never_the_key(tmp_path, publishers, mosquitto):
    publishers.instead = 400, acknowledgement(f"Bad request with securityToken={KEY}")
    with Publishers() as weather:
        site = site_file(tmp_path, publishers, weather)
        out, err = finished("feed", site, "--broker", mosquitto.url, "--once", status=1)
    assert re.fullmatch(r"spot: failed: .*Bad request with securityToken=\*\*\*.*\nweather: ok\n", out)
    assert KEY not in err


@pytest.mark.slow
def test_the_preset_saves_a_year_that_a_plan_can_use_with_a_heat_load(tmp_path, publishers):
    data, load, site = tmp_path / "2024.csv", tmp_path / "load.csv", tmp_path / "site.toml"
    urls = "--url", f"prices={publishers.url}", "--url", f"weather={publishers.url}"
    fetch = "fetch", "--preset", "copenhagen", "--year", 2024, *urls, "--out", data
    assert "no heat load" in finished(*fetch)[1]
    lines = data.read_text().splitlines()
    assert lines[0] == "time,price_eur_mwh,outdoor_c,wind_speed_m_s,irradiance_w_m2"
    assert (len(lines), lines[-1]) == (1 + 366 * 24, "2024-12-31T23:00:00Z,23,23,23,0")
    assert "exists already" in finished(*fetch, status=2)[1]
    site.write_text(PLANT)
    load.write_text("time,heat_load_mw\n2024-03-01T00:00Z,10\n2024-03-01T01:00Z,10\n")
    out, _ = finished(
        "plan", site, "--data", data, "--data", load, "--start", "2024-03-01", "--hours", 2, "--json"
    )
    assert '"cost_eur": 1000' in out


@pytest.mark.slow
def test_a_short_fetch_is_saved_and_ends_with_1_and_the_flags_for_the_rest(tmp_path, publishers):
    publishers.published_until = at("2024-04-01")
    fetch = "fetch", "--preset", "aarhus", "--feed", "prices", "--url", f"prices={publishers.url}"
    out, err = finished(*fetch, "--year", 2024, status=1)
    assert len(out.splitlines()) == 1 + 91 * 24 and "2184 of 8784 hours" in err
    assert "(--feed prices --start 2024-04-01T00:00:00Z --end 2025-01-01T00:00:00Z)" in err


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('source = "entsoe"', "area is missing"),
        ('source = "nordpool"\narea = "FI"\ndataset = 1', "dataset means nothing"),
        ('source = "nordpool"\narea = "FI"\nevery = "1s"', "give 5min to 24h"),
        ('source = "nordpool"\narea = "FI"\nurl = "https://user:hush@host"', "no login"),
        ('source = "fmi"\nlatitude = 60\nlongitude = 25\nseries = ["outdoor"]', "did you mean 'outdoor_c'"),
        ('source = "fingrid"\ndataset = 1\nseries = ["position_mw"]', "from the trader"),
    ],
)
def test_a_bad_table_is_refused_with_its_remedy(table, words):
    with pytest.raises(InputError, match=words) as refusal:
        parse_site(f"{PLANT}[feeds.x]\n{table}", "site.toml")
    assert "feeds.x" in str(refusal.value) and "hush" not in str(refusal.value)


def test_the_journal_keeps_a_site_with_feeds():
    site = parse_site(PLANT + FEEDS.format("http://127.0.0.1:1", "http://127.0.0.1:2"), "site.toml")
    assert decode_site(encode_site(site)).feeds == site.feeds
