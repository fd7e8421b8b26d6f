"""uvicorn inside the daemon's event loop, on connections that are accepted, timed and limited here.

uvicorn alone waits for ever for a request or for a reader, and answers 503 once it has too many.
"""

import asyncio
import math
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice

import uvicorn
from fastapi import FastAPI
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from heatpilot.adapters.web.access.settings import Watched

MAX_CONNECTIONS = 256  # well within the usual limit of 1,024 open files
REQUEST_WITHIN_S = 10.0  # of connecting, with the TLS handshake
PROGRESS_WITHIN_S = 30.0  # to take a piece of an answer, and after the last to send the next request
CHECK_EVERY_S = 0.5


@dataclass(slots=True)
class _Connection:
    socket: socket.socket
    deadline_s: float
    may_change: bool = False

    def cut(self) -> None:
        """asyncio then closes it, at whatever stage it is."""
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)


class _Connections:
    """Stands before the app, to see when each connection waits for its peer."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._open: dict[tuple[object, ...], _Connection] = {}  # by both ends, the longest unused first

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        ends = (scope["client"], scope["server"])
        if (connection := self._open.pop(ends, None)) is None:  # it has been cut
            return await self._app(scope, receive, send)
        self._open[ends], connection.deadline_s = connection, math.inf

        def keep() -> None:
            connection.may_change = True

        async def send_in_time(message: Message) -> None:
            connection.deadline_s = time.monotonic() + PROGRESS_WITHIN_S
            await send(message)

        try:
            return await self._app({**scope, "keep_connection": keep}, receive, send_in_time)
        finally:
            if connection.deadline_s == math.inf:
                connection.deadline_s = time.monotonic() + PROGRESS_WITHIN_S

    def add(self, accepted: socket.socket, peer: tuple[str, int]) -> None:
        """There is always room: an old one gives way, and if possible not an operator's or a trader's."""
        if len(self._open) >= MAX_CONNECTIONS:
            self.cut_stalled()
        if len(self._open) >= MAX_CONNECTIONS:
            older = islice(self._open, MAX_CONNECTIONS // 2)
            self._open.pop(min(older, key=lambda ends: self._open[ends].may_change)).cut()
        ends = (peer[:2], accepted.getsockname()[:2])
        self._open.pop(ends, None)
        self._open[ends] = _Connection(accepted, time.monotonic() + REQUEST_WITHIN_S)

    def cut_stalled(self) -> None:
        now_s = time.monotonic()
        for ends, connection in list(self._open.items()):
            if connection.socket.fileno() < 0 or connection.deadline_s <= now_s:
                self._open.pop(ends).cut()

    def cut_all(self) -> None:
        while self._open:
            self._open.popitem()[1].cut()


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals are the daemon's


async def _accept(
    listener: socket.socket,
    connections: _Connections,
    protocol: Callable[[], asyncio.Protocol],
    tls: Watched[ssl.SSLContext] | None,
) -> None:
    loop = asyncio.get_running_loop()

    async def begin(accepted: socket.socket) -> None:
        try:
            await loop.connect_accepted_socket(protocol, accepted, ssl=tls.current() if tls else None)
        except OSError as error:  # the peer left, or its handshake failed
            error.__traceback__ = None  # a cycle through it would hold each TLS buffer of 256 KiB

    async def watch() -> None:
        while True:
            await asyncio.sleep(CHECK_EVERY_S)
            connections.cut_stalled()

    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(watch())
        while True:
            for _ in range(8):
                try:
                    accepted, peer = await loop.sock_accept(listener)
                    connections.add(accepted, peer)
                except OSError:  # the peer left first, or files have run out for now
                    await asyncio.sleep(0.1)
                else:
                    tasks.create_task(begin(accepted))
            await asyncio.sleep(0)  # a flood of connections must not hold up the dispatch


@asynccontextmanager
async def serving(
    app: FastAPI, listener: socket.socket, tls: Watched[ssl.SSLContext] | None = None
) -> AsyncIterator[None]:
    connections = _Connections(app)
    config = uvicorn.Config(
        connections,
        interface="asgi3",
        lifespan="off",
        timeout_keep_alive=math.ceil(PROGRESS_WITHIN_S),  # its default of 5 s would come first
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=1,
    )
    config.load()
    server = _Server(config)

    def protocol() -> asyncio.Protocol:
        return config.http_protocol_class(config=config, server_state=server.server_state, app_state={})  # type: ignore[call-arg]

    listener.setblocking(False)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.listen(config.backlog)
    async with app.router.lifespan_context(app):
        served = asyncio.create_task(server.serve([]))
        accepting = asyncio.create_task(_accept(listener, connections, protocol, tls))
        try:
            yield
        finally:
            accepting.cancel()
            await asyncio.wait([accepting])
            listener.close()
            server.should_exit = True
            await served
            connections.cut_all()
