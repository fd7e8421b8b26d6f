"""Polls a site's feeds, and publishes their series and their health."""

import asyncio
import json
import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.publishers.reader import Reader, in_equal_steps, known_s, overlay, trimmed
from heatpilot.adapters.publishers.transport import FeedError, Timer
from heatpilot.model.market.day_ahead import day_span_s, delivery_day, last_published_day, publication_s
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.messages.payloads import MAX_REASON_LENGTH
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.site.feed import HEALTH_LIFE_S, FeedHealth, FeedState
from heatpilot.model.time import DAY_S, HOUR_S, MINUTE_S, floor_time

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


HEARTBEAT_S = MINUTE_S
LEAST_STEP_S = 60
DELIVERY_LIMIT_S = 10.0


class FeedService:
    """Where several feeds supply one series, the first has precedence and the others fill its gaps."""

    def __init__(self, site_name: str, broker: Broker, pollers: Sequence[Poller], timer: Timer) -> None:
        self._pollers, self._timer = pollers, timer
        self._codec = Codec(site_name)
        self._retained: dict[str, Packet] = {}
        self._connection = MqttConnection(
            broker, [self._codec.topic("rejected")], self._on_refusal, on_state=self._on_state
        )

    async def run(self) -> None:
        """Until cancelled. No source waits for another, or for the broker."""
        async with self._connection, asyncio.TaskGroup() as group:
            for poller in self._pollers:
                group.create_task(self._keep_polling(poller))
            while True:
                await asyncio.sleep(HEARTBEAT_S)
                for poller in self._pollers:
                    self._publish_health(poller)

    async def run_once(self) -> None:
        async with self._connection:
            await self._connection.require()
            await asyncio.gather(*map(self._poll, self._pollers))
            try:
                async with asyncio.timeout(DELIVERY_LIMIT_S):
                    await self._connection.flush()
            except TimeoutError:
                raise TimeoutError(f"the broker at {self._connection.broker} did not take it all") from None

    async def _keep_polling(self, poller: Poller) -> None:
        while True:
            await self._timer.sleep(await self._poll(poller))

    async def _poll(self, poller: Poller) -> float:
        before = dict(poller.series)
        try:
            wait_s = await poller.poll(self._timer.now_s())
            for name in poller.feed.names:
                if poller.series.get(name) is not before.get(name):
                    self._publish_series(name)
        except Exception as error:  # one source's odd reply must not stop the others
            log.exception("feed %s: the poll broke off", poller.name)
            wait_s = poller.fail(f"unexpected {type(error).__name__}; see the feed's log")
        self._publish_health(poller)
        return wait_s

    def _publish_series(self, name: str) -> None:
        series = trimmed(overlay(poller.series.get(name, EMPTY) for poller in reversed(self._pollers)))
        if series is not EMPTY:
            self._publish(SeriesIssue(name, self._timer.now_s() // 1, in_equal_steps(series, LEAST_STEP_S)))

    def _publish_health(self, poller: Poller) -> None:
        now_s = self._timer.now_s() // 1
        self._publish(FeedHealth(poller.name, now_s, now_s + HEALTH_LIFE_S, poller.state, poller.reason))

    def _publish(self, message: SeriesIssue | FeedHealth) -> None:
        packet = replace(self._codec.encode(message), retain=True, latest_only=True)
        self._retained[packet.topic] = packet
        self._connection.publish(packet)

    def _on_state(self, problem: str | None) -> None:
        if problem is not None:
            log.warning("%s", problem)
            return
        log.info("connected to %s", self._connection.broker)
        for packet in self._retained.values():  # a broker that has restarted may have lost them
            self._connection.publish(packet)

    def _on_refusal(self, packet: Packet) -> None:
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            refusal = json.loads(packet.payload)
            if refusal["topic"] in self._retained:
                log.warning("the daemon refused %s: %.400r", refusal["topic"], refusal["reason"])
