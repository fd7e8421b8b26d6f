"""How the history is doing. The exporter's thread writes it, and the event loop reads it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from heatpilot.controller.events import Effect, Event


@dataclass
class Progress:
    """It stands among the daemon's observers, which is where the metrics find it."""

    written_points: int = 0
    refused_points: int = 0
    lost_records: int = 0
    problem: str | None = None
    # The recorded time that waited to be sent, and when that was seen.
    backlog: tuple[float, float] = field(default_factory=lambda: (0.0, time.monotonic()))

    @property
    def lag_s(self) -> float:
        """It also grows while the thread hangs or the journal cannot be read."""
        behind_s, seen_s = self.backlog
        return behind_s + time.monotonic() - seen_s

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        """The journal is the only source."""
