import asyncio
import sys

import numpy as np
import pytest

from heatpilot.adapters.journal import codec
from heatpilot.adapters.metrics import forecast_metrics
from heatpilot.adapters.mqtt.codec import Codec
from heatpilot.adapters.solver_process import SolverProcess
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.controller.core import Controller
from heatpilot.controller.events import JobResult
from heatpilot.forecasts import pretrained
from heatpilot.forecasts.learning import TrainingJob
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.series import Series
from heatpilot.model.site.forecast import Skill
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.simulation import Simulation
from tests.support.planning import check, make_snapshot
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_data, make_site, store

LOAD = "heat_load_mw"
SITE = make_site(gas=gas())


def history(values):
    return SeriesIssue(LOAD, T0, Series.regular(T0 - len(values) * HOUR_S, HOUR_S, values), recorded=True)


def taught():
    """Ten days at 50 MW, but for six hours of yesterday, which a model does not repeat in full."""
    rig = Rig(SITE)
    rig.send(history([50] * 222 + [80] * 6 + [50] * 12))
    rig.prices([30] * 96)
    rig.cycle(50, gas=50)
    return rig


def an_hour_later(rig, load=50, hours=1):
    rig.now_s += hours * HOUR_S
    rig.cycle(load, gas=load)
    return rig.controller.plan.series[LOAD]


def test_the_first_plan_repeats_yesterday_and_the_next_uses_the_model():
    rig = taught()
    assert rig.controller.plan.series[LOAD].max() == 80
    assert an_hour_later(rig).max() < 62
    assert len(rig.seen(TrainingJob)) == 1


def test_a_sent_forecast_outranks_the_model_only_while_it_is_fresh():
    rig = taught()
    rig.series(LOAD, [50, 50] + [99] * 48, issued_s=T0 - 34.5 * HOUR_S)
    assert an_hour_later(rig)[5] == 99
    assert an_hour_later(rig)[5] < 62


def test_what_was_learnt_survives_a_restart_as_plain_json():
    rig = taught()
    stored = codec.encode(rig.controller.checkpoint())
    again = Rig(SITE, T0, Controller(SITE, 2, codec.decode(Checkpoint, stored)))
    check(an_hour_later(again), an_hour_later(rig))


def test_the_live_error_is_of_the_forecast_that_plans_used():
    rig = Rig(SITE)
    rig.prices([30] * 96)
    rig.series(LOAD, [50] + [60] * 47)
    an_hour_later(rig, hours=0)
    for _ in range(6):
        an_hour_later(rig)
    error, _ = forecast_metrics(rig.controller.skills)
    by_lead = {sample.labels["lead"]: sample.value for sample in error.samples}
    assert by_lead == pytest.approx({"0h": 20 / 3, "3h": 10})
    an_hour_later(rig)
    assert (rig.controller.plan.series[f"{LOAD}/p90"] > rig.controller.plan.series[LOAD]).all()
    checkpoint = codec.decode(Checkpoint, codec.encode(rig.controller.checkpoint()))
    check(checkpoint.forecast_state.skills[LOAD].absolute, rig.controller.skills[LOAD].absolute)


def test_a_failed_training_is_an_alarm_and_plans_go_on():
    rig = taught()
    rig.send(JobResult(rig.seen(TrainingJob)[0], "no memory"))
    assert an_hour_later(rig).max() < 62
    assert "not fitted anew: no memory" in rig.reasons
    an_hour_later(rig, hours=6)
    an_hour_later(rig)
    assert "no memory" not in rig.reasons


def with_pretrained(days):
    rig = Rig(make_site(tables={"forecast": {"model": "some/model"}}, gas=gas()))
    rig.send(history([50] * 24 * days))
    rig.prices([30] * 96)
    rig.cycle(50, gas=50)
    return rig


@pytest.mark.parametrize(("days", "expected_mw"), [(1, 70), (10, 60)])
def test_a_pretrained_model_serves_alone_at_first_and_then_counts_half(monkeypatch, days, expected_mw):
    monkeypatch.setattr(pretrained, "median", lambda model, past, weather, hours: np.full(hours, 70.0))
    check(with_pretrained(days).controller.checkpoint().forecast_state.own[LOAD].values, expected_mw, 0.05)


