"""Worker processes on this machine, and how a case travels to a worker."""

import multiprocessing
import pickle
import threading
import traceback
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from heatpilot.adapters.system.aside import start_worker
from heatpilot.model.registry import package_of, plugins

_LIBRARIES = ("highspy", "cvxpy", "numpy", "scipy")


@cache
def build() -> str:
    """With a digest of the source, since two checkouts can differ under one version number."""
    root, digest = Path(__file__).parents[1], sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("[!.]*.py")):
        digest.update(name.encode() + b"\0" + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    added = sorted({package_of(point) for points in plugins().values() for point in points})
    libraries = ", ".join([*(f"{name} {version(name)}" for name in _LIBRARIES), *added])
    return f"heatpilot {version('heatpilot')} (source {digest.hexdigest()[:12]}, {libraries})"


# A case on its way to a worker, and its answer on the way back. These pickles are never stored.

# cvxpy keeps global state, so a worker with several threads still solves one case at a time.
_ONE_AT_A_TIME = threading.Lock()


def packed(solve: Callable[[Any], Any], case: Any) -> bytes:
    return pickle.dumps((solve, case))


def solved(parcel: bytes) -> bytes:
    """Runs in the worker. An error is sent back as the reply."""
    with _ONE_AT_A_TIME:
        try:
            solve, case = pickle.loads(parcel)
            return pickle.dumps((solve(case), None))
        except Exception as error:
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
            return pickle.dumps((None, error))


def answer_in(reply: bytes) -> Any:
    """Raises what the case raised."""
    answer, error = pickle.loads(reply)
    if error is not None:
        raise error
    return answer


# Worker processes on this machine.
#
# `ProcessPoolExecutor` would not do: one lost worker ends all its others, and it cannot stop a running case.

MOST_TRIES = 3


class _Worker:
    def __init__(self) -> None:
        # A forked copy of a process that has solver threads can hang.
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self._process.start()
        far_end.close()  # so that the worker's death ends the pipe

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


class LocalWorkers:
    """Up to `count` processes, started when first needed. A lost one is replaced, and its case runs again."""

    def __init__(self, count: int, say: Callable[[str], None]) -> None:
        self._count, self._say = count, say
        self._idle: list[_Worker] = []

    def run(
        self, solve: Callable[[Any], Any], cases: Sequence[Any]
    ) -> Generator[tuple[int, Any], None, None]:
        waiting, losses = deque(range(len(cases))), Counter[int]()
        busy: dict[_Worker, int] = {}
        try:
            while waiting or busy:
                # All start before any is sent a case, since sending waits until the worker reads.
                wanted = min(self._count - len(busy), len(waiting))
                self._idle.extend(_Worker() for _ in range(wanted - len(self._idle)))
                for _ in range(wanted):
                    worker = self._idle.pop()
                    busy[worker] = waiting.popleft()
                    with suppress(ConnectionError):  # a dead worker shows when its reply is read
                        worker.pipe.send_bytes(packed(solve, cases[busy[worker]]))
                ready = wait([worker.pipe for worker in busy])
                for worker in [worker for worker in busy if worker.pipe in ready]:
                    try:
                        reply = worker.pipe.recv_bytes()
                    except (EOFError, OSError):
                        worker.end()
                        waiting.appendleft(place := busy.pop(worker))
                        losses[place] += 1
                        self._report_loss(losses[place])
                    else:
                        self._idle.append(worker)
                        yield busy.pop(worker), answer_in(reply)
        finally:
            for worker in busy:
                worker.end()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().end()

    def _report_loss(self, tries: int) -> None:
        if tries == MOST_TRIES:
            raise OSError(
                f"{tries} worker processes were ended on the same case, perhaps for lack of memory; "
                "try --workers 1"
            ) from None
        self._say("A worker process was lost. Its case runs again.")


def _serve(pipe: Connection) -> None:
    start_worker()
    with suppress(EOFError, OSError):
        while True:
            pipe.send_bytes(solved(pipe.recv_bytes()))
