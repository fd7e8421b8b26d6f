"""The book of requests to meters: what is sent when, and what is known to be in force."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from heatpilot.controller.fleet.requests import RequestBook
from heatpilot.model.fleet.schedules import MeterAnswers
from heatpilot.model.time import HOUR_S
from tests.support.meter_relays import finnish_s
from tests.support.tank_fleets import fleet_site

MONDAY, TUESDAY, WEDNESDAY = (date(2026, 1, day) for day in (5, 6, 7))


def blocked(*spans, quarters=96):
    closed = np.ones((1, quarters), dtype=bool)
    for first, end in spans:
        closed[0, first:end] = False
    return closed


class Desk:
    def __init__(self, count=2, start="2026-01-05T08:00"):
        self.fleet = fleet_site(count, equipment="meter").assets["homes"]
        self.book, self.all = RequestBook("homes", self.fleet, self.fleet.roster), np.zeros(count, dtype=int)
        self.now_s, self.sent = finnish_s(start), []

    def calendar(self, *spans):
        self.book.want_calendar(np.tile(blocked(*spans), (1, 7, 1)), self.all)
        return self

    def ready(self):
        """Each has confirmed a calendar that blocks the first hour. Tuesday is to block the second."""
        self.calendar((0, 4)).due()
        self.answer()
        self.book.want_schedule(TUESDAY, blocked((4, 8)), self.all)
        return self

    def due(self, after_h=0.0):
        self.now_s += after_h * HOUR_S
        batches = self.book.due(self.now_s, 1, 10.0)
        self.sent += batches
        return [(batch.control, *batch.ids) for batch in batches]

    def answer(self, ids=None, confirmed=True, code="", to=-1):
        ids = ids or self.sent[to].ids
        columns = (np.full(len(ids), value) for value in (self.sent[to].number, confirmed, self.now_s))
        answers = MeterAnswers("homes", "g0", self.now_s, ids, *columns, ("",) * len(ids), (code,) * len(ids))
        return self.book.take(answers, self.now_s)

    def restart(self):
        self.book = RequestBook("homes", self.fleet, self.fleet.roster, self.book.arrays())

    def in_force(self, day):
        """Each meter's first blocked quarter-hour, and whether that is sure."""
        closed, sure = self.book.in_force(day)
        return [(None if c.all() else c.argmin(), s) for c, s in zip(closed, sure, strict=True)]

    def counts(self):
        return {point.partition("_")[0]: n for point, n in self.book.telemetry(self.now_s).items() if n}


def test_a_schedule_waits_for_its_meters_calendar_to_be_confirmed():
    desk = Desk().calendar((0, 4))
    desk.book.want_schedule(TUESDAY, blocked((4, 8)), desk.all)
    assert desk.due() == [("calendar", "t0", "t1")] and desk.due(1) == []
    desk.answer(("t1",))
    assert desk.due() == [("schedule", "t1")] and desk.counts() == {"awaited": 2}
    assert desk.in_force(TUESDAY) == [(None, False), (0, False)]
    desk.answer()
    assert desk.in_force(TUESDAY) == [(None, False), (4, True)]
    assert desk.in_force(WEDNESDAY)[1] == (0, True) and desk.in_force(MONDAY)[1] == (None, False)


def test_a_confirmed_schedule_is_sent_once_and_remembered_for_three_days():
    desk = Desk().ready()
    desk.due()
    desk.answer()
    desk.restart()
    desk.book.want_schedule(TUESDAY, blocked((4, 8)), desk.all)
    assert not any(desk.due(1) for _ in range(100))
    assert desk.in_force(TUESDAY) == [(4, True)] * 2 and desk.book.scheduled_day == TUESDAY
    desk.due(48)  # its place now serves Sunday
    assert desk.in_force(date(2026, 1, 11)) == [(0, True)] * 2 and not desk.book.in_force(TUESDAY)[1].any()


def test_a_request_without_an_answer_is_sent_again_after_six_hours_with_a_new_id():
    desk = Desk().ready()
    desk.due()
    desk.answer(("t0",))
    desk.restart()
    assert desk.due(6) == [] and desk.due(0.1) == [("schedule", "t1")]
    assert desk.sent[-1].number != desk.sent[-2].number and desk.counts() == {"awaited": 1, "unconfirmed": 1}
    desk.answer(confirmed=False)
    assert desk.in_force(TUESDAY) == [(4, True), (0, False)]  # the first may have arrived
    assert desk.book.wanted(TUESDAY).argmin(axis=1).tolist() == [4, 4]


def test_a_late_answer_counts_and_a_repeated_or_outdated_one_does_not():
    desk = Desk().ready()
    desk.due()
    desk.now_s += 7 * HOUR_S
    assert desk.counts() == {"unconfirmed": 2}
    desk.answer(("t0", "t0"))
    desk.answer(("t0",), confirmed=False)
    desk.answer(("t1",), to=0)
    assert desk.counts() == {"unconfirmed": 1} and desk.in_force(TUESDAY) == [(4, True), (0, False)]
    assert "'t9'" in desk.answer(("t9",))[0].reason


