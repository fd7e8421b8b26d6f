"""HTTP to the publishers: paced, retried, bounded in size and time, and with no key in any message.

One client gives all sources the same limits, and their replies go through the readers that files do. The
publishers' own clients fix their address (pynordpool, fmiopendata) or drop an error's reason (entsoe-py).
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from typing import TypeVar
from urllib.parse import quote_plus, urlsplit

import httpx

from heatpilot.adapters.mqtt.broker import is_loopback
from heatpilot.adapters.publishers.sources import Query, Source
from heatpilot.adapters.system.http_client import Http, NoResponse, Response, TooLarge, TooLate
from heatpilot.adapters.system.secrets import read_secret
from heatpilot.model.errors import InputError
from heatpilot.model.time import HOUR_S, MINUTE_S, format_duration

MAX_REPLY_BYTES = 16 << 20
REPLY_LIMIT_S = 60.0
MAX_RETRY_AFTER_S = 6 * HOUR_S
_SHORTEST_KEY = 8  # masking a shorter one would garble a reply


class FeedError(Exception):
    """A request gave nothing usable.

    If `lasting`, the same request is unlikely to do better soon. If `general`, so is any other of that feed.
    """

    def __init__(
        self,
        reason: str,
        *,
        lasting: bool = False,
        general: bool = False,
        throttled: bool = False,
        wait_s: float = 0.0,
        remedy: str = "",
    ) -> None:
        super().__init__(reason)
        self.lasting, self.general = lasting or general, general
        self.throttled, self.wait_s, self.remedy = throttled, wait_s, remedy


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


@dataclass(frozen=True, slots=True)
class Patience:
    attempts: int  # at one page
    longest_wait_s: float
    failures: int  # pages in a row, after which the rest is not asked for
    only_throttled: bool = False


PATIENT = Patience(attempts=5, longest_wait_s=15 * MINUTE_S, failures=10)
# A poll reports a fault at once, and the next poll is its retry. It only sits out a short rate limit.
BRISK = Patience(attempts=3, longest_wait_s=2 * MINUTE_S, failures=3, only_throttled=True)
ONCE = Patience(attempts=1, longest_wait_s=0, failures=1)

Result = TypeVar("Result")


class Retries:
    """Repeats the page that failed and no other, and gives up on a feed whose pages keep failing."""

    def __init__(self, patience: Patience, retry_s: float, timer: Timer, tell: Callable[[str], None]) -> None:
        self._patience, self._retry_s, self._timer, self._tell = patience, retry_s, timer, tell
        self._failures, self._has_skipped = 0, False
        self._given_up: FeedError | None = None

    @property
    def has_given_up(self) -> bool:
        return self._given_up is not None

    async def run(self, ask: Callable[[], Awaitable[Result]]) -> Result:
        if self._given_up is not None:
            if not self._has_skipped:
                self._tell("giving up; the rest is not asked for")
            self._has_skipped = True
            raise self._given_up.with_traceback(None)
        attempt = 0
        while True:
            try:
                result = await ask()
            except FeedError as error:
                attempt += 1
                if not self._is_worth_retrying(error, attempt):
                    self._failures += 1
                    is_barred = (
                        error.general or error.throttled or error.wait_s > self._patience.longest_wait_s
                    )
                    if is_barred or self._failures >= self._patience.failures:
                        self._given_up = error
                    raise
                # As long as it says. If that was not enough, or it says nothing, ever longer.
                back_off_s = 0 if error.wait_s and attempt == 1 else self._retry_s * 2 ** (attempt - 1)
                wait_s = max(error.wait_s, back_off_s)
                self._tell(f"{error}; trying again in {format_duration(wait_s)}")
                await self._timer.sleep(wait_s)
            else:
                self._failures = 0
                return result

    def _is_worth_retrying(self, error: FeedError, attempt: int) -> bool:
        patience = self._patience
        if error.lasting or attempt >= patience.attempts or error.wait_s > patience.longest_wait_s:
            return False
        # After a page has failed for good the service may be down, so the next get one attempt each.
        return error.throttled or not (patience.only_throttled or self._failures)


def _is_local(url: str) -> bool:
    return is_loopback(urlsplit(url).hostname or "")


def _masked(text: str, key: str | None) -> str:
    return text.replace(key, "***").replace(quote_plus(key), "***") if key else text
