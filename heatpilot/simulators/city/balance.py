"""One carrier over some hours: what each node gives and takes, and the flows that follow."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.arrays import Floats
from heatpilot.model.city.findings import Channels
from heatpilot.model.city.tree import Tree

Rows = NDArray[np.intp]


class Entry(NamedTuple):
    """What an item gives, or if negative takes, by each of its nodes and by hour."""

    name: str
    nodes: Rows
    given_mw: Floats


class Balance:
    def __init__(self, tree: Tree, channels: Channels, load_mw: Floats) -> None:
        self.tree, self.load_mw = tree, load_mw
        self.outward_mw, self.inward_mw = (channel[:, None] for channel in channels)
        self.net_mw = -load_mw
        self.entries: list[Entry] = []

    def add(self, name: str, nodes: Rows, given_mw: Floats) -> None:
        self.entries.append(Entry(name, nodes, given_mw))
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
