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

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """As the library's, which waits a turn of the loop and then fails if the broker has hung up."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def register() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)

    def _on_disconnect(self, *args: Any, **options: Any) -> None:
        if not self._connected.cancelled():  # the library would raise that cancellation in the loop
            super()._on_disconnect(*args, **options)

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
