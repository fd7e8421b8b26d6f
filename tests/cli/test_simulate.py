# ruff: noqa: F811
"""`heatpilot simulate` as a process of its own, on Mosquitto."""

import json
import signal

import pytest

from tests.support.mosquitto import free_port, mosquitto  # noqa: F401
from tests.support.needs import recorded
from tests.support.processes import finished, outcome, result, started, wait_for_line
from tests.support.sites import REFERENCE_SITE


@pytest.fixture
def simulate(tmp_path):
    """The command for three hours of 100 MW."""
    data = tmp_path / "data.csv"
    rows = "".join(f"2026-01-05T0{hour}:00Z,30,100\n" for hour in range(3))
    data.write_text(f"time,price_eur_mwh,heat_load_mw\n{rows}")
    return "simulate", REFERENCE_SITE, "--data", data


@pytest.mark.slow
def test_two_processes_on_mosquitto_cost_the_same_as_a_backtest(mosquitto, tmp_path):
    week = ("--data", recorded("helsinki-2016.csv"), "--start", "2016-05-10", "--end", "2016-05-17")
    with (
        (tmp_path / "daemon.log").open("w") as log,
        started("run", REFERENCE_SITE, "--broker", mosquitto.url, "--clock", "bus", stderr=log),
    ):
        on_bus = result("simulate", REFERENCE_SITE, *week, "--broker", mosquitto.url)
    direct = result("backtest", REFERENCE_SITE, *week)
    assert on_bus["cost_eur"] == pytest.approx(direct["cost_eur"], rel=0.001)
    assert on_bus["local_control_share"] == on_bus["unmet_mwh"] == on_bus["limit_violations"] == 0


@pytest.mark.slow
def test_a_rough_plant_on_the_bus_costs_the_same_as_in_a_backtest(simulate, mosquitto, tmp_path):
    rough = ("--plant", "rough", "--seed", "1")
    with (
        (tmp_path / "daemon.log").open("w") as log,
        started("run", REFERENCE_SITE, "--broker", mosquitto.url, "--clock", "bus", stderr=log),
    ):
        on_bus = result(*simulate, *rough, "--broker", mosquitto.url)
    direct = result("backtest", *simulate[1:], *rough)
    assert on_bus["assumed_flaws"] == direct["assumed_flaws"]
    assert on_bus["cost_eur"] == pytest.approx(direct["cost_eur"], rel=0.001)
    assert on_bus["local_control_share"] == direct["local_control_share"]


@pytest.mark.slow
def test_at_a_speed_without_a_controller_the_plant_heats_by_itself(simulate, mosquitto):
    out, err = finished(*simulate, "--broker", mosquitto.url, "--speed", 36000, "--json")
    summary = json.loads(out)
    assert summary["heat_demand_mwh"] == pytest.approx(300)
    assert (summary["local_control_share"], summary["unmet_mwh"]) == (1, 0)
    assert "shadow" in err


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "options"), [(signal.SIGINT, ()), (signal.SIGTERM, ("--json",))])
def test_a_signal_ends_the_wait_with_the_summary_so_far(simulate, mosquitto, stop, options):
    with started(*simulate, "--broker", mosquitto.url, *options) as process:
        wait_for_line(process, "--clock bus")
        process.send_signal(stop)
        out, _ = outcome(process)
    assert "stopped early: the summary ends at 2026-01-05T00:00" in out


@pytest.mark.slow
def test_an_unreachable_broker_is_bad_input(simulate):
    url = f"mqtt://127.0.0.1:{free_port()}"
    out, err = finished(*simulate, "--broker", url, status=2)
    assert not out and url in err and "start it" in err


@pytest.mark.slow
@pytest.mark.parametrize("speed", ["0", "nan"])
def test_a_speed_must_be_above_zero(simulate, mosquitto, speed):
    assert "--speed" in finished(*simulate, "--broker", mosquitto.url, "--speed", speed, status=2)[1]
