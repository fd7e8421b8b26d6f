"""Whatever arrives, the controller neither raises nor leaves an asset's range. FUZZ_EXAMPLES runs more."""

import json
import os

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.bus import MqttBus
from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.controller.events import Dispatch, PlanIfDue, Rejected, Solved, TickLength
from heatpilot.model.messages.decoded import Setpoint, Status
from heatpilot.model.messages.payloads import Clock
from heatpilot.model.plan import Plan
from heatpilot.model.time import format_time
from heatpilot.policies.portfolio import Planner
from tests.support.rig import Rig
from tests.support.sites import T0, gas, make_site, pump, store

CODEC, RULES, NOW = Codec("test"), Planner("rules"), format_time(T0)
SITE = make_site({"horizon": "6h"}, hp=pump(), gas=gas(), tank=store())
RANGES_MW = {"hp": (0, 10), "gas": (0, 100), "tank": (-10, 10)}
SERIES = {"issued": NOW, "start": NOW, "step_s": 3600, "values": [30, 90, 10, 200, 40, 50]}
PLANT = {
    "series/price_eur_mwh": SERIES,
    "telemetry/site": {"time": NOW, "heat_load_mw": 25, "outdoor_c": -4},
    "telemetry/hp": {"time": NOW, "heat_mw": 5, "electricity_mw": 2.5},
    "telemetry/gas": {"time": NOW, "heat_mw": 20},
    "telemetry/tank": {"time": NOW, "heat_mw": 0, "level_mwh": 50},
}
VALID = {
    **PLANT,
    "series/heat_load_forecast_mw": SERIES,
    "series/heat_load_mw": SERIES,
    "clock": {"time": NOW, "seq": 1, "tick_s": 60},
    "status": {"state": "offline", "reasons": []},
}
KEYS = sorted({key for body in VALID.values() for key in body} | {"available", "running", "in_state_s"})

numbers = (
    st.floats() | st.integers() | st.floats(-200, 200) | st.sampled_from([5e-324, 1e299, 10**400, 65535])
)
times = (
    st.floats(-200, 200).map(lambda offset_s: format_time(T0 + offset_s))
    | st.datetimes().map(lambda time: time.isoformat() + "Z")
    | st.sampled_from(
        ["0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59.999999-23:59", "9999-12-31T23:59:59Z"]
    )
)
texts = st.text(max_size=8) | st.just("\ud800")
anything = st.recursive(
    st.none() | st.booleans() | numbers | times | texts,
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(KEYS) | texts, inner, max_size=4)
    ),
    max_leaves=6,
)
ALIKE = {str: times, list: st.lists(numbers | st.none(), max_size=8)}


@st.composite
def packets(draw):
    topic = draw(st.sampled_from(list(VALID)))
    body = dict(VALID[topic])
    how = draw(st.sampled_from(["alike"] * 5 + ["key", "drop", "splice", "json", "bytes", "topic"]))
    for key in draw(st.sets(st.sampled_from(sorted(body)), min_size=1, max_size=2).map(sorted)):
        if how == "alike":
            body[key] = draw(ALIKE.get(type(body[key]), numbers))
        elif how == "drop":
            del body[key]
    if how == "key":
        body[draw(st.sampled_from(KEYS))] = draw(anything)
    payload = json.dumps(draw(anything) if how == "json" else body).encode()
    if how == "splice":
        at = draw(st.integers(0, len(payload)))
        payload = payload[:at] + draw(st.binary(max_size=3)) + payload[at + draw(st.integers(0, 3)) :]
    elif how == "bytes":
        payload = draw(st.binary())
    elif how == "topic":
        starts = ["", "series/", "telemetry/", "setpoint/hp", "plan", "rejected", "clock/ack"]
        topic = draw(st.sampled_from(starts)) + draw(st.text(max_size=4))
    return Packet(CODEC.topic(topic), payload, draw(st.booleans()))


def cycle(rig, bus, arrivals):
    effects = []
    for message in (message for packet in arrivals for message in bus.read(packet)):
        if isinstance(message, Clock):
            rig.now_s = message.time_s
            message = TickLength(message.tick_s or 60)
        effects += rig.send(message)
    effects += rig.send(PlanIfDue()) + rig.send(Dispatch())
    for effect in effects:
        if isinstance(effect, Setpoint | Plan | Status | Rejected):
            CODEC.encode(effect)
    setpoints = [effect for effect in effects if isinstance(effect, Setpoint)]
    for setpoint in setpoints:
        low, high = RANGES_MW[setpoint.asset]
        assert low <= setpoint.values["heat_mw"] <= high
    return {setpoint.asset for setpoint in setpoints}


@pytest.mark.slow
@settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", "200")),
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.lists(packets(), min_size=1, max_size=6))
def test_no_message_breaks_the_controller(arrivals):
    rig, bus = Rig(SITE), MqttBus(Broker("localhost"), "test", with_clock=False)
    rig.solver = lambda solve: Solved(RULES.plan(solve.plan_id, solve.snapshot))
    healthy = [Packet(CODEC.topic(topic), json.dumps(body).encode()) for topic, body in PLANT.items()]
    assert cycle(rig, bus, healthy) == set(RANGES_MW)
    for packet in arrivals:
        rig.now_s += 3  # so that news brings a new plan
        cycle(rig, bus, [packet])
