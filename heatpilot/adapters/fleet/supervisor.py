"""Keeps a fleet worker beside the daemon for as long as the site has a fleet."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from heatpilot.adapters.fleet.pipe import Beat, Issued, Permit, Silent, Start, receive
from heatpilot.adapters.solver_process import FIRST_RETRY_S, LAST_RETRY_S, start_worker
from heatpilot.adapters.solver_worker import frame
from heatpilot.adapters.system.tasks import running
from heatpilot.controller.events import Accepted, Effect, Event
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.site.site import Site

PART = "fleet"
SILENCE_LIMIT_S = 60.0
STOP_LIMIT_S = 5.0
HUSH_LIMIT_S = 1.0
_PROGRAM = "heatpilot.adapters.fleet.worker"


class FleetSupervisor:
    """An `Observer`, so that the worker follows reloads and modes. The plant runs on without a worker."""

    def __init__(self, daemon: Daemon, start: Start, silence_limit_s: float = SILENCE_LIMIT_S) -> None:
        self._daemon = daemon
        self._start = start
        self._silence_limit_s = silence_limit_s
        self._process: asyncio.subprocess.Process | None = None
        self._site: Site | None = None  # that the worker has been sent
        self._commanded = asyncio.Event()
        self._problem: str | None = None
        self._until_s = math.inf
        self._epoch = 0  # that the worker has been sent
        self._silent = asyncio.Event()

    def lead_until(self, until_s: float) -> None:
        """The worker stops by itself at this time of the lease clock, also if the daemon is frozen."""
        self._until_s = until_s
        self._silent.clear()
        self._brief()

    def allow(self, speaks: bool) -> None:
        """For a daemon without a lease. It also brings the worker a new epoch."""
        permit = (math.inf if speaks else -math.inf, self._daemon.controller.epoch)
        if permit != (self._until_s, self._epoch):
            self.lead_until(permit[0])

    async def silent(self) -> bool:
        """After the lead is withdrawn: whether the worker confirms promptly that it has stopped."""
        with suppress(TimeoutError):
            async with asyncio.timeout(HUSH_LIMIT_S):
                return self._process is None or await self._silent.wait()
        return False

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        if any(isinstance(effect, Accepted) for effect in effects):
            self._commanded.set()
            self._brief()
        for effect in effects:
            if isinstance(effect, Setpoint) and effect.asset in self._fleets():
                self._send(Issued(effect.asset))

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with running(self._keep_a_worker()):
            yield

    def _fleets(self) -> list[str]:
        return [
            name for name, a in self._daemon.controller.site.assets.items() if isinstance(a, WaterHeaters)
        ]

    def _send(self, message: Start | Site | Permit | Issued) -> None:
        if self._process is not None and self._process.stdin and not self._process.stdin.is_closing():
            self._process.stdin.write(frame(message))

    def _brief(self) -> None:
        controller = self._daemon.controller
        if controller.site is not self._site:
            self._site = controller.site
            self._send(controller.site)
        written = (name for name in self._fleets() if controller.operators.modes[name] in ("auto", "manual"))
        self._epoch = controller.epoch
        self._send(Permit(controller.epoch, frozenset(written), self._until_s))

    def _report(self, problem: str | None) -> None:
        if problem != self._problem:
            self._problem = problem
            self._daemon.report(PART, problem and f"fleet worker: {problem}", essential=False)

    async def _keep_a_worker(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            while not self._fleets():
                self._report(None)
                self._commanded.clear()
                await self._commanded.wait()
            began_s = time.monotonic()
            try:
                await self._run_one_worker()
                continue
            except Exception as error:
                causes = {TimeoutError: "it gave no answer", asyncio.IncompleteReadError: "it ended"}
                cause = causes.get(type(error)) or f"it failed ({error})"
            self._report(f"{cause} and is being replaced; until then tanks return to their thermostats")
            if time.monotonic() - began_s > LAST_RETRY_S:
                retry_s = FIRST_RETRY_S
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    async def _run_one_worker(self) -> None:
        """Returns once the site has no fleet."""
        self._process = process = await start_worker(_PROGRAM)
        assert process.stdin is not None and process.stdout is not None
        try:
            self._site = None
            self._send(self._start)
            self._brief()
            while self._fleets():
                async with asyncio.timeout(self._silence_limit_s):
                    message = await receive(process.stdout)
                if isinstance(message, Beat):
                    self._report(message.problem)
                elif isinstance(message, Silent):
                    self._silent.set()
                else:
                    self._daemon.controller.counts.rejected += 1
                    self._daemon.announce(message)
        except TimeoutError:
            process.kill()
            raise
        finally:
            self._process = None
            process.stdin.close()  # it saves what it has learnt, and ends
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(STOP_LIMIT_S):
                        await process.wait()
            finally:
                if process.returncode is None:
                    with suppress(ProcessLookupError):
                        process.kill()
                    await process.wait()
