"""Writes the journal's records as rows through InfluxDB's v2 API. Every call waits for the network.

Every row has the tag `site`. By measurement, its further tags and its fields:

    measured    asset             trusted telemetry, at each dispatch
    setpoint    asset, sent       the values after the guard; `sent` is "no" in shadow mode
    forecast    ahead_h           the prices, forecasts and sold reserves that a plan used
    market      ahead_h           the position, the imbalance and the intraday limits
    plan        asset, ahead_h    the asset's columns in the plan
    balance     network, ahead_h  load_mw, unmet_mw, dumped_mw, marginal_eur_mwh
    plan_total  status            cost_eur, co2_t, unmet_mwh, gap
    money                         each account, at its start
    probe                         written after a refusal, to see whether everything is refused

A record always gives the same rows, so sending it again doubles nothing.
"""

import json
import logging
import math
import os
import re
import ssl
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from influxdb_client.client.write.point import Point

from heatpilot.adapters.system.http_client import Http, NoResponse, TlsFailed
from heatpilot.adapters.system.secrets import read_secret
from heatpilot.controller.runtime.rate_limit import MessageRate, RateLimit
from heatpilot.model.cycle import Cycle
from heatpilot.model.errors import InputError
from heatpilot.model.plan import NetworkPlan, Plan
from heatpilot.model.quantities import Floats
from heatpilot.model.results.accounts import Account
from heatpilot.model.series_names import COMMITTED, POSITION, PRICE, WOULD_PAY, WOULD_TAKE
from heatpilot.model.site.site import SITE_SOURCE
from heatpilot.model.time import HOUR_S

TOKEN, ORG, BUCKET = (f"HEATPILOT_INFLUX_{name}" for name in ("TOKEN", "ORG", "BUCKET"))
DEFAULT_NAME = "heatpilot"


@dataclass(frozen=True)
class InfluxTarget:
    url: str
    org: str = DEFAULT_NAME
    bucket: str = DEFAULT_NAME
    token: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """The rest comes from the environment. No error repeats the URL, which may hold a secret."""
        url = url.strip().rstrip("/")
        if "@" in url or "?" in url:
            raise InputError(
                f"--influx: the URL takes no login and no query; set {TOKEN}, {ORG} and {BUCKET} instead"
            )
        if not _is_address(url):
            raise InputError("--influx: this is no server's address; write it like http://localhost:8086")
        token = (read_secret(TOKEN) or "").strip()
        if not re.fullmatch("[ -~]*", token):
            raise InputError(f"{TOKEN}: a token is one line of ASCII characters; copy it again")
        org, bucket = (os.environ.get(name, "").strip() or DEFAULT_NAME for name in (ORG, BUCKET))
        return cls(url.removesuffix("/api/v2/write"), org, bucket, token or None)


def _is_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        whole = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return whole and "#" not in url and bool(re.fullmatch("[!-~]+", url))


# What a record of the journal becomes in the history. The same record always gives the same rows.

# VictoriaMetrics drops a point that lies over two days ahead.
HOURS_AHEAD = 48


class HistoryRow(NamedTuple):
    measurement: str
    tags: Mapping[str, str]
    fields: Mapping[str, float]
    time_s: float


def rows_of(content: Cycle | Plan | Account, time_s: float) -> Iterator[HistoryRow]:
    """Every field is a finite float, so that none can conflict with an earlier type."""
    if isinstance(content, Plan):
        rows = _of_plan(content, time_s)
    else:
        rows = _of_cycle(content, time_s) if isinstance(content, Cycle) else _of_account(content)
    for row in rows:
        if fields := {name: float(value) for name, value in row.fields.items() if math.isfinite(value)}:
            yield row._replace(fields=fields)


def _of_cycle(cycle: Cycle, time_s: float) -> Iterator[HistoryRow]:
    yield HistoryRow("measured", {"asset": SITE_SOURCE}, cycle.inputs.measured, time_s)
    for name, state in cycle.inputs.states.items():
        shown = cycle.inputs.site.assets[name].shown(state.values)
        yield HistoryRow("measured", {"asset": name}, {**shown, "available": state.available}, time_s)
    for name, values in cycle.guarded.items():
        yield HistoryRow(
            "setpoint", {"asset": name, "sent": "yes" if cycle.written else "no"}, values, time_s
        )


