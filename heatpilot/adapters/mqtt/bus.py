"""The daemon's side of the bus."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from heatpilot.adapters.mqtt.codec import Codec, DecodeError, Packet
from heatpilot.adapters.mqtt.connection import Broker, Connection
from heatpilot.controller.effects import Rejected
from heatpilot.controller.events import Unreadable
from heatpilot.controller.ports import Input, Output
from heatpilot.controller.rate_limit import Rate, RateLimit
from heatpilot.model.messages import SeriesIssue, Status, Telemetry
from heatpilot.model.wire import Clock

OFFLINE = Status("offline")
MAX_TOPIC_SHOWN = 200


class MqttBus:
    """Publishes what the daemon sends, while `serving` lasts."""

    def __init__(self, broker: Broker, site_name: str, *, with_clock: bool) -> None:
        self._broker = broker
        self._codec = Codec(site_name)
        # `#` and not `+`, so that a topic with a level too many is refused rather than unheard.
        self._filters = ["series/#", "telemetry/#", "status", *(["clock"] if with_clock else [])]
        self._refusals = RateLimit(each=Rate(20, 1), overall=Rate(50, 5))
        self._connection: Connection | None = None
        self._status = OFFLINE

    @property
    def connected(self) -> bool:
        return self._connection is not None and self._connection.connected.is_set()

    def publish(self, message: Output) -> None:
        if isinstance(message, Rejected) and not self._refusals.allows(message.topic):
            return
        if isinstance(message, Status):
            self._status = message
        if self._connection is not None:
            self._connection.publish(self._codec.encode(message))

    @asynccontextmanager
    async def serving(
        self,
        receive: Callable[[Input | Clock], None],
        on_state: Callable[[str | None], None],
        now_s: Callable[[], float],
    ) -> AsyncIterator[None]:
        """Connects in the background. `offline` is the will, and the last word."""

        def on_packet(packet: Packet) -> None:
            if self._connection is not None and (message := self._read(packet)) is not None:
                receive(message)

        self._connection = connection = Connection(
            self._broker,
            [self._codec.topic(relative) for relative in self._filters],
            on_packet,
            on_state=on_state,
            will=self._codec.encode(OFFLINE),
            now_s=now_s,
        )
        async with connection:
            try:
                yield
            finally:
                self.publish(OFFLINE)
                self._connection = None

    def _read(self, packet: Packet) -> Input | Clock | None:
        topic = self._codec.relative(packet.topic)
        if not packet.payload:  # the way to delete a retained message
            return None
        if topic == "status":
            # The will of an earlier run can come late, after a power cut for example.
            with suppress(DecodeError):
                if not packet.retain and self._codec.decode(packet) == OFFLINE != self._status:
                    self.publish(self._status)
            return None
        try:
            message = self._codec.decode(packet)
        except DecodeError as error:
            return Unreadable(topic[:MAX_TOPIC_SHOWN], str(error))
        return message if isinstance(message, SeriesIssue | Telemetry | Clock) else None
