"""An alarm, and what makes two reports of it the same one."""

import re
from functools import lru_cache
from typing import NamedTuple

from heatpilot.model.alarm_kinds import AlarmKind, alarm_kind
from heatpilot.model.extent import Extent

_FIGURE = re.compile(r"(?<!\w)-?\d[\d.:TZe+-]*")


class Alarm(NamedTuple):
    """With an `extent`, its text is kept until that changes much, and it sounds again when that worsens."""

    kind: str
    subject: str  # an asset, a series, a network or a part
    text: str
    extent: Extent | None = None

    @property
    def guidance(self) -> AlarmKind:
        return alarm_kind(self.kind, self.subject)

    def is_same(self, other: "Alarm") -> bool:
        """Troubles in separate periods are separate alarms."""
        return self == other or (
            self.subject == other.subject
            and alarm_key(*self[:3]) == alarm_key(*other[:3])
            and (self.extent is None or other.extent is None or self.extent.overlaps(other.extent))
        )

    def is_worse_than(self, seen: "Alarm") -> bool:
        if self.extent is None:
            return False
        return self.text != seen.text if seen.extent is None else self.extent.is_worse_than(seen.extent)


@lru_cache(maxsize=4096)
def alarm_key(kind: str, subject: str, text: str) -> tuple[str, str, str]:
    """An alarm is the same while only its figures change. Other words, such as a lower rung, are news."""
    return kind, subject, _FIGURE.sub("#", text)