def _of_plan(plan: Plan, adopted_s: float) -> Iterator[HistoryRow]:
    """Plans overlap. Keyed by how far ahead they looked, none overwrites another and the tags stay few."""
    unmet_mwh = float(plan.unmet_mw @ plan.grid.hours)
    totals = {"cost_eur": plan.cost_eur, "co2_t": plan.co2_t, "unmet_mwh": unmet_mwh, "gap": plan.gap}
    yield HistoryRow("plan_total", {"status": plan.status}, totals, adopted_s)
    forecasts = {name: values for name, values in plan.series.items() if "/" not in name}
    market = {
        n.removeprefix("site/"): plan.series[n] for n in (POSITION, WOULD_PAY, WOULD_TAKE) if n in plan.series
    }
    imbalance_mw = plan.imbalance_mw
    for hours in range(HOURS_AHEAD):
        time_s, ahead = adopted_s + hours * HOUR_S, {"ahead_h": str(hours)}
        if (step := plan.grid.index_at(time_s)) is None:
            continue
        yield HistoryRow("forecast", ahead, _at(forecasts, step), time_s)
        if imbalance_mw is not None and plan.series[COMMITTED][step]:
            yield HistoryRow("market", ahead, _at(market | {"imbalance_mw": imbalance_mw}, step), time_s)
        for name, columns in plan.assets.items():
            yield HistoryRow("plan", {"asset": name, **ahead}, _at(columns, step), time_s)
        for name, network in plan.networks.items():
            balance = {key: getattr(network, key) for key in NetworkPlan.__slots__}
            yield HistoryRow("balance", {"network": name, **ahead}, _at(balance, step), time_s)


def _at(columns: Mapping[str, Floats], step: int) -> dict[str, float]:
    return {name: values[step] for name, values in columns.items()}


def _of_account(account: Account) -> Iterator[HistoryRow]:
    fields = {
        "cost_eur": account.cost_eur,
        "electricity_eur": account.electricity_eur,
        "running_eur": account.running_eur,
        "co2_t": account.co2_t,
        "duration_h": (account.end_s - account.start_s) / HOUR_S,
        "controlled": account.controlled,
        PRICE: account.series.get(PRICE, math.nan),
    }
    yield HistoryRow("money", {}, fields, account.start_s)


# Writes rows through InfluxDB's v2 API. Every call waits for the network.

log = logging.getLogger(__name__)

TIMEOUT_S = 10
MAX_ANSWER_BYTES = 16 << 20
LINES_PER_REQUEST = 5000
_ABOUT_THE_DATA = (400, 413, 422)
_REMEDIES = {401: f"check {TOKEN}", 403: f"check {TOKEN}", 404: f"check the URL, {ORG} and {BUCKET}"}


class Unavailable(Exception):
    """Nothing can be written for now. The text holds the remedy, and stays the same while the cause lasts."""


class Database:
    def __init__(self, target: InfluxTarget, site_name: str) -> None:
        self._target, self._site_name = target, site_name
        self._http = Http(TIMEOUT_S, MAX_ANSWER_BYTES, ssl.create_default_context())
        self._complaints = RateLimit(each=MessageRate(10, 1 / 60), overall=MessageRate(10, 1 / 60))

    def write(self, rows: Iterable[HistoryRow]) -> int:
        """How many of them the database refused for good. Raises `Unavailable`."""
        lines = [self._line(row) for row in rows]
        starts = range(0, len(lines), LINES_PER_REQUEST)
        return sum(self._write(lines[start : start + LINES_PER_REQUEST]) for start in starts)

    def _line(self, row: HistoryRow) -> str:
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
        if self._post([self._line(HistoryRow("probe", {}, {"accepted": 1.0}, time.time()))]) is not None:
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
