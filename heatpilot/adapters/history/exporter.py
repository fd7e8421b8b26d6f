"""Runs the copy beside the daemon. Only a thread of its own touches the disk and the network."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from pathlib import Path

from heatpilot.adapters.history.progress import Progress
from heatpilot.adapters.history.target import Target
from heatpilot.adapters.journal.schema import FILE_NAME
from heatpilot.controller.daemon import Daemon
from heatpilot.model.errors import InputError

log = logging.getLogger(__name__)

EVERY_S = 5.0
ALARM_AFTER_S = 60.0  # a restart of the database is not worth an operator's attention
STOP_LIMIT_S = 1.0


def exporting(url: str, state: Path | None) -> Callable[[Daemon], AbstractAsyncContextManager[Progress]]:
    target = Target.parse(url)
    if state is None:
        raise InputError("--influx: the history is copied from the journal; add --state DIR")
    return partial(_serving, target, state)


@asynccontextmanager
async def _serving(target: Target, state: Path, daemon: Daemon) -> AsyncIterator[Progress]:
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


def _work(target: Target, state: Path, site_name: str, progress: Progress, stop: threading.Event) -> None:
    from heatpilot.adapters.history.copier import Copier  # the client is slow to import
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
