"""`explain` and `replay` on the journal of a daemon that ran against the simulated plant."""

import asyncio
import json
from dataclasses import replace

import pytest
from pytest import approx
from typer.testing import CliRunner

from heatpilot.adapters.journal.reader import JournalReader
from heatpilot.adapters.journal.store import Journal
from heatpilot.adapters.journal.stored import CycleEntry, PlanEntry
from heatpilot.adapters.mqtt.embedded_broker import embedded_broker
from heatpilot.cli import main
from heatpilot.cli.wiring import running_daemon
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.bus.simulator import BusSimulator
from heatpilot.simulators.simulation import Simulation
from tests.support.sites import T0, electric, gas, make_data, make_site, store

SITE = make_site({"horizon": "4h"}, eb=electric(), gas=gas(), tank=store(10, 2, initial_mwh=0, end_mwh=0))


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    path = tmp_path_factory.mktemp("state")
    simulation = Simulation(SITE, make_data([20, 90] * 12, 5), T0, T0 + 4 * 3600, perfect_foresight=True)

    async def run():
        async with embedded_broker() as bus, running_daemon(SITE, bus, clock="bus", state=path) as daemon:
            await daemon.ready()
            await BusSimulator(simulation, bus).run()

    asyncio.run(asyncio.wait_for(run(), 120))
    return path


def invoke(command, state, *arguments):
    return CliRunner().invoke(main.app, [command, *arguments], env={"HEATPILOT_STATE": str(state)})


def rewritten(state, path, change):
    """A journal of the first cycle, with `change(plan, snapshot)` as its plan."""
    with JournalReader(state) as reader:
        cycle = reader.cycle_at(T0)
        plan, snapshot, _ = reader.plan_record(cycle.plan_id)
    entry = PlanEntry(T0, change(plan, snapshot), snapshot)
    with Journal(path) as journal:
        journal.write([entry, CycleEntry(cycle, entry)])
    return path


@pytest.mark.slow
def test_explain_in_words(state):
    result = invoke("explain", "elsewhere", "--state", str(state), "--at", "2026-01-05T03:30+02:00")
    assert result.exit_code == 0, result.stderr
    assert result.stdout.startswith("test at 2026-01-05 01:00:00 UTC")
    assert "its heat would cost 90.0 EUR/MWh, against 50.0 EUR/MWh for other heat" in " ".join(
        result.stdout.split()
    )
    assert "set to charge at 00:00, when the marginal cost of heat was 20.0" in result.stdout


@pytest.mark.slow
def test_the_json_holds_inputs_configuration_and_version(state):
    told = json.loads(invoke("explain", state, "--at", "2026-01-05", "--asset", "eb", "--json").stdout)
    assert told["assets"]["eb"]["points"]["heat_mw"]["sent"] == approx(7)  # the load, and 2 for the store
    assert (told["rung"], told["price_eur_mwh"], told["plan"]["id"]) == ("optimal", 20, told["plan_id"])
    assert told["plan_inputs"]["published"]["price_eur_mwh"]["values"][:2] == [20, 90]
    assert told["plan_inputs"]["states"]["tank"]["values"]["level_mwh"] == 0
    assert type(SITE).model_validate(told["configuration"]).assets == SITE.assets
    assert told["version"] in invoke("--version", state).stdout


def test_the_latest_cycle_is_the_default(state):
    assert json.loads(invoke("explain", state, "--json").stdout)["cycle"] == "2026-01-05T03:00:00Z"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["explain", "--at", "2020-01-01"], "outside the journal"),
        (["replay", "--at", "2030-01-01"], "outside the journal"),
        (["explain", "--at", "noon"], "--at: 'noon' is not a time"),
        (["explain", "--asset", "tnak"], "did you mean 'tank'"),
        (["replay", "--state", "no-such-folder"], "holds no journal"),
    ],
)
def test_bad_input_gets_a_remedy(state, arguments, message):
    result = invoke(arguments[0], state, *arguments[1:])
    assert result.exit_code == 2 and message in result.stderr


def test_a_replay_agrees(state):
    result = invoke("replay", state, "--at", "2026-01-05", "--json")
    told = json.loads(result.stdout)
    assert (result.exit_code, told["agrees"], told["differences"]) == (0, True, [])
    assert told["replayed"]["objective_eur"] == approx(2 * (7 * 20 + 3 * 50), abs=0.1)


def test_a_tampered_plan_fails_its_replay(state, tmp_path):
    def tamper(plan, _):
        eb = {**plan.assets["eb"], "heat_mw": plan.assets["eb"]["heat_mw"] + [0, 3, 0, 0]}
        return replace(plan, objective_eur=plan.objective_eur - 1, assets={**plan.assets, "eb": eb})

    result = invoke("replay", rewritten(state, tmp_path, tamper))
    assert result.exit_code == 1
    assert "They DISAGREE: the objectives differ by 1.00 EUR" in result.stdout
    assert "eb heat_mw at 2026-01-05T01:00:00Z: recorded 3.00 MW, replayed 0 MW" in result.stdout


def test_a_plan_by_rules_is_replayed_by_rules(state, tmp_path):
    by_rules = rewritten(state, tmp_path, lambda plan, snapshot: Planner("rules").plan(plan.id, snapshot))
    result = invoke("replay", by_rules, "--json")
    assert (result.exit_code, json.loads(result.stdout)["replayed"]["status"]) == (0, "rules")
