"""The stand-in for Datahub and the meters, given requests that are written by hand."""

from datetime import date

import numpy as np
import pytest

from heatpilot.model.fleet.schedules import IntervalEnergy, MeterAnswers
from heatpilot.model.site.flaws import Flaws
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.tanks.datahub import Datahub
from heatpilot.simulators.tanks.other_loads import OtherLoads
from tests.support.meter_relays import WEEK, alternating, decoded, finnish_s, request_body
from tests.support.tank_fleets import fleet_site


class Meters:
    def __init__(self, start, count=1, **flaws):
        roster = fleet_site(count, equipment="meter").assets["homes"].roster
        self.hub, self.ids = Datahub("homes", roster, np.arange(count), 0, Flaws(**flaws)), roster.ids
        self.now_s, self.heard = finnish_s(start), []

    def send(self, kind, **control):
        body = request_body(kind, self.now_s, self.ids, **control)
        self.hub.receive(decoded("request", body), self.now_s)

    def calendar(self, *edges, days=WEEK):
        periods = [p for day in days for p in alternating("00:00", *edges, "24:00", day=day)]
        self.send("calendar_control", control_periods=periods)

    def schedule(self, *edges):
        self.send("scheduled_control", control_periods=alternating(*edges))

    def run(self, hours, tank_kwh=0.0):
        """The share of each hour for which each relay is open."""
        shares = []
        for _ in range(4 * hours):
            shares.append(self.hub.blocked(self.now_s, self.now_s + 900))
            self.hub.used(self.now_s, np.full(len(self.ids), tank_kwh))
            self.now_s += 900
            self.heard += self.hub.messages(self.now_s)
        return np.reshape(shares, (hours, 4, -1)).mean(axis=1)

    def open_hours(self, hours):
        return {hour: share for hour, share in enumerate(self.run(hours)[:, 0]) if share}

    def answers(self, column="reasons"):
        return [each for m in self.heard if isinstance(m, MeterAnswers) for each in getattr(m, column)]


def winter(*times):
    return [f"2026-01-{time}:00+02:00" for time in times]


def test_a_schedule_replaces_the_calendar_for_its_day_alone():
    meters = Meters("2026-01-05T00:00")
    meters.calendar("08:00", "09:10")
    assert meters.open_hours(12) == {}  # a calendar begins at midnight
    meters.schedule(*winter("06T00:00", "06T17:30", "06T19:00", "07T00:00"))
    assert meters.open_hours(12) == {}
    assert meters.open_hours(24) == {17: 0.5, 18: 1}
    assert meters.open_hours(24) == pytest.approx({8: 1, 9: 1 / 6})
    assert meters.answers("confirmed") == [True, True] and meters.hub.breach is None


@pytest.mark.parametrize(("saturday", "hours", "expected"), [("03-28", 23, 7), ("10-24", 25, 9)])
def test_a_calendar_follows_the_local_clock_through_its_changes(saturday, hours, expected):
    meters = Meters(f"2026-{saturday}T00:00")
    meters.calendar("01:00", "02:00", "08:00", "09:00")
    meters.run(24)
    assert meters.open_hours(hours) == {1: 1, expected: 1}
    assert meters.open_hours(24) == {1: 1, 8: 1}
    assert [m.energy_kwh.shape[1] for m in meters.heard if isinstance(m, IntervalEnergy)] == [96, 4 * hours]


@pytest.mark.parametrize(
    ("today", "edges", "rule"),
    [
        ("01-05", winter("06T00:00", *(f"06T0{hour}:00" for hour in range(1, 7)), "07T00:00"), None),
        ("01-05", winter("06T00:00", *(f"06T0{hour}:00" for hour in range(1, 8)), "07T00:00"), "six changes"),
        ("01-05", winter("06T00:00", "06T23:00"), "whole days"),
        ("01-05", winter("06T01:00", "07T00:00"), "whole days"),
        ("01-05", winter("05T00:00", "06T00:00"), "whole days"),
        ("01-05", winter("07T00:00", "08T00:00"), "whole days"),
        ("01-05", winter("06T00:00", "06T09:00", "06T08:00", "07T00:00"), "without overlap"),
        ("03-28", ["2026-03-28T22:00Z", "2026-03-29T22:00Z"], "whole days"),  # 24 hours
        ("03-28", ["2026-03-28T22:00Z", "2026-03-29T01:00Z", "2026-03-29T21:00Z"], "clock change"),
        ("03-28", ["2026-03-28T22:00Z", "2026-03-29T01:15Z", "2026-03-29T21:00Z"], None),
        ("10-24", ["2026-10-24T21:00Z", "2026-10-25T00:30Z", "2026-10-25T22:00Z"], "clock change"),
        ("10-24", ["2026-10-24T21:00Z", "2026-10-25T01:30Z", "2026-10-25T22:00Z"], "clock change"),
        ("10-24", ["2026-10-24T21:00Z", "2026-10-25T02:15Z", "2026-10-25T22:00Z"], None),
    ],
)
def test_a_schedule_that_breaks_a_rule_is_rejected_and_is_a_breach(today, edges, rule):
    meters = Meters(f"2026-{today}T00:00")
    meters.calendar()
    meters.run(12)
    meters.schedule(*edges)
    meters.run(12)
    assert meters.answers("confirmed") == [True, rule is None]
    if rule is None:
        assert meters.hub.breach is None and meters.run(23).any()
    else:
        assert rule in meters.hub.breach and rule in meters.answers()[1] and not meters.run(23).any()


