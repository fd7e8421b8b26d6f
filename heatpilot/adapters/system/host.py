"""What must hold through a freeze or a power cut: the lease's clock, and a file's last write."""

import os
import time
from pathlib import Path

# The clock by which a leader stops. All processes of a machine read the same one.

# Unlike the plain monotonic clock, Linux's boot clock runs on while the machine is suspended.
_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def lease_time_s() -> float:
    return time.clock_gettime(_CLOCK)


def replace_durably(draft: Path, path: Path) -> None:
    """The draft must be on disk already."""
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
