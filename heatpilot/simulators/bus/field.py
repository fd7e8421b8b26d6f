"""The twins as a field bus sees them: points to read, points to write, and a heartbeat."""

from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager

from heatpilot.model.limits import Timing
from heatpilot.model.messages.decoded import IN_STATE, RUNNING, Setpoint, Telemetry
from heatpilot.model.site.site import SITE_SOURCE
from heatpilot.simulators.simulation import Simulation

HOLD = "hold"  # any asset takes it: 1 if the twin must not trim its setpoint to balance the network
LATCH = "latch_s"  # likewise: for how long after the last heartbeat it rests, once that has stopped


class Field:
    """All that a protocol's server needs of a running simulation. Use it from the event loop alone.

    A server offers `readings`, and passes on what its clients write to `write` and `beat`.
    One that keeps a copy of the readings refreshes it through `watching`.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self.site = simulation.site
        self.readings: dict[str, Telemetry] = {}  # by asset or `site`; missing until it is first heard
        self.written: dict[str, dict[str, float]] = {name: {} for name in self.site.assets}
        self.heartbeats = dict.fromkeys(self.site.assets, 0)
        self._life_s = Timing.of(self.site.control, simulation.usual_tick_s).life_s
        self._beat_s: dict[str, float] = {}
        self._watchers: list[Callable[[], Awaitable[None]]] = []

    def measured_points(self, asset: str) -> list[str]:
        """The values that its readings may hold."""
        return list(dict.fromkeys([*self.site.assets[asset].points(), RUNNING, IN_STATE]))

    def setpoint_points(self, asset: str) -> list[str]:
        """The values that may be written to it, besides `HOLD` and `LATCH`. It needs the first."""
        return self.site.assets[asset].written_points()

    def write(self, asset: str, point: str, value: float) -> None:
        """The value stays, as in a PLC. The twin judges it, and follows it while the heartbeat lives."""
        self.written[asset][point] = value

    def beat(self, asset: str, value: int) -> None:
        """Only a value that differs from the last one, at first 0, is a sign of life."""
        if value != self.heartbeats[asset]:
            self.heartbeats[asset], self._beat_s[asset] = value, self._simulation.time_s

    def obeys(self, asset: str) -> bool:
        """Whether it has a setpoint, and a heartbeat that has changed lately."""
        return (
            asset in self._beat_s
            and self._simulation.time_s < self._beat_s[asset] + self._life_s
            and self.setpoint_points(asset)[0] in self.written[asset]
        )

    @contextmanager
    def watching(self, refresh: Callable[[], Awaitable[None]]) -> Iterator[None]:
        """`refresh` is awaited in each tick, after `readings` has changed and before the clock goes out."""
        self._watchers.append(refresh)
        try:
            yield
        finally:
            self._watchers.remove(refresh)

    async def show(self, messages: Iterable[object]) -> None:
        """For whoever moves the simulation: take the assets' readings from a tick's inputs."""
        for message in messages:
            if isinstance(message, Telemetry) and message.source in (*self.site.assets, SITE_SOURCE):
                held = self.readings.get(message.source, message)
                self.readings[message.source] = message if message.time_s >= held.time_s else held
        for refresh in list(self._watchers):
            await refresh()

    def apply(self) -> None:
        """For whoever moves the simulation: call it just before `advance`. It outranks MQTT."""
        simulation = self._simulation
        for asset in filter(self.obeys, self._beat_s):
            values = dict(self.written[asset])
            hold = bool(values.pop(HOLD, 0))
            latch_s = values.pop(LATCH, 0)
            until_s = self._beat_s[asset] + latch_s if latch_s > 0 else None
            now_s = simulation.time_s
            setpoint = Setpoint(
                asset,
                now_s,
                now_s + simulation.tick_s,
                "field",
                0,
                values,
                hold,
                clock_offset_s=simulation.plant.flaws.of(asset).clock_ahead_s,
                latch_until_s=until_s,
            )
            simulation.plant.receive(setpoint, now_s)  # for its latch
            simulation.plant.setpoints[asset] = setpoint
