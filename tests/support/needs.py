"""What a test may need from the machine. Its absence skips on a user's machine and fails in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA_DIR = Path(os.environ.get("HEATPILOT_DATA", ROOT.parent / "shared" / "data"))


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def recorded(name):
    """The path of a recorded data file."""
    path = DATA_DIR / name
    if not path.exists():
        missing(f"needs the recorded data {name}; set HEATPILOT_DATA to the folder that holds it")
    return path


def program(name):
    """The path of a program. Debian puts servers in /usr/sbin, which a user's PATH may lack."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        missing(f"needs the program {name}")
    return path
