"""The twin's pipes against pandapipes, on the network of examples/billund-network.toml.

pandapipes has no substations with valves, so it is given each node's flow and heat in the twin.
"""

import json
import os
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

from heatpilot.simulators.network.circuit import Circuit
from heatpilot.simulators.network.pipes import Pipes
from tests.support.needs import ROOT, missing
from tests.support.pipe_networks import arrival_s, layout_of, steady

pytestmark = pytest.mark.slow

PYTHON = Path(os.environ.get("HEATPILOT_PANDAPIPES", ROOT / ".tools" / "pandapipes")) / "bin" / "python"
SCRIPT = ROOT / "tests" / "support" / "pandapipes_check" / "simulate.py"


def both(monkeypatch, load_mw, outdoor_c, curve_c, setpoints_c, step_s=None, **row_keys):
    """The network, the twin's flows, and pandapipes' results."""
    if not PYTHON.exists():
        missing("needs pandapipes in an environment of its own; run `make pandapipes`")
    keys = tomllib.loads((ROOT / "examples" / "billund-network.toml").read_text())["assets"]["pipes"]
    rows = [row | {"loss_w_m_k": 0.12 + row["diameter_mm"] / 1000} | row_keys for row in keys["pipes"]]
    layout = layout_of(**keys | {"pipes": rows, "ramp_k_per_h": 1000})
    circuit = Circuit(layout, 37.0)
    steps = steady(len(setpoints_c), step_s or 1, load_mw, curve_c, outdoor_c)
    state, given, advance = circuit.settled(steps, 2), [], Pipes.advance

    def noting(pipes, water, supply_k, drawn, taken_mw, hours):
        takers = {branch.node: place for place, branch in enumerate(layout.tree) if branch.load_share}
        kg_s = {node: drawn[1, place] * 1e6 / 4200 for node, place in takers.items()}
        watts = {node: taken_mw[1, place] * 1e6 for node, place in takers.items()}
        given.append({"supply_c": supply_k[1] + layout.ground_c, "kg_s": kg_s, "watts": watts})
        return advance(pipes, water, supply_k, drawn, taken_mw, hours)

    monkeypatch.setattr(Pipes, "advance", noting)
    _, flows = circuit.run(state, steps, np.column_stack([steps.curve_c, setpoints_c]))
    case = {"pipes": rows, "ground_c": layout.ground_c, "steps": given}
    case |= {"step_s": step_s} if step_s else {}
    done = subprocess.run([PYTHON, "-I", SCRIPT], input=json.dumps(case), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return layout, flows, json.loads(done.stdout)


@pytest.mark.parametrize(("load_mw", "outdoor_c", "curve_c"), [(45, -12, 80), (15, 7, 73), (4.5, 20, 73)])
def test_steady_temperatures_and_friction_agree(monkeypatch, load_mw, outdoor_c, curve_c):
    layout, flows, theirs = both(monkeypatch, load_mw, outdoor_c, curve_c, [curve_c])
    ours_c = [*flows.point_c[0, 1], flows.return_c[0, 1]]
    theirs_c = [*(theirs["supply_c"][point] for point in layout.critical_points), theirs["return_c"]]
    # The pumps' power is flow x (friction + 1 bar) / 0.7.
    friction_bar = flows.pump_mw[0, 1] * 1e6 * 0.7 / (flows.flow_m3_h[0, 1] / 3600) / 1e5 - 1
    print(
        np.subtract(ours_c, theirs_c).round(3), "K;", friction_bar, "against", theirs["friction_bar"], "bar"
    )
    assert ours_c == pytest.approx(theirs_c, abs=0.5)
    assert friction_bar == pytest.approx(theirs["friction_bar"], rel=0.05)


def test_a_front_arrives_at_the_same_time(monkeypatch):
    """pandapipes' walls hold no heat, so the twin's are taken away. test_pipes.py checks those by hand."""
    layout, flows, theirs = both(monkeypatch, 22, 2, 75, [75] + [85] * 150, step_s=120, wall_mm=0)
    for place, point in enumerate(layout.critical_points):
        ours_c, theirs_c = flows.point_c[:, 1, place], np.array([step[point] for step in theirs])
        ours_s, theirs_s = (arrival_s(course_c, 120) for course_c in (ours_c, theirs_c))
        print(point, round(ours_s), "against", round(theirs_s), "s")
        assert ours_s == pytest.approx(theirs_s, rel=0.1)
        assert ours_c[-1] == pytest.approx(theirs_c[-1], abs=0.5)
        assert ours_c[-1] - ours_c[0] > 8
