"""The program of the solver's process. It reads pickles from its parent, and answers each with one."""

import contextlib
import ctypes
import dataclasses
import os
import pickle
import queue
import signal
import struct
import sys
import threading
import traceback
from typing import Any, BinaryIO

from heatpilot.model.errors import NoPlan

HEADER = struct.Struct("!Q")
_PR_SET_PDEATHSIG = 1


def frame(message: object) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(body)) + body


def portfolio_planner() -> Any:
    from heatpilot.policies.portfolio import Planner

    return Planner()


def _listen(requests: "queue.SimpleQueue[bytes]") -> None:
    """In a thread, so that the parent's end is noticed during a solve too."""
    with os.fdopen(os.dup(0), "rb") as pipe:
        while len(header := pipe.read(HEADER.size)) == HEADER.size:
            requests.put(pipe.read(HEADER.unpack(header)[0]))
    os._exit(0)


def _reason(error: Exception) -> str:
    if isinstance(error, NoPlan):
        return str(error)
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


def tie_to_parent() -> BinaryIO:
    """Make this process end with its parent. Returns the pipe for its answers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":  # this also ends a worker that is stopped, or holds the interpreter's lock
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not mix with the answers
    return answers


def main() -> None:
    answers = tie_to_parent()
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()

    planner: Any = None
    site: Any = None
    while True:
        request = requests.get()
        try:
            if planner is None:
                new_planner, site = pickle.loads(request)
                planner = new_planner()
                planner.prepare(site)
                answer = frame(None)
            elif not isinstance(task := pickle.loads(request), tuple):
                from heatpilot.controller.planning.plan_loop import result_of

                answer = frame(result_of(task, planner))
            else:
                plan_id, snapshot = task
                # The site comes only when it changes, so what is cached for it stays valid.
                site = snapshot.site or site
                answer = frame(planner.plan(plan_id, dataclasses.replace(snapshot, site=site)))
        except Exception as error:
            answer = frame(_reason(error))
        answers.write(answer)
        answers.flush()


if __name__ == "__main__":
    main()
