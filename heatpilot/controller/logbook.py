"""The daemon's log: one line for each plan, change of status and refusal."""

import logging
from collections.abc import Sequence

from heatpilot.controller.effects import Accepted, Effect, Refused, Rejected
from heatpilot.controller.events import Event, SolveFailed
from heatpilot.controller.rate_limit import Rate, RateLimit
from heatpilot.model.messages import Status
from heatpilot.model.plan import Plan

log = logging.getLogger(__name__)

MAX_TEXT_LENGTH = 2000


class Logbook:
    def __init__(self) -> None:
        self._refusals = RateLimit(each=Rate(10, 1 / 60), overall=Rate(50, 1))
        self._unlogged = 0

    def observe(self, event: Event | None, effects: Sequence[Effect], now_s: float | None) -> None:
        if isinstance(event, SolveFailed):
            line = f"solve {event.plan_id} failed: {event.reason}"
            _write(logging.WARNING, line, event="solve_failed", plan=event.plan_id, reason=event.reason)
        for effect in effects:
            match effect:
                case Plan():
                    _planned(effect)
                case Status(state, reasons, mode, rung):
                    where = [f"mode {mode}, rung {rung}"] if mode and rung else []
                    level = logging.WARNING if state == "degraded" else logging.INFO
                    line = f"status {' | '.join((state, *reasons, *where))}"
                    _write(level, line, event="status", state=state, reasons=reasons, mode=mode, rung=rung)
                case Accepted(command, done):
                    author, reason = command.signed.author, command.signed.reason
                    line = f"{author}: {done} ({reason})"
                    _write(logging.INFO, line, event="accepted", author=author, done=done, reason=reason)
                case Refused(command, reason):
                    author = command.signed.author
                    line = f"refused a command of {author}: {reason}"
                    _write(logging.WARNING, line, event="refused", author=author, reason=reason)
                case Rejected():
                    self._refused(effect)

    def _refused(self, refusal: Rejected) -> None:
        if not self._refusals.allows(refusal.topic):
            self._unlogged += 1
            return
        unlogged, self._unlogged = self._unlogged, 0
        _write(
            logging.WARNING,
            f"rejected {refusal.topic}: {refusal.reason}",
            f" ({unlogged} earlier refusals were not logged)" if unlogged else "",
            event="rejected",
            topic=refusal.topic,
            fault=refusal.fault,
            reason=refusal.reason,
            unlogged=unlogged,
        )


def _planned(plan: Plan) -> None:
    steps, unmet_mwh = len(plan.grid), float(plan.unmet_mw @ plan.grid.hours)
    _write(
        logging.INFO,
        f"plan {plan.id}: {plan.status}, {steps} steps, cost {plan.cost_eur:.0f} EUR",
        f", unmet {unmet_mwh:.1f} MWh",
        event="plan",
        plan=plan.id,
        status=plan.status,
        steps=steps,
        cost_eur=round(plan.cost_eur, 2),
        unmet_mwh=round(unmet_mwh, 4),
    )


def _write(level: int, line: str, ending: str = "", /, **fields: object) -> None:
    cut = {key: value[:MAX_TEXT_LENGTH] if isinstance(value, str) else value for key, value in fields.items()}
    log.log(level, "%s%s", _one_line(line), ending, extra={"fields": cut})


def _one_line(text: str) -> str:
    """A sender's text must not forge a line or steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:MAX_TEXT_LENGTH])
