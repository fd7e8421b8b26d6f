"""Requests, answers and interval energy as JSON."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from heatpilot.adapters.mqtt.codec import MAX_PAYLOAD_BYTES, DecodeError
from heatpilot.adapters.mqtt.fleet_codec import FleetCodec
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.controller.fleet.requests import RequestBook
from heatpilot.model.fleet.schedules import MeterRequests, periods
from tests.support.meter_relays import alternating, decoded, finnish_s, request_body

CODEC, NOW = FleetCodec("test"), "2026-01-06T05:00:00Z"
POINTS = ("643007574000123456", "064300757400012345")
ANSWER = {
    "accounting_point_identification": POINTS[0],
    "request_identification": f"17-{POINTS[0]}",
    "time_stamp": NOW,
    "confirmation_of_control": True,
}
ENERGY = {"time": NOW, "start": "2026-01-04T22:00:00Z", "step_s": 900, "ids": ["a"], "energy_kwh": [[1]]}


def test_a_schedule_for_the_autumn_change_has_datahubs_fields_and_the_rosters_ids(tmp_path):
    (tmp_path / "fleet.csv").write_text("id;volume_l\n" + "".join(f"{point};300\n" for point in POINTS))
    keys = 'tanks = "fleet.csv"\nequipment = "meter"\ndatahub_party = "6430000000001"\nmeter_relay = 2'
    (tmp_path / "site.toml").write_text(f'name = "test"\n[assets.homes]\nkind = "water_heaters"\n{keys}')
    fleet, now_s = load_site(tmp_path / "site.toml").assets["homes"], finnish_s("2026-10-24T14:00")
    confirmed = {f"request_calendar_{day}": np.ones(2) for day in range(7)}
    book = RequestBook("homes", fleet, fleet.roster, confirmed)
    book.want_schedule(date(2026, 10, 25), np.arange(100)[None] < 24, np.zeros(2, dtype=int))
    (packet,) = CODEC.encode(*book.due(now_s, 7, 10))
    assert packet.topic == "heatpilot/test/fleet/homes/request/g0"
    assert not packet.retain and not packet.latest_only and packet.expires_s == now_s + 1800
    edges = ("2026-10-25T00:00:00+03:00", "2026-10-25T05:00:00+02:00", "2026-10-26T00:00:00+02:00")
    points = [
        {"accounting_point_identification": point, "request_identification": f"1792839600000-{point}"}
        for point in POINTS
    ]
    assert json.loads(packet.payload) == {
        "time": "2026-10-24T11:00:00Z",
        "epoch": 7,
        "party_identification": "6430000000001",
        "relay_identification": 2,
        "request_type": "scheduled_control",
        "controls": [{"control_periods": alternating(*edges), "accounting_points": points}],
    }


def test_the_largest_calendars_go_in_parts_that_can_be_read():
    ids = tuple(f"{number:03}" + "\N{BATHTUB}" * 61 for number in range(101))
    week = np.tile(np.arange(96) // 14 % 2 == 0, (101, 7, 1))
    whole = MeterRequests("homes", "g0", 1e9, 1, 5, "calendar", ids, np.arange(101), *periods(week))
    for requests in (whole, replace(whole, ids=tuple(f"{number:018}" for number in range(101)))):
        packets = CODEC.encode(requests)
        assert len(packets) == 2 and len(packets[0].payload) < MAX_PAYLOAD_BYTES
    last = json.loads(packets[0].payload)["controls"][0]["control_periods"][-1]
    assert last == {"day": "sunday", "relay_state": "closed", "start_time": "21:00", "end_time": "24:00"}
    read = CODEC.decode(packets[0])
    assert np.array_equal(read.end_s, whole.end_s[:100]) and np.array_equal(read.closed, whole.closed[:100])


def test_an_answer_to_a_request_of_another_program_matches_none():
    foreign = ANSWER | {"request_identification": "17-other", "description": None}
    refusal = ANSWER | {"confirmation_of_control": False, "error_code": "EC.LCR.101"}
    answers = decoded("answer", {"time": NOW, "confirmations": [ANSWER, foreign, refusal]})
    assert answers.number.tolist() == [17, -1, 17] and answers.codes == ("", "", "EC.LCR.101")
    again = CODEC.decode(*CODEC.encode(answers))
    assert again.confirmed.tolist() == [True, True, False] and again.codes == answers.codes


def test_a_bad_value_spoils_its_quarter_hour_alone():
    energy = decoded("energy", ENERGY | {"energy_kwh": [[0.25, None, "x", True, 10**400, 1]]})
    assert json.loads(CODEC.encode(energy)[0].payload)["energy_kwh"] == [[0.25, None, None, None, None, 1]]


def answer(**keys):
    return "answer", {"time": NOW, "confirmations": [ANSWER, ANSWER | keys]}


def request(kind, **control):
    return "request", request_body(kind, 1e9, **control)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (
            answer(accounting_point_identification=6.43e17),
            r"\[1\]\[accounting_point_identification\].*as text",
        ),
        (answer(confirmation_of_control="perhaps"), "confirmation_of_control.*true or false"),
        (answer(time_stamp="2026-01-06T05:00"), "time_stamp.*no offset"),
        (answer(error_code="17"), "error_code.*EC.LCR.101"),
        (
            ("answer", {"time": NOW, "confirmations": [{}]}),
            r"\[0\]\[accounting.* is missing; add it as the met",
        ),
        (("answer", {"time": NOW, "confirmations": [ANSWER] * 1001}), "1 to 1000"),
        (("energy", ENERGY | {"step_s": 3600}), "each quarter-hour"),
        (("energy", ENERGY | {"start": "2026-01-04T22:01Z"}), "within a quarter-hour"),
        (("energy", ENERGY | {"ids": ["a", "b"]}), "one list for each"),
        (("energy", ENERGY | {"ids": ["a", "b"], "energy_kwh": [[1], [1, 2]]}), "equally long"),
        (("energy", ENERGY | {"ids": ["a", "a"], "energy_kwh": [[1], [1]]}), "once"),
        (request("single_control"), "relay_state is missing"),
        (request("scheduled_control"), "control_periods is missing"),
        (request("scheduled_control", control_periods=alternating("00:00", "24:00")), "is not a time"),
        (request("calendar_control", control_periods=alternating("00:00", "24:00")), "day is missing"),
        (
            request("calendar_control", control_periods=alternating("0", "9", day="monday")),
            "no time of a cal",
        ),
    ],
)
def test_a_bad_message_is_refused_with_its_place_and_remedy(message, words):
    with pytest.raises(DecodeError, match=words):
        decoded(*message)
