"""Assets whose output comes from outside the simulation."""

import json
import math

import pytest

from heatpilot.model.messages.decoded import Telemetry
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.bus.simulator import Externals
from heatpilot.simulators.simulation import Simulation
from tests.support.daemon import in_loop
from tests.support.sites import T0, curve, gas, make_data, make_site, pump, store


async def run(asset, answers, tables=None):
    """An hour for each answer, with 25 MW of load, electricity at 30 and a boiler at 50 EUR/MWh."""
    site = make_site(tables=tables, device=asset, gas=gas())
    data = make_data([30] * len(answers), 25, outdoor_c=-10)
    simulation = Simulation(site, data, T0, T0 + len(answers) * HOUR_S, external=["device"])
    lines, sent = [], []

    def device(topic, payload):
        sent.append(json.loads(payload))
        if answer is not None and (refusal := externals.hear(Telemetry("device", end_s, answer))):
            lines.append(refusal)

    externals = Externals(simulation, device, lines.append, wait_s=0.01)
    for answer in answers:  # noqa: B007
        end_s = simulation.time_s + HOUR_S
        await externals.ask(end_s, lockstep=True)
        simulation.advance()
    return simulation.record().summary(), lines, sent


@pytest.mark.parametrize(
    ("asset", "answer", "cost_eur"),
    [
        (pump(), {"heat_mw": 4}, 2 * 30 + 21 * 50),
        (pump(), {"heat_mw": 4, "electricity_mw": 3}, 3 * 30 + 21 * 50),
        # The largest boiler would balance the network, if the simulation could move it.
        (gas(200, 20, min_load=0.01, start_cost_eur=7), {"heat_mw": 4}, 7 + 4 * 20 + 21 * 50),
        (store(), {"heat_mw": -5, "level_mwh": 9}, 30 * 50),
    ],
)
@in_loop
async def test_the_measured_output_enters_the_balance_and_the_money(asset, answer, cost_eur):
    summary, lines, _ = await run(asset, [answer])
    assert summary["cost_eur"] == pytest.approx(cost_eur)
    assert summary["unmet_mwh"] == summary["dumped_mwh"] == 0 and not lines


@in_loop
async def test_a_stores_change_counts_from_its_first_reading():
    summary, _, _ = await run(
        store(), [{"heat_mw": 0, "level_mwh": 9}, {"heat_mw": -5, "level_mwh": 14}, None]
    )
    assert summary["stored_change_mwh"] == 5


@pytest.mark.parametrize("bad", [None, {}, {"heat_mw": math.nan}, {"heat_mw": 4000}])
@in_loop
async def test_a_silent_or_senseless_device_gives_nothing_until_it_is_heard_again(bad):
    summary, lines, _ = await run(pump(), [{"heat_mw": 4}, bad, bad, {"heat_mw": 4}])
    assert summary["cost_eur"] == pytest.approx(2 * (2 * 30 + 21 * 50) + 2 * 25 * 50)
    assert sum("is silent at 2026-01-05T02:00" in line for line in lines) == 1
    assert "heard again" in lines[-1]
    assert any(line.startswith("heat_mw is") for line in lines) == (bad is not None)


@in_loop
async def test_it_is_told_the_weather_and_the_networks_temperature():
    _, _, sent = await run(pump(), [{"heat_mw": 4}], curve())
    assert {"time": "2026-01-05T01:00:00Z", "outdoor_c": -10, "main/supply_c": 90}.items() <= sent[0].items()
