"""Puts a period's accounts, prices and deals together from the journal's records."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from heatpilot.accounting.settlement import standing_deals
from heatpilot.adapters.journal import codec, schema
from heatpilot.adapters.journal import schema as archive
from heatpilot.adapters.journal.stored import SeriesEntry
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.trades import Trade, TradesAndActivations
from heatpilot.model.registry import KindError
from heatpilot.model.results.accounts import Account, Booked, JournalPeriod
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.time import DAY_S


def books_from(
    rows: Iterable[tuple[float, str, bytes, str | None]], start_s: float, end_s: float
) -> JournalPeriod:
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
    return JournalPeriod(
        steps,
        series,
        TradesAndActivations(standing_deals(trades, *span), standing_deals(activations, *span)),
        damaged,
        standby_s,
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
