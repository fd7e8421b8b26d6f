"""Keeps what a settlement needs after the rest of its time has been pruned."""

import re
import sqlite3
from collections.abc import Sequence
from contextlib import suppress

from heatpilot.adapters.journal import schema
from heatpilot.model.series_names import POSITION, PRICE, PRICE_DOWN, PRICE_UP
from heatpilot.model.time import DAY_S

ARCHIVED_S = 400 * DAY_S
KINDS = ("account", "series", "trade", "activation", "start", "role")
_NAME = re.compile(rb'\{"name":"([^"]*)"')
_SITE_THEN = """SELECT site FROM records AS later WHERE kind = 'cycle' AND time_s >= records.time_s
    ORDER BY time_s LIMIT 1"""


def is_settled(series_text: bytes) -> bool:
    """Whether a stored issue is of prices, a position or sold reserves, and not a forecast."""
    name = match[1].decode() if (match := _NAME.match(series_text)) else ""
    return name in (PRICE, PRICE_UP, PRICE_DOWN, POSITION) or name.startswith("reserve_")


def keep(db: sqlite3.Connection, ids: Sequence[int]) -> None:
    """Copies those of these records that a settlement needs. Older releases gave an account no site."""
    query = f"""SELECT id, time_s, clock_s, kind, coalesce(site, ({_SITE_THEN})), data FROM records
        WHERE id IN ({",".join("?" * len(ids))}) AND +kind IN {KINDS} ORDER BY id"""
    for *head, kind, site, data in db.execute(query, ids).fetchall():
        with suppress(*schema.DAMAGE):  # a damaged one is kept, so that a report says so
            if kind == "series" and not is_settled(schema.unpack(data)):
                continue
        row = (*head, kind, site if kind == "account" else None, data, _bytes_so_far(db) + len(data))
        db.execute("INSERT INTO archive VALUES (?,?,?,?,?,?,?)", row)


def prune(db: sqlite3.Connection, before_s: float, max_bytes: float, rows: int) -> int:
    """Deletes up to `rows` of the oldest, if they are too old or too many. Returns how many."""
    query = """DELETE FROM archive WHERE id IN (SELECT id FROM archive ORDER BY id LIMIT ?)
        AND (clock_s < ? OR bytes_so_far < ?)"""
    return db.execute(query, (rows, before_s, _bytes_so_far(db) - max_bytes)).rowcount


def _bytes_so_far(db: sqlite3.Connection) -> int:
    return int(
        (db.execute("SELECT bytes_so_far FROM archive ORDER BY id DESC LIMIT 1").fetchone() or (0,))[0]
    )
