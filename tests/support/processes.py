"""The `heatpilot` command as a process of its own."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.support.needs import program

HEATPILOT = Path(sys.executable).with_name("heatpilot")
PATIENCE_S = 200


@contextmanager
def started(*arguments, **options):
    """Its output is piped, and it is stopped on leaving."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([HEATPILOT, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            finally:
                process.kill()


def outcome(process, status=0):
    """Standard output and standard error, once it has ended with `status`."""
    out, err = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == status and "Traceback" not in err, err
    return out, err


def finished(*arguments, status=0, **options):
    with started(*arguments, **options) as process:
        return outcome(process, status)


def result(*arguments, **options):
    """What the command prints with --json."""
    return json.loads(finished(*arguments, "--json", **options)[0])


def wait_for_line(process, text):
    """Reads standard error up to the line that holds `text`."""
    for line in process.stderr:
        if text in line:
            return line
    raise AssertionError(f"the process ended without saying {text!r}")


def children(process):
    """The ids of the processes that it has started."""
    listing = subprocess.check_output([program("ps"), "-A", "-o", "pid=,ppid="], text=True)
    return [int(pid) for pid, parent in map(str.split, listing.splitlines()) if int(parent) == process.pid]
