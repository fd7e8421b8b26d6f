"""Limits on what the daemon and the fleets' agents take from the bus, judged before any parsing."""

import time
from collections import OrderedDict
from collections.abc import Callable

from heatpilot.adapters.mqtt.codec import MAX_PAYLOAD_BYTES, DecodeError, Packet
from heatpilot.adapters.mqtt.fleet_codec import FleetCodec
from heatpilot.controller.events import Unreadable
from heatpilot.controller.runtime.rate_limit import MessageRate, RateLimit
from heatpilot.model.fleet.schedules import METER_WAYS, MeterMessage
from heatpilot.model.fleet.tanks import TankCommands, TankReports, TankWish

KIB, MIB = 1 << 10, 1 << 20
# Messages, then bytes.
EACH_TOPIC = (MessageRate(200, 20), MessageRate(4 * MIB, 256 * KIB))
NEW_TOPICS = (MessageRate(5000, 100), MessageRate(16 * MIB, 256 * KIB))
ALL_TOPICS = (MessageRate(20_000, 4000), MessageRate(32 * MIB, 2 * MIB))
MAX_TOPICS = 10_000
MAX_TOPIC_LENGTH = 200
_QUIET_SHARE = 0.9  # of its own allowance, that a quiet topic has left
_RESERVED_SHARE = 0.5  # of the overall allowance, for quiet topics


class _Allowance:
    """A token bucket of messages and one of bytes."""

    __slots__ = ("_bytes", "_messages", "_rates", "_then_s")

    def __init__(self, rates: tuple[MessageRate, MessageRate], now_s: float) -> None:
        self._rates, self._then_s = rates, now_s
        self._messages, self._bytes = float(rates[0].burst), float(rates[1].burst)

    def take(self, size: int, now_s: float, keep_share: float = 0.0) -> bool:
        (messages, volume), passed_s = self._rates, now_s - self._then_s
        self._messages = min(messages.burst, self._messages + passed_s * messages.per_s)
        self._bytes = min(volume.burst, self._bytes + passed_s * volume.per_s)
        self._then_s = now_s
        if self._messages - 1 < keep_share * messages.burst or self._bytes - size < keep_share * volume.burst:
            return False
        self._messages -= 1
        self._bytes -= size
        return True

    @property
    def share_left(self) -> float:
        return min(self._messages / self._rates[0].burst, self._bytes / self._rates[1].burst)

    def refusal(self, where: str) -> str:
        messages, volume = self._rates
        limit = f"{messages.per_s:g} messages or {volume.per_s / KIB:g} KiB a second"
        return f"flood: over {limit} {where}, and the excess is dropped unread; slow the sender down"


class Intake:
    """A flood on one topic, or on ever new ones, uses up no allowance that a quiet topic needs."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._ticks = 0
        self._topics: OrderedDict[str, _Allowance] = OrderedDict()
        self._new = _Allowance(NEW_TOPICS, clock())
        self._all = _Allowance(ALL_TOPICS, clock())

    def __len__(self) -> int:
        return len(self._topics)

    def refusal(self, topic: str, size: int) -> str | None:
        """None if the message may be read."""
        now_s, topic = self._clock() + self._ticks, topic[:MAX_TOPIC_LENGTH]
        if (own := self._topics.get(topic)) is None:
            if not self._new.take(size, now_s):
                return self._new.refusal("on new topics")
            own = self._topics[topic] = _Allowance(EACH_TOPIC, now_s)
            if len(self._topics) > MAX_TOPICS:
                self._topics.popitem(last=False)
        self._topics.move_to_end(topic)
        if not own.take(size, now_s):
            return own.refusal("on this topic")
        if not self._all.take(size, now_s, 0.0 if own.share_left >= _QUIET_SHARE else _RESERVED_SHARE):
            return self._all.refusal("on all topics together")
        return None

    def tick(self, counts_as_s: int = 1) -> None:
        """A simulator's tick adds to the allowance, so that it may run as fast as it can."""
        self._ticks += counts_as_s


# What a fleet's agents are given of the packets on its topics. It spends no allowance of the plant's.

# `#`, so that a topic with a level too many or too few is refused rather than unheard.
FLEET_FILTERS = ("fleet/+/report/#", "fleet/+/wish/#")
METER_FILTERS = tuple(f"fleet/+/{way}/#" for way in METER_WAYS)
_TICK_COUNTS_AS_S = 60


class FleetIntake:
    def __init__(self, codec: FleetCodec) -> None:
        self._codec = codec
        self._intake = Intake()
        self._flood_reports = RateLimit(each=MessageRate(1, 1), overall=MessageRate(10, 2))

    def read(self, packet: Packet) -> list[TankReports | TankWish | MeterMessage | Unreadable]:
        topic, size = self._codec.topics.relative(packet.topic)[:MAX_TOPIC_LENGTH], len(packet.payload)
        if not size:  # the way to delete a retained message
            return []
        if flood := self._intake.refusal(topic, size if size <= MAX_PAYLOAD_BYTES else 0):
            return [Unreadable(topic, flood)] if self._flood_reports.allows(topic) else []
        if packet.retain:
            return [Unreadable(topic, "the broker retained it from earlier; publish without the retain flag")]
        try:
            message = self._codec.decode(packet)
        except DecodeError as error:
            return [Unreadable(topic, str(error))]
        return [] if isinstance(message, TankCommands) else [message]

    def tick(self) -> None:
        """Every simulated tank reports at each tick."""
        self._intake.tick(_TICK_COUNTS_AS_S)
