"""One worker's part of a split fleet on the bus. Packets and the time go in, packets come out."""

import logging
import math
import secrets
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from heatpilot.adapters.mqtt.codec import DecodeError, Packet
from heatpilot.adapters.mqtt.fleet_codec import FleetCodec
from heatpilot.adapters.mqtt.fleet_intake import FleetIntake
from heatpilot.adapters.mqtt.fleet_split_codec import decode_share, encode_flexibility
from heatpilot.controller.effects import Rejected
from heatpilot.controller.events import Unreadable
from heatpilot.controller.fleet.fleets import Fleets
from heatpilot.controller.fleet.remembering import gathered
from heatpilot.controller.inbox import CLOCK_TOLERANCE_S
from heatpilot.controller.rate_limit import Rate, RateLimit
from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.fleet_split import gateways_in
from heatpilot.model.fleet_wire import MAX_REFUSALS
from heatpilot.model.limits import Timing
from heatpilot.model.messages import Setpoint, Telemetry
from heatpilot.model.site import Site
from heatpilot.model.tanks import FleetMemory, Flexibility, Share, TankWish
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.model.wire import MAX_REASON_LENGTH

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
        memories: Sequence[FleetMemory],
        publish: Callable[[Packet], None],
    ) -> None:
        """Of `memories`, the first that knows a tank counts."""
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
        own = set(part.roster.ids) if memories else set()
        memory = gathered(memories, lambda tank: tank in own or not whole.lists(tank))
        self.fleets = Fleets({} if memory is None else {name: memory})
        self.fleets.configure(site, {name: part})
        self._agent = self.fleets.agents[name]
        self._instance = secrets.token_hex(8)
        self._codec = FleetCodec(site.name)
        self._intake = FleetIntake(self._codec)
        self._share_topic = self._codec.topics.topic(f"fleet/{name}/share/{worker}")
        self._refusals: list[Rejected] = []
        self._refusal_rate = RateLimit(each=Rate(20, 1), overall=Rate(50, 5))
        self._due: Share | None = None
        self._cycle_s = -math.inf
        self._listening_s: float | None = None  # since when
        self._ready = False
        self._drawn: tuple[float, float] = (-math.inf, 0.0)  # an hour's end, and its MW

    @property
    def filters(self) -> list[str]:
        own = ("wish", *(f"report/{gateway}" for gateway in self._gateways))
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
        for message in self._intake.read(packet):
            if isinstance(message, Unreadable):
                self._refuse(Rejected(message.topic, "unreadable", message.reason))
            elif not isinstance(message, TankWish) or message.id in self._agent.table.row_of:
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
            for batch in self.fleets.dispatch([order], now_s, self._timing):
                for packet in self._codec.encode(batch):
                    self._send(packet)

    def _flexibility(self, now_s: float, problem: str | None) -> Flexibility:
        values: dict[str, float] = {}
        for message in self.fleets.inputs(now_s, self._timing):
            if isinstance(message, Telemetry):
                values = dict(message.values)
            elif message.recorded:
                self._drawn = (message.series.end_s, float(message.series.values[0]))
        tanks = len(self._agent.table)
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
        elif held is None or held.valid_until_s <= now_s or (share.epoch, share.seq) > (held.epoch, held.seq):
            self.share = self._due = share

    def _send(self, packet: Packet) -> None:
        self.counts.update(sent_messages=1, sent_bytes=len(packet.payload))
        self._publish(packet)

    def _refuse(self, refusal: Rejected) -> None:
        self.counts["refusals"] += 1
        if self._refusal_rate.allows(refusal.topic):
            log.warning("refused %r: %s", refusal.topic, refusal.reason)
            if len(self._refusals) < MAX_REFUSALS:
                self._refusals.append(replace(refusal, topic=refusal.topic[:MAX_REASON_LENGTH]))
