"""A fleet's reports, commands, wishes and shares to topics and JSON, and back."""

import json
import math
from typing import Any, TypeAlias

import numpy as np

from heatpilot.adapters.mqtt import meter_codec
from heatpilot.adapters.mqtt.codec import MAX_PAYLOAD_BYTES, Codec, DecodeError, Packet, read_payload
from heatpilot.model.fleet.prices import FleetPrices
from heatpilot.model.fleet.schedules import METER_WAYS, SEND_WITHIN_S, MeterMessage, MeterRequests
from heatpilot.model.fleet.tanks import Flexibility, Share, TankCommands, TankReports, TankWish
from heatpilot.model.messages.fleet_payloads import (
    MAX_BATCH_TANKS,
    NAME_RULE,
    CommandPayload,
    FlexibilityPayload,
    PricesPayload,
    ReportPayload,
    SharePayload,
    WishPayload,
    is_name,
)
from heatpilot.model.quantities import Floats
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.time import format_time

FleetMessage: TypeAlias = TankReports | TankCommands | TankWish | MeterMessage
_WAYS = ("report", "command", *METER_WAYS)
_REPORTED = ("temperature_c", "power_kw", "volume_l", "rated_kw", "opt_out", "boost")


class FleetCodec:
    """The topics under one site's `fleet/`."""

    def __init__(self, site_name: str) -> None:
        self.topics = Codec(site_name)

    def encode(self, message: FleetMessage) -> list[Packet]:
        """A batch that is over the limits goes in parts. Nothing is retained."""
        head: dict[str, Any] = {"time": format_time(message.time_s)}
        if isinstance(message, TankWish):
            wishes = {"id": message.id, "opt_out": message.opt_out, "boost": message.boost}
            head |= {key: value for key, value in wishes.items() if value is not None}
            return [Packet(self.topics.topic(f"fleet/{message.asset}/wish"), _dumped(head))]
        if not is_name(message.gateway):
            raise ValueError(f"the gateway {message.gateway[:70]!a} is no level of a topic")
        if isinstance(message, MeterMessage):
            topic = self.topics.topic(f"fleet/{message.asset}/{message.way}/{message.gateway}")
            expires_s = message.time_s + SEND_WITHIN_S if isinstance(message, MeterRequests) else math.inf
            return [Packet(topic, _dumped(body), expires_s=expires_s) for body in meter_codec.bodies(message)]
        columns: dict[str, list[Any]] = {"ids": list(message.ids)}
        if isinstance(message, TankCommands):
            way, expires_s = "command", message.valid_until_s
            head |= {"valid_until": format_time(expires_s), "epoch": message.epoch, "seq": message.seq}
            columns |= {"state": message.state.tolist(), "delay_s": message.delay_s.tolist()}
        else:
            way, expires_s = "report", math.inf
            columns |= {key: _listed(c) for key in _REPORTED if (c := getattr(message, key)) is not None}
            columns |= {"left": list(message.left)} if message.left else {}
        topic = self.topics.topic(f"fleet/{message.asset}/{way}/{message.gateway}")
        parts = _parts(head, columns)
        return [Packet(topic, part, latest_only=len(parts) == 1, expires_s=expires_s) for part in parts]

    def decode(self, packet: Packet) -> FleetMessage:
        """Raises `DecodeError` and nothing else."""
        match self.topics.relative(packet.topic).split("/"):
            case ["fleet", asset, "wish"] if is_name(asset):
                wish = read_payload(WishPayload, packet.payload)
                return TankWish(asset, wish.id, wish.time, wish.opt_out, wish.boost)
            case ["fleet", asset, way, gateway] if way in _WAYS and is_name(asset):
                if not is_name(gateway):
                    raise DecodeError(f"the gateway is named {gateway[:40]!a}; use {NAME_RULE}")
                if way in METER_WAYS:
                    return meter_codec.decoded(asset, way, gateway, packet.payload)
                return (_reports if way == "report" else _commands)(asset, gateway, packet.payload)
        fleet = self.topics.topic("fleet/<asset>")
        raise DecodeError(f"unknown topic; publish on {fleet}/report/<gateway> or {fleet}/wish")


def _reports(asset: str, gateway: str, payload: bytes) -> TankReports:
    batch = read_payload(ReportPayload, payload)
    return TankReports(
        asset,
        gateway,
        batch.time,
        tuple(batch.ids),
        np.full(len(batch.ids), np.nan) if batch.temperature_c is None else _readings(batch.temperature_c),
        _readings(batch.power_kw),
        None if batch.volume_l is None else _readings(batch.volume_l),
        None if batch.rated_kw is None else _readings(batch.rated_kw),
        None if batch.opt_out is None else np.array(batch.opt_out, dtype=np.bool_),
        None if batch.boost is None else np.array(batch.boost, dtype=np.bool_),
        tuple(batch.left),
    )