def test_a_missing_pretrained_model_is_an_alarm_and_the_built_in_forecast_stays(monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    rig = with_pretrained(10)
    an_hour_later(rig)
    check(rig.controller.checkpoint().forecast_state.own[LOAD].values, 50, 0.05)
    assert "built-in load forecast is used; some/model: run `pip install chronos-forecasting`" in rig.reasons
    monkeypatch.setattr(pretrained, "median", lambda model, past, weather, hours: np.full(hours, 50.0))
    an_hour_later(rig, hours=6)
    an_hour_later(rig)
    assert "some/model" not in rig.reasons


def test_history_has_a_topic_of_its_own_and_old_history_is_refused():
    wire = Codec("test")
    packet = wire.encode(history([5.0, 6.0]))
    assert packet.topic == f"heatpilot/test/history/{LOAD}" and wire.decode(packet).recorded
    (refusal,) = Rig(SITE, T0 + 401 * DAY_S).send(history([5.0]))
    assert refusal.topic == f"history/{LOAD}" and "send the latest history" in refusal.reason


@pytest.mark.slow
def test_the_worker_process_does_the_training():
    async def train(training_job):
        solver, ready = SolverProcess(SITE), asyncio.Event()
        async with solver.serving(lambda _: ready.set()):
            await ready.wait()
            return await solver.work(training_job)

    rig = taught()
    outcome = asyncio.run(train(rig.seen(TrainingJob)[0]))
    check(outcome.result.own[LOAD].values, rig.controller.checkpoint().forecast_state.own[LOAD].values)


@pytest.mark.parametrize(("margin", "kept_mwh"), [(True, 20), (False, 0)])
def test_a_store_keeps_what_the_upper_quantile_would_need(margin, kept_mwh):
    """In the last two hours the load may be 100 + 0.1 * 100 MW, of which the boiler gives 100."""
    site = make_site(
        tables={"forecast": {"load_margin": margin}, "objective": {"value_stored_heat": False}},
        eb=electric(100),
        tank=store(100, 50, initial_mwh=30),
    )
    snapshot = make_snapshot(site, [500] * 40 + [10, 10], [50] * 40 + [100, 100])
    tenth, none = np.full(4, 0.1), np.zeros(4)
    snapshot.skills[LOAD] = Skill(tenth, tenth, 0.0, none, none, none, T0)
    check(Planner().plan("test", snapshot).assets["tank"]["level_mwh"][39], kept_mwh)


@pytest.mark.slow
def test_a_backtest_knows_no_later_load_or_price_and_labels_its_weather():
    hours = np.arange(24 * 9)
    outdoor_c, price = 8 * np.sin(hours / 13), 40 + 30 * np.sin(hours / 5)

    def run(later, **forecast):
        site = make_site(tables={"forecast": forecast}, gas=gas(200), eb=electric(90), tank=store(500, 50))
        load_mw = (60 - 3 * outdoor_c) * np.where(hours >= 24 * 7, later, 1)
        data = make_data(price * np.where(hours >= 24 * 8, later, 1), load_mw, outdoor_c=outdoor_c)
        return backtest(Simulation(site, data, T0 + 5 * DAY_S, T0 + 8 * DAY_S))

    one, other = run(1), run(2)
    levels = [result.run.assets["tank"]["level_mwh"] for result in (one, other)]
    assert (levels[0][:48] == levels[1][:48]).all() and (levels[0] != levels[1]).any()
    assert one.summary()["imperfect_weather"] == {"series": ["outdoor_c"], "seed": 0}
    assert one.summary()["measured_weather"] == []
    assert run(1, simulated_weather="measured").summary()["measured_weather"] == ["outdoor_c"]
    none = run(1, simulated_weather="none").summary()
    assert none["measured_weather"] == [] and "imperfect_weather" not in none
