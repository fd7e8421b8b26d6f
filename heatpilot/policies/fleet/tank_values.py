"""What heat is worth in a household's tank: one dynamic programme for each class, all solved together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from heatpilot.model.fleet.settings import KWH_PER_L_K, TankFleet
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S
from heatpilot.policies.fleet.habits import DRAWS_PER_KWH, Habits

# In each step the household draws, the tank cools, and then it may heat by up to its power:
#
#     cost[k](level) = E[cold_draw_eur · cold draws + min_heat(price[k] · heat + cost[k+1](left + heat))]
#
# As in `dp`, a price gives one best level to end the step at, and the tank comes as near as it can.

LEVELS = 33
_LEAD_SHARE = 0.5  # of the time that an emptied tank needs: one that starts to heat is about half cold
_DRAWABLE_SHARE = 0.9  # of a tank's heat; the rest has spread into water that is too cool
_BIN_RATIO = 1.15  # of the largest to the smallest in a class
_LEAST_KWH_PER_DAY = 0.5
# Bids are tabulated for these spreads of the estimate, in cells of the grid.
_SPREADS = np.arange(0.0, 8.1, 0.5)


class TankClasses(NamedTuple):
    """One value a class. Levels are heat above the cold water's."""

    capacity_kwh: Floats
    power_kw: Floats
    kwh_per_day: Floats
    floor_kwh: Floats  # below this it heats at any price
    full_loss_kw: Floats
    ambient_kwh: Floats  # its level at the room's temperature
    comfort_kwh: Floats  # what an emptied tank needs before its water is warm again
    blind: Floats  # 1 if it has no sensor


def classify(
    fleet: TankFleet,
    volume_l: Floats,
    power_kw: Floats,
    loss_w_per_k: Floats,
    top_c: Floats | float,
    kwh_per_day: Floats,
    floor_kwh: Floats | float = 0.0,
    most: int = 64,
    blind: Bools | bool = False,
) -> tuple[TankClasses, NDArray[np.intp]]:
    """The mean tank of each class, and each tank's class. Bins are widened until `most` are enough."""
    capacity_kwh = volume_l * KWH_PER_L_K * (top_c - fleet.cold_c)
    blind, width = np.broadcast_to(blind, capacity_kwh.shape), 1.0

    def bins(width: float) -> Iterator[Floats]:
        """One at a time, since each is as large as the fleet."""
        for values in (capacity_kwh, power_kw, np.maximum(kwh_per_day, _LEAST_KWH_PER_DAY)):
            yield np.log(values / values.min()) / (width * np.log(_BIN_RATIO))
        yield 3 / width * floor_kwh / capacity_kwh

    while True:
        keys = blind.astype(np.intp)
        for places in bins(width):
            keys *= int(places.max()) + 1
            keys += places.astype(np.intp)
        counts = np.bincount(keys)
        if np.count_nonzero(counts) <= max(most, 2 * int(blind.any())):
            break
        width *= 1.4
    member, counts = ((counts > 0).cumsum() - 1)[keys], counts[counts > 0]

    def mean(values: Floats | Bools) -> Floats:
        return np.bincount(member, values) / counts

    kwh_per_k = mean(volume_l) * KWH_PER_L_K
    classes = TankClasses(
        mean(capacity_kwh),
        mean(power_kw),
        mean(kwh_per_day),
        mean(np.minimum(floor_kwh, capacity_kwh)),
        mean(loss_w_per_k / 1000 * (top_c - fleet.ambient_c)),
        kwh_per_k * (fleet.ambient_c - fleet.cold_c),
        kwh_per_k * (fleet.comfort_c - fleet.cold_c),
        mean(blind),
    )
    return classes, member


class Expected(NamedTuple):
    """For one tank, by step and class. Levels are those at the step's end."""

    heated_kwh: Floats
    level_kwh: Floats
    cold_draws: Floats
    shares: Floats  # of the tanks at each level


