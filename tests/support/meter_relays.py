"""Meters' relays for tests: requests written by hand, and a judge of the requests that were published."""

import json
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.adapters.mqtt.fleet_codec import FleetCodec
from heatpilot.model.time import format_time

FINLAND = ZoneInfo("Europe/Helsinki")
WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def finnish_s(text):
    return datetime.fromisoformat(text).replace(tzinfo=FINLAND).timestamp()


def alternating(*edges, first="closed", **more):
    states = (first, "open" if first == "closed" else "closed")
    return [
        {"relay_state": states[at % 2], "start_time": start, "end_time": end, **more}
        for at, (start, end) in enumerate(pairwise(edges))
    ]


def request_body(kind, time_s, ids=("t0",), **control):
    points = [
        {"accounting_point_identification": point, "request_identification": f"{time_s:.0f}-{point}"}
        for point in ids
    ]
    head = {"time": format_time(time_s), "epoch": 1, "relay_identification": 1, "request_type": kind}
    return head | {"controls": [control | {"accounting_points": points}]}


def decoded(way, body):
    packet = Packet(f"heatpilot/test/fleet/homes/{way}/g0", json.dumps(body).encode())
    return FleetCodec("test").decode(packet)


def judged(packets):
    """Asserts Datahub's rules on the JSON, in the order sent. Returns confirmed schedules by day."""
    under_way, with_calendar, used, schedules = {}, set(), set(), {}
    for packet in packets:
        way = packet.topic.split("/")[-2]
        body = json.loads(packet.payload) if way in ("request", "answer") else {}
        for answer in body.get("confirmations", ()):
            point = answer["accounting_point_identification"]
            _, kind, periods = under_way.get(point, {}).pop(answer["request_identification"], [None] * 3)
            if answer["confirmation_of_control"] and kind == "calendar_control":
                with_calendar.add(point)
            elif answer["confirmation_of_control"] and kind == "scheduled_control":
                schedules.setdefault(periods[0]["start_time"][:10], {})[point] = periods
        for control in body.get("controls", ()):
            sent, kind = datetime.fromisoformat(body["time"]), body["request_type"]
            day = sent.astimezone(FINLAND).date() + timedelta(days=1)
            if kind == "calendar_control":
                _judge_calendar(control["control_periods"])
            elif kind == "scheduled_control":
                _judge_schedule(control["control_periods"], day)
            for entry in control["accounting_points"]:
                point, request = entry["accounting_point_identification"], entry["request_identification"]
                assert request not in used
                assert all(
                    sent - then >= timedelta(hours=6) for then, *_ in under_way.get(point, {}).values()
                )
                used.add(request)
                under_way.setdefault(point, {})[request] = (sent, kind, control.get("control_periods"))
                assert kind != "scheduled_control" or point in with_calendar
    return schedules


def most_changes_in_24_h(schedules):
    """Of any relay, also across midnights, with a calendar that never blocks."""
    opened = {}
    for of_day in schedules.values():
        for point, periods in of_day.items():
            for period in (period for period in periods if period["relay_state"] == "open"):
                edges = {
                    datetime.fromisoformat(period[key]).timestamp() for key in ("start_time", "end_time")
                }
                opened[point] = opened.get(point, set()) ^ edges
    return max(sum(0 <= b - a < 86400 for b in edges) for edges in opened.values() for a in edges)


def _judge_day(periods, first, last):
    assert 1 <= len(periods) <= 7 and {period["relay_state"] for period in periods} <= {"open", "closed"}
    assert [first, *(p["end_time"] for p in periods)] == [*(p["start_time"] for p in periods), last]


def _judge_calendar(periods):
    for day in WEEK:
        own = [period for period in periods if period["day"] == day]
        _judge_day(own, "00:00", "24:00")
        assert all(period["start_time"] < period["end_time"] for period in own)
    assert not any("03:00" <= period["start_time"] <= "04:00" for period in own)  # Sunday's


def _judge_schedule(periods, day):
    first, last = (datetime.combine(d, time(), FINLAND) for d in (day, day + timedelta(days=1)))
    _judge_day(periods, first.isoformat(), last.isoformat())
    for period in periods:
        start, end = (datetime.fromisoformat(period[key]) for key in ("start_time", "end_time"))
        assert start.astimezone(UTC) < end.astimezone(UTC)
        if first.utcoffset() != last.utcoffset():
            assert not time(3) <= start.astimezone(FINLAND).time() <= time(4)
