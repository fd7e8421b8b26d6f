"""The daemon's side of the bus."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import TypeAlias

from heatpilot.adapters.documents.cim import TOPIC_IN, TOPICS_OUT, Document
from heatpilot.adapters.documents.service import DocumentService
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import MAX_PAYLOAD_BYTES, Codec, DecodeError, Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.mqtt.fleet_codec import FleetCodec
from heatpilot.adapters.mqtt.intake import FLEET_FILTERS, METER_FILTERS, FleetIntake, Intake
from heatpilot.controller.events import Input, Rejected, Unreadable
from heatpilot.controller.runtime.ports import Output
from heatpilot.controller.runtime.rate_limit import MessageRate, RateLimit
from heatpilot.model.fleet.schedules import MeterRequests
from heatpilot.model.fleet.tanks import TankCommands
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.messages.decoded import Claim, SeriesIssue, Setpoint, Status
from heatpilot.model.messages.payloads import Clock

OFFLINE = Status("offline")
MAX_TOPIC_SHOWN = 200
MAX_HELD_SERIES = 100
VOICE_WAIT_S = 1.0

# What shows whether another daemon is at work.
Overheard: TypeAlias = Claim | Setpoint | Status | Clock


class MqttBus:
    """Publishes what the daemon sends, while `serving` lasts, or if `shared`, while `speaking` does.

    `overhear` gets each message that tells of other daemons, and whether the broker had retained it.
    """

    def __init__(self, broker: Broker, site_name: str, *, with_clock: bool, shared: bool = False) -> None:
        self._broker = broker
        self._codec = Codec(site_name)
        # `#` and not `+`, so that a topic with a level too many is refused rather than unheard.
        self._filters = ["series/#", "history/#", "trade", "activation", "telemetry/#", "status"]
        self._filters += ["acknowledgement", TOPIC_IN]
        if with_clock:  # on the wall clock, tanks' traffic goes to the fleet worker alone
            self._filters += ["clock", *FLEET_FILTERS, *METER_FILTERS]
        else:  # a feed tells real time, which means nothing to a simulation
            self._filters.append("feed/+")
        self._fleet_codec = FleetCodec(site_name)
        self._fleet_intake = FleetIntake(self._fleet_codec)
        self._refusals = RateLimit(each=MessageRate(20, 1), overall=MessageRate(50, 5))
        self._intake = Intake()
        self._flood_reports = RateLimit(each=MessageRate(1, 1), overall=MessageRate(10, 2))
        # Retained series wait here until the bus's clock starts, because a simulator deletes leftovers first.
        self._held: dict[str, SeriesIssue] | None = {} if with_clock else None
        self._connection: MqttConnection | None = None
        self._voice: MqttConnection | None = None  # the one that publishes
        self._status = OFFLINE
        self._speaks = not shared  # on the connection that listens
        self._speech_changed = asyncio.Event()
        self._overheard = Intake()
        self.overhear: Callable[[Overheard, bool], None] | None = None
        self.documents: DocumentService | None = None
        self.on_refusal: Callable[[str | None], None] = lambda problem: None
        self._market_topics = (self._codec.topic("bid"), self._codec.topic("offer/"))
        self._unsent_bids = 0  # and offers

    @property
    def connected(self) -> bool:
        return self._connection is not None and self._connection.connected.is_set()

    @property
    def version(self) -> str | None:
        """Of MQTT, in the latest session."""
        return None if self._connection is None else self._connection.version

    def publish(self, message: Output) -> None:
        if isinstance(message, Rejected) and not self._refusals.allows(message.topic):
            return
        if isinstance(message, Status):
            self._status = message
        if self._voice is None:
            return
        if isinstance(message, TankCommands | MeterRequests):
            for packet in self._fleet_codec.encode(message):
                self._voice.publish(packet)
        else:
            self._voice.publish(self._codec.encode(message))
        if isinstance(message, Bid | ReserveOffer) and self.documents is not None:
            self.documents.send(message)

    def publish_document(self, document: Document) -> None:
        if self._voice is not None:
            self._voice.publish(
                Packet(self._codec.topic(TOPICS_OUT + document.topic), document.text.encode())
            )

    async def confirmed(self) -> bool:
        """Wait until the broker has all that was published. False if some was dropped, or a bid refused."""
        voice, unsent = self._voice, self._unsent_bids
        return voice is not None and await voice.confirmed() and unsent == self._unsent_bids

    def _on_settled(self, packet: Packet, confirmed: bool) -> None:
        self._unsent_bids += not confirmed and packet.topic.startswith(self._market_topics)

    def speak(self, speaks: bool) -> bool:
        """Begin or cease to publish, and to have a will. Returns whether that is a change."""
        if speaks == self._speaks:
            return False
        if self._voice is not None:
            self._voice.discard()
        self._speaks, self._voice = speaks, self._connection if speaks else None
        self._speech_changed.set()
        return True

    def announce(self, claim: Claim, *, retain: bool) -> None:
        """It goes out also while nothing else does."""
        if (connection := self._voice or self._connection) is not None:
            connection.publish(replace(self._codec.encode(claim), retain=retain))

    @asynccontextmanager
    async def serving(
        self,
        receive: Callable[[Input | Clock], None],
        on_state: Callable[[str | None], None],
        now_s: Callable[[], float],
    ) -> AsyncIterator[None]:
        """Connects in the background. While it speaks, `offline` is the will, and the last word."""

        def on_packet(packet: Packet) -> None:
            if self._connection is not None:
                for message in self.read(packet):
                    receive(message)

        self._connection = connection = MqttConnection(
            self._broker,
            [self._codec.topic(relative) for relative in self._filters],
            on_packet,
            on_state=on_state,
            on_settled=self._on_settled,
            on_refusal=self.on_refusal,
            now_s=now_s,
            optional=[self._codec.topic("controller"), self._codec.topic("setpoint/+")],
        )
        self._voice = connection if self._speaks else None
        will = asyncio.create_task(self._keep_will(connection))
        try:
            async with connection:
                try:
                    yield
                finally:
                    self.publish(OFFLINE)
                    self._connection = self._voice = None
        finally:
            will.cancel()
            await asyncio.wait([will])

    async def _keep_will(self, main: MqttConnection) -> None:
        """A will cannot be withdrawn from a connection that goes on, so it has one of its own."""

        def is_void() -> bool:
            """Otherwise the socket is just closed, and the broker says what `main` could not."""
            return not (self._speaks and self._connection is None and main.has_unsent)

        while True:
            while not self._speaks:
                self._speech_changed.clear()
                await self._speech_changed.wait()
            will = self._codec.encode(OFFLINE)
            async with MqttConnection(self._broker, [], lambda _: None, will=will, may_send=is_void):
                while self._speaks:
                    self._speech_changed.clear()
                    await self._speech_changed.wait()

    @asynccontextmanager
    async def speaking(
        self, may_send: Callable[[], bool], on_state: Callable[[str | None], None]
    ) -> AsyncIterator[None]:
        """A leader's own connection, whose will and outbox end with its term.

        All leaders of a site have one client identifier. So the broker cuts off a frozen one, and is done
        with its will, before the next one says a word.
        """
        will = self._codec.encode(OFFLINE)
        identifier = f"heatpilot{hashlib.sha256(will.topic.encode()).hexdigest()[:14]}"
        voice = MqttConnection(
            self._broker,
            [],
            lambda _: None,
            on_state=on_state,
            on_settled=self._on_settled,
            on_refusal=self.on_refusal,
            will=will,
            may_send=may_send,
            identifier=identifier,
        )
        async with voice:
            with suppress(TimeoutError):
                async with asyncio.timeout(VOICE_WAIT_S):
                    await voice.connected.wait()
            self._voice = voice
            try:
                self.publish(self._status)
                yield
            finally:
                self._voice = None
                voice.publish(will)
                if voice.refusal is not None:
                    self.on_refusal(None)

    def read(self, packet: Packet) -> list[Input | Clock]:
        """What the daemon should be given, now that this packet has come."""
        topic, size = self._codec.relative(packet.topic), len(packet.payload)
        if not size:  # the way to delete a retained message
            if self._held is not None:
                self._held.pop(topic, None)
            return []
        if topic == "controller" or topic.startswith("setpoint/"):
            if self.overhear is not None and not self._overheard.refusal(topic, size):
                with suppress(DecodeError):
                    self._tell(self._codec.decode(packet), packet)
            return []
        if topic.startswith("fleet/"):
            return [*self._fleet_intake.read(packet)]
        # An oversized payload is never parsed, and the codec's refusal says more.
        if flood := self._intake.refusal(topic, size if size <= MAX_PAYLOAD_BYTES else 0):
            topic = topic[:MAX_TOPIC_SHOWN]
            return [Unreadable(topic, flood)] if self._flood_reports.allows(topic) else []
        if topic == TOPIC_IN and self.documents is not None:
            self.documents.take(packet.payload)
            return []
        message = self._decode(topic, packet)
        if isinstance(message, Clock):
            self._tell(message, packet)
            self._intake.tick()
            self._fleet_intake.tick()
            held, self._held = self._held or {}, None
            return [*held.values(), message]
        if isinstance(message, SeriesIssue) and self._held is not None:
            earlier = [self._held.pop(topic)] if topic in self._held else []
            if packet.retain and len(self._held) < MAX_HELD_SERIES:
                self._held[topic] = message
                return [*earlier]
            return [*earlier, message]
        return [] if message is None else [message]

    def _tell(self, message: object, packet: Packet) -> None:
        if self.overhear is not None and isinstance(message, Claim | Setpoint | Status | Clock):
            self.overhear(message, packet.retain)

    def _decode(self, topic: str, packet: Packet) -> Input | Clock | None:
        if topic == "status":
            # The will of an earlier run can come late, after a power cut for example.
            with suppress(DecodeError):
                status = self._codec.decode(packet)
                self._tell(status, packet)
                if not packet.retain and status == OFFLINE != self._status:
                    self.publish(self._status)
            return None
        try:
            message = self._codec.decode(packet)
        except DecodeError as error:
            return Unreadable(topic[:MAX_TOPIC_SHOWN], str(error))
        return message if isinstance(message, Input | Clock) else None
