"""The alarms as the API gives them, and the one that a request means."""

import hashlib
from collections.abc import Iterable

from heatpilot.adapters.web.bodies import Acknowledgement, AlarmView, ShelfView, Signature
from heatpilot.controller.annunciator import Listed
from heatpilot.model.alarm import Alarm, alarm_key
from heatpilot.model.orders import Acknowledge
from heatpilot.model.time import format_time


def alarm_view(entry: Listed) -> AlarmView:
    alarm, guidance, seen = entry.alarm, entry.alarm.guidance, entry.acknowledged
    return AlarmView(
        **_named(alarm),
        priority=entry.priority,
        cause=guidance.cause,
        consequence=guidance.consequence,
        action=guidance.action,
        since=format_time(entry.since_s // 1),
        held=entry.held,
        caused_by=entry.caused_by and _id(entry.caused_by),
        acknowledged=seen and Signature(author=seen.signed.author, reason=seen.signed.reason),
        shelved=entry.shelved and shelf_view(entry.shelved),
    )


def shelf_view(shelf: Acknowledge) -> ShelfView:
    assert shelf.shelved_until_s is not None
    until = format_time(shelf.shelved_until_s // 1)
    return ShelfView(
        **_named(shelf.alarm), until=until, author=shelf.signed.author, reason=shelf.signed.reason
    )


def meant(request: Acknowledgement, alarms: Iterable[Alarm]) -> Alarm | None:
    """Where figures matter they must be those that the operator saw, or a worse alarm would be silenced."""
    seen = Alarm(request.kind, request.subject, request.text)
    return next((a for a in alarms if a.is_same(seen) and not a.is_worse_than(seen)), None)


def _named(alarm: Alarm) -> dict[str, str]:
    return {"id": _id(alarm), "kind": alarm.kind, "subject": alarm.subject, "text": alarm.text}


def _id(alarm: Alarm) -> str:
    words = alarm_key(*alarm[:3]) if alarm.extent is None else alarm[:3]
    return hashlib.sha256(ascii(words).encode()).hexdigest()[:6]
