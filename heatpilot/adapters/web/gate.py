"""What a request to /api must pass before it is parsed: rate, token, size and nesting."""

import asyncio
import hashlib
import hmac
import logging
import re
from itertools import accumulate

from fastapi.responses import JSONResponse
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from heatpilot.adapters.web.token import SOURCES
from heatpilot.controller.rate_limit import Rate, RateLimit

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 16_384
MAX_NESTING = 4
BODY_WITHIN_S = 5.0
# Each has a bucket of its own, so that neither readers nor wrong tokens can lock an operator out.
RATES = {"reads": Rate(100, 20), "requests with the token": Rate(50, 5), "wrong tokens": Rate(10, 1)}
_TEXT = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)


class _Refusal(Exception):
    def __init__(self, status: int, error: str, headers: dict[str, str] | None = None) -> None:
        self.response = JSONResponse({"error": error}, status, headers)


class Gate:
    """Every method but GET and HEAD counts as a change, so a new route cannot forget the token."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app = app
        self._digest = _digest(token) if token else None
        self._limits = {name: RateLimit(rate, rate) for name, rate in RATES.items()}
        self._warnings = RateLimit(Rate(1, 1 / 60), Rate(1, 1 / 60))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith("/api/"):
            return await self._app(scope, receive, send)
        request = Request(scope, receive)
        is_change = request.method not in ("GET", "HEAD")
        try:
            self._admit(request, is_change)
            body = await _read_body(request) if is_change else b""
        except _Refusal as refusal:
            return await refusal.response(scope, receive, send)
        except ClientDisconnect:
            return None
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        # Every body is JSON, whatever the sender calls it: `curl -d` calls it a form.
        headers = [header for header in scope["headers"] if header[0] != b"content-type"]
        headers.append((b"content-type", b"application/json"))
        return await self._app({**scope, "headers": headers}, replay, send)

    def _admit(self, request: Request, is_change: bool) -> None:
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        trusted = (
            self._digest is not None
            and scheme.lower() == "bearer"
            and hmac.compare_digest(_digest(offered.strip()), self._digest)
        )
        bucket = "requests with the token" if trusted else "wrong tokens" if is_change else "reads"
        if not self._limits[bucket].allows(bucket):
            problem = f"too many {bucket}: the limit is {RATES[bucket].per_s:g} a second; wait and try again"
            raise _Refusal(429, problem, {"Retry-After": "1"})
        if request.scope["query_string"]:
            raise _Refusal(400, "a URL takes no parameters; a token goes in `Authorization: Bearer`")
        if trusted or not is_change:
            return
        if self._digest is None:
            raise _Refusal(403, f"the daemon has no token, so it takes no changes; restart it with {SOURCES}")
        if self._warnings.allows("token"):
            sender = request.client.host if request.client else "an unknown address"
            log.warning("refused a change from %r: wrong or missing token (logged once a minute)", sender)
        problem = f"the token is wrong or missing; use the one that the daemon was given in {SOURCES}"
        raise _Refusal(401, problem, {"WWW-Authenticate": "Bearer"})


def _digest(token: str) -> bytes:
    """Digests are of one length, so comparing them does not even tell the token's."""
    return hashlib.sha256(token.encode()).digest()


async def _read_body(request: Request) -> bytes:
    too_large = _Refusal(413, f"the body is over the limit of {MAX_BODY_BYTES} bytes; send less")
    if float(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = b""
    try:
        async with asyncio.timeout(BODY_WITHIN_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except TimeoutError:
        raise _Refusal(408, f"the body did not arrive within {BODY_WITHIN_S:g} s; send it again") from None
    steps = ((byte in b"[{") - (byte in b"]}") for byte in _TEXT.sub(b"", body))
    if any(depth > MAX_NESTING for depth in accumulate(steps)):
        raise _Refusal(400, f"the body is nested over {MAX_NESTING} deep; send one flat JSON object")
    return body
