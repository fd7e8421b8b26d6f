"""Where energy comes from. A node uses its own production first, and all else mixes at each node."""

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.city.findings import Exchange
from heatpilot.simulators.city.balance import Balance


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
