"""The dynamic programme of a store of heat that buys ahead and absorbs errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatpilot.model.quantities import Floats, Quantity

# The dynamic programme of a store of heat that buys ahead and absorbs a forecast error (Huuki et al.).
#
# In each step it buys, sees the error, absorbs a part of it, and only then learns the imbalance price:
#
#     level[k+1] = (1 - loss)^hours[k] · level[k] + hours[k] · (purchase[k] - absorbed[k] - draw[k])
#
# The cost-to-go is convex in the level. So at any price there is one best level to end the step at, and
# the best heating is the nearest to it that the limits allow. Only a purchase under uncertainty is searched.

# What a draw costs that full power cannot meet. It is above any market's price, and lifts the level
# back to the floor.
UNMET_EUR_MWH = 25_000.0
# A purchase is searched on the grid, and then this finely within a cell on either side.
_FINE_CELLS = np.linspace(-1.0, 1.0, 17)


@dataclass(frozen=True, slots=True)
class PooledStore:
    floor_mwh: float
    capacity_mwh: float
    power_mw: float
    loss_per_hour: float  # share of the level

    def __post_init__(self) -> None:
        if not (self.floor_mwh <= self.capacity_mwh and self.power_mw >= 0 and 0 <= self.loss_per_hour < 1):
            raise ValueError(f"{self} cannot be operated")


@dataclass(frozen=True, slots=True)
class Horizon:
    """One value a step. Without `errors_mw` the problem is deterministic."""

    hours: Floats
    price_eur_mwh: Floats
    draw_mw: Floats
    errors_mw: Floats | None = None  # steps by points; forecast less actual, so positive is a deficit
    weights: Floats | None = None  # their probabilities; equal by default
    deficit_eur_mwh: Floats | None = None  # expected price paid; the day-ahead price by default
    surplus_eur_mwh: Floats | None = None  # expected price earned; likewise


class _Step(NamedTuple):
    """A step in MWh."""

    hours: float
    retention: float
    draw_mwh: float
    most_mwh: float
    price: float
    deficit_price: float
    surplus_price: float
    errors_mwh: Floats | None  # None if there can be no error
    weights: Floats


class Values:
    """The solution. Levels, purchases and errors may be floats or arrays of one shape.

    `cost_eur[step]` is the expected cost from the start of that step at each of `levels_mwh`: purchases,
    the settlement of the error that is not absorbed, unmet draws and the end cost.
    """

    def __init__(self, steps: list[_Step], levels_mwh: Floats, end_cost_eur: Floats) -> None:
        self._steps, self.levels_mwh = steps, levels_mwh
        self._floor_mwh, self._capacity_mwh = float(levels_mwh[0]), float(levels_mwh[-1])
        self._cell_mwh = float(levels_mwh[1] - levels_mwh[0])
        self.cost_eur: Floats = np.empty((len(steps) + 1, len(levels_mwh)))
        self.cost_eur[-1] = end_cost_eur
        for step in reversed(range(len(steps))):
            self.cost_eur[step] = self._cost_to_go_eur(step)

    def targets_mwh(self, step: int) -> tuple[float, float]:
        """It pays to absorb a deficit down to the first end level, and a surplus up to the second."""
        now = self._steps[step]
        return self._target_mwh(step, now.deficit_price), self._target_mwh(step, now.surplus_price)

    def purchase_mw(self, step: int, level_mwh: Quantity) -> Quantity:
        """What to buy before the error is known."""
        now, idle_mwh = self._steps[step], self._idle_mwh(step, level_mwh)
        if now.errors_mwh is None:
            return self._certain_purchase_mwh(step, idle_mwh) / now.hours
        idle = np.ravel(idle_mwh)
        each = np.arange(len(idle))
        tried, cost_eur = self._try(
            step, now.errors_mwh, idle, self._purchases_onto_grid(step, now.errors_mwh, idle)
        )
        nearby = tried[cost_eur.argmin(axis=0), each] + self._cell_mwh * _FINE_CELLS[:, None]
        tried, cost_eur = self._try(step, now.errors_mwh, idle, nearby)
        return tried[cost_eur.argmin(axis=0), each].reshape(np.shape(idle_mwh))[()] / now.hours

    def absorb_mw(
        self, step: int, level_mwh: Quantity, purchase_mw: Quantity, error_mw: Quantity
    ) -> Quantity:
        """The part of the error that the store takes, signed alike. It heats by the purchase less this."""
        now = self._steps[step]
        wanted_mwh = np.where(error_mw > 0, *self.targets_mwh(step)) - self._idle_mwh(step, level_mwh)
        absorbed_mw = purchase_mw - _clip(wanted_mwh, 0.0, now.most_mwh) / now.hours
        return _clip(absorbed_mw, np.minimum(error_mw, 0.0), np.maximum(error_mw, 0.0))

    def next_level_mwh(self, step: int, level_mwh: Quantity, heating_mw: Quantity) -> Quantity:
        """The level at the step's end, kept between the floor and the capacity."""
        end_mwh = self._idle_mwh(step, level_mwh) + heating_mw * self._steps[step].hours
        return _clip(end_mwh, self._floor_mwh, self._capacity_mwh)

    def _idle_mwh(self, step: int, level_mwh: Quantity) -> Quantity:
        """Where the step would end without heating."""
        return self._steps[step].retention * level_mwh - self._steps[step].draw_mwh

    def _target_mwh(self, step: int, price: float) -> float:
        return float(self.levels_mwh[(self.cost_eur[step + 1] + price * self.levels_mwh).argmin()])

    def _certain_purchase_mwh(self, step: int, idle_mwh: Quantity) -> Quantity:
        now = self._steps[step]
        return _clip(self._target_mwh(step, now.price) - idle_mwh, 0.0, now.most_mwh)

    def _cost_to_go_eur(self, step: int) -> Floats:
        now, idle_mwh = self._steps[step], self._idle_mwh(step, self.levels_mwh)
        if now.errors_mwh is None:
            bought_mwh = self._certain_purchase_mwh(step, idle_mwh)
            cost_eur: Floats = np.interp(idle_mwh + bought_mwh, self.levels_mwh, self.cost_eur[step + 1])
            cost_eur += now.price * bought_mwh
        else:
            tried = self._purchases_onto_grid(step, now.errors_mwh, idle_mwh)
            cost_eur = self._try(step, now.errors_mwh, idle_mwh, tried)[1].min(axis=0)
        if idle_mwh[0] + now.most_mwh < self._floor_mwh:
            cost_eur += UNMET_EUR_MWH * np.maximum(self._floor_mwh - idle_mwh - now.most_mwh, 0.0)
        return cost_eur

    def _purchases_onto_grid(self, step: int, errors_mwh: Floats, idle_mwh: Floats) -> Floats:
        """Tries by levels: the purchases that end on the grid, over the whole range of power."""
        most_mwh = self._steps[step].most_mwh
        tried_mwh: Floats
        if most_mwh >= self._cell_mwh * len(self.levels_mwh):
            # An error of a certain sign lets a purchase aim beyond the grid.
            shifts_mwh = {0.0, max(errors_mwh.min(), 0.0), min(errors_mwh.max(), 0.0)}
            ends_mwh = np.concatenate([self.levels_mwh + shift for shift in sorted(shifts_mwh)])
            tried_mwh = ends_mwh[:, None] - idle_mwh
        else:
            cells = np.arange(-1.0, most_mwh / self._cell_mwh + 1)
            tried_mwh = self._cell_mwh * cells[:, None] + (self._floor_mwh - idle_mwh) % self._cell_mwh
        return tried_mwh

    def _try(
        self, step: int, errors_mwh: Floats, idle_mwh: Floats, bought_mwh: Floats
    ) -> tuple[Floats, Floats]:
        """The purchases (tries by levels) brought within their limits, and the expected cost of each."""
        now = self._steps[step]
        deficits, surpluses = np.maximum(errors_mwh, 0.0), np.minimum(errors_mwh, 0.0)
        # The level must be able to stay within its limits whichever error comes.
        least = _clip(self._floor_mwh + surpluses.max() - idle_mwh, 0.0, now.most_mwh)
        most = _clip(self._capacity_mwh + deficits.min() - idle_mwh, 0.0, now.most_mwh)
        bought_mwh = _clip(bought_mwh, least, most)
        is_deficit = errors_mwh > 0
        prices = np.where(is_deficit, now.deficit_price, now.surplus_price)
        targets = np.where(is_deficit, *self.targets_mwh(step))
        wanted = _clip(targets[:, None], idle_mwh, idle_mwh + now.most_mwh)
        # Points by tries by levels.
        unchanged = idle_mwh + bought_mwh
        ends = _clip(
            wanted[:, None], unchanged - deficits[:, None, None], unchanged - surpluses[:, None, None]
        )
        ends, paid = ends.reshape(len(prices), -1), now.weights * prices
        later_eur = now.weights @ np.interp(ends, self.levels_mwh, self.cost_eur[step + 1]) + paid @ ends
        settled_eur = paid @ errors_mwh - paid.sum() * unchanged
        return bought_mwh, now.price * bought_mwh + settled_eur + later_eur.reshape(bought_mwh.shape)


