"""Requests to meters' relays, their answers and households' interval energy to JSON, and back."""

import math
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any, get_args

import numpy as np

from heatpilot.adapters.mqtt.codec import DecodeError, read_payload
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.schedules import (
    METER_ZONE,
    Control,
    IntervalEnergy,
    MeterAnswers,
    MeterMessage,
    MeterRequests,
)
from heatpilot.model.messages.meter_payloads import (
    MAX_POINTS,
    AccountingPoint,
    AnswerPayload,
    EnergyPayload,
    RequestPayload,
    RequestType,
    SharedControl,
    Weekday,
)
from heatpilot.model.time import HOUR_S, MINUTE_S, format_time, parse_time

Body = dict[str, Any]

_WEEKDAYS = get_args(Weekday)
_TYPES = dict(zip(get_args(Control), get_args(RequestType), strict=True))
_CONTROLS = {request_type: control for control, request_type in _TYPES.items()}
_CLOCK = re.compile(r"([01][0-9]|2[0-3]):[0-5][0-9]|24:00")
_NUMBER = re.compile(r"[0-9]{1,15}")
_MOST_KWH = 1e4  # in a quarter-hour
# Points in a message, so that the longest one stays within the limit on a payload.
_CALENDARS, _OTHERS = 100, 500


def bodies(message: MeterMessage) -> Iterator[Body]:
    """The payloads of its parts."""
    size = _CALENDARS if isinstance(message, MeterRequests) and message.control == "calendar" else _OTHERS
    for first in range(0, len(message.ids), size):
        places = range(first, min(first + size, len(message.ids)))
        if isinstance(message, MeterRequests):
            body = _request_body(message, places)
        elif isinstance(message, MeterAnswers):
            body = {"confirmations": [_confirmation(message, at) for at in places]}
        else:
            rows = message.energy_kwh[first : places.stop].round(3).tolist()
            body = {
                "start": format_time(message.start_s),
                "step_s": 900,
                "ids": message.ids[first : places.stop],
                "energy_kwh": [[kwh if math.isfinite(kwh) else None for kwh in row] for row in rows],
            }
        yield {"time": format_time(message.time_s)} | body


def decoded(asset: str, way: str, gateway: str, payload: bytes) -> MeterMessage:
    """Raises `DecodeError` and nothing else."""
    if way == MeterRequests.way:
        return _requests(asset, gateway, read_payload(RequestPayload, payload))
    if way == MeterAnswers.way:
        return _answers(asset, gateway, read_payload(AnswerPayload, payload))
    body = read_payload(EnergyPayload, payload)
    # A value that is no plausible number spoils that quarter-hour alone.
    rows = [
        [kwh if type(kwh) in (float, int) and 0 <= kwh <= _MOST_KWH else math.nan for kwh in row]
        for row in body.energy_kwh
    ]
    return IntervalEnergy(asset, gateway, body.time, tuple(body.ids), body.start, np.array(rows, dtype=float))


def _point(point: str, number: int) -> Body:
    return {"accounting_point_identification": point, "request_identification": f"{number}-{point}"}


def _number(point: AccountingPoint) -> int:
    """-1 for an id that is not one of this program's for that point."""
    number, _, rest = point.request_identification.partition("-")
    return int(number) if rest == point.accounting_point_identification and _NUMBER.fullmatch(number) else -1


def _request_body(requests: MeterRequests, places: range) -> Body:
    points: dict[int, list[Body]] = {}
    for at in places:
        points.setdefault(int(requests.which[at]), []).append(_point(requests.ids[at], requests.number))
    return {
        "epoch": requests.epoch,
        **({"party_identification": requests.party} if requests.party else {}),
        "relay_identification": requests.relay,
        "request_type": _TYPES[requests.control],
        "controls": [_control(requests, which) | {"accounting_points": own} for which, own in points.items()],
    }


def _control(requests: MeterRequests, which: int) -> Body:
    states = np.where(requests.closed[which], "closed", "open").tolist()
    if requests.control == "single":
        return {"relay_state": states[0][0]}
    weekly = requests.control == "calendar"
    written = _on_the_clock if weekly else _with_offset
    days = zip(states, requests.start_s[which].tolist(), requests.end_s[which].tolist(), strict=True)
    return {
        "control_periods": [
            ({"day": _WEEKDAYS[day]} if weekly else {})
            | {"relay_state": state, "start_time": written(start_s), "end_time": written(end_s)}
            for day, columns in enumerate(days)
            for state, start_s, end_s in zip(*columns, strict=True)
            if not math.isnan(start_s)
        ]
    }


