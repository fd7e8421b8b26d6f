"""The journal's growth in a day of 10 s cycles, for examples/reference.toml on synthetic data."""

import tempfile
from pathlib import Path

from benchmarks.common import timed
from heatpilot.adapters.journal.recorder import Recorder
from heatpilot.adapters.journal.store import Journal
from heatpilot.controller.core import Controller
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.simulators.driver import run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import synthetic_year
from tests.support.sites import reference_site


class Recorded(Controller):
    def __init__(self, site):
        super().__init__(site)
        self.recorder, self.entries = Recorder(), []

    def handle(self, event, now_s):
        revision = self.revision
        effects = super().handle(event, now_s)
        self.entries += self.recorder.entries(event, effects, now_s, remembered=self.revision != revision)
        return effects


def one_day():
    controller, start_s = Recorded(reference_site()), parse_time("2025-02-10")
    simulation = Simulation(controller.site, synthetic_year(), start_s, start_s + DAY_S, 10.0)
    run_closed_loop(simulation, "milp", new_controller=lambda _: controller)
    return controller.entries, controller.checkpoint()


if __name__ == "__main__":
    entries, checkpoint = one_day()
    with tempfile.TemporaryDirectory() as folder:
        with Journal(Path(folder)) as journal, timed() as took:
            journal.write(entries, checkpoint)
        size_mb = journal.path.stat().st_size / 1e6
    print(f"{len(entries)} entries, {size_mb:.1f} MB, {1000 * took.cpu_s / len(entries):.2f} ms of CPU each")
