"""Advice on the supply curve from a daemon that only watches: its journal is the log."""

import asyncio
import logging
import math
import multiprocessing
import os
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

from heatpilot.adapters.system.aside import start_worker
from heatpilot.adapters.system.tasks import running
from heatpilot.controller.events import Effect, Event
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.cycle import Cycle
from heatpilot.model.results.advice import CurveAdvice
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S

log = logging.getLogger(__name__)

_LONGEST_S = 1800.0
_POLL_S = 0.2


class Adviser:
    """Advice is due each day, after a start or a reload, and when a network's supply is no longer set."""

    def __init__(self) -> None:
        self.due = asyncio.Event()
        self.watched: list[str] = []
        self._site: Site | None = None
        self._asked_s = -math.inf

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        for cycle in (effect for effect in effects if isinstance(effect, Cycle)):
            site, at_s = cycle.inputs.site, cycle.inputs.now_s
            networks = (name for name, asset in site.assets.items() if isinstance(asset, PipeNetwork))
            watched = [name for name in networks if cycle.modes.get(name) != "auto"]
            if watched != self.watched or site is not self._site or abs(at_s - self._asked_s) >= DAY_S:
                self.watched, self._site, self._asked_s = watched, site, at_s
                self.due.set()


@asynccontextmanager
async def advising(daemon: Daemon) -> AsyncIterator[None]:
    adviser = Adviser()
    daemon.observers.append(adviser)
    async with running(_advise(daemon, adviser)):
        yield


async def _advise(daemon: Daemon, adviser: Adviser) -> None:
    while await adviser.due.wait():
        adviser.due.clear()
        began_s = time.monotonic()
        waiting = CurveAdvice("The advice is being worked out from the journal.")
        daemon.advice = {name: daemon.advice.get(name, waiting) for name in adviser.watched}
        for name in list(daemon.advice):
            try:
                daemon.advice[name] = await _worked_out(daemon, name)
            except Exception:
                daemon.advice[name] = CurveAdvice("The advice could not be worked out; see the daemon's log.")
                log.exception("the advice for %s could not be worked out", name)
        await asyncio.sleep(time.monotonic() - began_s)  # a simulation's days pass in seconds


async def _worked_out(daemon: Daemon, name: str) -> CurveAdvice:
    """In a process of its own, since a fit in a thread would hold up the dispatch."""
    if daemon.state_dir is None or daemon.journal is None:
        return CurveAdvice("Advice on the curve comes from the journal. Start the daemon with --state DIR.")
    await daemon.journal.stored()
    with multiprocessing.get_context("spawn").Pool(1, start_worker) as pool:
        answer = pool.apply_async(_in_worker, (daemon.controller.site, name, daemon.state_dir))
        async with asyncio.timeout(_LONGEST_S):
            while not answer.ready():  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)
        return answer.get()


def _in_worker(site: Site, name: str, state_dir: Path) -> CurveAdvice:
    os.nice(10)
    from heatpilot.studies.calibration.calibrate import advice_from_journal  # the daemon needs no scipy

    return advice_from_journal(site, name, state_dir)
