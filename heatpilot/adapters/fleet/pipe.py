"""What the daemon and its fleet worker tell each other, apart from the bus.

They stand apart from the worker's program, whose classes pickle would name as those of `__main__`.
"""

import asyncio
import math
import pickle
from pathlib import Path
from typing import Any, NamedTuple

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.solver_worker import HEADER


class Start(NamedTuple):
    """The daemon's first message. A `Site` and a `Permit` follow, and again whenever they change."""

    broker: Broker
    memory_file: Path | None


class Permit(NamedTuple):
    epoch: int
    assets: frozenset[str]  # the fleets whose mode lets them be written to
    until_s: float = math.inf  # on the lease clock; from then on the worker publishes nothing


class Issued(NamedTuple):
    """The daemon has published a setpoint, so the worker can tell when the bus does not bring them."""

    asset: str


class Silent(NamedTuple):
    """The answer to a permit that withdraws the lead: nothing more will be published."""


class Beat(NamedTuple):
    """The worker is alive. Its other messages are `Silent` and `Rejected`."""

    problem: str | None


async def receive(pipe: asyncio.StreamReader) -> Any:
    """Raises EOFError once the other side has closed the pipe."""
    (size,) = HEADER.unpack(await pipe.readexactly(HEADER.size))
    return pickle.loads(await pipe.readexactly(size))
