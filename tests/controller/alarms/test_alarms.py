"""Priorities, delays, root causes, shelving, and alarms that get worse."""

import json
import re
from dataclasses import replace

import pytest

from heatpilot.adapters.journal import codec
from heatpilot.controller.alarms.manager import AlarmDelays
from heatpilot.controller.alarms.of_plans import Alarm
from heatpilot.controller.core import Controller
from heatpilot.controller.events import Accepted, Health, Refused, Solve
from heatpilot.model.alarms import KINDS, Extent
from heatpilot.model.limits import Timing
from heatpilot.model.messages.decoded import Status
from heatpilot.model.orders import Acknowledge, Orders, Reload, Signed
from heatpilot.model.site.changes import SiteChange
from heatpilot.model.time import DAY_S, HOUR_S
from tests.support.needs import ROOT
from tests.support.rig import Rig
from tests.support.sites import T0, electric, gas, make_site

SIGNED = Signed("night shift", "seen")
TRIP = Alarm("trip", "eb", "eb: tripped")


def running(load=(50,) * 96):
    """Its units give 110 MW."""
    rig = Rig(make_site({"horizon": "48h"}, eb=electric(10), gas=gas(100)))
    rig.prices([20] * 96)
    forecast(rig, load)
    return rig


def forecast(rig, load, later_s=10):
    rig.now_s += later_s
    rig.series("heat_load_mw", load)
    now_mw = load[int((rig.now_s - T0) // HOUR_S)]
    rig.cycle(now_mw, eb=10, gas=min(now_mw - 10, 100))


def short(*periods):
    """A load that exceeds the 110 MW in each (first hour, hours, MW)."""
    load = [50] * 96
    for first, hours, mw in periods:
        load[first : first + hours] = [110 + mw] * hours
    return load


def review(rig, *alarms, later_s=0):
    rig.now_s += later_s
    controller = rig.controller
    timing = Timing.of(controller.site.control)
    return controller.alarm_manager.review(alarms, (), controller.operators, rig.now_s, timing)[1]


def sounding(rig):
    rig.controller.forget_ended_alarms()
    return [e.alarm.text for e in rig.controller.alarm_manager.listed if e.annunciated and not e.acknowledged]


def shelve(rig, alarm, for_s):
    return rig.send(Acknowledge(SIGNED, *alarm, shelved_until_s=rig.now_s + for_s))[0]


def test_every_kind_that_is_raised_is_in_the_table():
    sources = "".join(path.read_text() for path in (ROOT / "heatpilot").rglob("*.py"))
    raised = set(re.findall(r'\bAlarm\(\s*"([a-z ]+)"', sources))
    assert {"trip", "shortfall"} <= raised <= KINDS.keys()


def test_alarms_are_ranked_and_only_low_ones_leave_the_state_running():
    rig, derated = running(), Alarm("derated", "gas", "weak")
    assert review(rig, derated) == Status("running", ("weak",), "auto", "optimal")
    status = review(rig, derated, Alarm("new kind", "x", "odd"), TRIP, Alarm("order", "gas", "runs on"))
    assert (status.state, status.reasons) == ("degraded", ("runs on", "eb: tripped", "odd", "weak"))
    assert review(rig, Alarm("new kind", "x", "odd")).state == "degraded"


def raised_at(present_at, alarm=TRIP, tick_s=10, until_s=7200):
    delays = AlarmDelays()
    return [t for t in range(0, until_s, tick_s) if delays.standing([alarm] * present_at(t), t, tick_s)]


def test_an_alarm_ends_at_once_unless_it_has_come_back():
    assert raised_at(lambda t: t == 20) == [20]
    # It is last there at 3,540 s, is found gone 10 s later, and is held for five minutes.
    assert raised_at(lambda t: t % 60 == 0 and t < 3600) == [0, *range(60, 3850, 10)]
    assert raised_at(lambda t: t % 600 == 0) == [0, *range(600, 7200, 10)]
    assert raised_at(lambda t: t % 7200 == 0, tick_s=3600, until_s=18000) == [0, 7200, 14400]


def test_waiting_for_the_first_reading_does_not_make_a_later_silence_a_return():
    silence = Alarm("telemetry", "site", "no trusted telemetry")
    assert raised_at(lambda t: t in (0, 10, 180), silence) == [0, 10, 180]


def test_only_a_harmless_alarm_waits_and_not_for_a_long_tick():
    balance = Alarm("balance", "main", "the meters disagree")
    assert raised_at(lambda t: t % 100 < 50, balance) == []
    assert raised_at(lambda t: t < 80, balance) == [60, 70]
    assert raised_at(lambda t: t == 0, balance, tick_s=3600) == [0]
    for kind in ("trip", "shortfall", "order"):
        assert raised_at(lambda t: t == 0, Alarm(kind, "eb", "now"), tick_s=1, until_s=5) == [0]


def test_a_chattering_alarm_is_acknowledged_once():
    rig = running()
    for turn in range(12):
        rig.now_s += 5
        rig.send(Health("pump", None if turn % 2 else "down"))
        if turn == 2:
            rig.send(Acknowledge(SIGNED, "part", "pump", "down"))
        assert sounding(rig) == (["down"] if turn == 0 else [])
    assert [s.reasons for s in rig.seen(Status)[-3:]] == [("down",), (), ("down",)]


def test_silence_and_a_lost_broker_are_one_alarm_each():
    rig = running()
    rig.now_s += 3 * DAY_S
    rig.cycle()
    silence = "no trusted telemetry from any asset (stale), so the plant is on local control"
    assert rig.controller.status.reasons == (silence,)
    assert {("stale", "eb"), ("stale", "gas"), ("fallback", "solver")} <= {
        a[:2] for a in rig.controller.alarms
    }
    rig.send(Health("broker", "no broker"))
    assert (rig.controller.status.state, rig.reasons) == ("degraded", "no broker")
    assert {e.caused_by and e.caused_by.text for e in rig.controller.alarm_manager.listed} == {
        None,
        "no broker",
    }


def test_a_cause_hides_no_alarm_that_it_does_not_explain():
    rig = running(short((24, 1, 5)))
    rig.now_s += 600
    rig.send(Health("journal", "disk full"))
    rig.send(Health("broker", "no broker"))
    assert [reason[:9] for reason in rig.controller.status.reasons] == ["shortfall", "no broker", "disk full"]
    rig = running()
    rig.send(Health("device eb", "eb: no answer"))
    stale = [Alarm("stale", name, f"{name}: silent") for name in ("eb", "heat_load_mw")]
    assert set(review(rig, *stale).reasons) == {"eb: no answer", "heat_load_mw: silent"}


def test_separate_shortfalls_are_listed_apart_and_bounded():
    assert running(short((2, 2, 5), (24, 3, 95))).controller.status.reasons == (
        "shortfall of 10 MWh from 2026-01-05T02:00:00Z to 2026-01-05T04:00:00Z, up to 5 MW",
        "shortfall of 285 MWh from 2026-01-06T00:00:00Z to 2026-01-06T03:00:00Z, up to 95 MW",
    )
    reasons = running(short(*((hour, 1, 1) for hour in range(2, 22, 2)))).controller.status.reasons
    assert [reason.split()[2] for reason in reasons] == ["1", "1", "1", "1", "6"]


@pytest.mark.parametrize("shelved", [False, True])
@pytest.mark.parametrize(
    ("periods", "sounds"),
    [
        ([(24, 10, 29)], []),
        ([(23, 10, 28.5)], []),
        ([(24, 4, 10)], []),
        ([(24, 10, 40)], ["400"]),
        ([(24, 14, 28.5)], ["399"]),
        ([(24, 2, 60)], ["120"]),
        ([(16, 10, 28.5)], ["285"]),
        ([(3, 10, 28.5)], ["285"]),
        ([(1, 2, 1), (24, 10, 28.5)], ["2"]),
        ([(1, 38, 57.5)], ["2185"]),
    ],
)
def test_a_shortfall_sounds_again_only_if_it_is_worse_or_another(periods, sounds, shelved):
    rig = running(short((24, 10, 28.5)))
    until_s = rig.now_s + 8 * HOUR_S if shelved else None
    rig.send(Acknowledge(SIGNED, *rig.controller.alarms[0], shelved_until_s=until_s))
    assert sounding(rig) == []
    forecast(rig, short(*periods))
    assert [text.split()[2] for text in sounding(rig)] == sounds


def test_a_figure_of_the_present_is_steady_until_it_changes_much():
    def lacking(mw):
        return Alarm("derated", "gas", f"lacks {mw} MW", Extent(mw))

    rig = running()
    rig.send(Acknowledge(SIGNED, *lacking(20)))
    for mw, told_mw, is_seen in (
        (20, 20, True),
        (24, 20, True),
        (17, 20, True),
        (10, 10, True),
        (26, 26, False),
    ):
        assert review(rig, lacking(mw)).reasons == (f"lacks {told_mw} MW",)
        assert bool(rig.controller.alarm_manager.listed[0].acknowledged) == is_seen


def test_a_shortfall_that_runs_its_course_is_published_once():
    rig = running(short((1, 4, 20)))
    told, published = rig.reasons, len(rig.seen(Status))
    for turn in range(1, 15):
        forecast(rig, short((1, 4, 20 + turn % 3)), later_s=1200)
        assert told in rig.reasons
    assert len(rig.seen(Status)) == published
    forecast(rig, short((1, 4, 20)), later_s=1200)
    assert rig.reasons == ""


def test_shelving_outlasts_the_alarm_and_a_restart_but_not_its_time():
    rig, down = running(), Alarm("part", "pump", "down")
    rig.send(Health("pump", "down"))
    solves = len(rig.seen(Solve))
    assert isinstance(shelve(rig, down, 600), Accepted)
    assert (rig.controller.status.state, rig.reasons, rig.controller.alarms) == ("running", "", [down])
    rig.send(Health("pump", None))
    forecast(rig, short())
    assert sounding(rig) == [] and len(rig.seen(Solve)) == solves

    checkpoint = rig.controller.checkpoint()
    stored = replace(checkpoint, orders=codec.decode(Orders, codec.encode(checkpoint.orders)))
    rig.controller = Controller(rig.controller.site, 2, stored)
    rig.send(Health("pump", "down"))
    forecast(rig, short(), later_s=589)
    assert sounding(rig) == []
    forecast(rig, short(), later_s=1)
    assert sounding(rig) == ["down"]


def test_shelving_is_limited_and_can_be_ended():
    rig, order = running(), Alarm("order", "gas", "runs on")
    for alarm, for_s in ((TRIP, 7 * DAY_S + 1), (TRIP, 0), (order, 12 * HOUR_S + 1)):
        assert "can be shelved for up to" in shelve(rig, alarm, for_s).reason
    shelve(rig, TRIP, 7 * DAY_S)
    assert review(rig, TRIP).reasons == ()
    unshelve = Acknowledge(SIGNED, *TRIP, unshelve=True)
    assert [type(rig.send(unshelve)[0]) for _ in range(2)] == [Accepted, Refused]
    assert review(rig, TRIP).reasons == (TRIP.text,)


def test_the_journal_gives_back_a_shelving_and_a_reload_whole():
    site = make_site(gas=gas())
    shelving = Acknowledge(SIGNED, "derated", "gas", "weak", Extent(20), shelved_until_s=T0)
    for command in (shelving, Reload(SIGNED, site, (SiteChange("assets.eb", "{}", None),))):
        assert codec.command_from(json.loads(codec.encode(codec.command_data(command))), site) == command


def test_an_acknowledgement_of_an_earlier_release_is_read():
    seen = '{"signed":{"author":"a","reason":"b"},"kind":"trip","subject":"eb","text":"eb: tripped"}'
    rest = '"site_mode":null,"asset_modes":{},"directives":[],"last_id":0'
    orders = codec.decode(Orders, f'{{{rest},"acknowledged":[{seen}]}}'.encode())
    assert orders.acknowledged[0].covers(TRIP) and orders.shelved == ()
