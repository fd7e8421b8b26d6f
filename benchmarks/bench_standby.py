"""Twenty rounds of killing or freezing the leader, and three clean stops, with real Mosquitto and etcd."""

import asyncio
import signal
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.common import verdict
from tests.support.etcd import EtcdServer
from tests.support.mosquitto import Mosquitto
from tests.support.pair import running_pair

# In this order each daemon meets each fault.
FAULTS = [signal.SIGKILL, signal.SIGKILL, signal.SIGSTOP, signal.SIGSTOP] * 5 + [signal.SIGTERM] * 3


async def measure(folder):
    rounds = []
    with Mosquitto(folder) as broker, EtcdServer(folder) as etcd:
        async with running_pair(folder, broker, etcd) as pair:
            await pair.settled()
            known = len(pair.devices.outcomes) + 1
            for fault in FAULTS:
                rounds.append(await pair.round(fault))
                print(f"{len(rounds):2} {fault.name} {rounds[-1]}", flush=True)
    return rounds, pair.devices, pair.devices.outcomes[known:]


def main():
    with tempfile.TemporaryDirectory() as folder:
        rounds, devices, ticks = asyncio.run(measure(Path(folder)))
    for kind in dict.fromkeys(FAULTS):
        times_s = [r.passed_s for fault, r in zip(FAULTS, rounds, strict=True) if fault == kind]
        median_s = statistics.median(times_s)
        print(f"{kind.name}: {len(times_s)} rounds, median {median_s:.1f} s, longest {max(times_s):.1f} s")
    epochs = {setpoint.epoch for _, setpoint in devices.received}
    local = sum(bool(tick.on_local_control) for tick in ticks)
    print(f"{len(devices.received)} setpoints of {len(epochs)} epochs")
    print(f"local control in {local} of {len(ticks)} s")
    return max(
        verdict("control passes within 10 s", all(r.passed_s <= 10 for r in rounds)),
        verdict("no setpoint arrives after one of a later leader", devices.stale_setpoints() == 0),
        verdict("the lead changes only at a fault", len(epochs) == len(rounds) + 1),
        verdict("no acknowledged override is lost", all(r.obeyed and not r.lost for r in rounds)),
        verdict("never `offline` under a leader", not any(r.offline_after for r in rounds)),
        verdict("no heat is unmet or dumped", not any(any(tick.gap_mw.values()) for tick in ticks)),
    )


if __name__ == "__main__":
    sys.exit(main())