@pytest.mark.parametrize(
    ("send", "rule"),
    [
        (lambda meters: meters.calendar("03:30"), "the clock change"),
        (lambda meters: meters.calendar(days=WEEK[:6]), "whole days without overlap"),
        (lambda meters: meters.calendar(*(f"1{hour}:00" for hour in range(7))), "six changes a day"),
        (lambda meters: meters.schedule(*winter("06T00:00", "07T00:00")), "a calendar before a schedule"),
    ],
)
def test_the_rules_of_a_calendar(send, rule):
    send(meters := Meters("2026-01-05T00:00"))
    assert not meters.run(48).any() and meters.answers("confirmed") == [False] and meters.hub.breach == rule


def test_a_schedule_that_reaches_its_meter_after_midnight_does_not_apply():
    meters = Meters("2026-01-05T00:00", count=200)
    meters.calendar()
    meters.run(23)
    delays_h = (np.array(meters.answers("processed_s")) - finnish_s("2026-01-05T00:00")) / HOUR_S
    assert len(delays_h) == 200 and delays_h.min() < 0.5 and 5 < delays_h.max() <= 6
    meters.heard.clear()
    meters.schedule(*winter("06T00:00", "06T12:00", "07T00:00"))
    blocked = dict(zip(meters.ids, meters.run(25).any(axis=0), strict=True))
    assert dict(zip(meters.answers("ids"), meters.answers("confirmed"), strict=True)) == blocked
    assert 80 < sum(blocked.values()) < 140 and meters.hub.breach is None  # (1/6) ** (1/3) is 55 %


def test_a_single_control_holds_until_the_next_period_and_counts_once():
    meters = Meters("2026-01-05T00:00")
    meters.calendar("01:00", "12:00", "14:00", "15:00")
    meters.run(26)
    for _ in range(2):
        meters.send("single_control", relay_state="closed")
    assert meters.run(22)[6:, 0].nonzero()[0].tolist() == [14 - 8] and len(meters.answers()) == 2


def test_an_unknown_point_is_refused_with_datahubs_code():
    meters = Meters("2026-01-05T00:00")
    meters.ids = ("elsewhere",)
    meters.calendar()
    meters.run(1)
    assert meters.answers("codes") == ["EC.MPT.115"] and meters.hub.breach is None


def test_on_a_rough_plant_some_requests_fail_and_some_meters_are_silent():
    meters = Meters("2026-01-05T00:00", count=400, failed_requests=0.25, unreachable_meters=0.25)
    meters.calendar("08:00")
    blocked = meters.run(48).any(axis=0)
    confirmed, (energy,) = meters.answers("confirmed"), [m for m in meters.heard if m.way == "energy"]
    assert len(confirmed) == pytest.approx(300, abs=30) and sum(confirmed) == pytest.approx(225, abs=30)
    assert blocked.sum() == sum(confirmed)
    assert np.isnan(energy.energy_kwh).all(axis=1).sum() == 400 - len(confirmed)


def test_the_next_morning_brings_the_whole_households_energy():
    idle, heating = Meters("2026-01-05T00:00", count=3), Meters("2026-01-05T00:00", count=3)
    idle.run(29), heating.run(29, tank_kwh=0.75)
    assert not idle.heard
    idle.run(1), heating.run(1)
    (others,), (whole,) = idle.heard, heating.heard
    assert whole.start_s == finnish_s("2026-01-05T00:00") and (others.energy_kwh > 0).all()
    assert whole.energy_kwh - others.energy_kwh == pytest.approx(np.full((3, 96), 0.75), abs=0.002)


def test_other_loads_can_pass_for_an_element():
    kw = 4 * OtherLoads(500, 0).of_day(date(2026, 7, 4))
    steps_kw = np.diff(kw, axis=1)
    assert ((steps_kw > 2.5) & (steps_kw < 3.5)).any(axis=1).mean() > 0.2
