import multiprocessing
import os
import signal

import pytest

from heatpilot.adapters.system.aside import aside
from heatpilot.model.time import DAY_S, parse_time
from heatpilot.simulators import backtest
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.synthetic import synthetic_year
from tests.support.sites import reference_site


def test_work_is_done_elsewhere_or_here_if_its_process_is_lost():
    with aside(os.getpid) as answer:
        assert answer() != os.getpid()
    before = set(multiprocessing.active_children())
    with aside(os.getpid) as answer:
        (process,) = set(multiprocessing.active_children()) - before
        os.kill(process.pid, signal.SIGKILL)
        assert answer() == os.getpid()


@pytest.mark.slow
def test_a_baseline_on_a_second_core_is_the_same(monkeypatch):
    def summary(**keys):
        start_s = parse_time("2025-05-10")
        site = reference_site().with_control(chp_rule="merit")  # the default is too cheap for a second core
        return backtest.backtest(
            Simulation(site, synthetic_year(), start_s, start_s + DAY_S), **keys
        ).summary()

    monkeypatch.setattr(backtest, "_WORTH_A_PROCESS", 1)
    monkeypatch.setattr(backtest, "usable_cores", lambda: 2)
    assert summary(two_cores=True) == summary()
