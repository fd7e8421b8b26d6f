"""Tells the devices outside the simulation its conditions, and takes in what they measure."""

import asyncio
import json
import math
from collections.abc import Callable
from contextlib import suppress

from heatpilot.model.actuator import Point
from heatpilot.model.messages import Telemetry
from heatpilot.model.time import format_time
from heatpilot.simulators.simulation import Simulation

WAIT_S = 5.0
_REPEAT_EVERY_S = 0.25
_ANY_POWER = Point(-1e6, 1e6, required=False)


class Externals:
    """`send` gets a topic below the site's and a payload. `wait_s` is real time."""

    def __init__(
        self,
        simulation: Simulation,
        send: Callable[[str, bytes], None],
        tell: Callable[[str], None],
        wait_s: float = WAIT_S,
    ) -> None:
        self._simulation, self._send, self._tell, self._wait_s = simulation, send, tell, wait_s
        self._twins = simulation.plant.external
        self._now_s = simulation.time_s
        self._readings: dict[str, Telemetry] = {}
        self._heard_s = dict.fromkeys(self._twins, -math.inf)
        self._given_up: set[str] = set()  # not waited for until it is heard again
        self._silent: set[str] = set()
        self._news = asyncio.Event()

    def hear(self, reading: Telemetry) -> str | None:
        """Returns why the reading is refused, if it is."""
        asset = self._twins[reading.source].asset
        counted = ("heat_mw", asset.actuators({})[0].point)
        for name, point in ({"electricity_mw": _ANY_POWER} | asset.points()).items():
            if name not in reading.values:
                if (point.required or name in counted) and reading.available:
                    return f"{name} is missing; add it as a number"
            elif not point.low <= reading.values[name] <= point.high:
                return f"{name} is out of range; send a number from {point.low:g} to {point.high:g}"
        heard_s = min(reading.time_s, self._now_s)
        if heard_s >= self._heard_s[reading.source]:
            self._readings[reading.source], self._heard_s[reading.source] = reading, heard_s
            self._given_up.discard(reading.source)
            self._news.set()
        return None

    async def ask(self, time_s: float, *, lockstep: bool) -> None:
        """Send the conditions at `time_s`. The answers count for the tick that ends then."""
        if not self._twins:
            return
        self._now_s = time_s
        fresh_from_s = time_s - self._simulation.site.control.stale_after_s
        body = {"time": format_time(time_s), **self._simulation.conditions_at(time_s)}
        payload = json.dumps(body).encode()
        for name in self._twins:
            self._send(f"conditions/{name}", payload)
        # At a speed, a device that reports at its own pace must not hold every tick back.
        await self._wait(time_s if lockstep else fresh_from_s, payload)
        for name, twin in self._twins.items():
            silent = self._heard_s[name] < fresh_from_s
            twin.measure(None if silent else self._readings[name].values)
            if silent and name not in self._silent:
                self._silent.add(name)
                self._tell(
                    f"{name} is silent at {body['time']} and gives nothing; its device must answer "
                    f"conditions/{name} on telemetry/{name}, with the same time"
                )
            elif not silent and name in self._silent:
                self._silent.remove(name)
                self._tell(f"{name} is heard again at {body['time']}")

    async def _wait(self, from_s: float, payload: bytes) -> None:
        def awaited() -> set[str]:
            # Times travel as text, which drops fractions of a second.
            return {name for name, s in self._heard_s.items() if s < math.floor(from_s)} - self._given_up

        with suppress(TimeoutError):
            async with asyncio.timeout(self._wait_s):
                while awaited():
                    self._news.clear()
                    try:
                        async with asyncio.timeout(_REPEAT_EVERY_S):
                            await self._news.wait()
                    except TimeoutError:  # it may have subscribed only now
                        for name in awaited():
                            self._send(f"conditions/{name}", payload)
        self._given_up |= awaited()
