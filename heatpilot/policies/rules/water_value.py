"""What stored heat is worth, as the guide curves of a hydro reservoir: the level to hold at each price."""

import math
from typing import NamedTuple

import numpy as np

from heatpilot.model.actuator import Reservoir, Role
from heatpilot.model.quantities import Floats
from heatpilot.model.snapshot import Window
from heatpilot.policies.rules.supply_curve import SupplyCurve

# Heat is held, and slow units are kept running, for a load this much above its forecast.
LOAD_MARGIN = 0.15
# Heat that is left at the window's end is worth this much less in a full store than in an empty one.
_FULL_DISCOUNT = 0.2
# Beyond the steps that are planned, the store's limits are checked this often at most.
_FAR_CHECKS = 28


class Stores:
    """A network's heat stores as one. Their energy is counted from the level that they must keep."""

    def __init__(self, window: Window, network: str) -> None:
        site, grid = window.snapshot.site, window.grid
        self.floors_mwh: dict[str, float] = {}
        self.tanks: dict[str, Reservoir] = {}
        self.charge_mw, self.discharge_mw = np.zeros((2, len(grid)))
        self.span_mwh = self.stored_mwh = lost_mw = 0.0
        for name, state in window.snapshot.states.items():
            main = site.rated[name][0]
            if main.role is not Role.STORE or not state.available or site.assets[name].network != network:
                continue
            if (tank := main.reservoir) and main.low < 0:
                self.tanks[name] = tank
                self.floors_mwh[name] = floor_mwh = max(tank.min_mwh, tank.reserve_mwh)
                span_mwh = max(tank.max_mwh - floor_mwh, 0.0)
                is_free = True if (held := window.held(name)) is None else np.isnan(held)
                self.charge_mw += np.minimum(-main.low, span_mwh / grid.hours) * is_free
                self.discharge_mw += np.minimum(main.high, span_mwh / grid.hours) * is_free
                self.span_mwh += span_mwh
                self.stored_mwh += min(max(state.values[tank.point] - floor_mwh, 0.0), span_mwh)
                lost_mw += span_mwh * tank.loss_per_hour
        loss_per_hour = lost_mw / self.span_mwh if self.span_mwh else 0.0
        self.kept: Floats = np.maximum((1 - loss_per_hour) ** (grid.hours.cumsum() - grid.hours[0]), 1e-3)


class Course(NamedTuple):
    """How the stores will run, in each step."""

    level: np.ndarray  # of the supply curve: what their heat is worth
    charge_mw: Floats
    stored_mwh: Floats
    left_mwh: float  # at the end, divided by `kept`
    off_limits_eur: float  # for the heat that they can neither hold nor give, as the supply curve ranks it


