"""aiomqtt's client, with a way to abort it."""

import asyncio
import threading
from typing import Any

import aiomqtt

_POLL_S = 0.005


class Client(aiomqtt.Client):
    """The library leaves its socket open after a handshake that failed or was cancelled."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._dialling = threading.Lock()
        self._aborted = False

    def _client_connect(self) -> None:
        """Runs in a thread, which no cancellation stops."""
        with self._dialling:
            if not self._aborted:
                super()._client_connect()

    async def abort(self) -> None:
        """Close the socket without a goodbye, and leave nothing in the loop. It may be called again."""
        self._aborted = True
        while self._dialling.locked():  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
        await asyncio.sleep(0)  # the library registers the socket with the loop one turn late
        self._client._sock_close()
        if self._misc_task is not None:
            self._misc_task.cancel()
            await asyncio.wait([self._misc_task])
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # or asyncio prints it