def _commands(asset: str, gateway: str, payload: bytes) -> TankCommands:
    batch = read_payload(CommandPayload, payload)
    state, delay_s = np.array(batch.state, dtype=np.int8), np.array(batch.delay_s, dtype=np.float64)
    ids = tuple(batch.ids)
    return TankCommands(
        asset, gateway, batch.time, batch.valid_until, batch.epoch, batch.seq, ids, state, delay_s
    )


def _readings(cells: list[Any]) -> Floats:
    """NaN for all that is not a finite number."""
    numbers = [cell if type(cell) in (float, int) and abs(cell) < 1e300 else math.nan for cell in cells]
    return np.array(numbers, dtype=np.float64)


def _listed(column: Floats) -> list[Any]:
    finite = np.isfinite(column)
    return list(
        (column if finite.all() else np.where(finite, column.astype(object), np.array(None))).tolist()
    )


def _dumped(body: dict[str, Any]) -> bytes:
    return json.dumps(body, allow_nan=False, separators=(",", ":")).encode()


def _parts(head: dict[str, Any], columns: dict[str, list[Any]]) -> list[bytes]:
    longest = max(map(len, columns.values()))
    if longest <= MAX_BATCH_TANKS and len(payload := _dumped(head | columns)) <= MAX_PAYLOAD_BYTES:
        return [payload]
    halves = (slice(longest // 2), slice(longest // 2, None))
    return [part for half in halves for part in _parts(head, {k: c[half] for k, c in columns.items()})]


MAX_BYTES = 64 << 10
_MOST_EUR_MWH = 1e6


def encode_flexibility(topics: Codec, offer: Flexibility) -> Packet:
    keys = ("instance", "state", "terms", "tanks", "values", "draw_mw", "drawn_mw", "problem")
    body: dict[str, Any] = {"time": format_time(offer.time_s)} | {key: getattr(offer, key) for key in keys}
    body |= {"scheduled_mw": offer.scheduled_mw} if offer.scheduled_mw else {}
    body["refusals"] = [dict(zip(("topic", "fault", "reason"), r, strict=True)) for r in offer.refusals]
    topic = topics.topic(f"fleet/{offer.asset}/flexibility/{offer.worker}")
    return Packet(topic, json.dumps(body, allow_nan=False).encode(), latest_only=True)


def decode_flexibility(packet: Packet) -> Flexibility:
    """Raises `DecodeError` and nothing else."""
    *_, asset, _, worker = _levels(packet)
    body = read_payload(FlexibilityPayload, packet.payload, MAX_BYTES)
    refusals = tuple((_plain(r.topic), r.fault, _plain(r.reason)) for r in body.refusals)
    notes = (_plain(body.problem), refusals)
    sums = (body.tanks, body.values, tuple(body.draw_mw), body.drawn_mw)
    return Flexibility(
        asset,
        worker,
        body.instance,
        body.time,
        body.state,
        body.terms,
        *sums,
        *notes,
        tuple(body.scheduled_mw),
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


def decode_prices(packet: Packet) -> FleetPrices:
    """Raises `DecodeError` and nothing else."""
    body = read_payload(PricesPayload, packet.payload)
    eur_mwh = Series.regular(body.start, body.step_s, np.array(body.values, dtype=np.float64))
    if not (np.abs(eur_mwh.values) <= _MOST_EUR_MWH).all():
        raise DecodeError(f"values has a gap, or a price beyond {_MOST_EUR_MWH:.0f}; send one for each step")
    paid = EMPTY
    if body.paid is not None:
        paid = Series.regular(body.paid.start, body.paid.step_s, np.array(body.paid.values, dtype=np.float64))
    if (np.abs(paid.values) > _MOST_EUR_MWH).any():
        raise DecodeError(f"paid has a price beyond {_MOST_EUR_MWH:.0f}; send null for one that is unknown")
    return FleetPrices(packet.topic.split("/")[-2], body.issued, eur_mwh, body.forecast_from, paid)


def _levels(packet: Packet) -> list[str]:
    if packet.retain:
        raise DecodeError("the broker retained it from earlier; publish without the retain flag")
    return packet.topic.split("/")


def _plain(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
