"""A pipe network's alarms, on readings that come every minute."""

from random import Random

import pytest

from tests.support.rig import Rig
from tests.support.sites import gas, make_site

PIPES = {
    "kind": "pipe_network",
    "ramp_k_per_h": 6,
    "peak_mw": 40,
    "volume_m3": 900,
    "max_flow_m3_h": 1000,
    "critical_points": {"north": 70},
}
READING = {"supply_c": 80, "return_c": 40, "flow_m3_h": 536, "north_supply_c": 74}


def shadowing(**keys):
    curve = {"networks": {"main": {"supply_curve": [[0, 80]]}}}
    return Rig(make_site({"mode": "shadow"}, tables=curve, gas=gas(100), pipes=PIPES | keys))


def minute(rig, **changes):
    """The texts of the network's alarms."""
    rig.now_s += 60
    rig.cycle(25, gas=25, pipes={key: v for key, v in (READING | changes).items() if v is not None})
    return [
        a.text for a in rig.controller.alarms if a.kind in ("cold point", "silent point", "flow", "cycles")
    ]


@pytest.mark.parametrize(
    ("point", "bad", "near", "sound", "text"),
    [
        (
            "north_supply_c",
            68,
            69.5,
            70.5,
            "the supply at north has fallen to 68.0 °C, below its least of 70.0 °C",
        ),
        ("flow_m3_h", 1000, 970, 900, "the flow is at its limit of 1000 m³/h"),
    ],
)
def test_a_limit_alarms_after_ten_minutes_and_noise_around_it_changes_nothing(point, bad, near, sound, text):
    rig, noise, alarm = shadowing(), Random(1), [f"pipes: {text}"]
    assert not any(minute(rig, **{point: value}) for value in [near] * 12 + [bad] * 10)
    assert minute(rig, **{point: bad}) == alarm
    assert all(minute(rig, **{point: noise.uniform(bad, near)}) == alarm for _ in range(20))
    assert minute(rig, **{point: sound}) == []


def test_a_cold_point_is_worded_anew_once_it_lacks_over_five_kelvins():
    rig = shadowing()
    texts = [minute(rig, north_supply_c=read_c) for read_c in [68] * 11 + [65.5, 64]]
    assert ["68.0" in told[0] for told in texts[-3:]] == [True, True, False]


def test_a_point_that_misses_a_few_reports_raises_nothing_and_a_silent_one_alarms():
    rig = shadowing()
    assert not any(minute(rig, north_supply_c=read_c) for read_c in [74, *[None] * 5, 74.1, *[None] * 7])
    assert minute(rig, north_supply_c=None) == ["pipes: the critical point north is silent"]
    assert minute(rig) == []


def test_a_supply_that_swings_overruns_a_small_budget():
    rig = shadowing(ramp_k_per_h=1000, cycles_per_year=2.2e-4)
    # A swing of 11 K, there and back, is 0.1 ** 4 of a full cycle.
    told = [minute(rig, supply_c=supply_c) for supply_c in [80, 91] * 4]
    assert not any(told[:5]) and "more temperature cycles than its budget" in told[-1][0]


def test_a_supply_reading_that_is_not_believed_is_an_alarm():
    rig = shadowing()
    minute(rig)
    minute(rig, supply_c=92)
    assert (
        "pipes: its supply_c has jumped faster than its ramp allows, so it is on local control" in rig.reasons
    )
