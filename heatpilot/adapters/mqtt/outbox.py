"""What waits to be published, in order and within bounds."""

import logging
from collections.abc import Iterable
from itertools import count, islice

from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.controller.rate_limit import Rate, RateLimit

log = logging.getLogger(__name__)

MAX_WAITING = 10_000


class Outbox:
    """A packet stays here until the broker has confirmed it, so a lost connection loses none."""

    def __init__(self) -> None:
        self._waiting: dict[str | int, Packet] = {}
        self._retained: dict[str, Packet] = {}
        self._reports = RateLimit(each=Rate(3, 1 / 60), overall=Rate(50, 1))
        self._serials = count()
        self._overflowing = False

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, packet: Packet, *, connected: bool) -> None:
        if packet.retain:
            self._retained[packet.topic] = packet
        key = packet.topic if packet.latest_only and not connected else next(self._serials)
        replaced = self._waiting.pop(key, None)
        if replaced is not None and replaced.expires_s < packet.expires_s:
            self._undelivered(replaced, "was superseded")
        self._waiting[key] = packet
        if len(self._waiting) > MAX_WAITING:
            del self._waiting[next(iter(self._waiting))]
            if not self._overflowing:
                log.warning("more than %d messages wait for the broker; the oldest are dropped", MAX_WAITING)
            self._overflowing = True

    def first(self, limit: int) -> list[tuple[str | int, Packet]]:
        return list(islice(self._waiting.items(), limit))

    def remove(self, key: str | int) -> None:
        self._waiting.pop(key, None)
        self._overflowing = self._overflowing and bool(self._waiting)

    def clear(self) -> None:
        self._waiting, self._retained = {}, {}

    def drop_expired(self, now_s: float, among: Iterable[tuple[str | int, Packet]]) -> bool:
        expired = [(key, packet) for key, packet in among if packet.expires_s <= now_s]
        for key, packet in expired:
            self._undelivered(packet, "expired")
            self.remove(key)
        return bool(expired)

    def _undelivered(self, packet: Packet, fate: str) -> None:
        if self._reports.allows(packet.topic):
            log.warning("undelivered: %s %s before the broker could take it", packet.topic, fate)

    def rewind(self) -> None:
        """Prepare for a broker that may have forgotten everything, and has no use for superseded packets."""
        waiting = list(self._waiting.values())
        topics = {packet.topic for packet in waiting if packet.retain}
        self._waiting = {}
        for packet in [*(p for p in self._retained.values() if p.topic not in topics), *waiting]:
            self.add(packet, connected=False)
