"""Polls one feed: what to ask for now, how it went, and when to ask again."""

import logging
import math
from datetime import timedelta

from heatpilot.adapters.feeds.pieces import known_s, overlay
from heatpilot.adapters.feeds.reader import Reader
from heatpilot.adapters.feeds.transport import FeedError
from heatpilot.model.feed import FeedState
from heatpilot.model.market import day_span_s, delivery_day, last_published_day, publication_s
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.time import DAY_S, HOUR_S, MINUTE_S, floor_time
from heatpilot.model.wire import MAX_REASON_LENGTH

log = logging.getLogger(__name__)

LONGEST_RETRY_S = 5 * MINUTE_S
LATE_AFTER_S = HOUR_S  # past the usual time of publication
PAST_DAYS = 7  # of prices, from which later ones are estimated
FORECAST_DAYS = 5


class Poller:
    """`series` is what it has to publish. A failure takes no price away, but a forecast is not kept."""

    def __init__(self, name: str, reader: Reader) -> None:
        self.name, self.feed, self._reader = name, reader.feed, reader
        self.series: dict[str, Series] = {}
        self.state: FeedState = "waiting"
        self.reason = "not polled yet"
        self._retry_s = self.feed.retry_s
        self._has_past = False

    async def poll(self, now_s: float) -> float:
        """Returns how long to wait before the next."""
        start_s, end_s = self._period(now_s)
        got: dict[str, Series] = {}
        said, least_wait_s = "", 0.0
        try:
            for request in self._reader.requests(start_s, end_s):
                reading = await self._reader.read(request)
                said = reading.remark or said
                for name, series in reading.series.items():
                    got[name] = overlay([got.get(name, EMPTY), series.between(start_s, end_s)])
        except FeedError as error:
            self._keep(got, now_s)
            self._report("failed", str(error))
            least_wait_s = error.wait_s
        else:
            self._keep(got, now_s)
            self._has_past = self._has_past or (bool(got) and self.state != "failed")
            state, reason = self._judge(got, now_s)
            self._report(state, f"{reason}: {said}" if reason and said else reason)
        if self.state == "ok":
            self._retry_s = self.feed.retry_s
            return min(self.feed.every_s, self._until_auction_s(now_s))
        wait_s, self._retry_s = self._retry_s, min(2 * self._retry_s, LONGEST_RETRY_S)
        return max(wait_s, least_wait_s)

    def fail(self, reason: str) -> float:
        self._report("failed", reason)
        return LONGEST_RETRY_S

    def _period(self, now_s: float) -> tuple[float, float]:
        hour_s = floor_time(now_s, HOUR_S)
        if self.feed.is_forecast:  # what has happened is telemetry's to tell
            return hour_s, hour_s + FORECAST_DAYS * DAY_S
        if not self.feed.is_day_ahead:  # balancing prices come late, and are corrected afterwards
            return hour_s - PAST_DAYS * DAY_S, hour_s + DAY_S
        # After a failure today comes first, or a fault in some past day would keep its prices away.
        past_days = 0 if self._has_past or self.state == "failed" else PAST_DAYS
        first_day = delivery_day(now_s) - timedelta(days=past_days)
        return day_span_s(first_day)[0], day_span_s(last_published_day(now_s))[1]

    def _keep(self, got: dict[str, Series], now_s: float) -> None:
        if self.feed.is_forecast:  # a series that ends with this hour is one of measurements
            next_s = floor_time(now_s, HOUR_S) + HOUR_S
            self.series = {name: series for name, series in got.items() if known_s(series, next_s, math.inf)}
            return
        oldest_s = day_span_s(delivery_day(now_s) - timedelta(days=PAST_DAYS))[0]
        for name, series in got.items():
            self.series[name] = overlay([self.series.get(name, EMPTY), series]).between(oldest_s, math.inf)

    def _judge(self, got: dict[str, Series], now_s: float) -> tuple[FeedState, str]:
        if self.feed.is_forecast:
            lacking = ", ".join(name for name in self.feed.names if name not in self.series)
            return ("failed", f"no {lacking} for the coming hours") if lacking else ("ok", "")
        if not any(known_s(series, -math.inf, math.inf) for series in got.values()):
            return "failed", "no prices"
        if not self.feed.is_day_ahead:
            return "ok", ""
        today, price = delivery_day(now_s), self.series[self.feed.names[0]]
        for day in (today, last_published_day(now_s)):
            start_s, end_s = day_span_s(day)
            if known_s(price, start_s, end_s) < end_s - start_s:
                late = now_s >= publication_s(day) + LATE_AFTER_S
                return "failed" if late else "waiting", f"the prices of {day} are not complete"
        return "ok", ""

    def _until_auction_s(self, now_s: float) -> float:
        if not self.feed.is_day_ahead:
            return DAY_S
        return publication_s(last_published_day(now_s) + timedelta(days=1)) - now_s

    def _report(self, state: FeedState, reason: str) -> None:
        reason = " ".join("".join(c if c.isprintable() else " " for c in reason).split())[:MAX_REASON_LENGTH]
        if (state, reason) != (self.state, self.reason):
            level = logging.WARNING if state == "failed" else logging.INFO
            log.log(level, "feed %s: %s%s", self.name, state, reason and f": {reason}")
        self.state, self.reason = state, reason
