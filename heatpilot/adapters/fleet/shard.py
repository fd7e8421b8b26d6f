"""One worker's part of a split fleet: the program of `heatpilot worker`, and its metrics."""

import asyncio
import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from fastapi import FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from heatpilot.adapters.fleet.pacer import Pacer
from heatpilot.adapters.fleet.storage import Keeper, load_memories
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import DecodeError, Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.adapters.mqtt.fleet_codec import (
    FleetCodec,
    decode_prices,
    decode_share,
    encode_flexibility,
)
from heatpilot.adapters.mqtt.intake import FleetIntake
from heatpilot.controller.events import Rejected, Unreadable
from heatpilot.controller.fleet.fleets import Fleets
from heatpilot.controller.fleet.meters.agent import joined, meters_key
from heatpilot.controller.fleet.table import gathered
from heatpilot.controller.inputs.inbox import CLOCK_TOLERANCE_S
from heatpilot.controller.runtime.rate_limit import MessageRate, RateLimit
from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.schedules import METER_WAYS
from heatpilot.model.fleet.split import gateways_in
from heatpilot.model.fleet.tanks import FleetCheckpoint, Flexibility, Share, TankWish
from heatpilot.model.limits import Timing
from heatpilot.model.messages.decoded import Setpoint, Telemetry
from heatpilot.model.messages.fleet_payloads import MAX_QUARTERS, MAX_REFUSALS
from heatpilot.model.messages.payloads import MAX_REASON_LENGTH
from heatpilot.model.results.households import ledger_key
from heatpilot.model.series import EMPTY
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S, QUARTER_S, floor_time

# One worker's part of a split fleet on the bus. Packets and the time go in, packets come out.

log = logging.getLogger(__name__)

# Flexibility leaves this share of a cycle before the daemon dispatches, and so before it is summed.
_LEAD_SHARE = 0.4
_READY_SHARE = 0.9  # of its tanks, that a worker waits for after its start


