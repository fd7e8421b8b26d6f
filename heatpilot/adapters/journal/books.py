"""Puts a period's accounts, prices and deals together from the journal's records."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from heatpilot.adapters.journal import archive, codec, schema
from heatpilot.adapters.journal.entries import SeriesEntry
from heatpilot.model.account import Account
from heatpilot.model.dealings import Dealings, Trade
from heatpilot.model.registry import KindError
from heatpilot.model.reserves import Activation
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.statement import Booked, Books
from heatpilot.model.time import DAY_S

Deal = TypeVar("Deal", Trade, Activation)
# As the controller forgets it, after which its id is free again.
_DEAL_KNOWN_S = DAY_S


def _standing(received: Sequence[tuple[float, Deal]], start_s: float, end_s: float) -> tuple[Deal, ...]:
    """The last version of each deal that touches the period."""
    deals: list[Deal] = []
    latest: dict[str, Deal] = {}
    for now_s, deal in received:
        old = latest.get(deal.id)
        if old is not None and old.end_s <= now_s - _DEAL_KNOWN_S:
            deals.append(old)
        elif old is not None and type(old) is Activation and old.start_s < deal.time_s < old.end_s:
            # What was delivered before the order changed is still paid for.
            deals.append(replace(old, end_s=deal.time_s))
            deal = replace(deal, start_s=max(deal.start_s, deal.time_s))
        latest[deal.id] = deal
    deals.extend(latest.values())
    return tuple(d for d in deals if max(d.start_s, start_s) < min(d.end_s, end_s))


def books_from(rows: Iterable[tuple[float, str, bytes, str | None]], start_s: float, end_s: float) -> Books:
    """From each record's time, kind, data and site. A step belongs to the period that holds its middle."""
    steps: list[Booked] = []
    issues: dict[str, list[SeriesEntry]] = defaultdict(list)
    trades: list[tuple[float, Trade]] = []
    activations: list[tuple[float, Activation]] = []
    site_of, standby, standby_s, damaged = cache(codec.decode_site), False, 0.0, 0
    for time_s, kind, data, keys in rows:
        try:
            text = schema.unpack(data)
            if kind in ("start", "role"):
                standby = kind == "role" and json.loads(text)["standby"]
            elif kind == "series":
                if archive.is_settled(text):
                    issue = codec.decode(SeriesEntry, text)
                    if (part := issue.series.between(start_s - DAY_S, end_s + 3 * DAY_S)) is not EMPTY:
                        issues[issue.name].append(issue._replace(series=part))
            elif kind == "trade":
                trades.append((time_s, codec.decode(Trade, _inner(text, kind))))
            elif kind == "activation":
                activations.append((time_s, codec.decode(Activation, _inner(text, kind))))
            else:
                account = codec.decode(Account, _inner(text, kind))
                if not start_s <= (account.start_s + account.end_s) / 2 < end_s:
                    continue
                if standby:
                    standby_s += account.end_s - account.start_s
                    continue
                booked = Booked(account, site_of(keys or ""))
                while steps and steps[-1].account.end_s > account.start_s:  # a simulation began again
                    steps.pop()
                steps.append(booked)
        except KindError:
            raise
        except (*schema.DAMAGE, KeyError):
            damaged += 1
    span = (start_s - DAY_S, end_s + DAY_S)
    series = {
        name: laid_over([issue.series for issue in sorted(found, key=lambda issue: issue.issued_s)])
        for name, found in issues.items()
    }
    return Books(
        steps, series, Dealings(_standing(trades, *span), _standing(activations, *span)), damaged, standby_s
    )


def laid_over(layers: Sequence[Series]) -> Series:
    """A later one wins, but its gaps erase nothing."""
    edges_s = np.unique(np.concatenate([layer.edges_s for layer in layers]))
    values = np.full(len(edges_s) - 1, np.nan)
    for layer in layers:
        within = slice(edges_s.searchsorted(layer.start_s), edges_s.searchsorted(layer.end_s))
        new = layer.sample(edges_s[within])
        values[within] = np.where(np.isnan(new), values[within], new)
    return Series(edges_s, values)


def _inner(text: bytes, key: str) -> bytes:
    return json.dumps(json.loads(text)[key]).encode()
