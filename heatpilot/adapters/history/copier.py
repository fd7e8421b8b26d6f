"""Copies the journal to the database, a batch at a time."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from heatpilot.adapters.history import cursor
from heatpilot.adapters.history.cursor import Cursor
from heatpilot.adapters.history.database import Database
from heatpilot.adapters.history.progress import Progress
from heatpilot.adapters.history.rows import Row, rows_of
from heatpilot.adapters.history.target import Target
from heatpilot.adapters.journal.entries import Role
from heatpilot.adapters.journal.reader import JournalReader, Record

log = logging.getLogger(__name__)

BATCH_RECORDS = 100


class Copier:
    def __init__(self, target: Target, state_dir: Path, site_name: str, progress: Progress) -> None:
        self._state_dir, self._progress = state_dir, progress
        self._target = f"{target.url} {target.org} {target.bucket}"
        self._database = Database(target, site_name)
        self._cursor = cursor.load(state_dir, self._target)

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
            cursor.store(self._state_dir, place)


def _rows_while_leading(records: list[Record], at: Cursor) -> tuple[list[Row], bool]:
    """And whether it stands by at their end. A standby keeps accounts too, which would double the money."""
    rows: list[Row] = []
    standby, before = at.standby, at.record
    for record in records:
        if record.damaged or record.id != before + 1:  # it may have taken the lead meanwhile
            standby = False
        before = record.id
        if isinstance(record.content, Role):
            standby = record.content.standby
        elif record.content is not None and not standby:
            rows += rows_of(record.content, record.time_s)
    return rows, standby
