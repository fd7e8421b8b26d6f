# ruff: noqa: F811
"""Real processes, Mosquitto and etcd. `benchmarks/bench_standby.py` does twenty such rounds."""

import signal

import pytest

from tests.support.daemon import in_loop
from tests.support.etcd import etcd  # noqa: F401
from tests.support.mosquitto import mosquitto  # noqa: F401
from tests.support.pair import running_pair


@pytest.mark.slow
@in_loop
async def test_control_passes_when_the_leader_is_killed_or_frozen(tmp_path, mosquitto, etcd):
    async with running_pair(tmp_path, mosquitto, etcd) as pair:
        for fault in (signal.SIGKILL, signal.SIGSTOP):
            result = await pair.round(fault)
            assert result.passed_s < 10
            assert (result.lost, result.obeyed, result.offline_after) == (0, True, False)
    assert len({setpoint.epoch for _, setpoint in pair.devices.received}) == 3
    assert pair.devices.stale_setpoints() == 0
    assert not any(gap_mw for outcome in pair.devices.outcomes for gap_mw in outcome.gap_mw.values())
