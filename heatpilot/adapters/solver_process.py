"""Plans in a process of their own, which can be killed."""

import asyncio
import contextlib
import dataclasses
import os
import pickle
import sys
from collections.abc import AsyncIterator, Callable
from typing import Any, Protocol

from heatpilot.adapters import solver_worker
from heatpilot.controller.events import Job, JobResult, Solve, Solved, SolveFailed
from heatpilot.model.plan import Plan
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Snapshot
from heatpilot.model.time import format_duration

GRACE_S = 2.0
JOB_GRACE_S = 10.0  # its first also loads libraries, or compiles a model
START_LIMIT_S = 300.0
FIRST_RETRY_S = 0.5
LAST_RETRY_S = 60.0
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Planning(Protocol):
    def prepare(self, site: Site) -> None: ...

    def plan(self, plan_id: str, snapshot: Snapshot) -> Plan: ...


async def start_worker(module: str) -> asyncio.subprocess.Process:
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", module),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C in the terminal is for the daemon alone
        limit=1 << 30,  # an answer that nobody reads must not keep the pipe, and so `wait`, open
    )


class _Worker:
    """One process. Its pipes are the event loop's, so a full one blocks nothing."""

    def __init__(self, process: asyncio.subprocess.Process, site: Site) -> None:
        self.process = process
        self.site = site

    @classmethod
    async def spawn(cls, site: Site) -> "_Worker":
        return cls(await start_worker(solver_worker.__name__), site)

    async def ask(self, request: object) -> Any:
        """Raises EOFError if the process ends."""
        assert self.process.stdin is not None and self.process.stdout is not None
        self.process.stdin.write(solver_worker.frame(request))
        (size,) = solver_worker.HEADER.unpack(
            await self.process.stdout.readexactly(solver_worker.HEADER.size)
        )
        return pickle.loads(await self.process.stdout.readexactly(size))

    def kill(self) -> None:
        assert self.process.stdout is not None
        if not self.process.stdout.at_eof():  # else it has ended, and a signal would race with its reaping
            with contextlib.suppress(ProcessLookupError):
                self.process.kill()


class SolverProcess:
    """Keeps one prepared worker, and replaces it when it hangs or ends.

    `new_planner` is called in the worker, so it must be importable. A solve waits up to `start_wait_s`
    for a worker that is still starting, and that time does not count against its own limit.
    """

    def __init__(
        self,
        site: Site,
        new_planner: Callable[[], Planning] = solver_worker.portfolio_planner,
        *,
        start_wait_s: float = START_LIMIT_S,
        grace_s: float = GRACE_S,
    ) -> None:
        self._site = site
        self._new_planner = new_planner
        self._start_wait_s = start_wait_s
        self._grace_s = grace_s
        self._worker: _Worker | None = None
        self._settled = asyncio.Event()  # a worker is ready, or the last start failed
        self._problem = ""
        self._turn = asyncio.Lock()

    @property
    def pid(self) -> int | None:
        """Of the worker, if one is ready."""
        return None if self._worker is None else self._worker.process.pid

    @contextlib.asynccontextmanager
    async def serving(self, on_state: Callable[[str | None], None]) -> AsyncIterator[None]:
        """Starts the worker in the background. `on_state` gets None when it is ready, or the problem."""
        task = asyncio.create_task(self._keep_a_worker(on_state))
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def solve(self, request: Solve) -> Solved | SolveFailed:
        async with self._turn:
            try:
                async with asyncio.timeout(self._start_wait_s):
                    await self._settled.wait()
            except TimeoutError:
                return SolveFailed(request.plan_id, "the solver's process is still starting")
            answer = self._problem if self._worker is None else await self._ask(self._worker, request)
        return Solved(answer) if isinstance(answer, Plan) else SolveFailed(request.plan_id, str(answer))

    async def work(self, job: Job) -> JobResult:
        async with self._turn:
            worker = self._worker
            limit_s = self._site.control.solve_limit_s + JOB_GRACE_S
            answer: Any = self._problem if worker is None else await self._within(worker, job, limit_s)
        return JobResult(job, answer)

    async def _ask(self, worker: _Worker, request: Solve) -> object:
        snapshot: Any = request.snapshot
        self._site = site = request.snapshot.site
        if site is worker.site:
            snapshot = dataclasses.replace(snapshot, site=None)
        worker.site = site
        limit_s = site.control.solve_limit_s + self._grace_s
        return await self._within(worker, (request.plan_id, snapshot), limit_s)

    async def _within(self, worker: _Worker, request: object, limit_s: float) -> object:
        try:
            async with asyncio.timeout(limit_s):
                return await worker.ask(request)
        except BaseException as error:
            # Even after a cancellation, or its late answer would be taken for the next one.
            self._retire(worker)
            if isinstance(error, TimeoutError):
                return f"the solver gave no answer in {format_duration(limit_s)} and was killed"
            if isinstance(error, EOFError):
                return "the solver's process crashed"
            raise

    def _retire(self, worker: _Worker) -> None:
        worker.kill()
        if self._worker is worker:
            self._worker = None
            self._settled.clear()

    async def _keep_a_worker(self, on_state: Callable[[str | None], None]) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            try:
                await self._run_one_worker(on_state)
            except Exception as error:
                cause = "it ended" if isinstance(error, EOFError) else str(error) or "it took too long"
                self._problem = f"the solver's process cannot start ({cause}); see the log"
                self._settled.set()
                on_state(self._problem)
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LAST_RETRY_S)
            else:
                retry_s = FIRST_RETRY_S
                self._problem = "the solver's process ended and is being replaced"
                on_state(self._problem)

    async def _run_one_worker(self, on_state: Callable[[str | None], None]) -> None:
        worker = await _Worker.spawn(self._site)
        try:
            async with asyncio.timeout(START_LIMIT_S):
                failure = await worker.ask((self._new_planner, worker.site))
            if failure is not None:
                raise RuntimeError(failure)
            self._worker = worker
            self._settled.set()
            on_state(None)
            await worker.process.wait()
        finally:
            self._retire(worker)
            await worker.process.wait()