class Shard:
    """It writes to its gateways only on a share, so it stops with the daemon's mode, lead and life."""

    def __init__(
        self,
        site: Site,
        name: str,
        worker: str,
        checkpoints: Sequence[FleetCheckpoint],
        publish: Callable[[Packet], None],
        ledger: FleetCheckpoint | None = None,
        meters: FleetCheckpoint | None = None,
    ) -> None:
        """Of `checkpoints`, the first that knows a tank counts. The `ledger` is the worker's own."""
        whole = site.assets[name]
        assert isinstance(whole, WaterHeaters)
        self.name, self.worker = name, worker
        self.counts: Counter[str] = Counter()  # of messages and bytes
        self.latest: Flexibility | None = None
        self.share: Share | None = None
        self._publish, self._timing = publish, Timing.of(site.control)
        self._gateways = dict.fromkeys(gateways_in(whole.workers[worker]))
        self._terms = whole.terms_of(worker, site.control.dispatch_every_s)
        part = whole.part_of(worker)
        own = set(part.roster.ids) if checkpoints else set()
        checkpoint = gathered(checkpoints, lambda tank: tank in own or not whole.lists(tank))
        stored = {name: checkpoint, ledger_key(name): ledger, meters_key(name): meters}
        self.fleets = Fleets({key: kept for key, kept in stored.items() if kept is not None})
        self.fleets.configure(site, {name: part})
        self._agent = self.fleets.agents[name]
        self._instance = secrets.token_hex(8)
        self._codec = FleetCodec(site.name)
        self._intake = FleetIntake(self._codec)
        self.pacer = Pacer(self.fleets, self._codec, self._send)
        self._share_topic = self._codec.topics.topic(f"fleet/{name}/share/{worker}")
        self._prices_topic = self._codec.topics.topic(f"fleet/{name}/prices")
        self._refusals: list[Rejected] = []
        self._refusal_rate = RateLimit(each=MessageRate(20, 1), overall=MessageRate(50, 5))
        self._due: Share | None = None
        self._cycle_s = -math.inf
        self._listening_s: float | None = None  # since when
        self._ready = False
        self._scheduled = EMPTY
        self._drawn: tuple[float, float] = (-math.inf, 0.0)  # an hour's end, and its MW

    @property
    def filters(self) -> list[str]:
        ways = ("report", *(METER_WAYS if self._agent.asset.total("count", "meter") else ()))
        own = ("prices", "wish", *(f"{way}/{gateway}" for way in ways for gateway in self._gateways))
        return [self._share_topic, *(self._codec.topics.topic(f"fleet/{self.name}/{end}") for end in own)]

    def farewell(self, now_s: float) -> Packet:
        """Its last word, and its will."""
        gone = Flexibility(self.name, self.worker, self._instance, now_s, "gone")
        return encode_flexibility(self._codec.topics, gone)

    def hear(self, packet: Packet, now_s: float) -> None:
        self.counts.update(received_messages=1, received_bytes=len(packet.payload))
        if packet.topic == self._share_topic:
            self._hear_share(packet, now_s)
            return
        if packet.topic == self._prices_topic:
            self._hear_prices(packet)
            return
        for message in self._intake.read(packet):
            if isinstance(message, Unreadable):
                self._refuse(Rejected(message.topic, "unreadable", message.reason))
            elif not isinstance(message, TankWish) or self._has(message.id):
                for refusal in self.fleets.take(message, now_s):
                    self._refuse(refusal)

    def act(self, now_s: float, problem: str | None = None) -> None:
        """Do what is due. Call it several times a second while connected."""
        period_s = self._timing.cycle_s
        if (cycle_s := floor_time(now_s + _LEAD_SHARE * period_s, period_s)) != self._cycle_s:
            self._cycle_s, self.latest = cycle_s, self._flexibility(now_s, problem)
            self._send(encode_flexibility(self._codec.topics, self.latest))
        share, self._due = self._due, None
        if share is not None:
            values = {} if share.electricity_mw is None else {"electricity_mw": share.electricity_mw}
            order = Setpoint(self.name, now_s, share.valid_until_s, "", share.epoch, values, seq=share.seq)
            self.pacer.dispatch([order], {}, now_s, self._timing)
        self.pacer.send(now_s)

    def _has(self, tank: str) -> bool:
        meters = self._agent.meters
        return tank in self._agent.table.row_of or (meters is not None and tank in meters.roster.known)

    def _flexibility(self, now_s: float, problem: str | None) -> Flexibility:
        values: dict[str, float] = {}
        self.pacer.review(now_s, self._timing)
        for message in self.fleets.inputs(now_s, self._timing):
            if isinstance(message, Telemetry):
                values = dict(message.values)
            elif message.recorded:
                self._drawn = (message.series.end_s, float(message.series.values[0]))
            elif message.name == self._agent.asset.scheduled_series:
                self._scheduled = message.series
        quarters_s = floor_time(now_s, QUARTER_S) + QUARTER_S * np.arange(MAX_QUARTERS + 1.0)
        quarters_s = quarters_s[quarters_s <= self._scheduled.end_s]
        scheduled_mw = np.nan_to_num(self._scheduled.sample(quarters_s[:-1]))
        tanks = len(self._agent.table) + int(self._agent.asset.total("count", "meter"))
        if self._listening_s is None:
            self._listening_s = now_s
        # Until then the daemon's estimate of these tanks is better than the sum of a few.
        self._ready |= bool(values) and tanks - values["silent_tanks"] >= _READY_SHARE * tanks
        self._ready |= abs(now_s - self._listening_s) > self._agent.asset.silent_after_s
        refusals, self._refusals = self._refusals, []
        return Flexibility(
            *(self.name, self.worker, self._instance, now_s),
            state="working" if self._ready else "starting",
            terms=self._terms,
            tanks=tanks,
            values=values,
            draw_mw=tuple(self._agent.day_of_draws_mw(now_s).tolist()),
            drawn_mw=self._drawn[1] if self._drawn[0] == floor_time(now_s, HOUR_S) else None,
            problem=(problem or "")[:MAX_REASON_LENGTH],
            refusals=tuple((r.topic, r.fault, r.reason[:MAX_REASON_LENGTH]) for r in refusals),
            scheduled_mw=tuple(scheduled_mw.round(6).tolist()),
        )

    def _hear_share(self, packet: Packet, now_s: float) -> None:
        topic = self._codec.topics.relative(packet.topic)
        try:
            share = decode_share(packet)
        except DecodeError as error:
            self._refuse(Rejected(topic, "unreadable", str(error)))
            return
        if share.instance != self._instance:
            return
        held = self.share
        if not now_s < share.valid_until_s <= now_s + self._timing.life_s + CLOCK_TOLERANCE_S:
            reason = "it has expired, or outlasts setpoint_ttl; check the worker's clock and site file"
            self._refuse(Rejected(topic, "stale", reason))
            if share.valid_until_s <= now_s and (held is None or held.valid_until_s <= now_s):
                self.pacer.miss(self.name, now_s, self._timing)
        elif held is None or held.valid_until_s <= now_s or (share.epoch, share.seq) > (held.epoch, held.seq):
            self.share = self._due = share

    def _hear_prices(self, packet: Packet) -> None:
        try:
            if packet.payload:
                self._agent.prices = decode_prices(packet)
        except DecodeError as error:
            self._refuse(Rejected(self._codec.topics.relative(packet.topic), "unreadable", str(error)))

    def _send(self, packet: Packet) -> None:
        self.counts.update(sent_messages=1, sent_bytes=len(packet.payload))
        self._publish(packet)

    def _refuse(self, refusal: Rejected) -> None:
        self.counts["refusals"] += 1
        if self._refusal_rate.allows(refusal.topic):
            log.warning("refused %r: %s", refusal.topic, refusal.reason)
            if len(self._refusals) < MAX_REFUSALS:
                self._refusals.append(replace(refusal, topic=refusal.topic[:MAX_REASON_LENGTH]))


