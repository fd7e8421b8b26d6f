"""What the daemon makes of a feed's word on its health."""

import json

from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.controller.events import TickLength
from heatpilot.model.site.feed import FeedHealth
from heatpilot.model.time import format_time
from tests.support.rig import Rig
from tests.support.sites import T0, gas, make_site


def running(*events):
    rig = Rig(make_site(tables={"feeds": {"spot": {"source": "nordpool", "area": "FI"}}}, gas=gas()))
    for event in events:
        rig.send(event)
    rig.prices([30] * 48)
    rig.cycle(load=10, gas=10)
    assert rig.controller.status.state == "running"
    return rig


def status_after(rig, health=None):
    if health is not None:
        rig.send(health)
    assert rig.cycle(load=10, gas=10) == {"gas": 10}
    return rig.controller.status.state, rig.reasons


def test_a_failure_shows_until_the_feed_recovers_and_waiting_is_none():
    rig = running()
    failed = FeedHealth("spot", T0, T0 + 300, "failed", "HTTP 502")
    assert status_after(rig, failed) == ("degraded", "feed spot failed: HTTP 502")
    assert status_after(rig, FeedHealth("spot", T0, T0 + 300, "waiting", "not yet")) == ("running", "")


def test_a_poller_that_stops_shows_as_silent():
    rig = running()
    assert status_after(rig, FeedHealth("spot", T0, T0 + 300, "ok")) == ("running", "")
    rig.now_s += 301
    state, reasons = status_after(rig)
    assert state == "degraded" and reasons.startswith(f"feed spot: silent since {format_time(T0)}")


def test_a_poller_that_was_never_started_shows_as_silent_except_in_a_simulation():
    live, simulated = running(), running(TickLength(10))
    for rig in (live, simulated):
        rig.now_s += 301
    assert status_after(live)[1].startswith(f"feed spot: silent since {format_time(T0)}")
    assert status_after(simulated) == ("running", "")


def test_the_last_word_of_a_removed_feed_is_passed_over():
    rig = running()
    assert status_after(rig, FeedHealth("old", T0, T0 + 300, "failed", "HTTP 502")) == ("running", "")


def test_a_reason_cannot_bring_control_characters_to_a_terminal():
    body = {"time": "2026-01-05", "valid_until": "2026-01-06", "state": "failed", "reason": "a\x1b[2J\nb"}
    assert Codec("s").decode(Packet("heatpilot/s/feed/x", json.dumps(body).encode())).reason == "a [2J b"
