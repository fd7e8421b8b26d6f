"""`heatpilot demo` as a user runs it."""

import json
import os
import signal
import time
from datetime import date, timedelta
from pathlib import Path
from statistics import median_low

import httpx
import numpy as np
import pytest

from heatpilot.cli.demo import USUAL_START
from heatpilot.model.time import parse_time
from heatpilot.simulators.synthetic import danish_town_year
from tests.support.mosquitto import free_port
from tests.support.needs import missing, recorded
from tests.support.processes import finished, outcome, result, started
from tests.support.sites import REFERENCE_SITE

TROUBLES = ("unmet_mwh", "limit_violations", "fallbacks", "guard_actions", "local_control_share")


def assert_saves_without_trouble(summary):
    assert summary["saving_eur"] > 0
    assert summary["plans"] >= 7 * 4  # none is kept for more than six hours
    assert {key: summary[key] for key in TROUBLES} == dict.fromkeys(TROUBLES, 0)


@pytest.mark.slow
def test_four_recorded_weeks_show_a_saving(tmp_path):
    # In one week the worth of what is left in store can outweigh the saving.
    weeks = ("--data", recorded("helsinki-2016.csv"), "--start", "2016-05-10", "--days", 28)
    summary = result("demo", *weeks, "--out", tmp_path)
    assert_saves_without_trouble(summary)
    assert not summary["synthetic"]
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_by_default_it_runs_a_synthetic_week_and_says_so(tmp_path):
    out, err = finished("demo", "--json", cwd=tmp_path)
    summary = json.loads(out)
    assert_saves_without_trouble(summary)
    assert summary["synthetic"] and "synthetic" in err
    assert "some weeks lose" in summary["notes"][0]
    assert 0 < summary["bound"]["captured_share"] < 1
    assert summary["labels"]["straw_boiler"] == "Straw boiler" and summary["timezone"] == "Europe/Copenhagen"
    assert "Tank took in" in (tmp_path / "out" / "demo" / "report.html").read_text(encoding="utf-8")


def test_the_usual_week_is_the_heating_seasons_median_by_the_spread_of_its_prices():
    price = danish_town_year().series["price_eur_mwh"]
    mondays = [date(2025, 3, 3) + timedelta(weeks=week) for week in (*range(8), *range(31, 43))]
    spread = {day: price.sample(parse_time(str(day)) + 3600 * np.arange(168)).std() for day in mondays}
    assert spread[date.fromisoformat(USUAL_START)] == median_low(spread.values())


@pytest.mark.slow
@pytest.mark.parametrize(("load_mw", "timezone"), [(20, "Europe/Copenhagen"), (900, "Europe/Helsinki")])
def test_data_without_a_site_gets_the_built_in_plant_that_can_carry_it(tmp_path, load_mw, timezone):
    rows = "".join(f"2026-01-05T0{hour}:00Z,30,{load_mw},2,5,0\n" for hour in range(3))
    head = "time,price_eur_mwh,heat_load_mw,outdoor_c,wind_speed_m_s,irradiance_w_m2"
    (tmp_path / "data.csv").write_text(f"{head}\n{rows}")
    summary = result("demo", "--data", "data.csv", cwd=tmp_path)
    assert (summary["timezone"], summary["unmet_mwh"]) == (timezone, 0)


@pytest.mark.slow
def test_a_short_file_runs_whole_and_a_shadow_site_is_controlled(tmp_path):
    (tmp_path / "site.toml").write_text(REFERENCE_SITE.read_text().replace('"auto"', '"shadow"'))
    rows = "".join(f"2026-01-05T0{hour}:00Z,30,100\n" for hour in range(3))
    (tmp_path / "data.csv").write_text(f"time,price_eur_mwh,heat_load_mw\n{rows}")
    summary = result("demo", "--site", "site.toml", "--data", "data.csv", cwd=tmp_path)
    assert summary["heat_demand_mwh"] == pytest.approx(300)
    assert summary["local_control_share"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_process_behind(tmp_path, stop):
    with started("demo", "--days", 200, cwd=tmp_path) as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        if not children.exists():
            missing("needs /proc, to find the solver's process")
        while not (workers := children.read_text().split()):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(stop)
        out, err = outcome(process, status=1)
    assert not out and "interrupted" in err
    with pytest.raises(ProcessLookupError):
        os.kill(int(workers[0]), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"), [(("--days", 0), "--days"), (("--start", "2016-05-10"), "outside the data")]
)
def test_a_bad_period_is_refused(tmp_path, options, words):
    assert words in finished("demo", *options, status=2, cwd=tmp_path)[1]


@pytest.mark.slow
def test_serving_shows_a_labelled_page_and_leaves_nothing_behind(tmp_path):
    address, env = f"127.0.0.1:{free_port()}", {**os.environ, "TMPDIR": str(tmp_path)}
    with started("demo", "--serve", "--http", address, "--speed", 3600, cwd=tmp_path, env=env) as process:
        assert process.stdout.readline() == f"Operator page: http://{address}/\n"
        headers = {"Authorization": f"Bearer {process.stdout.readline().split()[-1]}"}
        with httpx.Client(base_url=f"http://{address}", headers=headers, trust_env=False, timeout=60) as http:
            while (now := http.get("/api/page/now").json())["saving"] is None:
                time.sleep(0.2)
            assert "synthetic" in now["notice"] and now["role"] == "operator"
            assert http.post("/api/mode", json={"mode": "auto", "author": "a", "reason": "b"}).json()[
                "stored"
            ]
        process.send_signal(signal.SIGINT)
        outcome(process)
    assert not list(tmp_path.iterdir())
    assert "add --serve" in finished("demo", "--speed", 2, status=2)[1]
