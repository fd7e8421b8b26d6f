"""Runs a site's pollers, and publishes their series and their health."""

import asyncio
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from heatpilot.adapters.feeds.pieces import in_equal_steps, overlay, trimmed
from heatpilot.adapters.feeds.poller import Poller
from heatpilot.adapters.feeds.transport import Timer
from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.adapters.mqtt.connection import Broker, Connection
from heatpilot.model.feed import HEALTH_LIFE_S, FeedHealth
from heatpilot.model.messages import SeriesIssue
from heatpilot.model.series import EMPTY
from heatpilot.model.time import MINUTE_S

log = logging.getLogger(__name__)

HEARTBEAT_S = MINUTE_S
LEAST_STEP_S = 60
DELIVERY_LIMIT_S = 10.0


class FeedService:
    """Where several feeds supply one series, the first has precedence and the others fill its gaps."""

    def __init__(self, site_name: str, broker: Broker, pollers: Sequence[Poller], timer: Timer) -> None:
        self._pollers, self._timer = pollers, timer
        self._codec = Codec(site_name)
        self._retained: dict[str, Packet] = {}
        self._connection = Connection(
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
