"""Puts a finished file in place so that a power cut leaves the old one or the new one."""

import os
from pathlib import Path


def replace_durably(draft: Path, path: Path) -> None:
    """The draft must be on disk already."""
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
