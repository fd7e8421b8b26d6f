"""Runs a study's independent cases. Nothing else knows where they run."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from typing import Any, Protocol, TypeVar

from heatpilot.adapters.system.aside import usable_cores
from heatpilot.studies.workers import LocalWorkers

Case = TypeVar("Case")
Answer = TypeVar("Answer")
# Given a label and the number of cases, it yields a function that takes the number done.
Progress = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]
# Given `solve` and the cases, it yields each case's place and answer, once, as they finish.
Runner = Callable[[Callable[[Any], Any], Sequence[Any]], Generator[tuple[int, Any], None, None]]
Say = Callable[[str], None]

# Each worker holds its own solver, about 200 MB.
_MOST_WORKERS_BY_DEFAULT = 8


class MapCases(Protocol):
    def __call__(
        self,
        label: str,
        solve: Callable[[Case], Answer],
        cases: Sequence[Case],
        keep: Callable[[int, Answer], None] | None = None,
    ) -> list[Answer]:
        """The answers in the cases' order. `solve`, the cases and the answers must survive pickling.

        A case may run twice. `keep` gets each one's place and answer, in this process, as soon as it is done.
        """


def _silent(label: str, total: float) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda done: None)


def _here(solve: Callable[[Any], Any], cases: Sequence[Any]) -> Generator[tuple[int, Any], None, None]:
    yield from enumerate(map(solve, cases))


def mapper(runner: Runner = _here, progress: Progress = _silent) -> MapCases:
    """By default the cases run one by one in this process. A failure ends them all at once."""

    def map_cases(
        label: str,
        solve: Callable[[Case], Answer],
        cases: Sequence[Case],
        keep: Callable[[int, Answer], None] | None = None,
    ) -> list[Answer]:
        answers = {}
        with progress(label, len(cases)) as advance, closing(runner(solve, cases)) as finished:
            for place, answer in finished:
                answers[place] = answer
                if keep is not None:
                    keep(place, answer)
                advance(len(answers))
        return [answers[place] for place in range(len(cases))]

    return map_cases


@contextmanager
def local_cores(
    workers: int | None = None, progress: Progress = _silent, say: Say = lambda _: None
) -> Iterator[MapCases]:
    """With one worker, or one case, this process does the work. `say` is told of a lost worker."""
    count = workers or min(usable_cores(), _MOST_WORKERS_BY_DEFAULT)
    with closing(LocalWorkers(count, say)) as pool:
        yield mapper(
            lambda solve, cases: (pool.run if min(count, len(cases)) > 1 else _here)(solve, cases), progress
        )


@contextmanager
def cluster(scheduler: str, progress: Progress = _silent, say: Say = lambda _: None) -> Iterator[MapCases]:
    """The workers of the Dask scheduler at this address."""
    from heatpilot.studies.cluster import Cluster

    with closing(Cluster(scheduler, say)) as workers:
        yield mapper(workers.run, progress)
