"""Conversion between carriers: to serve a share of the load, or to take what would overflow."""

import math
from collections.abc import Mapping

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.city.findings import NEGLIGIBLE_MW
from heatpilot.model.city.tables import Carrier, Converter, Trigeneration
from heatpilot.simulators.city.balance import Balance, Rows

Balances = Mapping[Carrier, Balance]


def trigenerate(name: str, plant: Trigeneration, nodes: Rows, shares: Floats, balances: Balances) -> None:
    steady_mw = shares[:, None] * plant.electric_mw * plant.heat_efficiency / plant.electric_efficiency
    made_mw = heat_mw = plant.heat_share * balances["heat"].load_mw[nodes] + steady_mw
    if plant.cooling_share:
        cooling_mw = plant.cooling_share * balances["cooling"].load_mw[nodes]
        balances["cooling"].add(name, nodes, cooling_mw)
        made_mw = heat_mw + cooling_mw / plant.cooling_cop
    gas_mw = made_mw / plant.heat_efficiency
    balances["heat"].add(name, nodes, heat_mw)
    balances["gas"].add(name, nodes, -gas_mw)
    balances["electricity"].add(name, nodes, gas_mw * plant.electric_efficiency)


def serve_load(name: str, converter: Converter, nodes: Rows, lacking_mw: Floats, balances: Balances) -> None:
    """`lacking_mw` is the load that local production leaves."""
    taken_mw = (converter.load_share or 0.0) * lacking_mw[nodes] / converter.yield_
    if converter.input_mw is not None:
        taken_mw *= converter.input_mw / np.maximum(taken_mw.sum(axis=0), converter.input_mw or 1.0)
    _book(name, converter, nodes, taken_mw, balances)


def take_overflow(name: str, converter: Converter, nodes: Rows, balances: Balances) -> None:
    """Node by node, as much as is stuck on its way to the base and as both networks have room for."""
    source, sink = balances[converter.takes], balances[converter.gives]
    stuck_mw = source.stuck_mw()
    hours = np.flatnonzero((stuck_mw > NEGLIGIBLE_MW).any(axis=0))
    stuck_mw = stuck_mw[:, hours]
    source_room_mw, sink_room_mw = source.import_room_mw()[:, hours], sink.export_room_mw()[:, hours]
    left_mw = np.full(len(hours), math.inf if converter.input_mw is None else converter.input_mw)
    taken: dict[int, Floats] = dict.fromkeys(nodes.tolist(), np.zeros(len(hours)))
    for first in nodes.tolist() if len(hours) else ():
        # Beyond the first node, only what is stuck on that node's way counts.
        way = source.tree.upstream(first)
        for node in source.tree.downstream(first) if converter.downstream else [first]:
            wanted_mw = np.minimum(stuck_mw[way].sum(axis=0), left_mw)
            if wanted_mw.max() <= NEGLIGIBLE_MW / 10:
                break
            lines, outlets = source.tree.upstream(node), sink.tree.upstream(node)
            room_mw = np.minimum(
                source_room_mw[lines].min(axis=0), sink_room_mw[outlets].min(axis=0) / converter.yield_
            )
            taken_mw = np.clip(room_mw, 0.0, np.maximum(wanted_mw, 0.0))
            taken[node] = taken.get(node, 0.0) + taken_mw
            left_mw -= taken_mw
            source_room_mw[lines] -= taken_mw
            sink_room_mw[outlets] -= taken_mw * converter.yield_
            stuck_mw[lines] = np.clip(stuck_mw[lines].cumsum(axis=0) - taken_mw, 0.0, stuck_mw[lines])
    all_hours_mw = np.zeros((len(taken), source.net_mw.shape[1]))
    all_hours_mw[:, hours] = list(taken.values())
    _book(name, converter, np.array(list(taken)), all_hours_mw, balances)


def relief_mw(source: Balance, sink: Balance, input_mw: float, cop: float) -> Floats:
    """What one more converter would take at each node, by the rule of `take_overflow`."""
    stuck_mw = source.tree.on_the_way(np.add, source.stuck_mw())
    source_room_mw = source.tree.on_the_way(np.minimum, source.import_room_mw())
    sink_room_mw = sink.tree.on_the_way(np.minimum, sink.export_room_mw())
    return np.minimum(np.minimum(stuck_mw, input_mw), np.minimum(source_room_mw, sink_room_mw / cop))


def _book(name: str, converter: Converter, nodes: Rows, taken_mw: Floats, balances: Balances) -> None:
    balances[converter.takes].add(name, nodes, -taken_mw)
    balances[converter.gives].add(name, nodes, taken_mw * converter.yield_)
