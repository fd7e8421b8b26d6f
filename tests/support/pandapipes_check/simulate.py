"""A network in pandapipes. It reads a case as JSON and prints the results. It imports nothing from heatpilot.

A case has `pipes` as in a site file, `ground_c`, and `steps`. Each step gives `supply_c`, and the `kg_s` and
`watts` that each node takes. Without `step_s`, the whole circuit is solved steady for the first step.
With it, the supply side starts from that and goes through the other steps in time.
"""

import json
import math
import sys

import pandapipes as pp

KELVIN = 273.15
SECTIONS = 25
AGES_S = 1e9
OPTIONS = {"friction_model": "colebrook", "iter": 100, "use_numba": False}


def lay(net, case, *, back=False):
    """One side's pipes, each of the parallel ones by itself. Returns the junctions by node."""
    nodes = ["plant", *(row["to"] for row in case["pipes"])]
    junctions = {node: pp.create_junction(net, 20, KELVIN + (40 if back else 70)) for node in nodes}
    for row in case["pipes"]:
        ends = [junctions[row["from"]], junctions[row["to"]]][:: -1 if back else 1]
        for _ in range(row.get("count", 1)):
            pp.create_pipe_from_parameters(
                net,
                *ends,
                length_km=row["length_m"] / 1000,
                inner_diameter_mm=row["diameter_mm"],
                k_mm=0.1,
                sections=SECTIONS,
                u_w_per_m2k=row["loss_w_m_k"] / (math.pi * row["diameter_mm"] / 1000),
                text_k=KELVIN + case["ground_c"],
            )
    return junctions


def celsius(net, junctions):
    return {node: net.res_junction.t_k[junction] - KELVIN for node, junction in junctions.items()}


def steady(net, case):
    step, supply, back = case["steps"][0], lay(net, case), lay(net, case, back=True)
    for node, kg_s in step["kg_s"].items():
        watts = step["watts"][node]
        pp.create_heat_consumer(net, supply[node], back[node], qext_w=watts, controlled_mdot_kg_per_s=kg_s)
    pp.create_circ_pump_const_pressure(net, back["plant"], supply["plant"], 20, 15, KELVIN + step["supply_c"])
    pp.pipeflow(net, mode="bidirectional", **OPTIONS)
    across_bar = {
        node: net.res_junction.p_bar[supply[node]] - net.res_junction.p_bar[back[node]] for node in back
    }
    return {
        "supply_c": celsius(net, supply),
        "return_c": celsius(net, back)["plant"],
        "friction_bar": across_bar["plant"] - min(across_bar.values()),
    }


def transient(net, case):
    """A circulation pump keeps its first temperature in this mode, so a source and sinks stand in."""
    supply, results = lay(net, case), []
    pp.create_ext_grid(net, supply["plant"], p_bar=20, t_k=KELVIN + 70)
    for node in case["steps"][0]["kg_s"]:
        pp.create_sink(net, supply[node], 1.0)
    for number, step in enumerate(case["steps"]):
        net.ext_grid["t_k"] = KELVIN + step["supply_c"]
        net.sink["mdot_kg_per_s"] = list(step["kg_s"].values())
        step_s = case["step_s"] if number else AGES_S
        pp.pipeflow(net, mode="sequential", transient=True, dt=step_s, simulation_time_step=number, **OPTIONS)
        results.append(celsius(net, supply))
    return results


if __name__ == "__main__":
    given = json.load(sys.stdin)
    solve = transient if "step_s" in given else steady
    json.dump(solve(pp.create_empty_network(fluid="water"), given), sys.stdout)
