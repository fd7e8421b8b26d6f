import pytest
from pytest import approx

from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site, pump


@pytest.mark.parametrize(
    ("keys", "heat_mw", "alarmed"), [({}, 7.9, True), ({}, 8.5, False), ({"ramp_mw_per_min": 1}, 5, True)]
)
def test_an_asset_that_does_not_follow_raises_an_alarm_after_ten_minutes(keys, heat_mw, alarmed):
    rig = Rig(make_site(hp=pump(**keys), gas=gas()))
    rig.prices([20] * 24)
    for minute in range(12):
        assert "follow" not in rig.reasons
        rig.now_s = T0 + 60 * minute
        rig.cycle(12, hp=heat_mw, gas=12 - heat_mw)
    assert ("hp: its heat_mw does not follow its setpoint" in rig.reasons) == alarmed
    rig.now_s += 10
    rig.cycle(12, hp=rig.setpoints["hp"].values["heat_mw"])
    assert "follow" not in rig.reasons


def test_it_is_planned_around_until_it_follows_again():
    rig = Rig(make_site(hp=pump(), eb=electric(), gas=gas()))
    rig.prices([20] * 24)
    for minute in range(13):
        rig.now_s = T0 + 60 * minute
        setpoints = rig.cycle(12, hp=3, eb=2, gas=7)
    assert setpoints == approx({"hp": 10, "eb": 9, "gas": 0})
    assert rig.controller.plan.assets["hp"]["heat_mw"] == approx(3)
    for _ in range(2):
        rig.now_s += 10
        setpoints = rig.cycle(12, hp=10, eb=setpoints["eb"], gas=0)
    assert setpoints == approx({"hp": 10, "eb": 2, "gas": 0})
    assert rig.controller.plan.assets["hp"]["heat_mw"] == approx(10)
