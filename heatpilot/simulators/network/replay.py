"""A whole period in open loop, for many courses of the supply at once, with the twin's own physics."""

from typing import NamedTuple

import numpy as np

from heatpilot.model.network.layout import NetworkLayout
from heatpilot.model.quantities import Floats
from heatpilot.model.series_names import OUTDOOR
from heatpilot.model.site.flaws import NO_FLAWS, Flaws
from heatpilot.model.site.site import Site
from heatpilot.simulators.network.circuit import SUBSTEP_S, Circuit, Flows, Steps

# So many steps are run at a time, which bounds the memory.
_AT_A_TIME = 48


class Demand(NamedTuple):
    """A network, and the load and weather that it meets."""

    circuit: Circuit
    steps: Steps


def demand_of(
    site: Site,
    name: str,
    starts_s: Floats,
    hours: Floats,
    load_mw: Floats,
    outdoor_c: Floats | None,
    flaws: Flaws = NO_FLAWS,
) -> Demand:
    """`load_mw` is what the plant sends into the network of the asset `name` when it runs on the curve."""
    layout = site.assets[name]
    assert isinstance(layout, NetworkLayout)
    table, zero = site.heat_networks[layout.network], np.zeros(len(starts_s))
    curve_c = table.curve_c({} if outdoor_c is None else {OUTDOOR: outdoor_c})
    assert curve_c is not None
    steps = Steps(starts_s, hours + zero, np.maximum(load_mw, zero), curve_c + zero, outdoor_c)
    return Demand(Circuit(layout, table.return_c, flaws), steps)


def replay(demand: Demand, courses_c: Floats, substep_s: float = SUBSTEP_S) -> Flows:
    """`courses_c` holds setpoints, step x course. Each course starts settled on the curve.

    A longer `substep_s` is quicker and coarser.
    """
    circuit, steps = demand
    setpoints_c = np.column_stack([steps.curve_c, courses_c])
    state, pieces = circuit.settled(steps, setpoints_c.shape[1]), []
    for first in range(0, len(setpoints_c), _AT_A_TIME):
        part = slice(first, first + _AT_A_TIME)
        state, flows = circuit.run(state, steps.part(part), setpoints_c[part], substep_s)
        pieces.append(flows)
    return Flows._make(np.concatenate(arrays)[:, 1:] for arrays in zip(*pieces, strict=True))
