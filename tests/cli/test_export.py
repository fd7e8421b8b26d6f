"""A simulated day goes into a journal, out through `export`, and through `bench` again."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.accounting.ledger import Ledger
from heatpilot.adapters.journal.recorder import Recorder
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.cli.main import app
from heatpilot.controller.core import Controller
from heatpilot.model.cycle import Cycle
from heatpilot.model.orders import AddDirective, SetMode, Signed
from heatpilot.model.time import HOUR_S, parse_time
from heatpilot.simulators.campaign.faults import Fault
from heatpilot.simulators.campaign.trial import Host, Trial
from heatpilot.simulators.scenarios.bench import prepare
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import synthetic_year
from tests.support.needs import ROOT
from tests.support.processes import finished
from tests.support.sites import gas, make_data, make_site, pump, store

DAY = parse_time("2026-01-05T00:00+02:00")
SIGNED = Signed("Åsa", "test")


def at(hours):
    return DAY + hours * HOUR_S


def patient(cycle):
    """The ledger must not take an hour's tick before one of 10 s for a gap."""
    timing = cycle.inputs.timing._replace(stale_s=HOUR_S)
    return replace(cycle, inputs=replace(cycle.inputs, timing=timing))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The state folder and the twins' record, from 27 hours before the day to an hour after."""
    state, recorder, ledger, entries = tmp_path_factory.mktemp("state"), Recorder(), Ledger(), []

    class Recorded(Controller):
        def handle(self, event, now_s):
            effects = super().handle(event, now_s)
            accounts = [ledger.add(patient(e), self.plan) for e in effects if isinstance(e, Cycle)]
            entries.extend(recorder.entries(event, [*effects, *accounts], now_s, remembered=True))
            return effects

    site = make_site(tables={"timezone": "Europe/Helsinki"}, hp=pump(20), gas=gas(), tank=store())
    hours = np.arange(96)
    data = make_data(
        list(80 + 60 * np.sin(hours / 2 + 4)), list(16 + 8 * np.sin(hours / 3.82)), start_s=at(-27)
    )
    faults = [
        Fault("trip", at(6.25), at(6.75), "hp"),
        Fault("silent sensor", at(12.25), at(12.5), "tank"),
        Fault("watch", at(18.25), at(18.75)),
    ]
    script = [
        (at(18.25), AddDirective(SIGNED, "override", "hp", None, at(18.5), 4.0)),
        (at(18.5), SetMode(SIGNED, "tank", "manual")),
        (at(18.75), SetMode(SIGNED, "tank", "auto")),
    ]
    simulation = Simulation(site, data, at(-27), at(25))
    Trial(simulation, faults, 0, Host(site, "milp", state, Recorded), script).run(lambda _: None)
    with Journal(state) as journal:
        journal.write(entries)
    return state, simulation.record()


def export(state, day, out):
    return CliRunner().invoke(app, ["export", "--state", str(state), "--day", day, "--out", str(out)])


@pytest.mark.slow
def test_bench_reproduces_an_exported_day(recorded, tmp_path):
    state, record = recorded
    assert export(state, "2026-01-05", tmp_path).exit_code == 0
    scenario = tomllib.loads((tmp_path / "scenario.toml").read_text())
    assert (scenario["start"], scenario["duration"]) == ("2026-01-04T22:00:00Z", "24h")
    assert scenario["event"] == [
        {"kind": "trip", "asset": "hp", "at": "375min", "for": "30min"},
        {"kind": "silent sensor", "asset": "tank", "at": "735min", "for": "15min"},
        {"kind": "override", "asset": "hp", "value": 4, "at": "1095min", "for": "15min"},
        {"kind": "mode", "asset": "tank", "mode": "manual", "at": "1110min", "for": "15min"},
    ]
    level_mwh = tomllib.loads((tmp_path / "site.toml").read_text())["assets"]["tank"]["initial_mwh"]
    assert level_mwh == approx(record.assets["tank"]["level_mwh"][26]) and level_mwh != approx(50)

    out, _ = finished("bench", tmp_path, "--out", tmp_path / "verdict", "--json")
    (run,) = json.loads(out)["scenarios"]
    assert run["cost_eur"] == approx(record.totals["cost_eur"][27:51].sum(), rel=0.005)
    _, _, trip, cost = run["checks"]
    assert trip["measured"] == "after 0s: hp: tripped" and "+375min" in trip["expected"]
    assert cost["expected"].startswith("cost from") and not run["synthetic"]

    again = export(state, "2026-01-05", tmp_path)
    assert again.exit_code == 2 and "exists already" in again.stderr


@pytest.mark.slow
def test_a_part_of_a_day_says_so(recorded, tmp_path):
    assert (
        "only 2026-01-03T19:00:00Z to 2026-01-03T22:00:00Z"
        in export(recorded[0], "2026-01-03", tmp_path).stderr
    )


@pytest.mark.parametrize(
    ("day", "words"),
    [("2026-02-01", "it runs from"), ("5.1.2026", "like 2026-01-05"), ("9999-12-31", "not a day")],
)
def test_a_bad_day_is_refused(recorded, tmp_path, day, words):
    result = export(recorded[0], day, tmp_path)
    assert result.exit_code == 2 and words in result.stderr and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_fleet_and_downtime_are_exported_without_the_fleets_file(tmp_path):
    site, recorder, entries = load_site(ROOT / "examples" / "water-heaters.toml"), Recorder(), []

    class Recorded(Controller):
        def handle(self, event, now_s):
            effects = super().handle(event, now_s)
            entries.extend(recorder.entries(event, effects, now_s, remembered=True))
            return effects

    start_s = parse_time("2025-03-12")
    simulation = Simulation(site, synthetic_year(), start_s, start_s + 1800)
    down = [Fault("restart", start_s + 300, start_s + 600)]
    Trial(simulation, down, 0, Host(site, "rules", tmp_path, Recorded), []).run(lambda _: None)
    with Journal(tmp_path) as journal:
        journal.write(entries)
    assert "lacks the day before" in export(tmp_path, "2025-03-12", tmp_path / "out").stderr
    (case,) = prepare([tmp_path / "out"])
    assert case.faults == down and case.site.assets["tanks"].count == 1000
