"""A Dask scheduler and its workers as processes on loopback, and cases whose worker can be killed."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

from tests.support.needs import ROOT
from tests.support.processes import wait_for_line

_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class DaskCluster(ExitStack):
    """Every process works in an empty folder of its own."""

    def __init__(self, folder):
        super().__init__()
        self._folder, self._count = folder, 0

    def start_scheduler(self):
        self.scheduler = self._start("dask_scheduler", "--port", "0")
        self.address = wait_for_line(self.scheduler, "Scheduler at:").split()[-1]
        self._drain(self.scheduler)

    def start_workers(self, count, first_on_path=ROOT):
        options = self.address, "--nthreads", "1", "--no-nanny"
        workers = [self._start("dask_worker", *options, first_on_path=first_on_path) for _ in range(count)]
        for worker in workers:
            wait_for_line(worker, "Registered to:")
            self._drain(worker)
        return workers

    def _start(self, module, *options, first_on_path=ROOT):
        self._count += 1
        (folder := self._folder / str(self._count)).mkdir()
        own = {"PYTHONPATH": f"{first_on_path}{os.pathsep}{ROOT}", "DASK_TEMPORARY_DIRECTORY": str(folder)}
        words = [sys.executable, "-m", f"distributed.cli.{module}", *options, *_LOOPBACK]
        process = subprocess.Popen(words, cwd=folder, env=os.environ | own, stderr=subprocess.PIPE, text=True)
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def _drain(self, process):
        threading.Thread(target=process.stderr.read, daemon=True).start()


def square(case):
    """The first worker to get a case with a trap says who it is, and hangs."""
    number, trap = case
    if trap is not None and not trap.with_suffix(".sprung").exists():
        trap.with_suffix(".sprung").touch()
        trap.write_text(str(os.getpid()))
        threading.Event().wait()
    return number * number


def die(_):
    os._exit(1)


@contextmanager
def trap(folder):
    """Yields a trap for `square`, and a list that gets the id of the worker that it caught and killed."""
    os.mkfifo(path := folder / "trap")
    caught = []

    def watch():
        caught.append(int(path.read_text()))
        os.kill(caught[0], signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
    yield path, caught
