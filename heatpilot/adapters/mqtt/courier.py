"""Publishes a command's few messages, and listens for the daemon's refusal."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Codec, DecodeError, Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.controller.events import Rejected
from heatpilot.model.errors import InputError
from heatpilot.model.market.trades import Trade
from heatpilot.model.messages.decoded import SeriesIssue, Status

CONFIRM_LIMIT_S = 5.0
# The daemon answers only what it refuses.
LISTEN_S = 1.0


class Delivery(NamedTuple):
    refusals: list[str]
    daemon_online: bool


async def deliver(site_name: str, broker: Broker, messages: Sequence[SeriesIssue | Trade]) -> Delivery:
    """A series is retained, so that a daemon that is down gets it later."""
    codec, refused = Codec(site_name), asyncio.Event()
    packets = [replace(codec.encode(m), retain=isinstance(m, SeriesIssue)) for m in messages]
    topics = {codec.relative(packet.topic) for packet in packets}
    refusals: list[str] = []
    online = False

    def hear(packet: Packet) -> None:
        nonlocal online
        with suppress(DecodeError):
            message = codec.decode(packet)
            if isinstance(message, Status):
                online = message.state != "offline"
            elif isinstance(message, Rejected) and message.topic in topics and not packet.retain:
                refusals.append(f"{message.topic}: {message.reason}")
                refused.set()

    async with MqttConnection(broker, [codec.topic("status"), codec.topic("rejected")], hear) as connection:
        await connection.require()
        for packet in packets:
            connection.publish(packet)
        try:
            async with asyncio.timeout(CONFIRM_LIMIT_S):
                await connection.flush()
        except TimeoutError:
            raise InputError(f"{broker} did not confirm the message; send it again") from None
        with suppress(TimeoutError):
            async with asyncio.timeout(LISTEN_S):
                await refused.wait()
    return Delivery(refusals, online)
