"""The CPU that an hour of the example's pipe network takes, in the twin and in a replay."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.common import timed, verdict
from heatpilot.adapters.sitefile.reader import load_site
from heatpilot.model.conditions import derive
from heatpilot.simulators.network.replay import demand_of, replay
from heatpilot.simulators.twins.base import TWINS, Tick

HOURS = 1000


def main():
    site = load_site(Path(__file__).parents[1] / "examples" / "billund-network.toml")
    starts_s, wave = 3600.0 * np.arange(HOURS), np.sin(np.arange(HOURS) * np.pi / 12)
    load_mw, outdoor_c = 18 + 4 * wave, 4 - 3 * wave
    demand = demand_of(site, "pipes", starts_s, np.ones(HOURS), load_mw, outdoor_c)
    replay_ms = {}
    for courses in (1, 32):
        with timed() as took:
            replay(demand, demand.steps.curve_c[:, None] + np.linspace(-3, 3, courses))
        replay_ms[courses] = 1000 * took.cpu_s / HOURS
    ticks = [
        Tick(start_s, 3600.0, derive(site, {"heat_load_mw": mw, "outdoor_c": c}, start_s))
        for start_s, mw, c in zip(starts_s, load_mw, outdoor_c, strict=True)
    ]
    twin = TWINS["pipe_network"]("pipes", site.assets["pipes"], site)
    with timed() as took:
        for tick in ticks:
            twin.begin(tick, {"supply_c": 72.0})
            twin.finish()
    twin_ms = 1000 * took.cpu_s / HOURS
    print(f"ms an hour: twin {twin_ms:.2f}, one course {replay_ms[1]:.2f}, 32 courses {replay_ms[32]:.2f}")
    return verdict("32 courses in under 4 times one", replay_ms[32] < 4 * replay_ms[1])


if __name__ == "__main__":
    sys.exit(main())
