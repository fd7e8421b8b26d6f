import json

import numpy as np
import pytest
from typer.testing import CliRunner

from heatpilot.adapters.fleet.storage import FILE_NAME, save_memories
from heatpilot.cli.main import app
from heatpilot.controller.core import Controller
from heatpilot.controller.events import Dispatch
from heatpilot.model.fleet.tanks import OFF, TankReports
from tests.support.sites import T0
from tests.support.tank_fleets import Bench, cheap_nights, fleet_site


@pytest.mark.parametrize(
    ("equipment", "fault", "truth", "finding", "hours"),
    [
        ("smart", "frozen sensor", "frozen", "frozen", 24),
        pytest.param("smart", "biased sensor", "biased", "biased", 72, marks=pytest.mark.slow),
        ("smart", "open relay", "open", "dead", 48),
        ("relay", "welded relay", "welded", "welded", 48),
        pytest.param("relay", "open relay", "open", "dead", 120, marks=pytest.mark.slow),
    ],
)
def test_a_fault_is_found_in_its_own_tanks_and_clears_once_mended(equipment, fault, truth, finding, hours):
    fleet = cheap_nights(12, equipment=equipment, draws="L")
    fleet.run(12)
    fleet.twin.faults.strike({fault: 0.25})
    struck, table = getattr(fleet.twin.faults, truth), fleet.agent.table
    fleet.run(hours)
    assert getattr(table, finding).tolist() == struck.tolist()
    assert not table.faults[~struck].any()
    assert all(any(repr(tank) in said.reason for said in fleet.refusals) for tank in table.ids[struck])
    if "sensor" in fault:
        assert np.isnan(table.sensor_c[struck]).all()
        assert np.abs(fleet.error_kwh[struck]).max() < 5
    else:
        assert table.unsteered[struck].all()
    fleet.twin.faults.strike({})
    fleet.run(60)
    assert not table.faults.any()


def test_a_reading_is_frozen_when_the_tank_should_have_cooled_by_three_of_its_steps_and_more():
    """At 65 °C it cools by 1.05 W/K · 45 K / 338 Wh/K = 0.14 K an hour, so 1.2 K take 8.6 h."""
    bench, frozen = Bench(1, cycle_s=3600.0), []
    for sensor_c in [65.1] + [65.0] * 10 + [64.0]:
        bench.report(sensor_c)
        frozen.append(bench.values()["frozen_sensor_tanks"])
        bench.wait()
    assert frozen == [0] * 10 + [1, 0]


def test_one_lost_block_is_no_welded_relay():
    bench, welded = Bench(1, cycle_s=3600.0, reserve_l=0.0, caution=0.0), []
    bench.report(62)
    for _ in range(3):
        assert bench.told(0.0) == {"t0": OFF}
        bench.wait()
        bench.report(62 + len(welded), 3.0)
        welded.append(bench.values()["welded_relay_tanks"])
    assert welded == [0, 0, 1]


def test_the_alarm_has_the_count_and_the_remedy_and_a_command_lists_the_tanks(tmp_path):
    controller, ids = Controller(fleet_site(3)), ("t0", "t1", "t2")
    for time_s in T0 + 900 * np.arange(6.0):
        reports = TankReports("homes", "g0", time_s, ids, np.array([62, np.nan, np.nan]), np.zeros(3))
        controller.handle(reports, time_s)
        controller.handle(Dispatch(), time_s)
    assert any("2 with no temperature (mend the sensor" in reason for reason in controller.status.reasons)

    stored = controller.checkpoint().fleets
    save_memories(tmp_path / FILE_NAME, stored)
    listed = json.loads(CliRunner().invoke(app, ["faults", "--state", str(tmp_path), "--json"]).stdout)
    assert [(row["tank"], row["fault"]) for row in listed["faults"]] == [
        ("t1", "no temperature"),
        ("t2", "no temperature"),
    ]
    restarted = Bench(3, checkpoint=stored["homes"])
    restarted.report([62, np.nan, 62])
    assert restarted.values()["missing_sensor_tanks"] == 1
