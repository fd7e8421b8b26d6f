"""The unit and the compose stack, as far as they can be checked without systemd and Docker running."""

import json
import re
import shutil
import subprocess

import pytest
import yaml

from tests.support.access import DEPLOY
from tests.support.needs import program
from tests.support.processes import HEATPILOT

UNIT = DEPLOY / "systemd/heatpilot.service"
FEED_UNIT = DEPLOY / "systemd/heatpilot-feed.service"


def analyse(*arguments):
    return subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("original", [UNIT, FEED_UNIT], ids=["daemon", "feed"])
def test_systemd_accepts_the_unit(tmp_path, original):
    unit = tmp_path / original.name
    unit.write_text(original.read_text().replace("/opt/heatpilot/current/bin/heatpilot", str(HEATPILOT)))
    done = analyse("verify", unit)
    assert done.returncode == 0 and unit.name not in done.stderr, done.stderr


def test_systemd_rates_the_exposure_of_the_feed_under_2_of_10():
    done = analyse("security", "--offline=true", "--threshold=20", FEED_UNIT)
    assert done.returncode == 0, done.stdout


def test_systemd_rates_the_exposure_under_2_of_10_and_the_workers_keep_what_they_need():
    done = analyse("security", "--offline=true", "--threshold=20", "--json=short", UNIT)
    assert done.returncode == 0, done.stderr
    closed = {row["name"]: row["set"] for row in json.loads(done.stdout.splitlines()[0])}
    assert closed["NoNewPrivileges="] and closed["SystemCallFilter=~@privileged"]
    assert not closed["SystemCallFilter=~@resources"] and not closed["ProcSubset="]


def test_the_stack_is_pinned_on_loopback_and_has_only_secrets_that_the_script_makes(tmp_path):
    shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns("secrets"))
    stack = yaml.safe_load((DEPLOY / "compose.yaml").read_text())

    def make():
        subprocess.run([tmp_path / "deploy/make-secrets.sh"], check=True, capture_output=True)
        files = {name: tmp_path / "deploy" / secret["file"] for name, secret in stack["secrets"].items()}
        return {name: file.read_text() for name, file in files.items() if name != "passwords"}

    made = make()
    assert make() == made and len(set(made.values())) == len(made) and min(map(len, made.values())) >= 48
    assert (tmp_path / "deploy/secrets").stat().st_mode & 0o777 == 0o700
    for service in stack["services"].values():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for name, value in service.get("environment", {}).items():
            if re.search("PASSWORD|TOKEN", name):
                assert name.endswith("_FILE") and value.removeprefix("/run/secrets/") in service["secrets"]
