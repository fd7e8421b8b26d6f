"""Every kind of alarm, by priority."""

from collections.abc import Iterator

from heatpilot.model.alarms import KINDS, PARTS, PRIORITIES, AlarmKind
from heatpilot.model.time import format_duration

from .text import capital, section, table


def page() -> Iterator[str]:
    kinds = {f"`{kind}`": told for kind, told in KINDS.items()}
    kinds |= {f"`part`: `{part}`": told for part, told in PARTS.items()}
    for priority in PRIORITIES:
        yield from section(f"{capital(priority)} priority", level=2)
        rows = [
            (kind, told.cause, told.consequence, told.action, _delays(told))
            for kind, told in kinds.items()
            if told.priority == priority
        ]
        yield from table(("Kind", "Cause", "Consequence", "Action", "Delays"), rows)


def _delays(told: AlarmKind) -> str:
    delays = [f"Raised after {format_duration(told.on_delay_s)}."] if told.on_delay_s else []
    if (held_s := told.longest_off_delay_s) != AlarmKind._field_defaults["longest_off_delay_s"]:
        delays.append(f"Held for {format_duration(held_s)}." if held_s else "Never held.")
    return " ".join(delays)
