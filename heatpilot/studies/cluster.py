"""The workers of a Dask cluster. Each case travels with its data, so they need share no files."""

import logging
import re
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from heatpilot.model.errors import InputError
from heatpilot.studies.workers import answer_in, build, packed

try:
    import distributed
except ImportError as error:
    raise InputError(f"--scheduler: this needs {error.name}; install heatpilot[cluster]") from None

CONNECT_S = 10.0
NO_WORKER_S = 600.0
_LOOK_EVERY_S = 1.0
# A case can hold megabytes of data, so the scheduler gets only enough to keep its workers busy.
_CASES_PER_WORKER = 2
_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})")


class Cluster:
    """Dask itself gives a lost worker's cases to the others."""

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        address = address.strip().removesuffix("/")
        if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match[1]) < 65536:
            raise InputError(f"--scheduler: {address[:80]!r} is no address; write it as tcp://HOST:8786")
        self._address, self._say, self._task = address, say, _portable_task()
        # Dask logs with a traceback what is reported here in a line.
        for logger in ("distributed", "distributed.client"):
            logging.getLogger(logger).setLevel(logging.CRITICAL + 1)
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except Exception as error:
            raise OSError(
                f"--scheduler: no Dask scheduler answers at {address} ({_reason(error)}); "
                "start one with `dask scheduler`, or check the address"
            ) from None
        try:
            with self._talking():
                replies = self._client.run(self._task, build(), None, on_error="ignore")
            for worker, (theirs, _) in sorted(replies.items()):
                _check_build(f"the worker {worker}", theirs)
        except BaseException:
            self.close()
            raise

    def run(
        self, solve: Callable[[Any], Any], cases: Sequence[Any]
    ) -> Generator[tuple[int, Any], None, None]:
        waiting, name = deque(range(len(cases))), uuid4().hex
        sent: dict[Any, int] = {}
        try:
            while waiting or sent:
                room = _CASES_PER_WORKER * self._count_workers() - len(sent)
                for place in [waiting.popleft() for _ in range(min(room, len(waiting)))]:
                    parcel, key = packed(solve, cases[place]), f"heatpilot-{name}-{place}"
                    with self._talking():
                        sent[self._client.submit(self._task, build(), parcel, key=key)] = place
                with self._talking(), self._client.as_current(), suppress(TimeoutError):
                    distributed.wait(list(sent), _LOOK_EVERY_S, "FIRST_COMPLETED")
                for future in [future for future in sent if future.done()]:
                    with self._talking():
                        theirs, reply = future.result(NO_WORKER_S)  # its worker may just have been lost
                    _check_build("a worker that joined later", theirs)
                    future.release()
                    yield sent.pop(future), answer_in(reply)
        finally:
            for future in sent:
                future.release()

    def close(self) -> None:
        # Dask raises RuntimeError if an attempt to reach a lost scheduler times out just then.
        with suppress(OSError, CancelledError, RuntimeError):
            self._client.close(timeout=CONNECT_S)

    def _count_workers(self) -> int:
        """Waits for one, since a batch system may take its time to start or replace them."""
        began_s, said = time.monotonic(), False
        while True:
            with self._talking():
                if count := len(self._client.nthreads()):
                    return count
            if time.monotonic() - began_s >= NO_WORKER_S:
                raise OSError(
                    f"--scheduler: {self._address} has had no worker for {NO_WORKER_S:g} s; "
                    f"start some with `dask worker {self._address} --nthreads 1`"
                )
            if not said:
                self._say(f"Waiting for a worker to join {self._address}.")
                said = True
            time.sleep(_LOOK_EVERY_S)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """A case's own errors come in its reply, so any error here is the cluster's."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except distributed.KilledWorker:
            raise OSError(
                "several workers died on the same case, perhaps for lack of memory; "
                "raise their --memory-limit"
            ) from None
        except Exception as error:
            reason = "it dropped the cases" if isinstance(error, CancelledError) else _reason(error)
            raise OSError(
                f"--scheduler: the cluster at {self._address} failed ({reason}); "
                "check that its scheduler runs, and give the command again"
            ) from None


def _portable_task() -> Callable[[str, bytes | None], tuple[str, bytes | None]]:
    """Dask sends a nested function by value, so it loads even where heatpilot is missing or older."""

    def task(wanted: str, parcel: bytes | None) -> tuple[str, bytes | None]:
        try:
            from heatpilot.studies.workers import build as own_build
            from heatpilot.studies.workers import solved

            own = own_build()
        except ImportError as error:
            return f"no heatpilot that can serve ({error})", None
        return own, solved(parcel) if parcel is not None and own == wanted else None

    return task


def _check_build(who: str, theirs: str) -> None:
    if theirs != build():
        raise InputError(
            f"--scheduler: {who} runs {theirs}, but this is {build()}; "
            "install the same on every worker, and restart them"
        )


def _reason(error: BaseException) -> str:
    return (
        (str(error.__cause__ or error).strip() or type(error).__name__)
        .splitlines()[0]
        .rpartition(">: ")[2][:200]
    )
