"""Copies the journal to the database beside the daemon. Only a thread of its own touches either."""

import asyncio
import logging
import os
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from heatpilot.adapters.history.database import Database, HistoryRow, InfluxTarget, rows_of
from heatpilot.adapters.history.progress import Progress
from heatpilot.adapters.journal import codec
from heatpilot.adapters.journal.reader import JournalReader, Record
from heatpilot.adapters.journal.schema import FILE_NAME
from heatpilot.adapters.journal.stored import STORED, JournalRole, Stored
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.errors import InputError

# How far the journal has been copied. It is stored only after the database has the points.

log = logging.getLogger(__name__)

CURSOR_FILE = "history-cursor.json"


@dataclass(frozen=True, slots=True)
class Cursor:
    target: str
    record: int
    time_s: float | None = None  # of that record, by which another journal's record is told from it
    standby: bool = False  # the daemon's role at that record


STORED[Cursor] = Stored("target record time_s", added="standby")


def load(state_dir: Path, target: str) -> Cursor | None:
    """None makes the copy begin again, which doubles nothing."""
    try:
        cursor = codec.decode(Cursor, (state_dir / CURSOR_FILE).read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError):
        log.warning("%s is unreadable, so the whole journal is sent again", state_dir / CURSOR_FILE)
        return None
    return cursor if cursor.target == target else None


def store(state_dir: Path, cursor: Cursor) -> None:
    draft = state_dir / f"{CURSOR_FILE}.new"
    draft.touch(0o600)
    with draft.open("wb") as file:
        file.write(codec.encode(cursor))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(state_dir / CURSOR_FILE)


BATCH_RECORDS = 100


class Copier:
    def __init__(self, target: InfluxTarget, state_dir: Path, site_name: str, progress: Progress) -> None:
        self._state_dir, self._progress = state_dir, progress
        self._target = f"{target.url} {target.org} {target.bucket}"
        self._database = Database(target, site_name)
        self._cursor = load(state_dir, self._target)

    def copy_batch(self) -> bool:
        """Whether more is waiting. Raises `Unavailable`, or `InputError` for the journal."""
        progress = self._progress
        with JournalReader(self._state_dir) as journal:  # closed before the network is waited for
            at = self._place_in(journal)
            progress.backlog = (journal.recorded_after_s(at.record), time.monotonic())
            records = journal.records_after(at.record, BATCH_RECORDS)
        if not records:
            return False
        rows, standby = _rows_while_leading(records, at)
        refused = self._database.write(rows)
        last = records[-1]
        # Records are numbered without holes, so a hole is what was pruned unsent.
        lost = last.id - at.record - len(records) + sum(record.damaged for record in records)
        if lost:
            fields = {"event": "history_lost", "records": lost}
            line = "%d records were pruned or damaged before they reached the history, which has a gap"
            log.warning(line, lost, extra={"fields": fields})
        self._move_to(replace(at, record=last.id, time_s=last.time_s, standby=standby))
        progress.lost_records += lost
        progress.refused_points += refused
        progress.written_points += len(rows) - refused
        return len(records) == BATCH_RECORDS

    def _place_in(self, journal: JournalReader) -> Cursor:
        """A new or a restored journal is copied from its beginning."""
        at = self._cursor
        if at is None or not journal.has_had(at.record, at.time_s):
            at = Cursor(self._target, journal.before_first())
            self._move_to(at)
        return at

    def _move_to(self, place: Cursor) -> None:
        self._cursor = place
        with suppress(OSError):  # the journal reports a failed disk; a restart then only sends some again
            store(self._state_dir, place)


def _rows_while_leading(records: list[Record], at: Cursor) -> tuple[list[HistoryRow], bool]:
    """And whether it stands by at their end. A standby keeps accounts too, which would double the money."""
    rows: list[HistoryRow] = []
    standby, before = at.standby, at.record
    for record in records:
        if record.damaged or record.id != before + 1:  # it may have taken the lead meanwhile
            standby = False
        before = record.id
        if isinstance(record.content, JournalRole):
            standby = record.content.standby
        elif record.content is not None and not standby:
            rows += rows_of(record.content, record.time_s)
    return rows, standby


# Runs the copy beside the daemon. Only a thread of its own touches the disk and the network.

EVERY_S = 5.0
ALARM_AFTER_S = 60.0  # a restart of the database is not worth an operator's attention
STOP_LIMIT_S = 1.0


def exporting(url: str, state: Path | None) -> Callable[[Daemon], AbstractAsyncContextManager[Progress]]:
    target = InfluxTarget.parse(url)
    if state is None:
        raise InputError("--influx: the history is copied from the journal; add --state DIR")
    return partial(_serving, target, state)


@asynccontextmanager
async def _serving(target: InfluxTarget, state: Path, daemon: Daemon) -> AsyncIterator[Progress]:
    progress, stop = Progress(), threading.Event()
    daemon.observers.append(progress)
    arguments = (target, state, daemon.controller.site.name, progress, stop)
    # A mute database must not keep the process from ending.
    thread = threading.Thread(target=_work, args=arguments, name="history", daemon=True)
    thread.start()
    watch = asyncio.create_task(_watch(daemon, progress))
    try:
        yield progress
    finally:
        watch.cancel()
        stop.set()
        await asyncio.to_thread(thread.join, STOP_LIMIT_S)


async def _watch(daemon: Daemon, progress: Progress) -> None:
    reported = None
    while True:
        await asyncio.sleep(EVERY_S)
        problem = progress.problem if progress.lag_s > ALARM_AFTER_S else None
        if problem != reported:
            reported = problem
            daemon.report("history", problem, essential=False)


def _work(
    target: InfluxTarget, state: Path, site_name: str, progress: Progress, stop: threading.Event
) -> None:
    from heatpilot.adapters.history.database import Unavailable

    copier = Copier(target, state, site_name, progress)
    rest_s = EVERY_S
    while not stop.wait(rest_s):
        began_s, rest_s, cause, bug = time.thread_time(), EVERY_S, None, None
        try:
            # A new journal appears with its first record. One that cannot be made has its own alarm.
            if (state / FILE_NAME).exists() and copier.copy_batch():
                rest_s = time.thread_time() - began_s  # catching up takes half a core at most
        except (Unavailable, InputError) as error:
            cause = str(error)
        except Exception as error:
            cause, bug = f"internal error ({type(error).__name__}); see the log", error
        problem = cause and f"the history at {target.url} is not written: {cause}"
        if problem is None and progress.problem is not None:
            log.info("the history is written again", extra={"fields": {"event": "history_back"}})
        elif problem != progress.problem:
            fields = {"event": "history_down", "reason": cause}
            log.warning("%s", problem, exc_info=bug, extra={"fields": fields})
        progress.problem = problem
