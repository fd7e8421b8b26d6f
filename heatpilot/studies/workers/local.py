"""Worker processes on this machine.

`ProcessPoolExecutor` would not do: one lost worker ends all its others, and it cannot stop a running case.
"""

import multiprocessing
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from heatpilot.adapters.aside import start_worker
from heatpilot.studies.workers.parcels import answer_in, packed, solved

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
