"""Writes the journal. Every call may wait for the disk, so the daemon makes them from a thread.

Age is counted in recorded time, in which a stop or a leap of the clock is an hour at most. So a clock that
jumps years ahead does not empty the journal. The file reuses freed space, but does not shrink.
"""

import logging
import math
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Self

from heatpilot.adapters.journal import audit, codec, schema
from heatpilot.adapters.journal import schema as archive
from heatpilot.adapters.journal.checkpoints import read_checkpoint, write_checkpoint
from heatpilot.adapters.journal.stored import CycleEntry, Entry, EventEntry, PlanEntry
from heatpilot.adapters.system.host import replace_durably
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.model.errors import InputError
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S

log = logging.getLogger(__name__)

KEEP_S = 90 * DAY_S
MAX_BYTES = 1_000_000_000
PRUNE_ROWS = 100
# A longer leap between two entries is a stop or a step of the clock, and ages the journal only this much.
_LONGEST_LEAP_S = HOUR_S
_LOG_BYTES = 4_000_000
_PRIMER_BYTES = 32_768  # zlib's window


class UnreadableState(Exception):
    """The saved state cannot be trusted. The message holds the reason and the remedy."""


class Journal:
    """It holds the folder's lock until closed. A write raises `sqlite3.Error` or `OSError` if it fails."""

    def __init__(self, state_dir: Path, *, keep_s: float = KEEP_S, max_bytes: int = MAX_BYTES) -> None:
        self.path = state_dir / schema.FILE_NAME
        self._keep_s = keep_s
        self._max_bytes = max_bytes
        self._version = version("heatpilot")
        self._db: sqlite3.Connection | None = None
        self._epoch = 0
        self._has_started = False  # this process has written a start
        self._memory: Checkpoint | None = None  # the latest, for a file that has to be made anew
        self._site_keys: tuple[Site, str] | None = None
        self._lock: int | None = _lock(state_dir)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def epoch(self) -> int:
        """The highest that it has loaded or been given."""
        return self._epoch

    def load_checkpoint(self) -> Checkpoint | None:
        """None if none was ever stored. Changes nothing, also when it raises `UnreadableState`."""
        try:
            if not self.path.exists() and not self.path.is_symlink():
                return None
            with schema.reading(self.path) as db:
                (self._epoch,) = db.execute("SELECT epoch + 0 FROM state").fetchone()
                return read_checkpoint(db)
        except Exception as error:  # whatever it is, the operators' orders are unknown
            raise self.unreadable(error) from error

    def unreadable(self, error: Exception) -> UnreadableState:
        return UnreadableState(
            f"the saved state in {self.path} is unreadable ({str(error)[:200]}), so no control is taken; "
            "stop the daemon, then restore the folder, or move it away and set modes and overrides again"
        )

    def store_checkpoint(self, checkpoint: Checkpoint) -> None:
        self.write((), checkpoint)

    def next_epoch(self, at_least: int) -> int:
        """Higher than any before. If the disk refuses it now, it is stored with the next write."""
        with suppress(sqlite3.Error, OSError):
            self._epoch = max(self._epoch, self._open().execute("SELECT epoch FROM state").fetchone()[0])
        self._epoch = max(self._epoch + 1, at_least)
        with suppress(sqlite3.Error, OSError):
            self.write(())
        return self._epoch

    def write(self, entries: Iterable[Entry], checkpoint: Checkpoint | None = None, epoch: int = 0) -> None:
        """One transaction, which is on the disk when this returns."""
        self._epoch = max(self._epoch, epoch)
        with self._transaction() as db:
            clock_s, last_s = db.execute("SELECT clock_s, last_time_s FROM state").fetchone()
            has_started = self._has_started
            for entry in entries:
                if isinstance(entry, EventEntry) and entry.kind == "start" and not has_started:
                    has_started = True
                    if last_s is not None:
                        audit.note_crash(db, entry.time_s, last_s)
                if last_s is not None:
                    clock_s += min(max(entry.time_s - last_s, 0.0), _LONGEST_LEAP_S)
                last_s = entry.time_s
                try:
                    if isinstance(entry, audit.AuditEntry):
                        audit.add(db, entry)
                    else:
                        self._add(db, entry, clock_s)
                except (TypeError, ValueError):  # one entry must not hold up all that follow
                    log.exception("internal error while encoding an entry of the journal")
                    self._add(db, EventEntry(entry.time_s, "gap", {"lost": 1}), clock_s)
            db.execute(
                "UPDATE state SET epoch = max(epoch, ?), clock_s = ?, last_time_s = ?",
                (self._epoch, clock_s, last_s),
            )
            if db.execute("SELECT memory IS NULL FROM state").fetchone()[0]:
                if latest := checkpoint or self._memory:
                    write_checkpoint(db, latest, None)
            elif checkpoint is not None:
                write_checkpoint(db, checkpoint, self._memory)
        self._memory, self._has_started = checkpoint or self._memory, has_started

    def prune(self) -> int:
        """Delete a small batch of the oldest records, if they are too old or too many. Returns how many."""
        with self._transaction() as db:
            pages, free, page_bytes = (
                db.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("page_count", "freelist_count", "page_size")
            )
            # The audit trail is kept beside the limit, or in the end it would crowd out all else.
            clock_s, audit_bytes = db.execute("SELECT clock_s, audit_bytes FROM state").fetchone()
            is_full = (pages - free) * page_bytes - audit_bytes > self._max_bytes
            before_s = math.inf if is_full else clock_s - self._keep_s
            oldest = db.execute(
                """SELECT id, clock_s FROM records AS old
                WHERE NOT EXISTS (SELECT 1 FROM records WHERE plan = old.id) ORDER BY id LIMIT ?""",
                (PRUNE_ROWS,),
            ).fetchall()
            if ids := [number for number, written_s in oldest if written_s < before_s]:
                archive.keep(db, ids)
                db.executemany("DELETE FROM records WHERE id = ?", zip(ids))
            expired_s = clock_s - max(self._keep_s, archive.ARCHIVED_S)
            deleted = len(ids) or archive.prune(db, expired_s, self._max_bytes / 2, PRUNE_ROWS)
            if deleted:
                db.execute(
                    """DELETE FROM sites WHERE NOT EXISTS (SELECT 1 FROM records WHERE site = sites.id)
                    AND NOT EXISTS (SELECT 1 FROM archive WHERE site = sites.id)"""
                )
        return deleted

    def close(self) -> None:
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            db = self._open()
            with schema.transaction(db):
                yield db
        except (sqlite3.Error, OSError):
            self._disconnect()  # a disk that comes back may not honour the old handles
            raise

    def _disconnect(self) -> None:
        db, self._db = self._db, None
        if db is not None:
            db.close()

    def _open(self) -> sqlite3.Connection:
        if self._db is not None and not self.path.exists():  # SQLite would write on, to a file with no name
            raise FileNotFoundError("the file was moved or deleted")
        if self._db is None:
            if not self.path.exists():
                _create(self.path)
            db = schema.connect(self.path, "mode=rw")
            try:
                schema.migrate(db)
                db.execute("PRAGMA journal_mode = WAL")
                db.execute("PRAGMA synchronous = FULL")
                db.execute("PRAGMA foreign_keys = ON")
                db.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
            except BaseException:
                db.close()
                raise
            self._db = db
        return self._db

    def _add(self, db: sqlite3.Connection, entry: PlanEntry | CycleEntry | EventEntry, clock_s: float) -> int:
        """The id of its row. A plan that is there already is not written again."""
        name = site_row = plan_row = None
        match entry:
            case PlanEntry():
                kind, name = "plan" if entry.plan.status != "previous" else "previous_plan", entry.plan.id
                found = "SELECT id FROM records WHERE name = ? AND +kind = ? AND +time_s = ?"
                if row := db.execute(found, (name, kind, entry.time_s)).fetchone():
                    return int(row[0])
                data, site_row = schema.pack(codec.encode(entry)), self._site_row(db, entry.snapshot.site)
            case CycleEntry():
                kind, text = "cycle", codec.encode(entry.cycle.slimmed())
                plan_row = None if entry.plan is None else self._add(db, entry.plan, clock_s)
                site_row = self._site_row(db, entry.cycle.inputs.site)
                first = "UPDATE sites SET primer = ? WHERE id = ? AND primer IS NULL"
                db.execute(first, (text[:_PRIMER_BYTES], site_row))
                (primer,) = db.execute("SELECT primer FROM sites WHERE id = ?", (site_row,)).fetchone()
                data = schema.pack(text, primer)
            case EventEntry():
                kind, data = entry.kind, schema.pack(codec.encode(entry.data))
                site_row = None if entry.site is None else self._site_row(db, entry.site)
                if (audited := audit.entry_of(entry.time_s, kind, entry.data)) is not None:
                    audit.add(db, audited)
        added = db.execute(
            "INSERT INTO records (time_s, clock_s, kind, name, site, plan, data) VALUES (?,?,?,?,?,?,?)",
            (entry.time_s, clock_s, kind, name, site_row, plan_row, data),
        )
        return added.lastrowid or 0

    def _site_row(self, db: sqlite3.Connection, site: Site) -> int:
        if self._site_keys is None or self._site_keys[0] is not site:
            self._site_keys = (site, codec.encode_site(site))
        values = (self._version, self._site_keys[1])
        if row := db.execute("SELECT id FROM sites WHERE version = ? AND keys = ?", values).fetchone():
            return int(row[0])
        return db.execute("INSERT INTO sites (version, keys) VALUES (?, ?)", values).lastrowid or 0


def _lock(state_dir: Path) -> int:
    """On the folder itself, which needs no room on the disk. It ends with the process."""
    import fcntl  # not on Windows, where a daemon without state still runs

    try:
        state_dir.mkdir(0o700, parents=True, exist_ok=True)
        handle = os.open(state_dir, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{state_dir}: {error.strerror}; give --state a folder that can be used") from None
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(handle)
        if isinstance(error, BlockingIOError):
            problem = "another daemon is using this state folder; stop it, or give another --state"
        else:
            problem = f"it cannot be locked ({error.strerror}); give --state a folder on a local disk"
        raise InputError(f"{state_dir}: {problem}") from None
    return handle


def _create(path: Path) -> None:
    """It appears whole, so an empty file is always damage and never a first start."""
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    draft.touch(0o600)  # SQLite gives its other files the same mode
    with closing(schema.connect(draft, "mode=rw")) as db:
        schema.migrate(db)
    for suffix in ("-wal", "-shm"):  # of a journal that was moved away; they would corrupt this one
        with suppress(FileNotFoundError):
            path.with_name(path.name + suffix).replace(path.with_name(f"{path.name}.old{suffix}"))
    replace_durably(draft, path)
