"""Adds a carrier's blocks of hours up, and works out its losses."""

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.city.city import OUTSIDE_ORIGIN, Lines
from heatpilot.model.city.findings import NEGLIGIBLE_MW, CarrierRun, Channels
from heatpilot.model.city.tables import Carrier, Network
from heatpilot.simulators.city.balance import Balance
from heatpilot.simulators.city.tracing import Tracer


def empty_run(channels: Channels, hours: int) -> CarrierRun:
    def nodes(value: float = 0.0) -> Floats:
        return np.full(len(channels.outward_mw), value)

    lines = nodes(-np.inf), nodes(np.inf), nodes(), nodes(), nodes(), nodes()
    load_mw, import_mw, delivered_mw, surplus_mw, shortfall_mw, loss_mw = np.zeros((6, hours))
    return CarrierRun(
        channels,
        nodes(),
        nodes(),
        {},
        *lines,
        load_mw,
        import_mw,
        delivered_mw,
        surplus_mw,
        shortfall_mw,
        loss_mw,
        {},
    )


def count(run: CarrierRun, lines: Lines, hours: slice, balance: Balance) -> None:
    flow_mw, squared = balance.flow_mw, balance.flow_mw**2
    highest_mw, lowest_mw = flow_mw.max(axis=1), flow_mw.min(axis=1)
    run.load_mwh += balance.load_mw.sum(axis=1)
    run.peak_load_mw = np.maximum(run.peak_load_mw, balance.load_mw.max(axis=1))
    run.highest_mw, run.lowest_mw = (
        np.maximum(run.highest_mw, highest_mw),
        np.minimum(run.lowest_mw, lowest_mw),
    )
    run.squared_mw2h += squared.sum(axis=1)
    run.loss_mw[hours] = lines.length_km @ squared  # until `add_losses` gives it its factor
    run.load_mw[hours] = balance.load_mw.sum(axis=0)
    run.import_mw[hours] = flow_mw[lines.tree.base]
    run.delivered_mw[hours] = -np.minimum(balance.net_mw, 0.0).sum(axis=0)
    for name, _, given_mw in balance.entries:
        run.items_mw.setdefault(name, np.zeros(len(run.load_mw)))[hours] = given_mw.sum(axis=0)
    outward_mw, inward_mw = highest_mw - run.channels.outward_mw, -lowest_mw - run.channels.inward_mw
    for sign, excess_mw, hourly_mw in ((1, inward_mw, run.surplus_mw), (-1, outward_mw, run.shortfall_mw)):
        if excess_mw.max() > NEGLIGIBLE_MW:
            run.overflow_mw = np.maximum(run.overflow_mw, excess_mw * (excess_mw > NEGLIGIBLE_MW))
            run.overflow_hours += (-sign * balance.overflow_mw() > NEGLIGIBLE_MW).sum(axis=1)
            hourly_mw[hours] = balance.stuck_mw(sign).sum(axis=0)


def count_origins(run: CarrierRun, balance: Balance) -> None:
    def add(name: str, used_mw: Floats) -> None:
        run.origins_mwh[name] = run.origins_mwh.get(name, 0.0) + used_mw.sum(axis=1)

    giving = [entry for entry in balance.entries if (entry.given_mw > 0).any()]
    if not giving:
        add(OUTSIDE_ORIGIN, -balance.net_mw)
        return
    tracer = Tracer(balance)
    add(OUTSIDE_ORIGIN, tracer.used_mw(np.zeros_like(balance.net_mw), outside=True))
    for name, nodes, given_mw in giving:
        made_mw = np.zeros_like(balance.net_mw)
        made_mw[nodes] = np.maximum(given_mw, 0.0)
        add(name, tracer.used_mw(made_mw))


def add_losses(
    run: CarrierRun, reference: CarrierRun, carrier: Carrier, table: Network, lines: Lines
) -> None:
    """The coefficient gives the reference run its `loss_share`. Losses do not feed back into the flows."""
    floor_mw = table.loss_floor_share * reference.delivered_mw.max()

    def hourly(one: CarrierRun) -> Floats:
        if carrier == "electricity":
            return one.loss_mw
        return np.maximum(one.delivered_mw, floor_mw) if carrier == "heat" else np.ones(len(one.loss_mw))

    factor = table.loss_share * reference.delivered_mw.sum() / (hourly(reference).sum() or 1.0)
    run.loss_mw = factor * hourly(run)
    # A pipe's surface grows as the fourth root of the flow that it is sized for.
    size = run.squared_mw2h if carrier == "electricity" else reference.peak_mw**0.25
    run.loss_mwh = run.loss_mw.sum() * lines.length_km * size / (lines.length_km @ size or 1.0)
