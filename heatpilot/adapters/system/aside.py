"""Work in a second process, on another core."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

Answer = TypeVar("Answer")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start_worker() -> None:
    """A worker leaves Ctrl-C to its parent, and never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def aside(work: Callable[[], Answer]) -> Iterator[Callable[[], Answer]]:
    """Yields a function that waits for the answer. If the process fails, it does the work here."""
    context = multiprocessing.get_context("spawn")  # a forked copy of a solver's threads can hang
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(work, theirs), daemon=True)
    process.start()
    theirs.close()

    def answer() -> Answer:
        with suppress(EOFError, OSError):
            found: Answer = ours.recv()
            return found
        return work()

    try:
        yield answer
    finally:
        process.kill()
        process.join()
        ours.close()


def _answer(work: Callable[[], object], pipe: Connection) -> None:
    start_worker()
    with suppress(Exception):  # the parent will meet it too, and report it
        pipe.send(work())
