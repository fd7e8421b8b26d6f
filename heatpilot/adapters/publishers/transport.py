"""HTTP to the publishers: paced, bounded in size and time, and with no key in any message."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import quote_plus, urlsplit

import httpx

from heatpilot.adapters.mqtt.broker import is_loopback
from heatpilot.adapters.publishers.sources import Query, Source
from heatpilot.adapters.system.http_client import Http, NoResponse, Response, TooLarge, TooLate
from heatpilot.adapters.system.secrets import read_secret
from heatpilot.model.errors import InputError
from heatpilot.model.time import HOUR_S

MAX_REPLY_BYTES = 16 << 20
REPLY_LIMIT_S = 60.0
MAX_RETRY_AFTER_S = 6 * HOUR_S
_SHORTEST_KEY = 8  # masking a shorter one would garble a reply


class FeedError(Exception):
    """A request gave nothing usable. If `lasting`, the same request is unlikely to do better soon."""

    def __init__(self, reason: str, *, lasting: bool = False, wait_s: float = 0.0) -> None:
        super().__init__(reason)
        self.lasting, self.wait_s = lasting, wait_s


@dataclass(frozen=True, slots=True)
class Timer:
    now_s: Callable[[], float] = time.time
    steady_s: Callable[[], float] = time.monotonic
    sleep: Callable[[float], Awaitable[None]] = asyncio.sleep


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    text: str
    wait_s: float  # that the server has asked for


def read_key(source: Source, url: str | None) -> str | None:
    if (variable := source.key_variable) is None:
        return None
    if not (key := (read_secret(variable) or "").strip()):
        if source.key_required:
            raise InputError(f"{source.title} needs a key; set {variable} or {variable}_FILE")
        return None
    if len(key) < _SHORTEST_KEY or not (key.isascii() and key.isprintable()):
        raise InputError(
            f"{variable} is not one line of {_SHORTEST_KEY} or more ASCII characters; copy it again"
        )
    if url is not None and urlsplit(url).scheme == "http" and not _is_local(url):
        raise InputError(f"{variable} would go to {url} unencrypted; use https://")
    return key


class Transport:
    """Feeds that use one source share its pace, and any wait that it asks for."""

    def __init__(self, timer: Timer | None = None) -> None:
        self.timer = timer or Timer()
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._free_s: dict[str, float] = {}
        self._http = Http(REPLY_LIMIT_S, MAX_REPLY_BYTES, httpx.create_ssl_context())

    async def get(self, source: Source, url: str, query: Query, key: str | None) -> Reply:
        headers = {"User-Agent": "heatpilot"}
        if key and source.key_header:
            headers[source.key_header] = key
        if key and source.key_parameter:
            query = {**query, source.key_parameter: key}
        async with self._turns[source.title]:
            if (left_s := self._free_s.get(source.title, -math.inf) - self.timer.steady_s()) > 0:
                await self.timer.sleep(left_s)
            wait_s = 0.0
            try:
                response = await self._http.request_async(
                    "GET", url, params=query, headers=headers, proxied=not _is_local(url)
                )
                wait_s = self._asked_wait_s(response) or source.throttled_s * (response.status == 429)
            except TooLate:
                raise FeedError(f"{source.title} did not answer within {REPLY_LIMIT_S:g} s") from None
            except TooLarge as size:
                raise FeedError(f"{source.title} sent {size}; check the url", lasting=True) from None
            except NoResponse as error:
                cause = _masked(str(error), key)
                raise FeedError(f"no reply from {source.title} at {urlsplit(url).netloc} ({cause})") from None
            finally:
                self._free_s[source.title] = self.timer.steady_s() + max(source.spacing_s, wait_s)
        # Servers repeat the request in their errors.
        return Reply(response.status, _masked(response.body.decode("utf-8-sig", "replace"), key), wait_s)

    def _asked_wait_s(self, response: Response) -> float:
        text = response.headers.get("Retry-After", "").strip()
        try:
            wait_s = (
                float(text)
                if (moment := parsedate_tz(text)) is None
                else mktime_tz(moment) - self.timer.now_s()
            )
        except (ValueError, OverflowError):
            return 0.0
        return min(wait_s, MAX_RETRY_AFTER_S) if wait_s > 0 else 0.0


def _is_local(url: str) -> bool:
    return is_loopback(urlsplit(url).hostname or "")


def _masked(text: str, key: str | None) -> str:
    return text.replace(key, "***").replace(quote_plus(key), "***") if key else text