class GuideCurves:
    """For each price, the content below which heat at that price is worth storing.

    It is found backwards: what the later steps need, less what units at up to that price can spare in them.
    Contents are divided by `kept`, so the losses drop out.
    """

    def __init__(
        self, stores: Stores, curve: SupplyCurve, hours: Floats, load_mw: Floats, steps: int
    ) -> None:
        self._stores, self._curve, self._hours = stores, curve, hours
        count = len(hours)
        stride = max(math.ceil((count - steps) / _FAR_CHECKS), 1)
        self._firsts = firsts = np.concatenate(
            (np.arange(min(steps, count)), np.arange(steps, count, stride))
        )
        self._lengths = np.diff(firsts, append=count)
        self._flows_mw = self._within_power(curve.spare_mw)
        weights = hours / stores.kept
        self._flows_mwh = np.add.reduceat(self._flows_mw * weights[:, None], firsts)
        tops_mwh = stores.span_mwh / stores.kept[firsts + self._lengths - 1]
        short_mw = -self._within_power(curve.spare_mw[:, -1:] - LOAD_MARGIN * load_mw[:, None])[:, 0]
        floors_mwh = np.minimum(_needed_mwh(np.add.reduceat(short_mw * weights, firsts)), tops_mwh)
        self._wanted_mwh = wanted = np.empty_like(self._flows_mwh)
        row = tops_mwh[-1] * self._final_shares()
        for at, floor, top in zip(
            range(len(firsts) - 1, -1, -1), floors_mwh[::-1].tolist(), tops_mwh[::-1].tolist(), strict=True
        ):
            row = np.minimum(np.maximum(row, floor), top, out=wanted[at]) - self._flows_mwh[at]

    def _within_power(self, spare_mw: Floats) -> Floats:
        stores = self._stores
        return np.minimum(np.maximum(spare_mw, -stores.discharge_mw[:, None]), stores.charge_mw[:, None])

    def _final_shares(self) -> Floats:
        """What is left is worth the price at which the cheapest heat just meets the last days' load."""
        curve, ends_h = self._curve, self._hours.cumsum()
        late = slice(int(ends_h.searchsorted(min(ends_h[-1] / 2, ends_h[-1] - 24), side="right")), None)
        even = int((self._hours[late] @ self._flows_mw[late]).searchsorted(-1e-9))
        even_eur_mwh = curve.levels[min(max(even, 1), len(curve.levels) - 2)]
        even_eur_mwh *= curve.kept[-1] / curve.kept[(late.start + len(ends_h)) // 2]
        self.left_eur_mwh = float(even_eur_mwh - _FULL_DISCOUNT / 2 * abs(even_eur_mwh))  # on average
        shares: Floats = (even_eur_mwh - curve.levels) / (_FULL_DISCOUNT * abs(even_eur_mwh) + 1e-9)
        return np.minimum(np.maximum(shares, 0.0), 1.0)

    def wanted_mwh(self, step: int, eur_mwh: float) -> float:
        """At the step's end, if heat costs so much in it."""
        return float(self._wanted_mwh[step, self._curve.level_of(eur_mwh, step)] * self._curve.kept[step])

    def first_level(self) -> int:
        """What heat is worth in the first step: as much as stored heat, unless the stores' power binds."""
        stores = self._stores
        stored = (self._flows_mwh[0] - self._wanted_mwh[0]).searchsorted(-stores.stored_mwh - 1e-9)
        least, most = self._curve.spare_mw[0].searchsorted((-stores.discharge_mw[0], stores.charge_mw[0]))
        return int(min(max(stored, least), most))

    def course(self) -> Course:
        stored, last = self._stores.stored_mwh, len(self._curve.levels) - 1
        rows, over_mwh, short_mwh = [], 0.0, 0.0
        for lacks, wanted, flows in zip(
            self._flows_mwh - self._wanted_mwh, self._wanted_mwh, self._flows_mwh, strict=True
        ):
            level = min(max(int(lacks.searchsorted(-stored - 1e-9)), 1), last)
            least, most = flows.item(level - 1), flows.item(level)
            flow = min(max(wanted.item(level) - stored, least), most)
            after = min(max(stored + flow, 0.0), wanted.item(0))
            over_mwh, short_mwh = (
                over_mwh + max(stored + flow - after, 0.0),
                short_mwh - min(stored + flow, 0.0),
            )
            share = (flow - least) / (most - least) if most > least else 1.0
            rows.append(
                (level - (stored + least > wanted.item(0) + 1e-9), level, share, (stored + after) / 2)
            )
            stored = after
        worth, levels, shares, stored_mwh = np.repeat(np.array(rows), self._lengths, axis=0).T
        steps, above = np.arange(len(shares)), levels.astype(int)
        charge_mw = self._flows_mw[steps, above] * shares + self._flows_mw[steps, above - 1] * (1 - shares)
        off_limits_eur = short_mwh * self._curve.levels[-1] - over_mwh * self._curve.levels[0]
        return Course(worth.astype(int), charge_mw, stored_mwh * self._curve.kept, stored, off_limits_eur)


def _needed_mwh(short_mwh: Floats) -> Floats:
    """At each step's end, the most that a later spell of shortage takes out of the stores."""
    total_mwh = short_mwh.cumsum()
    needed_mwh: Floats = np.maximum.accumulate(total_mwh[::-1])[::-1] - total_mwh
    return needed_mwh