def solve(
    store: PooledStore,
    horizon: Horizon,
    end_cost: Callable[[Floats], Quantity] | Floats | None = None,
    levels: int = 101,
) -> Values:
    """`end_cost` is in EUR and must be convex: a function of the levels, or one value for each."""
    if levels < 2:
        raise ValueError("the grid needs at least two levels")
    levels_mwh = np.linspace(store.floor_mwh, store.capacity_mwh, levels)
    end_eur = end_cost(levels_mwh) if callable(end_cost) else 0.0 if end_cost is None else end_cost
    return Values(_steps(store, horizon), levels_mwh, np.full(levels, end_eur, dtype=float))


def _steps(store: PooledStore, horizon: Horizon) -> list[_Step]:
    hours, price = np.asarray(horizon.hours, dtype=float), horizon.price_eur_mwh
    errors_mw = np.zeros((len(hours), 1)) if horizon.errors_mw is None else horizon.errors_mw
    errors_mwh = errors_mw * hours[:, None]
    weights = np.full(errors_mwh.shape, 1.0 if horizon.weights is None else horizon.weights)
    weights = weights / weights.sum(axis=1, keepdims=True)
    columns = np.broadcast_arrays(
        hours,
        (1 - store.loss_per_hour) ** hours,
        horizon.draw_mw * hours,
        store.power_mw * hours,
        price,
        price if horizon.deficit_eur_mwh is None else horizon.deficit_eur_mwh,
        price if horizon.surplus_eur_mwh is None else horizon.surplus_eur_mwh,
    )
    if not (all(np.isfinite(values).all() for values in (*columns, errors_mwh, weights)) and all(hours > 0)):
        raise ValueError("a horizon needs finite values, and steps that take time")
    uncertain = errors_mwh.any(axis=1).tolist()
    return [
        _Step._make((*row, errors_mwh[step] if uncertain[step] else None, weights[step]))
        for step, row in enumerate(np.column_stack(columns).tolist())
    ]


def _clip(value: Quantity, low: Quantity, high: Quantity) -> Quantity:
    """`np.clip` takes several times as long on small arrays."""
    return np.minimum(np.maximum(value, low), high)
