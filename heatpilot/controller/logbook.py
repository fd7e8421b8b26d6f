"""The daemon's log: one line for each plan, change of status and refusal."""

import logging
from collections.abc import Sequence

from heatpilot.controller.effects import Accepted, Effect, Refused, Rejected
from heatpilot.controller.events import Event, SolveFailed
from heatpilot.controller.rate_limit import Rate, RateLimit
from heatpilot.model.messages import Status
from heatpilot.model.plan import Plan

log = logging.getLogger(__name__)


class Logbook:
    def __init__(self) -> None:
        self._refusals = RateLimit(each=Rate(10, 1 / 60), overall=Rate(50, 1))
        self._unlogged = 0

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        if isinstance(event, SolveFailed):
            log.warning("solve %s failed: %s", event.plan_id, _one_line(event.reason))
        for effect in effects:
            match effect:
                case Plan():
                    unmet_mwh = float(effect.unmet_mw @ effect.grid.hours)
                    line = "plan %s: %s, %d steps, cost %.0f EUR, unmet %.1f MWh"
                    log.info(line, effect.id, effect.status, len(effect.grid), effect.cost_eur, unmet_mwh)
                case Status(state, reasons, mode, rung):
                    where = [f"mode {mode}, rung {rung}"] if mode and rung else []
                    level = logging.WARNING if state == "degraded" else logging.INFO
                    log.log(level, "status %s", _one_line(" | ".join((state, *reasons, *where))))
                case Accepted(command, done):
                    log.info("%s", _one_line(f"{command.signed.author}: {done} ({command.signed.reason})"))
                case Refused(command, reason):
                    log.warning("refused %s", _one_line(f"a command of {command.signed.author}: {reason}"))
                case Rejected():
                    self._refused(effect)

    def _refused(self, refusal: Rejected) -> None:
        if not self._refusals.allows(refusal.topic):
            self._unlogged += 1
            return
        more = f" ({self._unlogged} earlier refusals were not logged)" if self._unlogged else ""
        self._unlogged = 0
        log.warning("rejected %s%s", _one_line(f"{refusal.topic}: {refusal.reason}"), more)


def _one_line(text: str) -> str:
    """A sender's text must not forge a line or steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:2000])
