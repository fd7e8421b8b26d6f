"""What a fleet's agents are given of the packets on its topics. It spends no allowance of the plant's."""

from heatpilot.adapters.mqtt.codec import MAX_PAYLOAD_BYTES, DecodeError, Packet
from heatpilot.adapters.mqtt.fleet_codec import FleetCodec
from heatpilot.adapters.mqtt.intake import MAX_TOPIC_LENGTH, Intake
from heatpilot.controller.events import Unreadable
from heatpilot.controller.rate_limit import Rate, RateLimit
from heatpilot.model.tanks import TankCommands, TankReports, TankWish

# `#`, so that a topic with a level too many or too few is refused rather than unheard.
FLEET_FILTERS = ("fleet/+/report/#", "fleet/+/wish/#")
_TICK_COUNTS_AS_S = 60


class FleetIntake:
    def __init__(self, codec: FleetCodec) -> None:
        self._codec = codec
        self._intake = Intake()
        self._flood_reports = RateLimit(each=Rate(1, 1), overall=Rate(10, 2))

    def read(self, packet: Packet) -> list[TankReports | TankWish | Unreadable]:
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
