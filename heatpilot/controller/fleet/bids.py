"""What each tank bids for heat now, from the value function of its class."""

from typing import NamedTuple

import numpy as np

from heatpilot.controller.fleet.table import TankTable
from heatpilot.model.fleet.prices import FleetPrices
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.series import EMPTY, Series
from heatpilot.model.time import HOUR_S, floor_time
from heatpilot.policies.fleet.habits import Habits
from heatpilot.policies.fleet.tank_values import TankValues, classify

# A tank that bids this much above the price heats whatever the target is.
_URGENT_EUR_MWH = 500.0
# Without prices an operator may still set a target. The tanks are then ranked as at this flat price.
_FLAT_EUR_MWH = 50.0
# The next hours keep their own steps, and a move of their prices is followed at once. The rest is hourly.
_NEAR_S, _MOVED_EUR_MWH = 6 * HOUR_S, 1.0
_EMPTIER_EUR_MWH = 0.05  # breaks ties
_LISTED_VARIANCE = 0.4**2  # of the logarithm of a household's daily draw about the roster's figure


class Bids(NamedTuple):
    """For each row of the table."""

    margin_eur_mwh: Floats  # its bid less the price
    urgent: Bools


class Bidding:
    """Solves the programmes anew when the habits are revised, a near price moves or a tank joins."""

    def __init__(self, fleet: TankFleet, table: TankTable) -> None:
        self.has_prices = False
        self._fleet, self._table = fleet, table
        self._solved: tuple[Habits, Series, TankValues] | None = None
        self._bids: tuple[FleetPrices | None, Habits, float, Bids] | None = None

    def forget(self) -> None:
        """To be called when a tank's state has changed."""
        self._bids = None

    def floor_kwh(self) -> Floats:
        return np.maximum(self._table.floor_kwh, self._fleet.reserve_l * self._fleet.tap_kwh_per_l)

    def bids(self, prices: FleetPrices | None, habits: Habits, now_s: float) -> Bids:
        if not len(self._table.ids):
            return Bids(np.zeros(0), np.zeros(0, dtype=bool))
        if self._bids is None or self._bids[:3] != (prices, habits, now_s):
            self._bids = prices, habits, now_s, self._bid(prices.eur_mwh if prices else EMPTY, habits, now_s)
        return self._bids[-1]

    def _bid(self, eur_mwh: Series, habits: Habits, now_s: float) -> Bids:
        fleet, table = self._fleet, self._table
        self.has_prices = eur_mwh.start_s <= now_s < eur_mwh.end_s
        if not self.has_prices:
            eur_mwh = Series.regular(floor_time(now_s, HOUR_S), HOUR_S, [_FLAT_EUR_MWH])
        values = self._values(eur_mwh, habits, now_s)
        step = int(values.edges_s.searchsorted(now_s, side="right")) - 1
        usable_kwh = table.heat_kwh - table.tepid_kwh
        margin_eur_mwh = values.bids_eur_mwh(step, table.member, table.bid_level_kwh, table.bid_spread_kwh)
        margin_eur_mwh -= eur_mwh.at(now_s)
        margin_eur_mwh -= table.heat_kwh * (_EMPTIER_EUR_MWH / values.classes.capacity_kwh).take(table.member)
        short = usable_kwh < fleet.reserve_l * fleet.tap_kwh_per_l
        return Bids(margin_eur_mwh, table.must | short | (margin_eur_mwh > _URGENT_EUR_MWH))

    def _values(self, eur_mwh: Series, habits: Habits, now_s: float) -> TankValues:
        fleet, table = self._fleet, self._table
        if self._solved is not None and self._solved[0] is habits and table.member.min() >= 0:
            _, before, values = self._solved
            near = before.between(now_s, before.start_s + _NEAR_S)
            moved = np.abs(eur_mwh.means(near.edges_s) - near.values) > _MOVED_EUR_MWH
            if before.start_s <= now_s < near.end_s and not moved.any():
                return values
            classes = values.classes
        else:
            ratings = table.volume_l, table.power_kw, table.loss_w_per_k, table.top_c
            use = self._kwh_per_day(habits), self.floor_kwh()
            classes, table.member[:] = classify(fleet, *ratings, *use, blind=np.isnan(table.sensor_c))
        first = eur_mwh.edges_s.searchsorted(now_s, side="right") - 1
        edges_s = eur_mwh.edges_s[first:]
        edges_s = edges_s[(edges_s <= now_s + _NEAR_S) | (edges_s % HOUR_S == 0) | (edges_s == edges_s[-1])]
        ahead = Series(edges_s, eur_mwh.means(edges_s))
        values = TankValues(classes, habits, ahead.edges_s, ahead.values, fleet.caution * fleet.cold_draw_eur)
        self._solved = habits, ahead, values
        return values

    def _kwh_per_day(self, habits: Habits) -> Floats:
        """The daily draw that has the same risk as the uncertain one.

        The risk goes with about its fifth power, and for a log-normal E[x^5] = (E[x] · exp(2 · variance))^5.
        """
        table = self._table
        kwh_per_day = table.draw_l_per_day * self._fleet.tap_kwh_per_l
        seen_kwh = (table.watched_days - table.spell_days) * kwh_per_day
        variance = 1 / (1 / _LISTED_VARIANCE + seen_kwh / habits.size_kwh)
        planned: Floats = kwh_per_day * np.exp(2 * variance)
        return planned
