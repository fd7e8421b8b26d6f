"""A split fleet's flexibility and shares to topics and JSON, and back."""

import json
from typing import Any

from heatpilot.adapters.mqtt.codec import Codec, DecodeError, Packet, read_payload
from heatpilot.model.fleet_wire import FlexibilityPayload, SharePayload
from heatpilot.model.tanks import Flexibility, Share
from heatpilot.model.time import format_time

MAX_BYTES = 64 << 10


def encode_flexibility(topics: Codec, offer: Flexibility) -> Packet:
    keys = ("instance", "state", "terms", "tanks", "values", "draw_mw", "drawn_mw", "problem")
    body: dict[str, Any] = {"time": format_time(offer.time_s)} | {key: getattr(offer, key) for key in keys}
    body["refusals"] = [dict(zip(("topic", "fault", "reason"), r, strict=True)) for r in offer.refusals]
    topic = topics.topic(f"fleet/{offer.asset}/flexibility/{offer.worker}")
    return Packet(topic, json.dumps(body, allow_nan=False).encode(), latest_only=True)


def decode_flexibility(packet: Packet) -> Flexibility:
    """Raises `DecodeError` and nothing else."""
    *_, asset, _, worker = _levels(packet)
    body = read_payload(FlexibilityPayload, packet.payload, MAX_BYTES)
    refusals = tuple((_plain(r.topic), r.fault, _plain(r.reason)) for r in body.refusals)
    sums = (body.tanks, body.values, tuple(body.draw_mw), body.drawn_mw)
    return Flexibility(
        asset, worker, body.instance, body.time, body.state, body.terms, *sums, _plain(body.problem), refusals
    )


def encode_share(topics: Codec, share: Share) -> Packet:
    body: dict[str, Any] = {
        "time": format_time(share.time_s),
        "valid_until": format_time(share.valid_until_s),
    }
    body |= {key: getattr(share, key) for key in ("instance", "epoch", "seq", "electricity_mw")}
    topic = topics.topic(f"fleet/{share.asset}/share/{share.worker}")
    return Packet(topic, json.dumps(body).encode(), latest_only=True, expires_s=share.valid_until_s)


def decode_share(packet: Packet) -> Share:
    """Raises `DecodeError` and nothing else."""
    *_, asset, _, worker = _levels(packet)
    body = read_payload(SharePayload, packet.payload, MAX_BYTES)
    stamp = (body.time, body.valid_until, body.epoch, body.seq)
    return Share(asset, worker, body.instance, *stamp, body.electricity_mw)


def _levels(packet: Packet) -> list[str]:
    if packet.retain:
        raise DecodeError("the broker retained it from earlier; publish without the retain flag")
    return packet.topic.split("/")


def _plain(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
