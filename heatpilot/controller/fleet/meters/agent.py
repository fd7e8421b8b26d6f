"""The part of a fleet's agent that steers the tanks behind meters' relays."""

import math
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from itertools import product

import numpy as np

from heatpilot.controller.events import Rejected
from heatpilot.controller.fleet.ledger import HouseholdLedger
from heatpilot.controller.fleet.meters.days import FREE, REHEATED, UNBLOCKED, FleetDay, Outcome
from heatpilot.controller.fleet.meters.readings import HABITS, Households
from heatpilot.controller.fleet.requests import RequestBook
from heatpilot.controller.fleet.table import Refusal, mistimed
from heatpilot.controller.inputs.inbox import CLOCK_TOLERANCE_S
from heatpilot.model.assets.water_heaters import BID_POINTS, WaterHeaters
from heatpilot.model.fleet.prices import FleetPrices
from heatpilot.model.fleet.schedules import (
    ANSWER_WITHIN_S,
    QUARTERS,
    IntervalEnergy,
    clock_quarters,
    meter_day,
    midnight_s,
)
from heatpilot.model.fleet.tanks import METER, FleetCheckpoint, Roster, TankWish
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.series import Series
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, HOUR_S, QUARTER_S, floor_time
from heatpilot.policies.fleet.schedules import STEP_S, single_fits

# Tomorrow's schedules are chosen once its prices are published, and at the latest an hour before the last
# moment from which a request surely arrives. These are the times before midnight.
_EARLIEST_S, _LATEST_S = 12 * HOUR_S, ANSWER_WITHIN_S + HOUR_S
_LOOK_EVERY_S = 60.0
_RELEASE_S = HOUR_S  # a release that lasts this long withdraws tomorrow's schedules
_OLDEST_READING_S = 3 * DAY_S  # what the relay did before that is not kept
_MOST_HOUSEHOLD_KWH = 100.0  # in a quarter-hour
_POWERS = ("electricity_mw", "least_mw", "most_mw", "thermostat_mw", "estimated_mw", "scheduled_mw")
_ONE_DAY = timedelta(days=1)


def meters_key(fleet: str) -> str:
    """Where a fleet's meters are among the checkpoints."""
    return f"{fleet}/meters"