def _on_the_clock(time_s: float) -> str:
    return f"{time_s // HOUR_S:02.0f}:{time_s % HOUR_S // MINUTE_S:02.0f}"


def _with_offset(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, METER_ZONE).isoformat()


def _requests(asset: str, gateway: str, body: RequestPayload) -> MeterRequests:
    points = [point for control in body.controls for point in control.accounting_points]
    ids, numbers = tuple(p.accounting_point_identification for p in points), set(map(_number, points))
    if len(ids) > MAX_POINTS or len(set(ids)) < len(ids):
        raise DecodeError(f"controls: name at most {MAX_POINTS} accounting points, and each once")
    if len(numbers) > 1 or min(numbers) < 0:
        raise DecodeError("controls: write each request_identification as NUMBER-POINT, with one number")
    control = _CONTROLS[body.request_type]
    read = [_periods(control, shared, f"controls[{at}]") for at, shared in enumerate(body.controls)]
    table = np.full((len(read), len(read[0]), max(len(day) for days in read for day in days), 3), np.nan)
    for at, days in enumerate(read):
        for day, periods in enumerate(days):
            table[at, day, : len(periods)] = np.reshape(periods, (-1, 3))
    which = np.repeat(np.arange(len(read)), [len(shared.accounting_points) for shared in body.controls])
    stamp, spans = (body.time, body.epoch, numbers.pop()), (table[..., 0], table[..., 1], table[..., 2] == 1)
    sender = (body.party_identification, body.relay_identification)
    return MeterRequests(asset, gateway, *stamp, control, ids, which, *spans, *sender)


def _periods(control: Control, shared: SharedControl, place: str) -> list[list[tuple[float, float, bool]]]:
    """The start, end and state of each, by day. Whether they keep the relay's rules is for the receiver."""
    if control == "single":
        if shared.relay_state is None:
            raise DecodeError(f'{place}: relay_state is missing; add it as "closed" or "open"')
        return [[(math.nan, math.nan, shared.relay_state == "closed")]]
    if not shared.control_periods:
        raise DecodeError(f"{place}: control_periods is missing; add them, from midnight to midnight")
    weekly = control == "calendar"
    read = _from_the_clock if weekly else parse_time
    days: list[list[tuple[float, float, bool]]] = [[] for _ in range(7 if weekly else 1)]
    for at, period in enumerate(shared.control_periods):
        try:
            if weekly and period.day is None:
                raise InputError('day is missing; add it as "monday" to "sunday"')
            span = (read(period.start_time[:64]), read(period.end_time[:64]), period.relay_state == "closed")
        except InputError as error:
            raise DecodeError(f"{place}[control_periods][{at}]: {error}") from None
        days[_WEEKDAYS.index(period.day) if weekly else 0].append(span)
    return days


def _from_the_clock(text: str) -> float:
    if not _CLOCK.fullmatch(text):
        raise InputError(f'{text[:40]!a} is no time of a calendar; write one from "00:00" to "24:00"')
    return HOUR_S * int(text[:2]) + MINUTE_S * int(text[3:])


def _confirmation(answers: MeterAnswers, at: int) -> Body:
    optional = {"description": answers.reasons[at], "error_code": answers.codes[at]}
    return _point(answers.ids[at], int(answers.number[at])) | {
        "time_stamp": format_time(float(answers.processed_s[at])),
        "confirmation_of_control": bool(answers.confirmed[at]),
        **{key: text for key, text in optional.items() if text},
    }


def _answers(asset: str, gateway: str, body: AnswerPayload) -> MeterAnswers:
    entries = body.confirmations
    return MeterAnswers(
        asset,
        gateway,
        body.time,
        tuple(entry.accounting_point_identification for entry in entries),
        np.array([_number(entry) for entry in entries], dtype=np.int64),
        np.array([entry.confirmation_of_control for entry in entries]),
        np.array([entry.time_stamp for entry in entries]),
        tuple(entry.description or "" for entry in entries),
        tuple(entry.error_code or "" for entry in entries),
    )
