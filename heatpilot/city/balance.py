"""One carrier's balance at each node, where its energy comes from, and its totals and losses."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.city.city import OUTSIDE_ORIGIN, Lines, Tree
from heatpilot.model.city.findings import NEGLIGIBLE_MW, CarrierRun, Channels, Exchange
from heatpilot.model.city.tables import Carrier, CarrierNetwork
from heatpilot.model.quantities import Floats

Rows = NDArray[np.intp]


class ItemFlow(NamedTuple):
    """What an item gives, or if negative takes, by each of its nodes and by hour."""

    name: str
    nodes: Rows
    given_mw: Floats


class Balance:
    def __init__(self, tree: Tree, channels: Channels, load_mw: Floats) -> None:
        self.tree, self.load_mw = tree, load_mw
        self.outward_mw, self.inward_mw = (channel[:, None] for channel in channels)
        self.net_mw = -load_mw
        self.entries: list[ItemFlow] = []

    def add(self, name: str, nodes: Rows, given_mw: Floats) -> None:
        self.entries.append(ItemFlow(name, nodes, given_mw))
        self.net_mw[nodes] += given_mw
        vars(self).pop("flow_mw", None)

    def cut(self, hours: int) -> None:
        """Drops the hours that were only looked ahead to."""
        self.load_mw, self.net_mw = self.load_mw[:, :hours], self.net_mw[:, :hours]
        self.entries = [entry._replace(given_mw=entry.given_mw[:, :hours]) for entry in self.entries]
        vars(self).pop("flow_mw", None)

    @cached_property
    def flow_mw(self) -> Floats:
        """Positive away from the base, and without losses."""
        return self.tree.beyond(-self.net_mw)

    def overflow_mw(self) -> Floats:
        return self.flow_mw - np.maximum(np.minimum(self.flow_mw, self.outward_mw), -self.inward_mw)

    def stuck_mw(self, sign: int = 1) -> Floats:
        """The surplus (1) or the load (-1) that stops at each line, once those beyond it have shed theirs."""
        channel_mw = self.inward_mw if sign > 0 else self.outward_mw
        reaching, passed = self.tree.passing(sign * self.net_mw, channel_mw)
        return reaching - passed

    def must_mw(self) -> Floats:
        """What each node must use of its own surplus, so that nothing overflows towards the base."""
        surplus_mw = np.maximum(self.net_mw, 0.0)
        room_mw = self.inward_mw + self.tree.beyond(surplus_mw - self.net_mw)
        return surplus_mw - self.tree.fitted(surplus_mw, room_mw)

    def may_mw(self, wanted_mw: Floats) -> Floats:
        """What the nodes may add of a wanted load, all at once, with no overflow away from the base."""
        return self.tree.fitted(wanted_mw, self.import_room_mw())

    def import_room_mw(self) -> Floats:
        return np.maximum(self.outward_mw - self.flow_mw, 0.0)

    def export_room_mw(self) -> Floats:
        return np.maximum(self.inward_mw + self.flow_mw, 0.0)


# Where energy comes from. A node uses its own production first, and all else mixes at each node.


class Tracer:
    """Production includes what converters and stores give, and use includes what they take."""

    def __init__(self, balance: Balance) -> None:
        self.tree, net_mw, flow_mw = balance.tree, balance.net_mw, balance.flow_mw
        self.made_mw = np.zeros_like(net_mw)
        for _, nodes, given_mw in balance.entries:
            self.made_mw[nodes] += np.maximum(given_mw, 0.0)
        self._surplus_mw, self._deficit_mw = np.maximum(net_mw, 0.0), np.maximum(-net_mw, 0.0)
        self._down_mw, self._up_mw = np.maximum(flow_mw, 0.0), np.maximum(-flow_mw, 0.0)
        through_mw = self._surplus_mw + self._down_mw
        rows, ups = list(through_mw), list(self._up_mw)
        for node, parent in self.tree.lines:
            rows[parent] += ups[node]
        self._per_mw = _ratio(1.0, through_mw)
        self._sent_share = _ratio(self._surplus_mw, self.made_mw)

    def used_mw(self, made_mw: Floats, *, outside: bool = False) -> Floats:
        """What each node uses of this part of the production, and with `outside` of the import."""
        sent_mw = made_mw * self._sent_share
        mixed_mw = sent_mw.copy()
        mixed_mw[self.tree.base] += outside * self._down_mw[self.tree.base]
        shares = self._spread(mixed_mw, self._up_mw, self._down_mw)
        return made_mw - sent_mw + self._deficit_mw * shares

    def exchange(self, node: int) -> Exchange:
        """In MWh. Its sources are found by following the flows backwards."""
        base, own_mw = self.tree.base, np.zeros_like(self.made_mw)
        own_mw[node] = self.made_mw[node]
        to_mwh = self.used_mw(own_mw).sum(axis=1)
        wanted_mw = np.zeros_like(own_mw)
        wanted_mw[node] = self._deficit_mw[node]
        shares = self._spread(wanted_mw, self._down_mw, self._up_mw)
        from_mwh = (self._surplus_mw * shares).sum(axis=1)
        from_mwh[node] += (self.made_mw[node] - self._surplus_mw[node]).sum()
        imported_mwh, exported_mwh = self._down_mw[base] @ shares[base], own_mw.sum() - to_mwh.sum()
        return Exchange(np.append(from_mwh, imported_mwh), np.append(to_mwh, max(exported_mwh, 0.0)))

    def _spread(self, marked_mw: Floats, inward_mw: Floats, outward_mw: Floats) -> Floats:
        """The marked share of what passes each node. A line carries one way at a time, so two sweeps do."""
        shares = marked_mw * self._per_mw
        rows, per_mw = list(shares), list(self._per_mw)
        inward, outward = list(inward_mw), list(outward_mw * self._per_mw)
        for node, parent in reversed(self.tree.lines):
            rows[parent] += rows[node] * inward[node] * per_mw[parent]
        for node, parent in self.tree.lines:
            rows[node] += rows[parent] * outward[node]
        return shares


def _ratio(part: Floats | float, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(whole), where=whole > 1e-12)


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
    run: CarrierRun, reference: CarrierRun, carrier: Carrier, table: CarrierNetwork, lines: Lines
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
