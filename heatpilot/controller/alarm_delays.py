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
        self._known: list[Occurrence] = []

    def standing(self, present: Iterable[Alarm], now_s: float, cycle_s: float) -> list[Occurrence]:
        absent, found = self._known, []
        for alarm in dict.fromkeys(present):
            known = next((o for o in absent if o.alarm.is_same(alarm)), None)
            if known is None:
                known = Occurrence(alarm, now_s)
            else:
                absent.remove(known)
                _renew(known, alarm, now_s)
            # A cycle that is longer than the delay has filtered the condition already.
            known.raised |= max(abs(now_s - known.since_s), cycle_s) >= alarm.guidance.on_delay_s
            found.append(known)
        reworded = {o.alarm[:2] for o in found if o.alarm.extent is None}
        self._known = list(found)
        for known in (o for o in absent if o.raised or o.gone_s is not None):
            known.gone_s = now_s if known.gone_s is None else known.gone_s
            gap_s, extent = now_s - known.gone_s, known.alarm.extent
            is_past = extent is not None and extent.end_s <= now_s
            is_replaced = known.alarm[:2] in reworded or any(known.alarm.is_same(o.alarm) for o in found)
            if gap_s >= known.off_delay_s or is_past or is_replaced:
                known.raised = False
            if 0 <= gap_s <= _RETURN_WITHIN_S:
                self._known.append(known)
        return [known for known in self._known if known.raised]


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
