"""A stand-in for Datahub, the network operator and the meters, after Datahub's DH-1220 to DH-1231.

It judges each request with its own code.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from heatpilot.model.fleet.schedules import (
    IntervalEnergy,
    Ints,
    MeterAnswers,
    MeterRequests,
    meter_day,
    midnight_s,
)
from heatpilot.model.fleet.tanks import Roster
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.site.flaws import Flaws
from heatpilot.model.time import DAY_S, HOUR_S, QUARTER_S
from heatpilot.simulators.tanks.other_loads import OtherLoads

_MOST_PERIODS = 7
_MOST_BLOCKS = 4  # of those
_LONGEST_DELAY_S = 6 * HOUR_S
# Assumed: yesterday's energy comes in parts, from this long after midnight and for two hours.
_ENERGY_FROM_S, _ENERGY_WITHIN_S, _ENERGY_POINTS = 6 * HOUR_S, 2 * HOUR_S, 500
_UNKNOWN_POINT = "EC.MPT.115"


@dataclass(slots=True)
class _UnderWay:
    """The requests of one message that have not reached their meters."""

    requests: MeterRequests
    blocks_s: Floats  # by control, day and block: when the relay opens and closes
    places: Ints  # in the message
    rows: Ints
    due_s: Floats
    fails: Bools


class Datahub:
    """The meters of the roster's `rows`. A relay is closed until its first calendar takes effect."""

    def __init__(self, name: str, roster: Roster, rows: Ints, seed: int, flaws: Flaws) -> None:
        self.breach: str | None = None  # since it was last cleared
        self._name, self._seed, self._flaws, count = name, seed, flaws, len(rows)
        self._ids = [roster.ids[row] for row in rows]
        self._row_of = {point: row for row, point in enumerate(self._ids)}
        self._gateways: dict[str, list[int]] = {}
        for at, row in enumerate(rows):
            self._gateways.setdefault(roster.gateways[row], []).append(at)
        self._others = OtherLoads(count, seed)
        self._calendar_s = np.zeros((count, 7, _MOST_BLOCKS, 2), dtype=np.float32)
        self._today_s, self._tomorrow_s = np.zeros((2, count, _MOST_BLOCKS, 2))
        self._calendar_sent, self._has_calendar, self._is_scheduled, self._single_open = np.zeros(
            (4, count), dtype=bool
        )
        self._single_until_s, self._numbers = np.full(count, -math.inf), np.full(count, -1)
        self._day: date | None = None
        self._day_s = (math.inf, -math.inf)  # its start and end
        self._tank_kwh = np.zeros((count, 0))
        self._under_way: list[_UnderWay] = []
        self._luck = (math.nan, np.zeros((2, count)))  # of the requests that are sent at that time
        self._answers: dict[str, list[tuple[str, int, bool, float, str, str]]] = {}  # by gateway
        self._energy: list[IntervalEnergy] = []

    def receive(self, requests: MeterRequests, now_s: float) -> None:
        """A broken rule is a rejection and a breach. A message that comes twice counts once."""
        rows = np.array([self._row_of.get(point, -1) for point in requests.ids], dtype=np.int64)
        self._answer(requests, np.flatnonzero(rows < 0), now_s, "no such accounting point", _UNKNOWN_POINT)
        good = (rows >= 0) & (self._numbers[rows] != requests.number)
        self._numbers[rows[good]] = requests.number
        for rule, breaking in self._rules(requests, rows):
            if (breaking := breaking & good).any():
                self.breach, good = rule, good & ~breaking
                self._answer(requests, np.flatnonzero(breaking), now_s, f"it breaks the rule of {rule}")
        if requests.control == "calendar":
            self._calendar_sent[rows[good]] = True
        places = np.flatnonzero(good & ~self._unreachable(meter_day(now_s))[rows])
        if self._luck[0] != now_s:
            random = np.random.default_rng([self._seed, 13, int(now_s)])
            self._luck = (now_s, random.random(self._luck[1].shape))
        lateness, fortune = self._luck[1][:, rows[places]]
        due_s = now_s + _LONGEST_DELAY_S * lateness**3  # assumed: half arrive within 45 minutes
        fails = fortune < self._flaws.failed_requests
        self._under_way.append(_UnderWay(requests, _blocks_s(requests), places, rows[places], due_s, fails))

    def blocked(self, start_s: float, end_s: float) -> Floats:
        """The share of a step for which each relay is open. The step lies within a quarter-hour."""
        self._move_to(start_s)
        opens_s, closes_s = self._today_s[..., 0], self._today_s[..., 1]
        single_s = self._single_until_s.clip(start_s, end_s)
        open_s = (
            (np.minimum(closes_s, end_s) - np.maximum(opens_s, single_s[:, None])).clip(min=0).sum(axis=1)
        )
        return np.asarray((open_s + (single_s - start_s) * self._single_open) / (end_s - start_s))

    def used(self, start_s: float, kwh: Floats) -> None:
        """What each tank took in that step."""
        self._tank_kwh[:, int((start_s - self._day_s[0]) // QUARTER_S)] += kwh

    def messages(self, now_s: float) -> list[MeterAnswers | IntervalEnergy]:
        """Those that have become due."""
        self._move_to(now_s)
        due: list[MeterAnswers | IntervalEnergy] = []
        for gateway, answers in self._answers.items():
            ids, numbers, confirmed, processed_s, reasons, codes = zip(*answers, strict=True)
            columns = (np.array(numbers), np.array(confirmed), np.array(processed_s))
            due.append(MeterAnswers(self._name, gateway, now_s, ids, *columns, reasons, codes))
        due += [message for message in self._energy if message.time_s <= now_s]
        self._answers, self._energy = {}, [message for message in self._energy if message.time_s > now_s]
        return due

    def _rules(self, requests: MeterRequests, rows: Ints) -> Iterator[tuple[str, Bools]]:
        """Each rule, and the points whose request breaks it."""
        if requests.control == "single":
            return
        start_s, end_s = requests.start_s, requests.end_s
        if requests.control == "calendar":
            first_s, last_s, days = 0.0, DAY_S, 7
            # It is kept through both clock changes, which come on Sundays.
            changing = (start_s[:, -1] >= 3 * HOUR_S) & (start_s[:, -1] <= 4 * HOUR_S)
        else:
            day = meter_day(requests.time_s) + timedelta(days=1)
            first_s, last_s, days = midnight_s(day), midnight_s(day + timedelta(days=1)), 1
            changing = (start_s[:, 0] >= first_s + 3 * HOUR_S) & (start_s[:, 0] <= last_s - 20 * HOUR_S)
            changing &= last_s - first_s != DAY_S
            yield "a calendar before a schedule", ~self._calendar_sent[rows]
        given = ~np.isnan(start_s)
        before_s = np.concatenate((np.full((*end_s.shape[:2], 1), first_s), end_s[..., :-1]), axis=2)
        joined = (~given | ((start_s == before_s) & (end_s > start_s))).all(axis=2)
        whole: Bools = (
            joined & (np.where(given, end_s, -math.inf).max(axis=2) == last_s) & (given.shape[1] == days)
        )
        yield "whole days without overlap", ~np.asarray(whole.all(axis=1))[requests.which]
        yield "six changes a day", given.sum(axis=2).max(axis=1)[requests.which] > _MOST_PERIODS
        yield "the clock change", changing.sum(axis=1)[requests.which] > 0

    def _unreachable(self, day: date) -> Bools:
        """These answer nothing that is sent on that day, and their energy of it is missing."""
        if not self._flaws.unreachable_meters:
            return np.zeros(len(self._ids), dtype=bool)
        random = np.random.default_rng([self._seed, 14, day.toordinal()])
        return random.random(len(self._ids)) < self._flaws.unreachable_meters

    def _move_to(self, now_s: float) -> None:
        if self._day is None:
            self._begin(meter_day(now_s))
            self._tank_kwh[:, : math.ceil((now_s - self._day_s[0]) / QUARTER_S)] = math.nan
        while self._day is not None and now_s >= self._day_s[1]:
            self._deliver(self._day_s[1] - 1e-3)
            self._read_meters(self._day)
            self._begin(self._day + timedelta(days=1))
        self._deliver(now_s)

    def _begin(self, day: date) -> None:
        """A calendar takes effect at the midnight after it came, which is the latest that it may."""
        start_s, end_s = midnight_s(day), midnight_s(day + timedelta(days=1))
        on_clock_s = self._calendar_s[:, day.weekday()].astype(float)
        calendar_s = np.where(on_clock_s <= 3 * HOUR_S, start_s + on_clock_s, end_s - DAY_S + on_clock_s)
        self._today_s = np.where(self._is_scheduled[:, None, None], self._tomorrow_s, calendar_s)
        self._is_scheduled[:] = False
        self._day, self._day_s = day, (start_s, end_s)
        self._tank_kwh = np.zeros((len(self._ids), round((end_s - start_s) / QUARTER_S)))

    def _read_meters(self, day: date) -> None:
        kwh = (self._tank_kwh + self._others.of_day(day)).round(3)
        kwh[self._unreachable(day)] = math.nan
        parts = [
            (gateway, rows[first : first + _ENERGY_POINTS])
            for gateway, rows in self._gateways.items()
            for first in range(0, len(rows), _ENERGY_POINTS)
        ]
        for at, (gateway, rows) in enumerate(parts):
            time_s = self._day_s[1] + _ENERGY_FROM_S + _ENERGY_WITHIN_S * at // len(parts)
            ids = tuple(self._ids[row] for row in rows)
            self._energy.append(IntervalEnergy(self._name, gateway, time_s, ids, self._day_s[0], kwh[rows]))

    def _deliver(self, now_s: float) -> None:
        for way in self._under_way:
            if (due := way.due_s <= now_s).any():
                self._program(way, due, now_s)
                way.places, way.rows = way.places[~due], way.rows[~due]
                way.due_s, way.fails = way.due_s[~due], way.fails[~due]
        self._under_way = [way for way in self._under_way if len(way.rows)]

    def _program(self, way: _UnderWay, due: Bools, now_s: float) -> None:
        requests = way.requests
        hindrances = [("the meter could not be programmed", way.fails)]
        if requests.control == "schedule":
            is_late = meter_day(requests.time_s) != self._day
            hindrances += [
                ("it did not reach the meter on the day before", np.full(len(due), is_late)),
                ("the meter has no calendar", ~self._has_calendar[way.rows]),
            ]
        for reason, hindered in hindrances:
            self._answer(requests, way.places[due & hindered], now_s, reason)
            due = due & ~hindered
        self._answer(requests, way.places[due], now_s)
        rows, which = way.rows[due], requests.which[way.places[due]]
        if requests.control == "calendar":
            self._calendar_s[rows], self._has_calendar[rows] = way.blocks_s[which], True
        elif requests.control == "schedule":
            self._tomorrow_s[rows], self._is_scheduled[rows] = way.blocks_s[which, 0], True
        else:  # assumed: it holds until the next period begins
            edges_s = self._today_s[rows]
            later_s = np.where(edges_s > now_s, edges_s, self._day_s[1])
            self._single_until_s[rows] = later_s.min(axis=(1, 2))
            self._single_open[rows] = ~requests.closed[which, 0, 0]

    def _answer(
        self, requests: MeterRequests, places: Ints, now_s: float, reason: str = "", code: str = ""
    ) -> None:
        """Without a reason it is a confirmation."""
        if len(places):
            answer = (requests.number, not reason, now_s, reason, code)
            self._answers.setdefault(requests.gateway, []).extend(
                (requests.ids[at], *answer) for at in places
            )


def _blocks_s(requests: MeterRequests) -> Floats:
    """When each relay opens and closes again, by control, day and block, with zeros to spare."""
    is_open = ~requests.closed & ~np.isnan(requests.start_s)
    edged = np.pad(is_open, ((0, 0), (0, 0), (1, 1)))
    blocks_s = np.zeros((*is_open.shape[:2], _MOST_BLOCKS + is_open.shape[2], 2))
    for side, (times_s, beside) in enumerate(
        ((requests.start_s, edged[..., :-2]), (requests.end_s, edged[..., 2:]))
    ):
        control, day, _ = np.nonzero(edge := is_open & ~beside)
        blocks_s[control, day, edge.cumsum(axis=2)[edge] - 1, side] = times_s[edge]
    return blocks_s[:, :, :_MOST_BLOCKS]