def test_rejections_are_retried_ever_more_slowly_and_never_on_the_day_itself():
    desk, times_h = Desk().ready(), []
    for quarter in range(4 * 40):
        if desk.due(0.25 * bool(quarter)):
            times_h.append(8 + quarter / 4)
            desk.answer(("t0",), confirmed=False)
            desk.answer(("t1",), confirmed=False, code="EC.LCR.101")
    assert times_h == [8, 8.25, 8.75, 9.75, 11.75, 15.75, 21.75]
    assert desk.counts() == {"rejected": 1, "refused": 1} and desk.in_force(TUESDAY) == [(0, True)] * 2


def test_a_schedule_leaves_only_on_the_day_before_and_not_in_its_last_half_hour():
    assert Desk(start="2026-01-04T23:00").ready().due() == []
    assert Desk(start="2026-01-05T23:29").ready().due() and not Desk(start="2026-01-05T23:30").ready().due()


def test_a_schedule_that_is_confirmed_within_its_own_day_stays_in_doubt():
    desk = Desk(start="2026-01-05T23:00").ready()
    desk.due()
    desk.now_s += 2 * HOUR_S
    desk.answer()
    assert desk.in_force(TUESDAY) == [(0, False)] * 2


def test_a_correction_waits_for_the_answer_to_the_first():
    desk = Desk(1).ready()
    desk.due()
    desk.book.want_schedule(TUESDAY, blocked(), desk.all)
    assert desk.due(1) == []
    desk.answer()
    assert desk.in_force(TUESDAY) == [(4, True)] and desk.due() == [("schedule", "t0")]
    desk.answer()
    assert desk.in_force(TUESDAY) == [(None, True)]


def test_a_new_calendar_does_not_rewrite_the_past():
    desk = Desk(1).ready()
    desk.now_s += 48 * HOUR_S
    desk.calendar((40, 44)).due()
    desk.answer()
    days = (TUESDAY, WEDNESDAY, date(2026, 1, 8))
    assert [desk.in_force(day)[0] for day in days] == [(0, True), (0, False), (40, True)]


def test_a_single_control_is_repeated_only_if_it_is_known_to_have_failed():
    desk = Desk()
    desk.book.want_single(np.arange(2), closed=True)
    assert desk.due() == [("single", "t0", "t1")] and desk.sent[0].closed.all()
    desk.answer(("t0",), confirmed=False)
    assert desk.due(7) == [("single", "t0")]


def test_a_standby_that_has_heard_the_leader_sends_only_what_is_missing():
    leader, standby = Desk().calendar((0, 4)), Desk()
    for step in range(2):
        leader.due()
        for desk in (leader, standby):  # the leader hears itself too
            desk.book.take(leader.sent[-1], desk.now_s)
            desk.sent = leader.sent
            desk.answer(("t0",) if step else None)
        leader.book.want_schedule(TUESDAY, blocked((4, 8)), leader.all)
    assert standby.in_force(TUESDAY) == leader.in_force(TUESDAY) == [(4, True), (0, False)]
    assert standby.due(1) == [] and standby.due(5.5) == [("schedule", "t1")]
    assert np.array_equal(standby.sent[-1].start_s, standby.sent[-2].start_s)


def test_a_request_on_the_bus_that_breaks_a_rule_is_not_adopted():
    leader, standby = Desk().calendar((0, 4)), Desk()
    leader.due()
    standby.book.take(replace(leader.sent[0], end_s=leader.sent[0].end_s - 900), standby.now_s)
    assert standby.counts() == {} and standby.due(7) == []


@pytest.mark.parametrize(
    ("day", "closed", "words"),
    [
        (TUESDAY, blocked((0, 1), (2, 3), (4, 5), (6, 7)), "more than 6 times"),
        (date(2026, 3, 29), blocked(), "whole of 2026-03-29"),
        (date(2026, 3, 29), blocked((12, 30), quarters=92), "between 03:00 and 04:00"),
        (date(2026, 10, 25), blocked((0, 18), quarters=100), "between 03:00 and 04:00"),
    ],
)
def test_a_schedule_that_breaks_a_rule_never_leaves(day, closed, words):
    desk = Desk()
    with pytest.raises(ValueError, match=words):
        desk.book.want_schedule(day, closed, desk.all)
    with pytest.raises(ValueError, match="between 03:00 and 04:00"):
        desk.calendar((0, 14))
    assert desk.due() == [] and desk.book.scheduled_day is None


def test_many_points_share_a_control_and_leave_at_a_set_pace():
    desk = Desk(25_000).calendar()
    assert [sum(len(batch) - 1 for batch in desk.due()) for _ in range(3)] == [20_000, 5000, 0]
    assert {(len(batch.ids), len(batch.closed)) for batch in desk.sent} == {(1000, 1)}


def test_answers_call_for_one_checkpoint_a_cycle():
    desk = Desk().calendar()
    desk.due()
    revision = desk.book.revision
    desk.answer(("t0",)), desk.answer(("t1",))
    assert desk.book.revision == revision
    assert desk.counts() == desk.counts() == {} and desk.book.revision == revision + 1
