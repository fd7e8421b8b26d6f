"""The state folder and its journal. It takes no lock, so a daemon may be running or starting."""

import os
import shutil
from pathlib import Path

from heatpilot.adapters.doctor.finding import Finding
from heatpilot.adapters.journal import codec, schema
from heatpilot.adapters.journal.store import MAX_BYTES
from heatpilot.controller.memory import Memory

LEAST_FREE_BYTES = 50_000_000


def check_disk(state: Path) -> Finding:
    try:
        folder = next(path for path in (state.absolute(), *state.absolute().parents) if path.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            remedy = "give --state a folder of the daemon's user, and run this as that user"
            return Finding("disk", "fail", f"{folder} is no folder that can be written", remedy)
        free_bytes = shutil.disk_usage(folder).free
        journal = state / schema.FILE_NAME
        growth_bytes = MAX_BYTES - (journal.stat().st_size if journal.exists() else 0)
    except OSError as error:
        return Finding("disk", "fail", f"{state}: {error.strerror}", "run this as the daemon's user")
    text = f"{free_bytes / 1e6:.0f} MB free"
    if free_bytes < LEAST_FREE_BYTES:
        return Finding("disk", "fail", text, "free some space, or commands will not be stored")
    if free_bytes < growth_bytes:
        text += f", and the journal may grow by {growth_bytes / 1e6:.0f} MB"
        return Finding("disk", "warn", text, "free some space, or shorten --keep")
    return Finding("disk", "ok", text)


def check_journal(state: Path) -> tuple[Finding, Memory]:
    """Also what a daemon would resume from."""
    path = state / schema.FILE_NAME
    try:
        if not path.exists():
            remedy = "if the daemon has run before, correct --state or restore a backup"
            return Finding("journal", "warn", f"{state} holds no journal yet", remedy), Memory()
        with schema.reading(path) as db:
            if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise ValueError(" ".join(verdict.split()))
            (data,) = db.execute("SELECT memory FROM state").fetchone()
        memory = Memory() if data is None else codec.decode(Memory, schema.unpack(data))
    except Exception as error:  # whatever it is, the daemon would not resume from it either
        remedy = "check its permissions and the release, or stop the daemon and restore a backup"
        return Finding("journal", "fail", f"{path} cannot be read ({str(error)[:200]})", remedy), Memory()
    if not os.access(path, os.W_OK):
        return Finding("journal", "fail", f"{path} is read-only", "give it to the daemon's user"), memory
    return Finding("journal", "ok", "its pages and its saved state are sound"), memory
