"""A connection whose limits are published as series."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.series import Series
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.backtest import backtest
from heatpilot.simulators.simulation import Simulation
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_data, make_site

LIMITED = {"import_mw": 2, "import_series": "import_limit_mw"}


def limited(**electricity):
    return make_site(tables={"electricity": electricity or LIMITED}, eb=electric(), gas=gas())


def publish(rig, values, step_s=HOUR_S):
    rig.send(SeriesIssue("import_limit_mw", rig.now_s, Series.regular(T0, step_s, values)))


def test_the_plan_keeps_to_each_steps_least_limit_and_to_the_firm_one_beyond():
    rig = Rig(limited(), T0)
    rig.prices([10] * 24)
    publish(rig, [7, 7, 9, 4, 0, 0], HOUR_S / 2)
    rig.cycle(8, eb=0, gas=8)
    assert rig.controller.plan.assets["eb"]["heat_mw"][:4] == approx([7, 4, 0, 2])
    assert "import_limit_mw" not in rig.reasons


def test_without_the_series_the_firm_limit_holds_with_an_alarm():
    rig = Rig(limited(), T0)
    rig.prices([10] * 24)
    rig.cycle(8, eb=0, gas=8)
    assert rig.controller.last_cycle.guarded["eb"]["heat_mw"] == approx(2)
    assert "the firm 2 MW hold" in rig.reasons


def test_a_new_limit_binds_an_operator_in_the_next_cycle():
    rig = Rig(limited(), T0)
    rig.prices([10] * 24)
    publish(rig, [9])
    rig.send(AddDirective(Signed("operator", "test"), "override", "eb", T0, T0 + HOUR_S, 8.0))
    rig.cycle(8, eb=8, gas=0)
    assert rig.controller.last_cycle.guarded["eb"]["heat_mw"] == approx(8)
    publish(rig, [3])
    rig.cycle(8, eb=8, gas=0)
    assert rig.controller.last_cycle.guarded["eb"]["heat_mw"] == approx(3)


def test_the_closed_loop_and_its_baseline_pay_for_gas_only_above_the_limit():
    limits_mw = [7, 4, 0, 9]
    data = make_data([10] * 4, 8, import_limit_mw=limits_mw)
    summary = backtest(Simulation(limited(), data, T0, T0 + 4 * HOUR_S)).summary()
    bought_mwh = np.minimum(limits_mw, 8).sum()
    assert summary["cost_eur"] == approx(10 * bought_mwh + 50 * (32 - bought_mwh))
    assert summary["baseline_cost_eur"] == approx(summary["cost_eur"]) and summary["limit_violations"] == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"export_series": "export_limit_mw"}, "set export_mw too"),
        (LIMITED | {"import_series": "x"}, "_limit_mw"),
    ],
)
def test_a_series_needs_its_name_and_a_firm_limit(keys, words):
    with pytest.raises(ValidationError, match=words):
        limited(**keys)
