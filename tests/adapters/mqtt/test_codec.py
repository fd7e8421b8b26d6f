import contextlib
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatpilot.adapters.mqtt.codec import Codec, DecodeError, Packet
from heatpilot.controller.events import Rejected
from heatpilot.model.messages.decoded import SeriesIssue, Setpoint, Status, Telemetry
from heatpilot.model.messages.payloads import Clock, ClockAck
from heatpilot.model.plan import NetworkPlan, Plan
from heatpilot.model.series import Series, TimeGrid

CODEC = Codec("a site")
T, T_S = "2001-09-09T01:46:40Z", 1e9
SERIES = {"issued": T, "start": T, "step_s": 900, "values": [1.5, None]}
SETPOINT = {"time": T, "valid_until": "2001-09-09T01:48:40Z", "plan": "p", "epoch": 7, "heat_mw": 3}


def decode(topic, body, retained=False):
    payload = body if isinstance(body, bytes) else json.dumps(body).encode()
    return CODEC.decode(Packet(f"heatpilot/a site/{topic}", payload, retained))


@pytest.mark.parametrize(
    ("message", "topic", "body"),
    [
        (Telemetry("hp", T_S, {"heat_mw": 2}), "telemetry/hp", {"time": T, "heat_mw": 2}),
        (Telemetry("hp", T_S, {}, available=False), "telemetry/hp", {"time": T, "available": False}),
        (Setpoint("hp", T_S, T_S + 120, "p", 7, {"heat_mw": 3}), "setpoint/hp", SETPOINT),
        (
            Setpoint("hp", T_S, T_S + 120, "p", 7, {"heat_mw": 3}, True),
            "setpoint/hp",
            {**SETPOINT, "hold": True},
        ),
        (Status("degraded", ("why",)), "status", {"state": "degraded", "reasons": ["why"]}),
        (
            Rejected("telemetry/x", "stale", "why"),
            "rejected",
            {"topic": "heatpilot/a site/telemetry/x", "fault": "stale", "reason": "why"},
        ),
        (Clock(T_S, 4), "clock", {"time": T, "seq": 4}),
        (Clock(T_S, 4, 10, False), "clock", {"time": T, "seq": 4, "tick_s": 10, "lockstep": False}),
        (ClockAck(4), "clock/ack", {"seq": 4}),
    ],
)
def test_both_directions(message, topic, body):
    packet = CODEC.encode(message)
    assert (packet.topic, json.loads(packet.payload)) == (f"heatpilot/a site/{topic}", body)
    assert packet.retain == (topic == "status")
    assert decode(topic, body) == message


def test_a_series_has_null_for_a_gap():
    packet = CODEC.encode(SeriesIssue("pv_mw", T_S, Series.regular(T_S, 900, [1.5, math.nan])))
    assert json.loads(packet.payload) == SERIES
    issue = decode("series/pv_mw", SERIES)
    np.testing.assert_array_equal(issue.series.edges_s, [T_S, T_S + 900, T_S + 1800])
    np.testing.assert_array_equal(issue.series.values, [1.5, math.nan])


def test_a_plan_is_retained_and_survives():
    one = np.ones(1)
    network = NetworkPlan(one, 2 * one, 3 * one, 4 * one)
    grid = TimeGrid(np.array([T_S, T_S + 60]))
    plan = Plan(
        "p", "rules", grid, {"hp": {"heat_mw": one}}, {"main": network}, {"x": one}, 5, 6, 0, {"x": T_S}
    )
    packet = CODEC.encode(plan)
    assert packet.retain
    assert CODEC.decode(packet).to_json() == plan.to_json()


def test_a_bad_value_spoils_only_itself():
    bad = {"a": None, "b": "12", "vendor": {"name": "x"}, "c": math.inf, "d": 10**400}
    telemetry = decode("telemetry/hp", {"time": T, "heat_mw": 5, "running": True, **bad}, retained=True)
    assert {k: v for k, v in telemetry.values.items() if not math.isnan(v)} == {"heat_mw": 5, "running": 1}
    assert set(bad) < set(telemetry.values)
    assert telemetry.retained


def test_a_byte_order_mark_changes_nothing():
    assert decode("clock/ack", b'\xef\xbb\xbf{"seq": 1}\r\n') == ClockAck(1)


@pytest.mark.parametrize(
    ("topic", "body", "reason"),
    [
        ("telemetry/hp", {"heat_mw": 1}, "time is missing; add it as an ISO 8601"),
        ("telemetry/hp", {"time": 1e9}, "time: not a time"),
        ("telemetry/hp", {"time": T[:-1]}, "time: .* has no offset"),
        ("telemetry/hp", {"time": T, "available": None}, "available is null; send true or false"),
        ("telemetry/hp", b"12.5", "not a JSON object"),
        ("telemetry/hp", b"{oops", "not JSON at character 2"),
        ("telemetry/hp", b'{"\xe4": 1}', "not UTF-8"),
        ("telemetry/hp", b"1" * 5000, "digits"),
        ("telemetry/hp", b"[" * 100_000, "nested too deeply"),
        ("telemetry/hp", b'{"a":' * 9 + b"1" + b"}" * 9, "nested too deeply"),
        ("telemetry/hp", b" " * (2**20 + 1), "1048577 bytes; send at most 1048576"),
        ("telemetry/hp", dict.fromkeys(range(257)), "257 keys"),
        ("telemetry/hp/heat", {"time": T}, "unknown topic"),
        ("series/x", {**SERIES, "step_s": 0}, "step_s is 0; send seconds from 1"),
        ("series/x", {**SERIES, "values": []}, "values is a list of 0"),
        ("series/x", {**SERIES, "values": [1] * 40_001}, "values is a list of 40001"),
        ("series/x", {**SERIES, "values": [1, "2"]}, r'values\[1\] is "2"'),
        ("series/x", {**SERIES, "values": [True]}, r"values\[0\] is true"),
        ("series/x", {**SERIES, "values": [math.inf]}, r"values\[0\] is Infinity"),
        ("setpoint/hp", {**SETPOINT, "heat_mw": math.nan}, "heat_mw is NaN; send a number"),
        ("clock", {"time": T, "seq": -1}, "seq is -1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_field_and_the_remedy(topic, body, reason):
    with pytest.raises(DecodeError, match=reason):
        decode(topic, body)


def test_a_refusal_says_if_the_message_was_retained():
    with pytest.raises(DecodeError, match=r"time is missing.*retained"):
        decode("telemetry/hp", {"heat_mw": 1}, retained=True)


TEXT = st.text(st.characters(exclude_categories=()) | st.just("\ud800"), max_size=5)
JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | TEXT
    | st.sampled_from([T, 10**400, "9999-12-31"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=4,
)
VALID = {**SERIES, **SETPOINT, "seq": 1, "tick_s": 1, "available": True, "state": "running"}


@pytest.mark.slow
@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.dictionaries(st.sampled_from(sorted(VALID)) | TEXT, JSON, max_size=2), st.binary(max_size=20))
def test_decoding_raises_only_its_own_error(changes, noise):
    for topic in (
        "series/x",
        "telemetry/x",
        "setpoint/x",
        "clock",
        "clock/ack",
        "status",
        "plan",
        "rejected",
    ):
        for body in ({**VALID, **changes}, noise):
            with contextlib.suppress(DecodeError):
                assert decode(topic, body) is not None
