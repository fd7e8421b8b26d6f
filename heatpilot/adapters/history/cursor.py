"""How far the journal has been copied. It is stored only after the database has the points."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

from heatpilot.adapters.journal import codec
from heatpilot.adapters.journal.stored import STORED, Stored

log = logging.getLogger(__name__)

FILE_NAME = "history-cursor.json"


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
        cursor = codec.decode(Cursor, (state_dir / FILE_NAME).read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError):
        log.warning("%s is unreadable, so the whole journal is sent again", state_dir / FILE_NAME)
        return None
    return cursor if cursor.target == target else None


def store(state_dir: Path, cursor: Cursor) -> None:
    draft = state_dir / f"{FILE_NAME}.new"
    draft.touch(0o600)
    with draft.open("wb") as file:
        file.write(codec.encode(cursor))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(state_dir / FILE_NAME)
