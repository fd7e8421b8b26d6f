"""How soon `heatpilot --help` and `heatpilot check` end, with bytecode cached as it is after a first use."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile

from benchmarks.common import timed, verdict
from tests.support.needs import ROOT

RUNS = 7
COMMANDS = (["--help"], ["check", "examples/reference.toml"], ["check", "examples/helsinki.toml"])


def _children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(arguments, environment):
    """CPU and wall seconds."""
    command, before_s = [sys.executable, "-m", "heatpilot", *arguments], _children_cpu_s()
    with timed() as took:
        subprocess.run(command, env=environment, cwd=ROOT, check=True, capture_output=True)
    return _children_cpu_s() - before_s, took.wall_s


def main():
    missed = 0
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        for arguments in COMMANDS:
            run(arguments, environment)
            runs = [run(arguments, environment) for _ in range(RUNS)]
            cpu_s, wall_s = map(statistics.median, zip(*runs, strict=True))
            line = f"heatpilot {' '.join(arguments)}: {cpu_s:.2f} s of CPU, {wall_s:.2f} s on the wall clock"
            missed |= verdict(f"{line} (target 0.5 s of CPU)", cpu_s < 0.5)
    return missed


if __name__ == "__main__":
    sys.exit(main())
