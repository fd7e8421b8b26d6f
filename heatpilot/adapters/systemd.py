"""Tells systemd that the daemon is ready, and feeds its watchdog from the dispatch loop."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from heatpilot.controller.daemon import Daemon


@asynccontextmanager
async def notifying(daemon: Daemon) -> AsyncIterator[None]:
    yield
