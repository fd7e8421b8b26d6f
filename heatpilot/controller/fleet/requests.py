"""What each meter should run, what it has been asked to run, and what it has confirmed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from heatpilot.controller.events import Rejected
from heatpilot.model.fleet.schedules import (
    ANSWER_WITHIN_S,
    MAX_CHANGES,
    QUARTERS,
    SEND_WITHIN_S,
    Control,
    Ints,
    MeterAnswers,
    MeterRequests,
    broken_rule,
    clock_quarters,
    meter_day,
    midnight_s,
    periods,
)
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.fleet.tanks import Roster
from heatpilot.model.quantities import Bools, Floats
from heatpilot.model.time import MINUTE_S, QUARTER_S

Rows = Ints | slice
_ALL = slice(None)

REQUESTS_PER_S = 2000  # so a million leave within ten minutes
_FIRST_RETRY_S = QUARTER_S  # after a rejection; it doubles with each
_DAYS = 5  # that are known: the last three, today and tomorrow
_NONE, _CLOSED = -1, 1  # codes of a day
_CONTROLS: tuple[Control, ...] = ("calendar", "schedule", "single")
_CALENDAR, _SCHEDULE, _SINGLE = range(3)
_CONFIRMED, _UNANSWERED, _REJECTED, _REFUSED = range(4)  # how a point's last request ended

# All that is stored: how many numbers a point has of it, and what they begin as.
_COLUMNS = {
    "today": (1, 0),  # days are ordinals
    "wanted_calendar": (7, _NONE),
    "wanted_schedule": (1, _NONE),
    "wanted_day": (1, 0),
    "wanted_single": (1, _NONE),
    "number": (1, 0),  # of its last request, as are the next four
    "control": (1, _NONE),
    "sent": (7, _NONE),  # a calendar's days; a schedule and its day; a single control's state
    "sent_s": (1, 0),
    "awaited": (1, 0),
    "outcome": (1, _CONFIRMED),
    "rejections": (1, 0),  # in a row
    "retry_s": (1, 0),
    "calendar": (7, _NONE),  # confirmed, as is the next
    "schedule": (_DAYS, _NONE),  # by the day's ordinal, in a ring
    "asked": (_DAYS, _NONE),  # the schedule that was last sent and not rejected
    "calendar_doubts": (1, 0),  # requests that may have taken effect unconfirmed
    "day_doubts": (_DAYS, 0),
}


def packed(closed: Bools) -> Ints:
    """Each day as one number: its first state, then seven bits for the quarter-hour of each change."""
    days = closed.reshape(-1, closed.shape[-1])
    changes, codes = days[:, 1:] != days[:, :-1], days[:, 0].astype(np.int64)
    rows = np.arange(len(days))
    for place in range(MAX_CHANGES):
        first = changes.argmax(axis=1)
        codes |= (first + 1) * changes[rows, first] << 1 + 7 * place
        changes[rows, first] = False
    return codes.reshape(closed.shape[:-1])


def unpacked(codes: Ints, quarters: int) -> Bools:
    flat = codes.ravel()
    changes = np.zeros((len(flat), quarters), dtype=bool)
    for place in range(MAX_CHANGES):
        changes[np.arange(len(flat)), flat >> 1 + 7 * place & 127] = True
    changes[:, 0] = flat & 1
    return np.logical_xor.accumulate(changes, axis=1).reshape(*codes.shape, quarters)


class RequestBook:
    """A point has one request under way at a time, since none can be cancelled. Rows are the roster's."""

    def __init__(
        self, name: str, asset: TankFleet, roster: Roster, stored: Mapping[str, Floats] | None = None
    ) -> None:
        """`stored` is what `arrays` gave, with NaN for a point that is new."""
        self.revision = 0  # rises when `arrays` is worth storing again
        self._has_news = False  # answers come in many small messages, so they are stored once a cycle
        self._name, self._asset, self._roster = name, asset, roster
        self._all = {key: np.full((n, len(roster)), first) for key, (n, first) in _COLUMNS.items()}
        for key, column in self._columns():
            if stored is not None and key in stored:
                column[:] = np.where(np.isfinite(stored[key]), stored[key], column)
        self._of = {key: columns[0] for key, columns in self._all.items()}
        self._today = 0
        self._looked = (-1, -math.inf)  # the revision and the time at which nothing was due

    def arrays(self) -> dict[str, Floats]:
        return {key: column.astype(np.float64) for key, column in self._columns()}

    def rows(self, ids: Sequence[str]) -> Ints:
        """-1 for a point that is not in the roster."""
        row_of = self._row_of
        return np.array([row_of.get(point, -1) for point in ids], dtype=np.int64)

    @property
    def has_calendar(self) -> Bools:
        return np.asarray(self._of["calendar"] != _NONE)

    @property
    def scheduled_day(self) -> date | None:
        """The latest day for which a schedule has been wanted."""
        ordinal = int(self._of["wanted_day"].max(initial=0))
        return date.fromordinal(ordinal) if ordinal else None

    def want_calendar(self, closed: Bools, which: Ints) -> None:
        """`which` picks one for each point, or with -1 none. Raises `ValueError` if a rule is broken."""
        if problem := broken_rule(closed):
            raise ValueError(f"a calendar is not sent: {problem}")
        self._all["wanted_calendar"][:, which >= 0] = packed(closed)[which[which >= 0]].T
        self.revision += 1

    def want_schedule(self, day: date, closed: Bools, which: Ints) -> None:
        """As `want_calendar`. It is sent on the day before, to the points that have confirmed a calendar."""
        if problem := broken_rule(closed, day):
            raise ValueError(f"a schedule is not sent: {problem}")
        self._of["wanted_schedule"][which >= 0] = packed(closed)[which[which >= 0]]
        self._of["wanted_day"][which >= 0] = day.toordinal()
        self.revision += 1

    def want_single(self, rows: Ints, closed: bool) -> None:
        self._of["wanted_single"][rows] = closed
        self.revision += 1

    def in_force(self, day: date, rows: Rows = _ALL) -> tuple[Bools, Bools]:
        """When each relay is closed, by quarter-hour, and whether that is sure. At first it is closed."""
        of, schedule = self._of, self._on(day, "schedule", rows)
        sure = (self._on(day, "day_doubts", rows) == 0) | (day.toordinal() > of["today"][rows] + 1)
        sure &= (schedule != _NONE) | ((of["calendar"][rows] != _NONE) & (of["calendar_doubts"][rows] == 0))
        return self._closed(day, schedule, rows), sure

    def wanted(self, day: date, rows: Rows = _ALL) -> Bools:
        """As `in_force`, if every schedule that has been sent and not rejected takes effect."""
        asked = self._on(day, "asked", rows)
        return self._closed(day, np.where(asked == _NONE, self._on(day, "schedule", rows), asked), rows)

    def scheduled(self, day: date) -> Bools:
        """The points that have confirmed a schedule for it."""
        return np.asarray(self._on(day, "schedule", _ALL) != _NONE)

    def telemetry(self, now_s: float) -> dict[str, float]:
        self._begin_cycle(now_s)
        outcomes = np.bincount(self._of["outcome"], minlength=4)
        return {
            "awaited_meters": float(np.count_nonzero(self._of["awaited"])),
            "unconfirmed_meters": float(outcomes[_UNANSWERED]),
            "rejected_meters": float(outcomes[_REJECTED]),
            "refused_meters": float(outcomes[_REFUSED]),
        }

    def due(self, now_s: float, epoch: int, cycle_s: float) -> list[MeterRequests]:
        """The requests of this cycle, which count as sent from now on."""
        self._begin_cycle(now_s)
        if self._looked[0] == self.revision and 0 <= now_s - self._looked[1] < MINUTE_S:
            return []
        of, tomorrow = self._of, date.fromordinal(self._today + 1)
        control = np.full(len(self._roster), _NONE)  # each line overrides those before it
        changed = (self._all["wanted_calendar"] != self._all["calendar"]).any(axis=0)
        control[(of["wanted_calendar"] != _NONE) & (changed | (of["calendar_doubts"] > 0))] = _CALENDAR
        if now_s < midnight_s(tomorrow) - SEND_WITHIN_S:
            slot = (self._today + 1) % _DAYS
            lacking = (of["wanted_schedule"] != self._all["schedule"][slot]) | (
                self._all["day_doubts"][slot] > 0
            )
            control[(of["wanted_day"] == self._today + 1) & self.has_calendar & lacking] = _SCHEDULE
        control[of["wanted_single"] != _NONE] = _SINGLE
        resting = (now_s < of["retry_s"]) & (now_s >= of["sent_s"])
        rows = np.flatnonzero((control != _NONE) & (of["awaited"] == 0) & ~resting)
        rows = rows[: math.ceil(REQUESTS_PER_S * cycle_s)]
        if not len(rows):
            self._looked = (self.revision, now_s)
            return []
        # The time makes it unique also where the state has been lost.
        stamp = (now_s, epoch, max(round(1000 * now_s), int(of["number"].max()) + 1))
        names, gateway_of = self._gateways
        batch_of = 3 * gateway_of[rows] + control[rows]
        order = np.argsort(batch_of, kind="stable")
        return [
            self._send(names[gateway_of[batch[0]]], int(control[batch[0]]), batch, stamp)
            for batch in np.split(rows[order], np.flatnonzero(np.diff(batch_of[order])) + 1)
        ]

    def take(self, message: MeterAnswers | MeterRequests, now_s: float) -> list[Rejected]:
        """An answer, or a request that is heard on the bus. So a standby knows what the leader has sent."""
        self._turn_day(now_s)
        rows = self.rows(message.ids)
        if isinstance(message, MeterRequests):
            self._overhear(message, rows, now_s)
            return []
        self._answered(message, rows, now_s)
        if (rows >= 0).all():
            return []
        first, count = message.ids[int(rows.argmin())], np.count_nonzero(rows < 0)
        reason = f"no meter's relay at {first!r:.70} ({count} such in all); check the roster's ids"
        return [Rejected(f"fleet/{self._name}/answer/{message.gateway}", "unknown", reason)]

    def _columns(self) -> Iterator[tuple[str, Ints]]:
        for key, columns in self._all.items():
            for at, column in enumerate(columns):
                yield f"request_{key}_{at}", column

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return {point: row for row, point in enumerate(self._roster.ids)}

    @cached_property
    def _gateways(self) -> tuple[list[str], Ints]:
        places: dict[str, int] = {}
        gateway_of = np.array([places.setdefault(name, len(places)) for name in self._roster.gateways])
        return list(places), gateway_of

    def _turn_day(self, now_s: float) -> None:
        of, today = self._of, meter_day(now_s).toordinal()
        if today != self._today:
            for slot in range(_DAYS):
                other = _day_in(slot, of["today"]) != _day_in(slot, today)
                for ring in ("schedule", "asked", "day_doubts"):
                    self._all[ring][slot, other] = _COLUMNS[ring][1]
            of["wanted_single"][(of["today"] != today) & (of["today"] > 0)] = _NONE
            of["today"][:] = self._today = today

    def _begin_cycle(self, now_s: float) -> None:
        self._turn_day(now_s)
        of, awaited = self._of, np.flatnonzero(self._of["awaited"])
        if len(overdue := awaited[abs(now_s - of["sent_s"][awaited]) > ANSWER_WITHIN_S + MINUTE_S]):
            of["awaited"][overdue], of["outcome"][overdue] = 0, _UNANSWERED
            self._has_news = True
        self.revision, self._has_news = self.revision + self._has_news, False

    def _on(self, day: date, ring: str, rows: Rows) -> Ints:
        slot = day.toordinal() % _DAYS
        known = _day_in(slot, self._of["today"][rows]) == day.toordinal()
        return np.where(known, self._all[ring][slot, rows], _NONE)

    def _closed(self, day: date, schedule: Ints, rows: Rows) -> Bools:
        codes = np.where(schedule == _NONE, self._by_calendar(day, rows), schedule)
        distinct, which = np.unique(codes, return_inverse=True)
        return unpacked(distinct, len(clock_quarters(day)))[which]

    def _by_calendar(self, day: date, rows: Rows) -> Ints:
        codes, clock = self._all["calendar"][day.weekday(), rows], clock_quarters(day)
        codes = np.where(codes == _NONE, _CLOSED, codes)
        return codes if len(clock) == QUARTERS else packed(unpacked(codes, QUARTERS)[:, clock])

    def _send(self, gateway: str, control: int, rows: Ints, stamp: tuple[float, int, int]) -> MeterRequests:
        codes = self._all[f"wanted_{_CONTROLS[control]}"][:, rows]
        distinct, which = np.unique(codes.T, axis=0, return_inverse=True)
        if control == _SINGLE:
            never = np.full((len(distinct), 1, 1), np.nan)
            spans = (never, never, distinct[:, :, None] == 1)
        elif control == _CALENDAR:
            spans = periods(unpacked(distinct, QUARTERS))
        else:
            tomorrow = date.fromordinal(self._today + 1)
            spans = periods(unpacked(distinct, len(clock_quarters(tomorrow))), midnight_s(tomorrow))
        self._note_sent(control, rows, codes, stamp[0], stamp[2])
        ids = tuple(self._roster.ids[row] for row in rows.tolist())
        sender = (self._asset.datahub_party, self._asset.meter_relay)
        return MeterRequests(self._name, gateway, *stamp, _CONTROLS[control], ids, which, *spans, *sender)

    def _note_sent(self, control: int, rows: Ints, codes: Ints, time_s: float, number: int) -> None:
        of, today = self._of, meter_day(time_s).toordinal()
        of["number"][rows], of["control"][rows], of["awaited"][rows] = number, control, 1
        of["sent_s"][rows], self._all["sent"][: len(codes), rows] = math.floor(time_s), codes
        if control == _CALENDAR:
            of["calendar_doubts"][rows] += 1
        elif control == _SCHEDULE:
            self._all["sent"][1, rows], self._all["asked"][(today + 1) % _DAYS, rows] = today + 1, codes[0]
            self._all["day_doubts"][(today + 1) % _DAYS, rows] += 1
        else:  # when it acts is not known, and once it may have acted it is not sent again
            self._all["day_doubts"][today % _DAYS, rows] += 1
            of["wanted_single"][rows] = _NONE
        self.revision += 1

    def _overhear(self, heard: MeterRequests, rows: Ints, now_s: float) -> None:
        """It becomes this book's own wish too, so that a new leader does not replace it."""
        news = (rows >= 0) & (heard.number > self._of["number"][rows])
        if not news.any() or abs(now_s - heard.time_s) > ANSWER_WITHIN_S:
            return
        control, rows = _CONTROLS.index(heard.control), rows[news]
        day = meter_day(heard.time_s) + timedelta(days=1) if control == _SCHEDULE else None
        if control == _SINGLE:
            codes = heard.closed[:, :, 0].astype(np.int64)
        else:
            first_s, quarters = (midnight_s(day), len(clock_quarters(day))) if day else (0.0, QUARTERS)
            at_s = first_s + QUARTER_S * (np.arange(quarters) + 0.5)
            within = (heard.start_s[..., None] <= at_s) & (at_s < heard.end_s[..., None])
            closed = (within & heard.closed[..., None]).sum(axis=2) > 0
            if (within.sum(axis=2) != 1).any() or broken_rule(closed[:, 0] if day else closed, day):
                return
            codes = packed(closed)
        codes = codes[heard.which[news]].T
        self._all[f"wanted_{heard.control}"][:, rows] = codes
        if day:
            self._of["wanted_day"][rows] = day.toordinal()
        self._note_sent(control, rows, codes, heard.time_s, heard.number)

    def _answered(self, answers: MeterAnswers, rows: Ints, now_s: float) -> None:
        """Only a point's last request counts, and only its first answer, however late."""
        of = self._of
        fresh = (rows >= 0) & (answers.number == of["number"][rows]) & (of["control"][rows] != _NONE)
        places = np.flatnonzero(fresh)
        places = places[np.unique(rows[places], return_index=True)[1]]
        if not len(places):
            return
        good, bad = places[answers.confirmed[places]], places[~answers.confirmed[places]]
        self._confirmed(rows[good], answers.processed_s[good])
        self._rejected(rows[bad], now_s)
        by_datahub = [bool(answers.codes[at]) for at in bad.tolist()]
        of["outcome"][rows[bad]] = np.where(by_datahub, _REFUSED, _REJECTED)
        of["awaited"][rows[places]], of["control"][rows[places]] = 0, _NONE
        self._has_news = True

    def _confirmed(self, rows: Ints, processed_s: Floats) -> None:
        of, sent, schedule, doubts = self._of, *(self._all[k] for k in ("sent", "schedule", "day_doubts"))
        of["outcome"][rows], of["rejections"][rows], of["retry_s"][rows] = _CONFIRMED, 0, 0
        control = of["control"][rows]
        for ordinal in range(self._today + 2 - _DAYS, self._today + 2):
            day, slot = date.fromordinal(ordinal), ordinal % _DAYS
            begun = processed_s >= midnight_s(day)
            # One that reached the meter after its day began stays in doubt.
            applies = rows[(control == _SCHEDULE) & (sent[1, rows] == ordinal) & ~begun]
            schedule[slot, applies], doubts[slot, applies] = sent[0, applies], 0
            # A new calendar takes over by the next midnight. The days until then keep the old one.
            kept = (control == _CALENDAR) & begun & (schedule[slot, rows] == _NONE) & (ordinal <= self._today)
            old, same_day = rows[kept], processed_s[kept] < midnight_s(day + timedelta(days=1))
            doubts[slot, old] += same_day | (of["calendar"][old] == _NONE) | (of["calendar_doubts"][old] > 1)
            schedule[slot, old] = self._by_calendar(day, old)
        rows = rows[control == _CALENDAR]
        self._all["calendar"][:, rows], of["calendar_doubts"][rows] = sent[:, rows], 0

    def _rejected(self, rows: Ints, now_s: float) -> None:
        of, sent = self._of, self._all["sent"]
        rest_s = np.minimum(_FIRST_RETRY_S * 2.0 ** np.minimum(of["rejections"][rows], 10), ANSWER_WITHIN_S)
        of["retry_s"][rows] = now_s + rest_s
        of["rejections"][rows] += 1
        control = of["control"][rows]
        of["calendar_doubts"][rows[control == _CALENDAR]] -= 1
        known = rows[(control == _SCHEDULE) & (sent[1, rows] == _day_in(sent[1, rows] % _DAYS, self._today))]
        days, doubts, asked = (sent[1, known] % _DAYS, known), self._all["day_doubts"], self._all["asked"]
        doubts[days] -= 1
        asked[days] = np.where(doubts[days] > 0, asked[days], _NONE)
        again = rows[(control == _SINGLE) & (of["wanted_single"][rows] == _NONE)]
        of["wanted_single"][again] = sent[0, again]


def _day_in(slot: Ints | int, today: Ints | int) -> Ints:
    """Which day has that place in the ring."""
    return np.asarray(today + 1 - (today + 1 - slot) % _DAYS)
