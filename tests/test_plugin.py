"""The example plugin, built from its own folder and used through the command line."""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import time
import zipfile
from contextlib import closing

import httpx
import pytest
from pytest import approx

from tests.support.mosquitto import free_port
from tests.support.needs import ROOT
from tests.support.processes import finished, started

EXAMPLE = ROOT / "examples/waste-heat-plugin"
SITE, BUILT_IN_SITE = EXAMPLE / "site.toml", ROOT / "examples/helsinki.toml"
PACKAGE, METADATA = "heatpilot_waste_heat", "heatpilot_waste_heat-1.0.dist-info"
ENTRY_POINTS = f"{METADATA}/entry_points.txt"
MODEL, FORMULATION, TWIN = (f"{PACKAGE}/{part}.py" for part in ("model", "formulation", "twin"))
# The factory gives 40 and then its 100 MW at 20 EUR/MWh, and gas the other 150 MW at 50.
COST_EUR = 140 * 20 + 150 * 50


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("plugin") / "source")
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    return next(source.glob("dist/*.whl"))


@pytest.fixture
def installed(wheel, tmp_path, monkeypatch):
    """A folder with the plugin in it, which the commands have on their path."""
    with zipfile.ZipFile(wheel) as files:
        files.extractall(folder := tmp_path / "packages")
    monkeypatch.setenv("PYTHONPATH", f"{ROOT}{os.pathsep}{folder}")
    return folder


@pytest.fixture
def data(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("time,price_eur_mwh,heat_load_mw\n2026-01-05T00:00Z,30,40\n2026-01-05T01:00Z,30,250\n")
    return path


def change(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def checked(site):
    """What `check` prints, and the modules that it has imported."""
    script = "import atexit, sys; from heatpilot.__main__ import main; "
    script += "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); main()"
    done = subprocess.run([sys.executable, "-c", script, "check", site], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout, set(done.stderr.split())


@pytest.mark.slow
def test_check_accepts_the_kind_and_loads_only_its_model(installed):
    out, modules = checked(SITE)
    assert re.search(r"factory +waste_heat +heat_mw = 100, tariff_eur_mwh = 20", out)
    assert {m for m in modules if m.startswith((PACKAGE, "cvxpy"))} == {PACKAGE, f"{PACKAGE}.model"}


@pytest.mark.slow
def test_a_site_of_built_in_kinds_loads_no_plugin(installed):
    assert PACKAGE not in checked(BUILT_IN_SITE)[1]


@pytest.mark.slow
def test_its_keys_are_checked_and_in_the_schema(installed, tmp_path):
    change(site := shutil.copy(SITE, tmp_path / "site.toml"), "tariff_eur", "tarif_eur")
    assert "did you mean 'tariff_eur_mwh'?" in finished("check", site, status=2)[1]
    assert "tariff_eur_mwh" in json.loads(finished("schema")[0])["$defs"]["WasteHeat"]["required"]


@pytest.mark.slow
def test_a_backtest_plans_and_simulates_it(installed, data, tmp_path):
    result = json.loads(finished("backtest", SITE, "--data", data, "--out", tmp_path / "out", "--json")[0])
    assert result["cost_eur"] == result["baseline_cost_eur"] == approx(COST_EUR)
    assert result["fallbacks"] == result["local_control_share"] == 0
    assert "factory" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_the_page_shows_it_and_its_journal_needs_the_plugin(installed, tmp_path, monkeypatch):
    address, state = f"127.0.0.1:{free_port()}", tmp_path / "state"
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    state.mkdir()
    with started("demo", "--site", SITE, "--serve", "--http", address, "--speed", 3600) as demo:
        assert address in demo.stdout.readline()
        headers = {"Authorization": f"Bearer {demo.stdout.readline().split()[-1]}"}
        with httpx.Client(base_url=f"http://{address}", headers=headers, trust_env=False, timeout=60) as http:
            while (now := http.get("/api/page/now").json())["saving"] is None:
                time.sleep(0.2)
            plan = http.get("/api/plan").json()
        with (
            closing(sqlite3.connect(next(tmp_path.glob("heatpilot-demo-*/journal.sqlite")))) as live,
            closing(sqlite3.connect(state / "journal.sqlite")) as copy,
        ):
            live.backup(copy)
    # Only the solver's process makes an optimal plan, and the cheaper unit runs at its rating.
    assert plan["status"] == "optimal" and now["assets"]["factory"]["planned"] == approx(100)
    assert "factory" in finished("explain", "--state", state)[0]

    shutil.rmtree(installed)
    for command in ("explain", "report"):
        error = finished(command, "--state", state, status=2)[1]
        assert "the journal's asset 'factory': unknown kind 'waste_heat'" in error
        assert "not installed" in error


@pytest.mark.slow
def test_a_site_file_says_that_its_kind_is_not_installed():
    error = finished("check", SITE, status=2)[1]
    assert "line 9: assets.factory.kind: unknown kind 'waste_heat'" in error and "not installed" in error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "why"),
    [
        (MODEL, "from heatpilot.model.actuator", "from absent", "No module named 'absent'"),
        (MODEL, '@KINDS.register("waste_heat")', "", f"{PACKAGE}.model does not register it"),
        (MODEL, '("waste_heat")', '("waste_heat", "chp")', "the name 'chp' is taken"),
        (MODEL, "def offer", "def other", "its model does not define offer"),
        (ENTRY_POINTS, f"= {PACKAGE}", "= absent", "No module named 'absent'"),
        (ENTRY_POINTS, "waste_heat =", f"fuel_boiler = {PACKAGE}\nwaste_heat =", "taken by a built-in kind"),
    ],
)
def test_check_names_the_package_that_is_at_fault(installed, file, old, new, why):
    change(installed / file, old, new)
    error = finished("check", SITE, status=2)[1]
    assert "the package heatpilot-waste-heat 1.0 cannot add" in error and why in error


@pytest.mark.slow
def test_a_missing_part_shows_in_check_and_stops_no_other_site(installed):
    (installed / TWIN).unlink()
    assert f"it has no module {PACKAGE}.twin" in finished("check", SITE, status=2)[1]
    assert "is valid" in finished("check", BUILT_IN_SITE)[0]


@pytest.mark.slow
@pytest.mark.parametrize("part", [FORMULATION, TWIN])
def test_a_backtest_stops_at_a_part_that_cannot_load(installed, data, part):
    (installed / part).write_text("1 / 0")
    error = finished("backtest", SITE, "--data", data, status=2)[1]
    assert "heatpilot-waste-heat 1.0" in error and "ZeroDivisionError" in error


def test_two_packages_cannot_claim_one_name(installed):
    rival = shutil.copytree(installed / METADATA, installed / "rival-1.0.dist-info")
    change(rival / "METADATA", "Name: heatpilot-waste-heat", "Name: rival")
    assert "heatpilot-waste-heat 1.0 and rival 1.0 each add" in finished("check", SITE, status=2)[1]


def test_the_manual_prints_the_example_as_it_is():
    manual = (ROOT / "docs/how-to/add-an-asset-kind.md").read_text()
    printed = dict(re.findall(rf"```python\n# ({PACKAGE}/\S+)\n(.*?)```", manual, re.S))
    assert printed == {part: (EXAMPLE / part).read_text() for part in (MODEL, FORMULATION, TWIN)}
