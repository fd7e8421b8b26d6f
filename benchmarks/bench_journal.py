"""The journal's growth in a day of 10 s cycles, for examples/reference.toml on synthetic data."""

import tempfile
from pathlib import Path

from benchmarks.common import timed
from heatpilot.adapters.journal.recorder import Recorder
from heatpilot.adapters.journal.store import Journal
from heatpilot.controller.core import Controller
from heatpilot.controller.effects import Solve
from heatpilot.controller.events import Dispatch, PlanIfDue, TickLength
from heatpilot.model.messages import Setpoint
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.policies.portfolio import Planner
from heatpilot.simulators.backtest import answer
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import synthetic_year
from tests.support.sites import reference_site


def one_day():
    site, start_s = reference_site(), parse_time("2025-02-10")
    simulation = Simulation(site, synthetic_year(), start_s, start_s + DAY_S, 10.0)
    controller, planner, recorder, entries = Controller(site), Planner(), Recorder(), []

    def handle(event):
        revision = controller.revision
        effects = controller.handle(event, simulation.time_s)
        remembered = controller.revision != revision
        entries.extend(recorder.entries(event, effects, simulation.time_s, remembered=remembered))
        for effect in effects:
            if isinstance(effect, Setpoint):
                simulation.receive(effect)
            elif isinstance(effect, Solve):
                handle(answer(planner, effect))

    while not simulation.finished:
        for event in (TickLength(simulation.tick_s), *simulation.inputs(), PlanIfDue(), Dispatch()):
            handle(event)
        simulation.advance()
    return entries, controller.memory()


if __name__ == "__main__":
    entries, memory = one_day()
    with tempfile.TemporaryDirectory() as folder:
        with Journal(Path(folder)) as journal, timed() as took:
            journal.write(entries, memory)
        size_mb = journal.path.stat().st_size / 1e6
    print(f"{len(entries)} entries, {size_mb:.1f} MB, {1000 * took.cpu_s / len(entries):.2f} ms of CPU each")
