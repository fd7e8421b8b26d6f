"""Writes rows through InfluxDB's v2 API. Every call waits for the network."""

import json
import logging
import re
import ssl
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from http import HTTPStatus

from influxdb_client.client.write.point import Point

from heatpilot.adapters.history.rows import Row
from heatpilot.adapters.history.target import BUCKET, ORG, TOKEN, Target
from heatpilot.adapters.http_client import Http, NoResponse, TlsFailed
from heatpilot.controller.rate_limit import Rate, RateLimit

log = logging.getLogger(__name__)

TIMEOUT_S = 10
MAX_ANSWER_BYTES = 16 << 20
LINES_PER_REQUEST = 5000
_ABOUT_THE_DATA = (400, 413, 422)
_REMEDIES = {401: f"check {TOKEN}", 403: f"check {TOKEN}", 404: f"check the URL, {ORG} and {BUCKET}"}


class Unavailable(Exception):
    """Nothing can be written for now. The text holds the remedy, and stays the same while the cause lasts."""


class Database:
    def __init__(self, target: Target, site_name: str) -> None:
        self._target, self._site_name = target, site_name
        self._http = Http(TIMEOUT_S, MAX_ANSWER_BYTES, ssl.create_default_context())
        self._complaints = RateLimit(each=Rate(10, 1 / 60), overall=Rate(10, 1 / 60))

    def write(self, rows: Iterable[Row]) -> int:
        """How many of them the database refused for good. Raises `Unavailable`."""
        lines = [self._line(row) for row in rows]
        starts = range(0, len(lines), LINES_PER_REQUEST)
        return sum(self._write(lines[start : start + LINES_PER_REQUEST]) for start in starts)

    def _line(self, row: Row) -> str:
        # Servers disagree on what a backslash escapes. No name holds a slash, so no two become alike.
        tags = {key: name.replace("\\", "/") for key, name in {"site": self._site_name, **row.tags}.items()}
        point = {"measurement": row.measurement, "tags": tags, "fields": row.fields}
        line: str = Point.from_dict({**point, "time": round(1000 * row.time_s)}).to_line_protocol()
        return line

    def _write(self, lines: Sequence[str]) -> int:
        if (refusal := self._post(lines)) is None:
            return 0
        partial = re.search(r"partial write.* dropped=(\d+)", refusal, re.DOTALL)  # the rest is stored
        if partial is None and len(lines) > 1:
            return self._write(lines[: len(lines) // 2]) + self._write(lines[len(lines) // 2 :])
        # A wrong path or a proxy may refuse everything alike, and that must not cost a point.
        if self._post([self._line(Row("probe", {}, {"accepted": 1.0}, time.time()))]) is not None:
            raise Unavailable("it refuses even a plain point; check that the URL is that of the v2 API")
        count = 1 if partial is None else int(partial[1])
        if self._complaints.allows("refused"):
            which = {"points": count} | ({"line": lines[0][:500]} if len(lines) == 1 else {})
            fields = {"event": "history_refused", "reason": refusal[:500], **which}
            log.warning("the history refused %d points: %r", count, refusal[:500], extra={"fields": fields})
        return count

    def _post(self, lines: Sequence[str]) -> str | None:
        """Why the data was refused, if it was."""
        target = self._target
        try:
            status, _, body = self._http.request(
                "POST",
                f"{target.url}/api/v2/write",
                params={"org": target.org, "bucket": target.bucket, "precision": "ms"},
                headers={"Content-Type": "text/plain; charset=utf-8"}
                | ({"Authorization": f"Token {target.token}"} if target.token else {}),
                content="\n".join(lines),
            )
        except TlsFailed:
            raise Unavailable("TLS failed; check the URL's scheme and the certificate") from None
        except NoResponse:
            raise Unavailable("it does not answer; check the server and the network") from None
        if status in _ABOUT_THE_DATA:
            refusal = body.decode(errors="replace")
            with suppress(ValueError, LookupError, TypeError):  # not every server answers in JSON
                refusal = str(json.loads(refusal)["message"])
            return refusal.replace(target.token, "***") if target.token else refusal
        if status != HTTPStatus.NO_CONTENT:  # a login page answers 200 and stores nothing
            raise Unavailable(f"it answers {status}; {_REMEDIES.get(status, 'check the URL and its log')}")
        return None
