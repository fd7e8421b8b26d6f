"""The program of `heatpilot worker`: a `Shard` with a connection, a clock and a file."""

import asyncio
import logging
import time
from collections.abc import Sequence
from pathlib import Path

from heatpilot.adapters.fleet.keeper import Keeper
from heatpilot.adapters.fleet.memory_file import load_memories
from heatpilot.adapters.fleet.shard import Shard
from heatpilot.adapters.mqtt.connection import Broker, Connection
from heatpilot.model.errors import InputError
from heatpilot.model.site import Site

log = logging.getLogger(__name__)

ACT_EVERY_S = 0.05


class ShardService:
    def __init__(
        self, site: Site, name: str, worker: str, broker: Broker, file: Path | None, adopted: Sequence[Path]
    ) -> None:
        """Raises `InputError` if a file is unreadable, since without its opt-outs it must take no control."""
        own = {} if file is None else load_memories(file)
        memories = [own[name]] if name in own else []
        for path in adopted:
            if (memory := load_memories(path).get(name)) is None:
                raise InputError(
                    f"--adopt: {path} is missing or knows no fleet {name}; name a fleets.npz that does"
                )
            memories.append(memory)
        self.shard = Shard(site, name, worker, memories, lambda packet: self.connection.publish(packet))
        self.connection: Connection = Connection(
            broker,
            self.shard.filters,
            lambda packet: self.shard.hear(packet, time.time()),
            on_state=self._on_broker,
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
