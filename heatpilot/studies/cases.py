"""Runs a study's independent cases. Nothing else knows where they run."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Protocol, TypeVar

Case = TypeVar("Case")
Answer = TypeVar("Answer")
# Given a label and the number of cases, it yields a function that takes the number done.
Progress = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]

# Each worker holds its own solver, about 200 MB.
_MOST_WORKERS_BY_DEFAULT = 8


class MapCases(Protocol):
    def __call__(self, label: str, solve: Callable[[Case], Answer], cases: Sequence[Case]) -> list[Answer]:
        """The answers in the cases' order. `solve`, the cases and the answers must survive pickling."""


def _silent(label: str, total: float) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda done: None)


def mapper(executor: Executor | None = None, progress: Progress = _silent) -> MapCases:
    """Without an executor, the cases run one by one in this process, as a single case always does."""

    def map_cases(label: str, solve: Callable[[Case], Answer], cases: Sequence[Case]) -> list[Answer]:
        with progress(label, len(cases)) as advance:
            if executor is None or len(cases) == 1:
                answers = []
                for case in cases:
                    answers.append(solve(case))
                    advance(len(answers))
                return answers
            futures = [executor.submit(solve, case) for case in cases]
            for done, future in enumerate(as_completed(futures), start=1):
                future.result()  # a failure ends the study at once
                advance(done)
            return [future.result() for future in futures]

    return map_cases


@contextmanager
def local_cores(workers: int | None = None, progress: Progress = _silent) -> Iterator[MapCases]:
    """By default one worker for each core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = workers or min(cores, _MOST_WORKERS_BY_DEFAULT)
    if workers == 1:
        yield mapper(None, progress)
        return
    # A forked copy of a process that has solver threads can hang.
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield mapper(executor, progress)
    except BrokenProcessPool:
        raise OSError("a worker process was ended, perhaps for lack of memory; try --workers 1") from None
    finally:
        executor.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """A worker leaves Ctrl-C to its parent, and never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
