# ruff: noqa: F811
"""`heatpilot doctor`, on Mosquitto."""

import asyncio
import json
import shutil
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from heatpilot.adapters.doctor import bus as broker_checks
from heatpilot.adapters.doctor.bus import Hearing
from heatpilot.adapters.doctor.checks import check_devices, check_disk, check_journal, check_ntp, examine
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.cli.main import app
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.model.messages.decoded import Claim, Status
from heatpilot.model.time import format_time
from tests.adapters.mqtt.test_access import SECRET, env, files, secured  # noqa: F401
from tests.support.access import Guarded, write_access
from tests.support.daemon import in_loop, watching
from tests.support.mosquitto import Mosquitto, mosquitto  # noqa: F401

TEXT = """
name = "test"
[assets]
hp = { kind = "heat_pump", heat_mw = 10, cop = 2 }
gas = { kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50 }
"""
SITE = parse_site(TEXT, "site.toml")
WELL = {"hp": {"heat_mw": 5}, "gas": {"heat_mw": 20}, "site": {"heat_load_mw": 25}}


@pytest.fixture(autouse=True)
def no_time_service(monkeypatch, tmp_path):
    """A `timedatectl` that answers what the returned file holds."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/timedatectl").write_text(f"#!/bin/sh\ncat {tmp_path}/ntp\n")
    (tmp_path / "bin/timedatectl").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=":")
    return tmp_path / "ntp"


async def examined(url, telemetry=WELL, retained=(), ahead_s=0, age_h=0, wait_s=1, on_bus=False):
    """The findings by check, and the topics that the doctor wrote."""
    async with watching(url) as plant:
        start = format_time(time.time() - 3600 * age_h)
        series = {"issued": start, "start": start, "step_s": 3600, "values": [30, 30, None, 30]}
        retained = {"series/price_eur_mwh": series, "series/heat_load_mw": series, **dict(retained)}
        for topic, body in retained.items():
            plant.send(topic, body, retain=True)
        await plant.connection.flush()
        doctor = asyncio.create_task(
            asyncio.to_thread(examine, SITE, Broker.parse(url), None, wait_s, on_bus=on_bus)
        )
        while not doctor.done():
            now = format_time(time.time() + ahead_s)
            for name, values in telemetry.items():
                plant.send(name if name == "clock" else f"telemetry/{name}", {"time": now, **values})
            await asyncio.wait([doctor], timeout=0.05)
    written = {t for t in plant.topics() if t not in retained and not t.startswith("telemetry/")}
    return {finding.check: finding for finding in doctor.result()}, written


def having(findings, result):
    assert all(finding.remedy for finding in findings.values() if finding.result != "ok")
    return {check for check, finding in findings.items() if finding.result == result}


@in_loop
async def test_a_sound_plant_passes_at_once_and_only_probes_are_written(mosquitto):
    findings, written = await examined(mosquitto.url, wait_s=3600)
    assert not having(findings, "fail") and "broker access" in having(findings, "warn")
    assert findings["series/price_eur_mwh"].text == "known for the next 2.0 h"
    assert findings["telemetry/hp"].text == "heat_mw 5"
    assert {topic.split("/")[0] for topic in written} == {"doctor"}


@pytest.mark.parametrize(
    ("fault", "failed", "text"),
    [
        ({"telemetry": WELL | {"hp": {"heat_mw": 5000}}}, "telemetry/hp", "implausible"),
        ({"telemetry": {"hp": WELL["hp"], "site": WELL["site"]}}, "telemetry/gas", "no fresh reading"),
        ({"telemetry": WELL | {"site": {}}}, "telemetry/site", "no fresh heat_load_mw"),
        ({"age_h": 5}, "series/price_eur_mwh", "no value for now"),
        ({"retained": {"series/price_eur_mwh": b"{"}}, "series/price_eur_mwh", "not JSON"),
        ({"retained": {"setpoint/hp": {"heat_mw": 1}}}, "retained setpoints", "heatpilot/test/setpoint/hp"),
        ({"retained": {"status": {"state": "running", "reasons": [], "mode": "auto"}}}, "setpoints", "none"),
        ({"telemetry": {"clock": {"seq": 1}} | WELL}, "clock", "a simulator"),
    ],
)
@in_loop
async def test_each_fault_fails_its_own_check(mosquitto, fault, failed, text):
    findings, _ = await examined(mosquitto.url, **fault)
    assert having(findings, "fail") == {failed} and text in findings[failed].text


@in_loop
async def test_devices_that_are_all_an_hour_ahead_point_at_this_machine(mosquitto):
    findings, _ = await examined(mosquitto.url, ahead_s=3600)
    assert findings["clock devices"].result == "fail" and "this machine" in findings["clock devices"].remedy


@in_loop
async def test_a_simulation_is_judged_by_its_own_time(mosquitto):
    simulated = WELL | {"clock": {"seq": 1}}
    findings, _ = await examined(
        mosquitto.url, simulated, ahead_s=-360_000, age_h=100.5, wait_s=60, on_bus=True
    )
    assert not having(findings, "fail") and "telemetry/hp" in having(findings, "ok")


@pytest.mark.parametrize(
    ("claim", "result", "text"),
    [(None, "warn", "no claim"), ("retained", "ok", "claimed"), ("live", "warn", "south")],
)
def test_a_second_daemon_or_a_missing_claim_is_named(claim, result, text):
    heard = Hearing(SITE, Checkpoint(), on_bus=False)
    heard.hear(heard.codec.encode(Status("running")), 0)
    if claim is not None:
        packet = heard.codec.encode(
            Claim("x", "south", state="out" if claim == "live" else "active", writes=True)
        )
        heard.hear(replace(packet, retain=claim == "retained"), 0)
    finding = broker_checks._controllers(heard)
    assert finding.result == result and text in finding.text


def test_one_device_that_drifts_is_named():
    assert check_devices({"hp": -0.2, "gas": 4}).result == "ok"
    assert check_devices({"hp": -0.2, "gas": -20})[1:3] == ("warn", "gas is 20 s behind")
    assert check_devices({"hp": -0.2, "gas": 121}).result == "fail"


@pytest.mark.parametrize(("answer", "result"), [("yes\n", "ok"), ("no\n", "warn"), ("", "skip")])
def test_ntp(no_time_service, answer, result):
    no_time_service.write_text(answer)
    assert check_ntp().result == result


def test_logins_and_rights(tmp_path, monkeypatch):
    write_access(tmp_path, "test", "controller", "viewer")
    with Guarded(tmp_path) as broker:

        def results(login):
            return {finding.check: finding for finding in examine(SITE, login, None, 0.01, on_bus=False)}

        assert {"broker", "broker round trip", "broker access"} <= having(
            results(broker.login("controller")), "ok"
        )
        assert "HEATPILOT_MQTT_USER" in results(Broker.parse(broker.url))["broker"].remedy
        monkeypatch.setattr(broker_checks, "ECHO_LIMIT_S", 0.2)
        assert "broker round trip" in having(results(broker.login("viewer")), "fail")


@pytest.mark.parametrize(
    ("authority", "check", "result"), [("ca.pem", "broker tls", "ok"), ("other.pem", "broker", "fail")]
)
def test_tls(tmp_path, files, env, authority, check, result):
    env(CA=authority, PASSWORD=SECRET)
    with secured(tmp_path, files) as server:
        findings = examine(
            SITE, Broker.parse(f"mqtts://pilot@127.0.0.1:{server.port}"), None, 0.01, on_bus=False
        )
    (finding,) = (finding for finding in findings if finding.check == check)
    assert finding.result == result and "certificate" in finding.text and SECRET not in str(findings)


def test_a_journal_in_use_is_read_and_a_damaged_one_is_left_alone(tmp_path):
    assert check_journal(tmp_path)[0].result == "warn"
    with Journal(tmp_path) as journal:
        journal.store_checkpoint(Checkpoint(time_s=7))
        finding, checkpoint = check_journal(tmp_path)
        assert (finding.result, checkpoint.time_s) == ("ok", 7)
    damaged = journal.path.read_bytes()[:-4096] + b"\xff" * 4096  # an index, which a start does not read
    journal.path.write_bytes(damaged)
    assert check_journal(tmp_path)[0].result == "fail" and journal.path.read_bytes() == damaged
    assert check_disk(journal.path).result == "fail"


@pytest.mark.parametrize(("free", "result"), [(2e9, "ok"), (5e8, "warn"), (1e7, "fail")])
def test_free_space(tmp_path, monkeypatch, free, result):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    assert check_disk(tmp_path / "not" / "yet").result == result


def test_without_a_broker_it_exits_1_and_still_checks_the_disk(tmp_path):
    (tmp_path / "site.toml").write_text(TEXT)
    arguments = [
        "doctor",
        f"{tmp_path}/site.toml",
        "--broker",
        Mosquitto(tmp_path).url,
        f"--state={tmp_path}",
    ]
    shown, as_json = (CliRunner().invoke(app, arguments + more) for more in ([], ["--json"]))
    assert shown.exit_code == as_json.exit_code == 1 and "-> start it, or correct --broker" in shown.stdout
    report = json.loads(as_json.stdout)
    assert not report["ok"] and {"broker", "disk", "journal"} <= {f["check"] for f in report["findings"]}
