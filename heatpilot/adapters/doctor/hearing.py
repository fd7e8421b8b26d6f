"""What was heard on a site's topics, judged by the daemon's own inbox."""

import math
from collections import deque

from heatpilot.adapters.mqtt.codec import Codec, DecodeError, Packet
from heatpilot.controller.desk import Desk
from heatpilot.controller.inbox import Inbox
from heatpilot.controller.memory import Memory
from heatpilot.model.messages import Claim, SeriesIssue, Status, Telemetry
from heatpilot.model.series_names import is_measured
from heatpilot.model.site import Site
from heatpilot.model.wire import Clock

FILTERS = ("series/#", "telemetry/#", "setpoint/#", "fleet/+/command/#", "status", "controller", "clock")
MAX_TOPICS = 1000  # with a complaint
MAX_WAITING = 10_000
_HARMLESS = ("duplicate", "out_of_order")


class Hearing:
    def __init__(self, site: Site, memory: Memory, *, on_bus: bool) -> None:
        self.site = site
        self.on_bus = on_bus
        self.codec = Codec(site.name)
        self.inbox = Inbox(site, Memory(series=memory.series, issued_s=memory.issued_s))
        self.modes = Desk(site, memory.orders).planned_modes
        self.status: Status | None = None
        self.simulated_s: float | None = None
        self.refusals: dict[str, str] = {}  # by topic
        self.ahead_s: dict[str, float] = {}  # by sender, from its least delayed message
        self.retained_orders: set[str] = set()
        self.setpoint_heard = False
        self.claimed = False  # a daemon may write the topic `controller`
        self.daemons: dict[str, Claim] = {}  # that were heard live, by instance
        self._waiting: deque[Packet] = deque(maxlen=MAX_WAITING)

    @property
    def controlling(self) -> bool:
        """Whether a daemon says that it writes setpoints."""
        status = self.status
        return status is not None and status.state == "running" and status.mode == "auto"

    @property
    def complete(self) -> bool:
        """Whether all that is sent every few seconds has come."""
        inbox = self.inbox
        assets = all(name in inbox.states or mode == "off" for name, mode in self.modes.items())
        measured = all(
            name in inbox.measurements or not is_measured(name) for name in self.site.series_needed
        )
        return assets and measured and (self.setpoint_heard or not self.controlling)

    def hear(self, packet: Packet, now_s: float) -> None:
        topic = self.codec.relative(packet.topic)
        if not packet.payload:
            return
        if topic.startswith(("setpoint/", "fleet/")):
            if packet.retain:
                self.retained_orders.add(packet.topic)
            else:
                self.setpoint_heard = True
        elif self.on_bus and topic not in ("clock", "status", "controller"):
            self._waiting.append(packet)
        else:
            self._take(packet, now_s)

    def _take(self, packet: Packet, now_s: float) -> None:
        try:
            message = self.codec.decode(packet)
        except DecodeError as error:
            self._refuse(self.codec.relative(packet.topic), str(error))
            return
        refusals = []
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, Claim):
            self.claimed = True
            if not packet.retain and len(self.daemons) < MAX_TOPICS:
                self.daemons[message.instance] = message
        elif isinstance(message, Clock):
            self.simulated_s = message.time_s
            while self._waiting:
                self._take(self._waiting.popleft(), message.time_s)
        elif isinstance(message, SeriesIssue):
            refusals = self.inbox.take_series(message, now_s)
        elif isinstance(message, Telemetry):
            refusals = self.inbox.take_telemetry(message, now_s, self.site.control.stale_after_s)
            if not packet.retain and not any(refusal.fault == "unknown" for refusal in refusals):
                lead_s = max(message.time_s - now_s, self.ahead_s.get(message.source, -math.inf))
                self.ahead_s[message.source] = lead_s
        for refusal in refusals:
            if refusal.fault not in _HARMLESS:
                self._refuse(refusal.topic, refusal.reason)

    def _refuse(self, topic: str, reason: str) -> None:
        if len(self.refusals) < MAX_TOPICS:
            self.refusals[topic[:200]] = reason
