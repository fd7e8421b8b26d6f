"""A case on its way to a worker, and its answer on the way back. These pickles are never stored."""

import pickle
import threading
import traceback
from collections.abc import Callable
from typing import Any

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
