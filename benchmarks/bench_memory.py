"""The memory of a real daemon and its solver over a simulated year on Mosquitto, with a journal."""

import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import psutil

from benchmarks.common import verdict
from tests.support.mosquitto import Mosquitto
from tests.support.needs import DATA_DIR, ROOT

HEATPILOT = [sys.executable, "-m", "heatpilot"]
SITE = str(ROOT / "examples" / "tight.toml")
MONTHS = [f"2016-{month:02}-01" for month in range(1, 13)] + ["2017-01-01"]


def main():
    sizes_mb = []
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        run = [
            *HEATPILOT,
            "run",
            SITE,
            "--broker",
            broker.url,
            "--clock",
            "bus",
            "--state",
            f"{folder}/state",
        ]
        simulate = [
            *HEATPILOT,
            "simulate",
            SITE,
            "--broker",
            broker.url,
            "--data",
            DATA_DIR / "helsinki-2016.csv",
        ]
        daemon = psutil.Popen(run, stderr=subprocess.DEVNULL)
        try:
            for start, end in pairwise(MONTHS):
                subprocess.run([*simulate, "--start", start, "--end", end], check=True, capture_output=True)
                own_mb = daemon.memory_info().rss / 1e6
                solver_mb = sum(child.memory_info().rss for child in daemon.children()) / 1e6
                journal_mb = sum(path.stat().st_size for path in Path(folder, "state").iterdir()) / 1e6
                sizes_mb.append(own_mb + solver_mb)
                print(
                    f"{end}: daemon {own_mb:.1f} MB, solver {solver_mb:.1f} MB, journal {journal_mb:.1f} MB"
                )
        finally:
            daemon.terminate()
            daemon.wait()
    growth = sizes_mb[-1] / sizes_mb[1] - 1
    return verdict(f"memory grows under 5 % from the second month to the last ({growth:+.1%})", growth < 0.05)


if __name__ == "__main__":
    sys.exit(main())
