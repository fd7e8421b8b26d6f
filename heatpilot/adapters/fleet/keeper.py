"""Keeps what the agents have learnt on disk while they run."""

import asyncio
import time
from contextlib import suppress
from pathlib import Path

from heatpilot.adapters.fleet.memory_file import save_memories
from heatpilot.controller.fleet.fleets import Fleets

SAVE_EVERY_S = 0.5
_REST_PER_SAVE = 10  # so that saving takes a tenth of the time at most


class Keeper:
    def __init__(self, file: Path | None, fleets: Fleets) -> None:
        self.problem: str | None = None
        self._file, self._fleets = file, fleets
        self._saved: int | None = None  # the revision on disk
        self._stopping = asyncio.Event()

    def save_again(self) -> None:
        self._saved = None

    def stop(self) -> None:
        """`run` saves once more, and returns."""
        self._stopping.set()

    async def run(self) -> None:
        rest_s, last = SAVE_EVERY_S, False
        while self._file is not None and not last:
            with suppress(TimeoutError):
                async with asyncio.timeout(rest_s):
                    await self._stopping.wait()
            began_s, last = time.monotonic(), self._stopping.is_set()
            if last or self._saved != self._fleets.revision:
                self._saved = self._fleets.revision
                try:
                    await asyncio.to_thread(save_memories, self._file, self._fleets.memories())
                    self.problem = None
                except OSError as error:
                    self._saved = None
                    self.problem = f"{self._file} is not written ({error.strerror}); free or repair the disk"
            rest_s = max(SAVE_EVERY_S, _REST_PER_SAVE * (time.monotonic() - began_s))