class TankValues:
    """`cost_eur[step, class, level]` is the expected cost from the start of that step on.

    After the last step the last day's prices come once more, and what is then left is worth their median.
    """

    def __init__(
        self, classes: TankClasses, habits: Habits, edges_s: Floats, eur_mwh: Floats, cold_draw_eur: float
    ) -> None:
        self.classes, self.edges_s, steps = classes, edges_s, len(eur_mwh)
        self._cell_kwh = classes.capacity_kwh[:, None] / (LEVELS - 1)
        self.levels_kwh: Floats = self._cell_kwh * np.arange(LEVELS)
        self._firsts = LEVELS * np.arange(len(self.levels_kwh))[:, None]
        warm_kwh = np.maximum(self.levels_kwh - classes.ambient_kwh[:, None], 0.0)
        self._loss_kw = classes.full_loss_kw[:, None] * warm_kwh / np.maximum(warm_kwh[:, -1:], 1e-9)
        self._padded = np.zeros((len(self.levels_kwh), 2 * LEVELS - 1))
        self._windows = sliding_window_view(self._padded, LEVELS, axis=1)

        again_s = edges_s[-1] + HOUR_S * np.arange(25)
        again_eur_mwh = Series(edges_s, eur_mwh).means(again_s - DAY_S)
        again_eur_mwh[np.isnan(again_eur_mwh)] = np.median(eur_mwh)
        edges_s, eur_kwh = np.append(edges_s, again_s[1:]), np.append(eur_mwh, again_eur_mwh) / 1000
        self._hours = np.diff(edges_s) / HOUR_S
        days = habits.days(edges_s[:-1], edges_s[1:])
        self._chances = habits.chances(days[:, None] * classes.kwh_per_day, self._cell_kwh[:, 0], LEVELS)
        cold_draws = self._cold_draws(habits, edges_s, days)
        if (blind := np.flatnonzero(classes.blind)).size:
            self._chances[:, blind], cold_draws[:, blind] = self._unseen(habits, edges_s, days, blind)

        cost_eur, target_kwh = np.empty((len(days) + 1, *warm_kwh.shape)), np.empty(cold_draws.shape[:2])
        cost_eur[-1] = -np.median(again_eur_mwh) / 1000 * self.levels_kwh
        for step in reversed(range(len(days))):
            best = (cost_eur[step + 1] + eur_kwh[step] * self.levels_kwh).argmin(axis=1)
            target_kwh[step] = np.maximum(best * self._cell_kwh[:, 0], classes.floor_kwh)
            heated_kwh, below, part = self._heat(step, target_kwh[step], classes.power_kw)
            later_eur = (
                cost_eur[step + 1].take(below) * (1 - part) + cost_eur[step + 1].take(below + 1) * part
            )
            cost_eur[step] = self.after_draws(step, eur_kwh[step] * heated_kwh + later_eur)
            cost_eur[step] += cold_draw_eur * cold_draws[step]
        self.cost_eur: Floats = cost_eur[: steps + 1]
        self.target_kwh: Floats = target_kwh[:steps]
        self.cold_draws: Floats = cold_draws[:steps]
        self._bids: tuple[int, Floats] | None = None

    def after_draws(self, step: int, cost_eur: Floats) -> Floats:
        """The expectation, at each level before the step's draws, of a cost at the level after them."""
        self._padded[:, : LEVELS - 1], self._padded[:, LEVELS - 1 :] = cost_eur[:, :1], cost_eur
        expected: Floats = np.einsum("clk,ck->cl", self._windows, self._chances[step, :, ::-1])
        return expected

    def drawn(self, step: int, shares: Floats) -> Floats:
        """The shares of the tanks at each level after the step's draws."""
        self._padded[:, :LEVELS], self._padded[:, LEVELS:] = shares, 0.0
        after: Floats = np.einsum("clk,ck->cl", self._windows, self._chances[step])
        after[:, 0] = shares.sum(axis=1) - after[:, 1:].sum(axis=1)
        return after

    def bids_eur_mwh(
        self, step: int, member: NDArray[np.intp], heat_kwh: Floats, spread_kwh: Floats | float = 0.0
    ) -> Floats:
        """What more heat in this step is worth to each tank, whose level is normal about `heat_kwh`."""
        if self._bids is None or self._bids[0] != step:
            worth = -1000 * np.diff(self.cost_eur[step + 1]) / self._cell_kwh
            # A nearly empty tank gains little from its first kWh, but must heat through it to the next.
            worth = np.maximum.accumulate(worth[:, ::-1], axis=1)[:, ::-1]
            self._bids = step, np.einsum("ck,slk->csl", worth, _BLURS).ravel()
        cell_kwh, bids = self._cell_kwh[:, 0].take(member), self._bids[1]
        spread = np.minimum(spread_kwh / (cell_kwh * _SPREADS[1]) + 0.5, len(_SPREADS) - 1).astype(np.intp)
        place = np.clip(heat_kwh / cell_kwh - 0.5, 0.0, LEVELS - 2 - 1e-9)
        below = place.astype(np.intp)
        place -= below
        below += (member * len(_SPREADS) + spread) * (LEVELS - 1)
        found: Floats = bids.take(below) * (1 - place) + bids.take(below + 1) * place
        return found

    def expected(self, start_kwh: Floats, allowed: Floats | None = None) -> Expected:
        """Under the best policy, or else on thermostats that have `allowed[step, class]` of each step."""
        classes, cells = self.classes, np.clip(start_kwh[:, None] / self._cell_kwh, 0, LEVELS - 1)
        now = np.maximum(1 - np.abs(np.arange(LEVELS) - cells), 0.0)
        heated_kwh, cold_draws = np.empty((2, *self.target_kwh.shape))
        shares = np.empty(self.cold_draws.shape)
        for step, target_kwh in enumerate(self.target_kwh):
            cold_draws[step] = np.einsum("cl,cl->c", now, self.cold_draws[step])
            now = self.drawn(step, now)
            if allowed is None:
                kwh, below, part = self._heat(step, target_kwh, classes.power_kw)
            else:
                kwh, below, part = self._heat(step, classes.capacity_kwh, classes.power_kw * allowed[step])
            heated_kwh[step] = np.einsum("cl,cl->c", now, kwh)
            moved = np.bincount(below.ravel(), (now * (1 - part)).ravel(), now.size)
            moved += np.bincount(below.ravel() + 1, (now * part).ravel(), now.size)
            now = shares[step] = moved.reshape(now.shape)
        return Expected(heated_kwh, np.einsum("scl,cl->sc", shares, self.levels_kwh), cold_draws, shares)

    def _heat(
        self, step: int, target_kwh: Floats, power_kw: Floats
    ) -> tuple[Floats, NDArray[np.intp], Floats]:
        """From each level: the heat taken, the flat index of the level below its end, and how far above."""
        left_kwh = self.levels_kwh - self._loss_kw * self._hours[step]
        most_kwh = power_kw[:, None] * self._hours[step]
        heated_kwh = np.minimum(np.maximum(target_kwh[:, None] - left_kwh, 0.0), most_kwh)
        place = np.maximum((left_kwh + heated_kwh) / self._cell_kwh, 0.0)
        below = np.minimum(place.astype(np.intp), LEVELS - 2)
        return heated_kwh, below + self._firsts, place - below

    def _cold_draws(self, habits: Habits, edges_s: Floats, days: Floats) -> Floats:
        """The draw that empties a tank is cold, and so is every draw until all its water is warm again.

        The element warms the coldest water first, so its heat is of use only after a lead time. The level now
        therefore decides whether the tank is emptied in a step that begins that much later.
        """
        classes, passed = self.classes, np.append(0.0, days.cumsum())
        warming_s = HOUR_S * classes.comfort_kwh / classes.power_kw

        def drawn_kwh(later_s: Floats) -> Floats:
            """By each edge and so much later, since the first."""
            return np.asarray(np.interp(edges_s[:, None] + later_s, edges_s, passed) * classes.kwh_per_day)

        now_kwh, led_kwh = drawn_kwh(0 * warming_s), drawn_kwh(_LEAD_SHARE * warming_s)
        means_kwh = np.concatenate((led_kwh[:-1] - now_kwh[:-1], led_kwh[1:] - now_kwh[:-1]))
        beyond = habits.chances(means_kwh, self._cell_kwh[:, 0], LEVELS)[..., ::-1].cumsum(axis=2)
        emptied = np.maximum.accumulate(beyond[len(days) :] - beyond[: len(days)], axis=2)[..., ::-1]
        meanwhile_kwh = (drawn_kwh((1 + _LEAD_SHARE) * warming_s) - led_kwh)[1:]
        cold_draws: Floats = emptied * (1 + DRAWS_PER_KWH * meanwhile_kwh[..., None])
        cold_draws[..., 0] += DRAWS_PER_KWH * np.diff(now_kwh, axis=0)
        return cold_draws

    def _unseen(
        self, habits: Habits, edges_s: Floats, days: Floats, blind: NDArray[np.intp]
    ) -> tuple[Floats, Floats]:
        """The chances and the cold draws of classes without a sensor, where nobody sees a draw.

        Their level is the expected one, and falls by the expected draws. The true draws since the cut-off
        scatter about what the level lacks, and every draw is cold while they exceed the capacity.
        """
        classes, passed, cell_kwh = self.classes, np.append(0.0, days.cumsum()), self._cell_kwh[blind, 0]
        kwh_per_day, cells = classes.kwh_per_day[blind], np.arange(LEVELS)
        drawn_kwh = days[:, None] * kwh_per_day
        chances = np.maximum(1 - np.abs(cells - np.minimum(drawn_kwh / cell_kwh, LEVELS - 1)[..., None]), 0.0)
        lead_s = _LEAD_SHARE * HOUR_S * (classes.comfort_kwh / classes.power_kw)[blind]
        ahead_kwh = (np.interp(edges_s[1:, None] + lead_s, edges_s, passed) - passed[:-1, None]) * kwh_per_day
        lacking_kwh = np.arange(2 * LEVELS)[:, None] * cell_kwh
        emptied = habits.chances(lacking_kwh, _DRAWABLE_SHARE * cell_kwh, LEVELS)[..., -1].T
        lacks = np.minimum(((ahead_kwh - drawn_kwh / 2) / cell_kwh)[..., None], LEVELS - 1) + cells[::-1]
        empty = np.interp(
            lacks + 2 * LEVELS * np.arange(len(blind))[:, None], np.arange(emptied.size), emptied.ravel()
        )
        return chances, empty * (DRAWS_PER_KWH + 1 / habits.size_kwh) * drawn_kwh[..., None]


def _blurs() -> Floats:
    """For each spread and estimate, the chance of each cell."""
    apart = np.subtract.outer(np.arange(LEVELS - 1), np.arange(LEVELS - 1))
    weights: Floats = np.exp(-0.5 * (apart / np.maximum(_SPREADS, 1e-3)[:, None, None]) ** 2)
    weights /= weights.sum(axis=2, keepdims=True)
    return weights


_BLURS = _blurs()
