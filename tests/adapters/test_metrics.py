import pytest
from prometheus_client.parser import text_string_to_metric_families

from heatpilot.adapters.metrics import Metrics
from heatpilot.model.results.accounts import Saving
from tests.support.control_room import SITE, ControlRoom
from tests.support.daemon import in_loop


def read(metrics):
    families = text_string_to_metric_families(metrics.render().decode())
    return {
        (s.name.removeprefix("heatpilot_"), *s.labels.values()): s.value for f in families for s in f.samples
    }


async def after_minutes(folder, count, site=SITE):
    room = ControlRoom(folder, site)
    room.daemon.observers.append(metrics := Metrics(room.daemon))
    await room.cycle()
    for _ in range(count):
        room.time_s += 60
        await room.cycle()
    return room, metrics


@in_loop
async def test_the_plant_and_the_money_in_base_units(tmp_path):
    assert read((await after_minutes(tmp_path, 1))[1])["planned_watts", "hp", "electricity"] == pytest.approx(
        5e6
    )
    room, metrics = await after_minutes(tmp_path, 60)
    found = read(metrics)
    assert found["measured_watts", "gas", "heat"] == found["measured_watts", "site", "heat_load"] == 25e6
    assert found["planned_watts", "gas", "heat"] == pytest.approx(25e6)  # around the pump, which is stuck
    assert found["price_euros_per_mwh", "price"] == 30
    assert found["prices_ahead_seconds",] == 7 * 3600
    assert found["cost_euros", "running"] == pytest.approx(25 * 50)
    assert found["alarms", "following"] >= 1  # the pump is told 10 MW and reads 0
    assert ("estimated_saving_euros",) not in found and ("history_lag_seconds",) not in found
    room.daemon.ledger.saving = Saving(0, 3600, 100, 130, -5)
    assert read(metrics)["estimated_saving_euros",] == 25


@in_loop
async def test_only_the_shortfall_that_is_still_ahead_counts(tmp_path):
    # The pump is stuck at zero, so 1 MW is short for the 3.25 h that remain of the plan.
    _, metrics = await after_minutes(tmp_path, 45, SITE.replace("heat_mw = 100", "heat_mw = 24"))
    assert read(metrics)["shortfall_ahead_joules",] == pytest.approx(3.25 * 3.6e9)


@in_loop
async def test_neither_a_standby_nor_a_stopped_loop_shows_measurements(tmp_path):
    room, metrics = await after_minutes(tmp_path, 0)
    heat = ("measured_watts", "gas", "heat")
    assert read(metrics)["leader",] == 1 and heat in read(metrics)
    room.daemon.standby = True
    assert read(metrics)["leader",] == 0 and heat not in read(metrics)
    room.daemon.standby = False
    room.time_s += 600
    assert heat not in read(metrics)