class MeterAgent:
    """The base calendar never blocks. So a tank for which no schedule arrives is on its thermostat."""

    def __init__(
        self,
        name: str,
        asset: WaterHeaters,
        site: Site,
        ledger: HouseholdLedger,
        checkpoint: FleetCheckpoint | None = None,
    ) -> None:
        roster = asset.roster.picked(np.flatnonzero(asset.roster.equipment == METER).tolist())
        self._name, self._asset, self.roster, self._ledger = name, asset, roster, ledger
        stored = _of_roster(checkpoint, roster)
        self.book = RequestBook(name, asset, roster, stored)
        self.households = homes = Households(asset, roster, site, stored)
        self._opted_out, self._boost_until_s = homes.column("opted_out", 0.0), homes.column("boost_s", 0.0)
        self._wished_s = homes.column("wished_s", 0.0)
        self._withdrawn_day = homes.column("withdrawn_day", 0.0)
        self._single_s = homes.column("single_s", 0.0)  # the end of the last block that a wish was to lift
        self._most_kw = asset.peak_share * roster.totals["power_kw"]
        whole, import_mw = site.assets[name], site.grid_connections[asset.connection].import_mw
        if import_mw is not None and isinstance(whole, WaterHeaters):
            share = roster.totals["power_kw"] / whole.total("power_kw")
            self._most_kw = min(self._most_kw, 1000 * import_mw * share)
        self._ahead_s = site.control.horizon_s + 2 * DAY_S
        self._outcomes: dict[date, Outcome] = {}
        self._load: Series | None = None
        self._revision, self._steered_s, self._released_s = 0, -math.inf, math.inf
        self._wants_calendar = True
        self._told: Series | None = None
        self._remembered = (-1, FleetCheckpoint())

    @property
    def revision(self) -> int:
        return self._revision + self.book.revision

    def checkpoint(self) -> FleetCheckpoint:
        if self._remembered[0] != self.revision:
            arrays = self.households.arrays() | self.book.arrays()
            self._remembered = (self.revision, FleetCheckpoint(self.roster.ids, arrays))
        return self._remembered[1]

    def news(self, now_s: float) -> list[SeriesIssue]:
        """The tanks' load for the plan, when it has changed."""
        told, self._told = self._told, self.load(now_s)
        return [] if told is self._told else [SeriesIssue(self._asset.scheduled_series, now_s, self._told)]

    def added_to(self, values: Mapping[str, float], now_s: float) -> dict[str, float]:
        """The telemetry of the tanks that report, with these as a load that cannot move."""
        homes = self.households
        load_mw = self.load(now_s).at(now_s)
        own = self.book.telemetry(now_s) | {
            **{point: load_mw for point in BID_POINTS if point in values},
            **dict.fromkeys(_POWERS, load_mw),
            "tanks": float(len(self.roster)),
            "opted_out_tanks": float(np.count_nonzero(self._opted_out)),
            "scheduled_meters": float(np.count_nonzero(self.book.scheduled(meter_day(now_s) + _ONE_DAY))),
            "unresponsive_meters": float(np.count_nonzero(homes.unresponsive)),
        }
        return {**values, **{point: values.get(point, 0.0) + value for point, value in own.items()}}

    def load(self, now_s: float) -> Series:
        """The tanks' expected MW from today's midnight on. It is the same object until it changes."""
        today = meter_day(now_s)
        if self._load is None or self._load.start_s != midnight_s(today):
            # A new tank has been on its thermostat. A time far ahead comes from a clock that was wrong.
            hot_s = self.households.hot_s
            hot_s[hot_s > now_s + 2 * DAY_S] = 1.0
            hot_s[hot_s == 0] = now_s
            known = {day: found for day, found in self._outcomes.items() if day == today - _ONE_DAY}
            if known:
                self.households.learn_habits()
                self._revision += 1
            # Tomorrow's schedules are known here only after a restart.
            scheduled = self.book.scheduled_day == today + _ONE_DAY
            for day in (today - _ONE_DAY, today, today + _ONE_DAY)[bool(known) : 2 + scheduled]:
                known[day] = self._day(day).expect(self.book.wanted(day), known.get(day - _ONE_DAY))
            self._outcomes = known
            self._load = self._load_from(today)
        return self._load

    def steer(self, now_s: float, prices: FleetPrices | None, released: bool) -> None:
        """Tells the book what to send. While the fleet is `released`, no schedule blocks anything new."""
        if self._wants_calendar:
            self.book.want_calendar(np.ones((1, 7, QUARTERS), bool), np.zeros(len(self.roster), np.int64))
            self._wants_calendar = False
        self._released_s = min(self._released_s, now_s) if released else math.inf
        if self._steered_s == (moment_s := floor_time(now_s, _LOOK_EVERY_S)):
            return
        self._steered_s, tomorrow = moment_s, meter_day(now_s) + _ONE_DAY
        start_s, end_s = midnight_s(tomorrow), midnight_s(tomorrow + _ONE_DAY)
        if tomorrow in self._outcomes or self.book.scheduled_day == tomorrow:
            self._withdraw(tomorrow, self._wants_heat(start_s) | (self._released_s + _RELEASE_S <= now_s))
        elif prices is not None and not released and ANSWER_WITHIN_S <= start_s - now_s <= _EARLIEST_S:
            published_s = min(prices.forecast_from_s, prices.eur_mwh.end_s)
            if start_s - now_s <= _LATEST_S or published_s >= end_s:
                self._schedule(now_s, tomorrow, prices.eur_mwh)
        self._close_for_wishes(now_s)

    def wish(self, wish: TankWish, now_s: float) -> list[Refusal] | None:
        """None if the tank is not one of these."""
        if (row := int(self.book.rows([wish.id])[0])) < 0:
            return None
        if wish.time_s < self._wished_s[row] <= now_s + CLOCK_TOLERANCE_S:
            return [("out_of_order", f"out of order: a later wish of tank {wish.id!r:.70} came first")]
        self._wished_s[row] = wish.time_s
        if wish.opt_out is not None:
            self._opted_out[row] = wish.opt_out
        if wish.boost is not None:
            self._boost_until_s[row] = wish.boost * (now_s + ANSWER_WITHIN_S)
        self._revision, self._steered_s = self._revision + 1, -math.inf
        return []

    def take(self, message: IntervalEnergy, now_s: float) -> list[Rejected]:
        energy_kwh, start_s, topic = message.energy_kwh, message.start_s, f"fleet/{self._name}/energy"
        if energy_kwh.ndim != 2 or len(energy_kwh) != len(message.ids) or start_s % QUARTER_S:
            reason = "incomplete: give each of the ids one value for each quarter-hour of the clock"
            return [Rejected(topic, "incomplete", reason)]
        end_s = start_s + QUARTER_S * energy_kwh.shape[1]
        if refusal := mistimed(end_s, now_s, _OLDEST_READING_S):
            return [Rejected(topic, *refusal)]
        rows, refused = self.book.rows(message.ids), []
        if (rows < 0).any():
            reason = f"no meter's relay at {message.ids[int(rows.argmin())]!r:.70}; check the roster's ids"
            refused.append(Rejected(topic, "unknown", reason))
        if (wild := (energy_kwh < 0) | (energy_kwh > _MOST_HOUSEHOLD_KWH)).any():
            point = message.ids[int(wild.any(axis=1).argmax())]
            reason = f"implausible: {point!r:.70} is outside 0 to {_MOST_HOUSEHOLD_KWH:g} kWh; check the unit"
            refused.append(Rejected(topic, "implausible", reason))
        rows, places = np.unique(rows, return_index=True)
        rows, places = rows[rows >= 0], places[rows >= 0]
        energy_kwh, ids = np.where(wild, np.nan, energy_kwh)[places], [message.ids[at] for at in places]
        day = meter_day(max(start_s, now_s - _OLDEST_READING_S))
        while len(rows) and (from_s := max(midnight_s(day), start_s)) < end_s:
            first, own = (round((from_s - at_s) / QUARTER_S) for at_s in (start_s, midnight_s(day)))
            kwh = energy_kwh[:, first : first + len(clock_quarters(day)) - own]
            part = slice(own, own + kwh.shape[1])
            confirmed, asked = self.book.in_force(day, rows)[0][:, part], self.book.wanted(day, rows)[:, part]
            single = self._single_s[rows, None] > from_s
            closed, sure = confirmed | asked | single, (confirmed == asked) & (asked | ~single)
            kwh = self.households.read(rows, from_s, kwh, closed, sure)
            self._ledger.add_metered(self.households.habits, ids, from_s, kwh, (~asked).astype(float))
            day += _ONE_DAY
        self._revision += 1
        return refused

    def _day(self, day: date) -> FleetDay:
        return FleetDay(self._asset, self.roster, self.households, day)

    def _load_from(self, today: date) -> Series:
        """Beyond the last schedule, its day repeats."""
        load_mw = np.concatenate([found.load_mw for day, found in self._outcomes.items() if day >= today])
        again_mw = np.resize(load_mw[-round(DAY_S / STEP_S) :], math.ceil(self._ahead_s / STEP_S))
        return Series.regular(midnight_s(today), STEP_S, np.append(load_mw, again_mw))

    def _wants_heat(self, time_s: float) -> Bools:
        return (self._opted_out > 0) | (self._boost_until_s > time_s)

    def _schedule(self, now_s: float, day: date, prices: Series) -> None:
        self.load(now_s)
        asset, hot_s, today, plan = self._asset, self.households.hot_s, day - _ONE_DAY, self._day(day)
        eur_mwh, start_s = prices.means(plan.edges_s), plan.edges_s[0]
        eur_mwh = np.where(np.isnan(eur_mwh), prices.means(plan.edges_s - DAY_S), eur_mwh)
        if np.isnan(eur_mwh).any():
            return
        # The next chance is a day later, and its reheating may come at that day's end.
        modes = np.where(hot_s + asset.disinfect_every_s < start_s + 2 * DAY_S + HOUR_S, REHEATED, FREE)
        (confirmed, sure), asked = self.book.in_force(today), self.book.wanted(today)
        # After a single control, or a withdrawal without an answer, the relay's changes are not known.
        withdrawn = ~sure & (self._withdrawn_day == today.toordinal())
        modes[self._wants_heat(start_s) | (self._single_s > start_s - 2 * DAY_S) | withdrawn] = UNBLOCKED
        if asset.hygiene == "standing" or asset.disinfect_every_s < 3 * DAY_S:
            modes[:] = UNBLOCKED
        found = plan.choose(eur_mwh, self._outcomes[today], [confirmed, asked], modes, self._most_kw)
        hot_s[modes != FREE] = start_s  # by its schedule, or if that is lost by the calendar
        self.book.want_schedule(day, found.closed, np.where(modes == UNBLOCKED, -1, found.group))
        self._outcomes[day] = found
        self._load = self._load_from(today)

    def _withdraw(self, day: date, wanted: Bools) -> None:
        if len(rows := np.flatnonzero(wanted & (self._withdrawn_day != day.toordinal()))):
            which = np.full(len(self.roster), -1)
            which[rows] = 0
            self.book.want_schedule(day, np.ones((1, len(clock_quarters(day))), bool), which)
            self._withdrawn_day[rows] = day.toordinal()

    def _close_for_wishes(self, now_s: float) -> None:
        """One single control for each block, if the relay's rules hold whenever it arrives."""
        today, single_s = meter_day(now_s), self._single_s
        days, start_s = (today - _ONE_DAY, today, today + _ONE_DAY), midnight_s(today)
        # The changes that one of yesterday has made are not known.
        free = (single_s <= midnight_s(days[0])) | ((single_s > start_s) & (single_s <= now_s))
        if not len(rows := np.flatnonzero(self._wants_heat(now_s) & free)):
            return
        quarter = int((now_s - start_s) // QUARTER_S)
        if not len(rows := rows[~self.book.wanted(today, rows)[:, quarter]]):
            return
        ways = [(self.book.wanted(day, rows), self.book.in_force(day, rows)[0]) for day in days]
        fits = np.all([single_fits(way, today, quarter) for way in product(*ways)], axis=0)
        blocked = (~np.logical_or.accumulate(ways[1][0][:, quarter:], axis=1)).sum(axis=1)
        # Where the rules forbid it now, they may allow it in the next quarter-hour.
        single_s[rows] = start_s + QUARTER_S * (quarter + np.where(fits, blocked, 1))
        self._boost_until_s[rows[fits]] = 0.0
        self.book.want_single(rows[fits], True)


def joined(checkpoints: Sequence[FleetCheckpoint]) -> FleetCheckpoint | None:
    """As one. Of a tank that is in several, the first counts."""
    if not checkpoints:
        return None
    arrays = {
        key: values if key == HABITS else np.concatenate([each.arrays[key] for each in checkpoints[::-1]])
        for key, values in checkpoints[0].arrays.items()
    }
    return FleetCheckpoint(tuple(tank for each in checkpoints[::-1] for tank in each.ids), arrays)


def _of_roster(checkpoint: FleetCheckpoint | None, roster: Roster) -> Mapping[str, Floats]:
    """The stored arrays in the roster's order, with NaN for a new tank."""
    if checkpoint is None:
        return {}
    row_of = dict(zip(checkpoint.ids, range(len(checkpoint.ids)), strict=True))
    rows = np.array([row_of.get(tank, -1) for tank in roster.ids])
    return {
        key: values if key == HABITS else np.append(values, np.nan)[rows]
        for key, values in checkpoint.arrays.items()
    }
