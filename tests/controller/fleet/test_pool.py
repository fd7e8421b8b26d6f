"""The sum of a split fleet's workers, and their shares. The expected values are worked out by hand."""

from dataclasses import replace

import pytest

from heatpilot.controller.fleet.pool import Pool
from heatpilot.model.assets.water_heaters import BID_POINTS
from heatpilot.model.fleet.tanks import Flexibility
from heatpilot.model.messages.decoded import Setpoint
from tests.support.tank_fleets import fleet_site

T = 3600.0 * 400_000
SITE = fleet_site(3000, loss_w_per_k=0.0, workers={"a": ["g0"], "b": ["g1..g2"]})
FLEET = SITE.assets["homes"]
POINTS = (
    "least_mw",
    "most_mw",
    "electricity_mw",
    "thermostat_mw",
    "level_mwh",
    "capacity_mwh",
    "forced_share",
)
VALUES = {"a": (1.0, 3.0, 2.0, 3.0, 10.0, 11.0, 0.0), "b": (2.0, 8.0, 4.0, 5.0, 20.0, 22.0, 0.5)}


def offer(worker, at_s=T, **changes):
    tanks, draw_mw = (1000, 1.0) if worker == "a" else (2000, 3.0)
    values = dict(zip(POINTS, VALUES[worker], strict=True)) | {"tanks": tanks}
    terms = FLEET.terms_of(worker, 10.0)
    return replace(
        Flexibility("homes", worker, "1", at_s, "working", terms, tanks, values, (draw_mw,) * 24), **changes
    )


def shares(pool, target_mw, at_s=T, thermostats=0.0):
    order = Setpoint(
        "homes", at_s, at_s + 60, "", 1, {"electricity_mw": target_mw, "thermostats": thermostats}
    )
    return {share.worker: share.electricity_mw for share in pool.shares(order, at_s)}


@pytest.fixture
def pool():
    pool = Pool("homes", FLEET, SITE.control)
    pool.take(offer("a"), T)
    assert pool.inputs(T) == [] and not list(pool.problems(T))  # it waits for the other
    pool.take(offer("b"), T)
    return pool


def test_flexibility_is_summed_and_each_worker_goes_equally_far_up_its_range(pool):
    forecast, telemetry = pool.inputs(T)
    assert [telemetry.values[point] for point in POINTS] == [3, 11, 6, 8, 30, 33, 0.375]
    assert set(forecast.series.values) == {4.0} and forecast.series.end_s > T + SITE.control.horizon_s
    assert shares(pool, 7.0) == {"a": 2.0, "b": 5.0}
    assert shares(pool, 0.0) == {"a": 0.0, "b": 0.0}
    assert shares(pool, 7.0, thermostats=1.0) == {"a": None, "b": None}


def test_a_silent_worker_becomes_a_fixed_load_that_the_others_make_up_for_until_it_is_back(pool):
    pool.inputs(T)
    pool.take(offer("b", T + 40), T + 40)
    forecast, telemetry = pool.inputs(T + 40)
    # It catches up on 1 MWh at 3 MW less 1 MW of draws, so for half an hour.
    wanted = {"least_mw": 5, "most_mw": 11, "estimated_mw": 3, "stranded_tanks": 1000, "capacity_mwh": 32}
    assert wanted.items() <= telemetry.values.items()
    assert forecast.series.values[:2] == pytest.approx([4 + 2 * 1760 / 3560, 4])
    assert shares(pool, 7.0, T + 40) == {"b": 4.0}
    assert [text[:16] for text in pool.problems(T + 40)] == ["homes/a is lost,"]
    pool.take(offer("b", T + 1801), T + 1801)
    assert shares(pool, 7.0, T + 1801) == {"b": 6.0}
    pool.take(offer("a", T + 1801, instance="2"), T + 1801)
    assert shares(pool, 7.0, T + 1801) == {"a": 2.0, "b": 5.0} and not list(pool.problems(T + 1801))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"state": "gone"}, "is lost"),
        ({"state": "starting"}, "waits"),
        ({"terms": FLEET.model_copy(update={"hygiene_c": 50.0}).terms_of("a", 10.0)}, "site file"),
        ({"time_s": T - 31}, "clock"),
        ({"values": {}}, "hears no tank"),
    ],
)
def test_a_worker_that_cannot_follow_is_named_and_gets_no_share(pool, changes, words):
    pool.take(offer("a", **changes), T)
    (problem,) = pool.problems(T)
    assert problem.startswith("homes/a ") and words in problem and list(shares(pool, 7.0)) == ["b"]


def test_a_second_process_of_one_name_gets_no_share_and_its_end_is_not_the_first_ones(pool):
    pool.take(offer("a", instance="2"), T + 1)
    pool.take(offer("a"), T + 2)
    pool.take(offer("a", instance="2", state="gone"), T + 3)
    assert "runs twice" in next(pool.problems(T + 3))
    assert [s.instance for s in pool.shares(Setpoint("homes", T, T + 60, "", 1, {}), T + 3)] == ["1", "1"]


def test_an_hours_draws_are_recorded_once_all_have_told_them(pool):
    def recorded():
        return [(m.series.start_s, *m.series.values) for m in pool.inputs(T)[:-1] if m.recorded]

    pool.take(offer("a", drawn_mw=1.5), T)
    assert recorded() == []
    pool.take(offer("b", drawn_mw=2.0), T)
    assert recorded() == [(T - 3600, 3.5)] and recorded() == []


def test_workers_share_a_target_at_one_price(pool):
    # At the price a wants 3 and b 2. Only b has tanks that bid within 5 EUR/MWh below it, for 4 MW.
    for worker, curve in (("a", (1, 2, 3, 3, 3, 3, 3)), ("b", (2, 2, 2, 2, 6, 7, 8))):
        pool.take(offer(worker, values=offer(worker).values | dict(zip(BID_POINTS, curve, strict=True))), T)
    assert pool.inputs(T)[-1].values["wanted_mw"] == 5
    assert [shares(pool, mw) for mw in (5, 7, 4.5)] == [
        {"a": 3, "b": 2},
        {"a": 3, "b": 4},
        {"a": 2.5, "b": 2},
    ]


def test_meters_schedules_are_summed_and_outlast_their_worker(pool):
    pool.take(offer("a", scheduled_mw=(0.5, 2.0)), T)
    pool.take(offer("b", scheduled_mw=(1.0, 1.0)), T)
    scheduled = pool.inputs(T)[-2]
    assert scheduled.name == "hot_water_scheduled_mw" and list(scheduled.series.values[:3]) == [1.5, 3, 1.5]
    assert len(pool.inputs(T)) == 1  # unchanged, so no new plan is called for
    pool.take(offer("b", T + 40, scheduled_mw=(1.0, 1.0)), T + 40)
    assert shares(pool, 7.0, T + 40) == {"b": 3.5}  # a is lost: it draws 3 as above, and 0.5 by schedule
