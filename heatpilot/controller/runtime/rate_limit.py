"""Keeps a flood of refusals from flooding the bus or the log in turn."""

import time
from collections.abc import Callable
from typing import NamedTuple

MAX_TOPICS = 1000


class MessageRate(NamedTuple):
    burst: int
    per_s: float


class RateLimit:
    """Token buckets: one for each topic, so that a noisy sender hides no other, and one for all."""

    def __init__(
        self, each: MessageRate, overall: MessageRate, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._each = each
        self._overall = overall
        self._clock = clock
        self._buckets: dict[str | None, tuple[float, float]] = {}

    def allows(self, topic: str) -> bool:
        now_s = self._clock()
        own, shared = self._tokens(topic, self._each, now_s), self._tokens(None, self._overall, now_s)
        if min(own, shared) < 1:
            return False
        if len(self._buckets) > MAX_TOPICS:
            self._buckets.clear()
        self._buckets[topic], self._buckets[None] = (own - 1, now_s), (shared - 1, now_s)
        return True

    def _tokens(self, key: str | None, rate: MessageRate, now_s: float) -> float:
        tokens, then_s = self._buckets.get(key, (rate.burst, now_s))
        return min(rate.burst, tokens + (now_s - then_s) * rate.per_s)
