import json
import random
from contextlib import suppress

import numpy as np
import pytest

from heatpilot.adapters.mqtt.codec import DecodeError, Packet
from heatpilot.adapters.mqtt.fleet_codec import FleetCodec
from heatpilot.adapters.mqtt.intake import FleetIntake
from heatpilot.model.fleet.tanks import TankCommands, TankReports, TankWish

CODEC = FleetCodec("test")
FLEET = "heatpilot/test/fleet/homes/"
NOON, NOON_S = "2026-01-05T12:00:00Z", 1767614400.0
REPORT = {"time": NOON, "ids": ["007", "b"], "temperature_c": [61.5, None], "power_kw": [3, 0]}
COMMAND = {"time": NOON, "valid_until": "2026-01-05T12:01:00Z", "epoch": 4, "seq": 7}
COMMAND |= {"ids": ["007", "b"], "state": [0, -1], "delay_s": [2.5, 0]}
WISH = {"time": NOON, "id": "007", "boost": True}


def packet(topic, body, retain=False):
    return Packet(FLEET + topic, json.dumps(body).encode(), retain)


def commands(ids, gateway="g"):
    state, delay_s = np.zeros(len(ids), np.int8), np.zeros(len(ids))
    return TankCommands("homes", gateway, NOON_S, NOON_S + 60, 4, 7, tuple(ids), state, delay_s)


def test_a_report_may_leave_out_the_temperatures():
    report = CODEC.decode(packet("report/g", {"time": NOON, "ids": ["a", "b"], "power_kw": [3, 0]}))
    assert np.isnan(report.temperature_c).tolist() == [True, True]


@pytest.mark.parametrize(
    ("topic", "body"),
    [
        ("report/g", REPORT),
        ("report/g", REPORT | {"volume_l": [200, None], "opt_out": [True, False], "left": ["c"]}),
        ("command/g", COMMAND),
        ("wish", WISH),
    ],
)
def test_a_payload_is_written_as_it_is_read(topic, body):
    (again,) = CODEC.encode(CODEC.decode(packet(topic, body)))
    assert (again.topic, json.loads(again.payload), again.retain) == (FLEET + topic, body, False)


def test_a_bad_reading_spoils_no_other():
    cells = [60, "61", True, [1], 1e999, 10**400]
    body = {"time": NOON, "ids": list("abcdef"), "temperature_c": cells, "power_kw": [1] * 6}
    batch = CODEC.decode(packet("report/g", body))
    np.testing.assert_array_equal(batch.temperature_c, [60, *[np.nan] * 5])
    assert (batch.asset, batch.gateway, batch.time_s) == ("homes", "g", NOON_S)


@pytest.mark.parametrize("ids", [[str(n) for n in range(25_000)], [f"{n:ä>60}" for n in range(5000)]])
def test_a_batch_over_the_limits_goes_in_parts(ids):
    packets = CODEC.encode(commands(ids))
    assert len(packets) > 1 and all(p.expires_s == NOON_S + 60 and not p.latest_only for p in packets)
    assert [name for p in packets for name in CODEC.decode(p).ids] == ids


@pytest.mark.parametrize("gateway", ["a/b", "+", "#", "", "a\0"])
def test_a_gateway_cannot_leave_its_level(gateway):
    with pytest.raises(ValueError, match="no level of a topic"):
        CODEC.encode(commands(["a"], gateway))


@pytest.mark.parametrize(
    ("topic", "body", "said"),
    [
        ("report/g", REPORT | {"power_kw": [1]}, "power_kw has 1 entries for 2 ids; send one for each"),
        ("report/g", REPORT | {"ids": ["a", 7]}, "ids[1] is 7; send a list of at most 10000 ids as text"),
        ("report/g", REPORT | {"ids": ["a", "a"]}, "ids: entry 1 repeats 'a'; name each tank once"),
        ("report/g", REPORT | {"ids": ["a", "b/#"]}, "ids: entry 1 is 'b/#'; use 1 to 64"),
        ("report/g", REPORT | {"left": [" a"]}, "left: entry 0 is ' a'"),
        ("report/g", REPORT | {"ids": [str(n) for n in range(10_001)]}, "ids is a list of 10001; send"),
        ("report/g", REPORT | {"boost": [True, "maybe"]}, "boost[1]"),
        ("report/g", {"time": NOON, "ids": []}, "power_kw is missing; add it"),
        ("report/g/h", REPORT, "unknown topic; publish on"),
        ("report/", REPORT, "the gateway is named ''"),
        ("command/g", COMMAND | {"state": [0, 2]}, "state[1] is 2"),
        ("wish", {"time": NOON, "id": "a"}, "add opt_out or boost"),
    ],
)
def test_a_refusal_names_the_place_and_the_remedy(topic, body, said):
    with pytest.raises(DecodeError) as refusal:
        CODEC.decode(packet(topic, body))
    assert said in str(refusal.value)


def test_retained_messages_and_floods_are_refused():
    intake = FleetIntake(CODEC)
    assert "retain" in intake.read(packet("wish", WISH, retain=True))[0].reason
    heard = [message for _ in range(1000) for message in intake.read(packet("report/loud", REPORT))]
    assert 200 <= sum(isinstance(message, TankReports) for message in heard) < 500
    assert any(getattr(message, "reason", "").startswith("flood:") for message in heard)
    assert intake.read(packet("wish", WISH)) == [TankWish("homes", "007", NOON_S, None, True)]


def test_fuzzed_payloads_are_read_or_refused():
    rng = random.Random(5)
    odd = [None, True, -1, 1e999, 10**400, "", "\ud800", "a\nb", "é" * 99, [], {}, [[[]]], {"a": 1}, NOON]
    read = 0
    for _ in range(4000):
        topic, body = rng.choice([("report/g", REPORT), ("command/g", COMMAND), ("wish", WISH)])
        key = rng.choice([*body, "left", "opt_out", "volume_l"])
        value = rng.choice([rng.choice(odd), rng.choices(odd, k=2), [rng.choice(odd), "b"]])
        payload = bytearray(json.dumps(body | {key: value}).encode())
        for _ in range(rng.choice([0, 0, 1, 3])):
            payload[rng.randrange(len(payload))] = rng.randrange(256)
        with suppress(DecodeError):
            message = CODEC.decode(Packet(FLEET + topic, bytes(payload)))
            read += len(CODEC.encode(message))
    assert 200 < read < 2000
