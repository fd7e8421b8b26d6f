"""Headless Chromium, for looking at a page as a user's browser would."""

import os
import subprocess
import tempfile

from tests.support.needs import program

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--virtual-time-budget=5000",
)


def rendered(page):
    """The HTML of a local page once its scripts have run."""
    return _chromium(page, "--dump-dom")


def screenshot(page, image, width=1280, height=2600):
    _chromium(page, f"--screenshot={image}", f"--window-size={width},{height}", "--hide-scrollbars")


def _chromium(page, *flags):
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags = (*flags, "--no-sandbox")  # it does not start as root otherwise
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [program("chromium"), *_FLAGS, *flags, f"--user-data-dir={profile}", page.as_uri()]
        return subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=120).stdout
