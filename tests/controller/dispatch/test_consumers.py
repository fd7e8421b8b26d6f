"""The guard and the count of owed energy, for shiftable loads and storage heating."""

import pytest

from heatpilot.adapters.journal.store import Journal
from heatpilot.controller.core import Controller
from heatpilot.controller.dispatch.guard import guard
from heatpilot.controller.events import TickLength
from heatpilot.model.cycle import DispatchInputs
from heatpilot.model.limits import Timing
from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.snapshot import AssetState
from heatpilot.model.time import HOUR_S
from tests.support.consumers import alone, heater, shiftable
from tests.support.rig import Rig
from tests.support.sites import T0

FALLING = list(range(200, 0, -4))


@pytest.mark.parametrize(
    ("asset", "values", "wanted", "allowed"),
    [
        (shiftable("2h"), {"owed_mwh": 0}, 0, 0),
        (shiftable("2h"), {"owed_mwh": 3}, 0, 1),  # of 1.5 h at 2 MW, half an hour falls due
        (shiftable("2h"), {"owed_mwh": -3}, 9, 3),  # it may borrow 4 MWh
        (shiftable("2h", power_mw=2.5), {"owed_mwh": 0}, 9, 2.5),
        (shiftable("2h", power_mw=3), {"owed_mwh": 5}, 0, 2.5),
        (heater(efficiency=0.5), {"level_mwh": 1}, 0, 3),
        (heater(), {"level_mwh": 9}, 5, 3),
        (heater(power_mw=1), {"level_mwh": 0}, 0, 1),
    ],
)
def test_the_guard_keeps_the_limits_for_an_hour_at_2_mw(asset, values, wanted, allowed):
    site, measured = alone(asset), {"electric_load_mw": 2.0, "heat_load_mw": 2.0}
    actuators = {"it": site.assets["it"].actuators(measured, values)}
    timing = Timing.of(site.control, HOUR_S)
    inputs = DispatchInputs(site, T0, timing, {"it": AssetState(T0, values)}, measured, actuators)
    safe, actions = guard({"it": {"electricity_mw": wanted}}, inputs)
    assert safe["it"]["electricity_mw"] == pytest.approx(allowed)
    assert bool(actions) == (wanted != allowed)


def started(site, now_s=T0, checkpoint=None):
    rig = Rig(site, now_s, Controller(site, 1 + (checkpoint is not None), checkpoint))
    rig.send(TickLength(HOUR_S))
    rig.prices(FALLING)
    return rig


def follow(rig, demands_mw, drawn_mw=0.0):
    """An hour for each demand, with a load that obeys and reports only its power."""
    setpoints_mw = []
    for demand_mw in demands_mw:
        rig.read("site", electric_load_mw=demand_mw)
        drawn_mw = rig.cycle(it={"electricity_mw": drawn_mw})["it"]
        setpoints_mw.append(drawn_mw)
        rig.now_s += HOUR_S
    return setpoints_mw


def test_under_falling_prices_each_hour_waits_exactly_max_shift():
    assert follow(started(alone(shiftable("2h"))), [5, 1, 3, 2, 4]) == pytest.approx([0, 0, 5, 1, 3])


def test_the_count_and_its_ages_survive_a_restart(tmp_path):
    site = alone(shiftable("3h"))
    rig = started(site)
    follow(rig, [5, 1])
    stored = rig.controller.revision
    follow(rig, [3])
    assert rig.controller.revision > stored  # so the daemon stores it without being stopped
    journal = Journal(tmp_path)
    journal.store_checkpoint(rig.controller.checkpoint())
    journal.close()
    journal = Journal(tmp_path)
    again = started(site, T0 + 2 * HOUR_S, journal.load_checkpoint())
    journal.close()
    assert follow(again, [3, 2, 2, 2]) == pytest.approx([0, 5, 1, 3])


def test_over_a_gap_local_control_is_taken_to_have_paid_back():
    rig = started(alone(shiftable("4h")))
    follow(rig, [2, 2, 2])
    rig.now_s += 3 * HOUR_S
    follow(rig, [2], drawn_mw=50)
    # 4 MWh were owed at the last reading, one time constant ago.
    assert rig.controller.checkpoint().states["it"].values["owed_mwh"] == pytest.approx(4 * 0.36788, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "value", "expected"), [("override", 0.0, [0, 2, 2]), ("outage", None, [2] * 3)]
)
def test_an_override_yields_to_the_deadline_and_an_outage_rests(kind, value, expected):
    rig = started(alone(shiftable()))
    rig.send(AddDirective(Signed("test", "test"), kind, "it", T0, T0 + 3 * HOUR_S, value))
    assert follow(rig, [2, 2, 2]) == pytest.approx(expected)
