"""Turns conditions that flicker, and figures that creep, into alarms that stand still."""

from collections.abc import Iterable
from dataclasses import dataclass

from heatpilot.model.alarm import Alarm

_RETURN_WITHIN_S = 1800.0  # one that is back within this time has come back, and is not a new one
_LEAST_OFF_DELAY_S = 300.0


@dataclass(slots=True, eq=False)
class Occurrence:
    alarm: Alarm  # as it was last put into words
    since_s: float
    raised: bool = False
    gone_s: float | None = None  # when its condition ceased; None while that lasts
    off_delay_s: float = 0.0


class AlarmDelays:
    """An alarm ends at once the first time. Once it has come back, it is held over twice its longest gap."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], list[Occurrence]] = {}  # by kind and subject

    def standing(self, present: Iterable[Alarm], now_s: float, cycle_s: float) -> list[Occurrence]:
        before, self._known = self._known, {}
        for alarm in dict.fromkeys(present):
            unmatched = before.get(alarm[:2], [])
            known = next((o for o in unmatched if o.alarm.is_same(alarm)), None)
            if known is None:
                known = Occurrence(alarm, now_s)
            else:
                unmatched.remove(known)
                _renew(known, alarm, now_s)
            # A cycle that is longer than the delay has filtered the condition already.
            known.raised = (
                known.raised or max(abs(now_s - known.since_s), cycle_s) >= alarm.guidance.on_delay_s
            )
            self._known.setdefault(alarm[:2], []).append(known)
        for key, absent in before.items():
            lasting = [o.alarm for o in self._known.get(key, ())] if absent else []
            for known in absent:
                if _is_remembered(known, lasting, now_s):
                    self._known.setdefault(key, []).append(known)
        return [known for alike in self._known.values() for known in alike if known.raised]


def _is_remembered(absent: Occurrence, lasting: list[Alarm], now_s: float) -> bool:
    """Ends it unless it is held. It is not held beside another that says the same in other words."""
    if absent.gone_s is None:
        if not absent.raised:
            return False
        absent.gone_s = now_s
    gap_s, extent = now_s - absent.gone_s, absent.alarm.extent
    is_replaced = any(other.extent is None or other.is_same(absent.alarm) for other in lasting)
    if gap_s >= absent.off_delay_s or is_replaced or (extent is not None and extent.end_s <= now_s):
        absent.raised = False
    return 0 <= gap_s <= _RETURN_WITHIN_S


def _renew(known: Occurrence, alarm: Alarm, now_s: float) -> None:
    if known.gone_s is not None and 0 < (gap_s := now_s - known.gone_s) <= _RETURN_WITHIN_S:
        wanted_s = max(known.off_delay_s, 2 * gap_s, _LEAST_OFF_DELAY_S)
        known.off_delay_s = min(wanted_s, alarm.guidance.longest_off_delay_s)
    is_new = known.gone_s is not None and not known.raised
    if is_new:
        known.since_s = now_s
    known.gone_s, told = None, known.alarm.extent
    if is_new or told is None or alarm.extent is None or alarm.extent.differs_from(told):
        known.alarm = alarm