ACT_EVERY_S = 0.05


class ShardService:
    def __init__(
        self, site: Site, name: str, worker: str, broker: Broker, file: Path | None, adopted: Sequence[Path]
    ) -> None:
        """Raises `InputError` if a file is unreadable, since without its opt-outs it must take no control."""
        own = {} if file is None else load_memories(file)
        checkpoints = [own[name]] if name in own else []
        files = [own, *map(load_memories, adopted)]
        for path, stored in zip(adopted, files[1:], strict=True):
            if (checkpoint := stored.get(name)) is None:
                raise InputError(
                    f"--adopt: {path} is missing or knows no fleet {name}; name a fleets.npz that does"
                )
            checkpoints.append(checkpoint)
        self.shard = Shard(
            site,
            name,
            worker,
            checkpoints,
            lambda packet: self.connection.publish(packet),
            own.get(ledger_key(name)),
            joined([stored[meters_key(name)] for stored in files if meters_key(name) in stored]),
        )
        self.connection: MqttConnection = MqttConnection(
            broker,
            self.shard.filters,
            lambda packet: self.shard.hear(packet, time.time()),
            on_state=self._on_broker,
            on_settled=lambda packet, confirmed: self.shard.pacer.settle(packet, confirmed, time.time()),
            will=self.shard.farewell(time.time()),
        )
        self._keeper = Keeper(file, self.shard.fleets)

    async def run(self) -> None:
        """Until it is cancelled. Then it takes its leave and saves."""
        saving = asyncio.create_task(self._keeper.run())
        try:
            async with self.connection:
                try:
                    while True:
                        await self.connection.connected.wait()
                        if saving.done():
                            saving.result()
                        self.shard.act(time.time(), self._keeper.problem)
                        await asyncio.sleep(ACT_EVERY_S)
                finally:
                    self.connection.discard()
                    self.connection.publish(self.shard.farewell(time.time()))
        finally:
            self._keeper.stop()
            await saving

    def _on_broker(self, problem: str | None) -> None:
        if problem is None:
            log.info("connected to %s", self.connection.broker)
        else:
            log.warning("%s", problem)


GAUGES = {
    "connected": "1 while the worker has its broker.",
    "tanks": "The worker's tanks.",
    "silent_tanks": "Tanks that it does not hear.",
    "unreached_tanks": "Tanks that its commands do not reach.",
    "share_watts": "The share that it follows.",
    "electricity_watts": "What its tanks draw.",
    "least_watts": "The least that it can follow.",
    "most_watts": "The most that it can follow.",
}
COUNTERS = {
    "received_messages": "Reports, wishes, prices and shares.",
    "received_bytes": "Bytes in their payloads.",
    "sent_messages": "Commands and flexibility.",
    "sent_bytes": "Bytes in their payloads.",
    "refusals": "Messages and readings that were refused.",
}


class _Metrics(Collector):
    def __init__(self, service: ShardService) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        shard = self._service.shard
        offer, share = shard.latest, shard.share
        values, tanks = ({}, None) if offer is None else (offer.values, offer.tanks)
        share_mw = share.electricity_mw if share and time.time() < share.valid_until_s else None
        gauges = {
            "connected": self._service.connection.connected.is_set(),
            "tanks": tanks,
            "silent_tanks": values.get("silent_tanks", tanks),
            "unreached_tanks": values.get("unreached_tanks"),
            "share_watts": _watts(share_mw),
            "electricity_watts": _watts(values.get("electricity_mw")),
            "least_watts": _watts(values.get("least_mw")),
            "most_watts": _watts(values.get("most_mw")),
        }
        samples = [(GaugeMetricFamily, name, text, gauges[name]) for name, text in GAUGES.items()]
        counted = [(CounterMetricFamily, name, text, shard.counts[name]) for name, text in COUNTERS.items()]
        for kind, name, text, value in (*samples, *counted):
            if value is not None:
                family = kind(f"heatpilot_worker_{name}", text, labels=["asset", "worker"])
                family.add_metric([shard.name, shard.worker], float(value))
                yield family


def _watts(power_mw: float | None) -> float | None:
    return None if power_mw is None else 1e6 * power_mw


def metrics_app(service: ShardService) -> FastAPI:
    registry = CollectorRegistry()
    registry.register(_Metrics(service))
    ProcessCollector(registry=registry)
    app = FastAPI(openapi_url=None)

    @app.get("/metrics")
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app
