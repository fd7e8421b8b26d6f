"""Lets SIGINT and SIGTERM end a run in good order."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def run_until_stopped(work: Coroutine[Any, Any, T]) -> T | None:
    """The result of `work`, or None if a signal stopped it. It has cleaned up either way."""

    async def main() -> T | None:
        task = asyncio.create_task(work)

        def stop() -> None:
            if not task.cancelling():  # a second signal must not cut the cleaning short
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        await asyncio.wait([task])
        return None if task.cancelled() else task.result()

    return asyncio.run(main())
