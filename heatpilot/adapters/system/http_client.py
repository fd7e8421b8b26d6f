"""The one way in which heatpilot asks an HTTP server.

A request has one deadline, from the connection to the last byte, and its reply has a limit in size. It
follows no redirect and, unless told to, no proxy variable, so a token goes nowhere else. It is sent once, on
a connection of its own: only the caller knows whether it may be repeated, and when.
"""

import asyncio
import os
import ssl
from collections.abc import Mapping
from typing import Any, NamedTuple

import httpx

CONNECT_WITHIN_S = 10.0


class Response(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes


class NoResponse(Exception):
    """Its text is the cause, in a few words."""


class NotConnected(NoResponse):
    """The server cannot have acted on the request."""


class TlsFailed(NotConnected):
    pass


class TooLate(NoResponse):
    pass


class TooLarge(NoResponse):
    pass


class Http:
    def __init__(self, within_s: float, max_bytes: int, tls: ssl.SSLContext | None = None) -> None:
        """Without `tls`, no certificate is trusted."""
        self._within_s, self._max_bytes = within_s, max_bytes
        self._tls = tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        httpx.AsyncHTTPTransport(verify=self._tls)  # loads the rest of httpx now, and not within a deadline

    def request(self, method: str, url: str, **parts: Any) -> Response:
        """For a thread that has no event loop."""
        return asyncio.run(self.request_async(method, url, **parts))

    async def request_async(self, method: str, url: str, *, proxied: bool = False, **parts: Any) -> Response:
        """`parts` are httpx's: params, headers, content or json. Raises `NoResponse`."""
        limits = httpx.Timeout(None, connect=CONNECT_WITHIN_S)
        body = bytearray()
        try:
            async with (
                httpx.AsyncClient(verify=self._tls, trust_env=proxied, timeout=limits) as client,
                asyncio.timeout(self._within_s),
                client.stream(method, url, **parts) as response,
            ):
                async for chunk in response.aiter_bytes():
                    body += chunk
                    if len(body) > self._max_bytes:
                        raise TooLarge(f"over {self._max_bytes >> 20} MiB")
        except TimeoutError:
            raise TooLate("no answer") from None
        except httpx.ConnectTimeout:
            raise NotConnected("no answer") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
            raise _failure(error) from None
        return Response(response.status_code, response.headers, bytes(body))


def _failure(error: Exception) -> NoResponse:
    """httpx wraps the system's error, which says more than its own."""
    is_unsent = isinstance(error, httpx.ConnectError | httpx.InvalidURL | UnicodeError)
    kind = NotConnected if is_unsent else NoResponse
    inner: BaseException | None = error
    while inner is not None:
        if isinstance(inner, ssl.SSLError) and (reason := getattr(inner, "reason", None)):
            return TlsFailed(getattr(inner, "verify_message", None) or reason)
        if isinstance(inner, ConnectionError) and inner.errno:
            return kind(os.strerror(inner.errno))
        inner = (
            inner.exceptions[0] if isinstance(inner, ExceptionGroup) else inner.__cause__ or inner.__context__
        )
    return kind(str(error) or "the connection was closed")
