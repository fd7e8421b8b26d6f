"""Keeps the alarms that stand, ranks them for the operator, and sums them up as a status."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from heatpilot.controller.alarm_delays import AlarmDelays, Occurrence
from heatpilot.controller.desk import Desk
from heatpilot.controller.plan_loop import PlanLoop
from heatpilot.controller.root_causes import NO_PLAN, root_causes, silence_alarm
from heatpilot.model.alarm import Alarm
from heatpilot.model.alarm_kinds import PRIORITIES, Priority
from heatpilot.model.cycle import Cycle
from heatpilot.model.limits import Timing
from heatpilot.model.messages import Status
from heatpilot.model.orders import Acknowledge
from heatpilot.model.run import Counts
from heatpilot.model.settings import Mode


@dataclass(frozen=True, slots=True)
class Listed:
    """An alarm as the operator is shown it."""

    alarm: Alarm
    priority: Priority  # a cause is as urgent as the most urgent of its consequences
    since_s: float
    held: bool  # its condition has ceased, but it has been seen to come back
    caused_by: Alarm | None
    acknowledged: Acknowledge | None
    shelved: Acknowledge | None

    @property
    def annunciated(self) -> bool:
        return self.caused_by is None and self.shelved is None


class Annunciator:
    def __init__(self, plans: PlanLoop, counts: Counts, inhibited: str | None) -> None:
        self._plans, self._counts = plans, counts
        self.problems = {} if inhibited is None else {"state": inhibited}  # by part
        self.awaited: list[str] = []  # the series without which there is no plan
        self.of_plan: list[Alarm] = []
        self.listed: list[Listed] = []  # the most urgent first
        self._delays = AlarmDelays()
        self._of_guard: dict[Alarm, float] = {}  # when each last happened

    @property
    def inhibited(self) -> bool:
        return "state" in self.problems

    def note_guard(self, cycle: Cycle) -> None:
        for action in cycle.guard_actions:
            verb = "withheld" if action.allowed is None else "changed"
            text = f"{action.asset}: the guard {verb} {action.point} ({action.limit})"
            self._of_guard[Alarm("guard", action.asset, text)] = cycle.situation.now_s

    def review(
        self, of_inputs: Iterable[Alarm], of_work: Iterable[Alarm], desk: Desk, now_s: float, timing: Timing
    ) -> tuple[list[Alarm], Status]:
        """A guard's action of one cycle stays in view for as long as a reading is trusted."""
        mode, shown_s = desk.site_mode, timing.stale_s
        plan = self._plans.plan
        rung = plan.status if plan is not None and plan.grid.index_at(now_s) is not None else "local"
        self._of_guard = {a: at_s for a, at_s in self._of_guard.items() if abs(now_s - at_s) < shown_s}
        of_inputs = list(of_inputs)
        present = [
            *(Alarm("part", part, problem) for part, problem in self.problems.items()),
            *(Alarm("input", name, f"waiting for {name}") for name in self.awaited),
            *of_inputs,
            *silence_alarm(of_inputs, desk.modes),
            *self._fallback(rung, mode),
            *of_work,
            *(self.of_plan if rung != "local" else ()),
            *self._of_guard,
        ]
        has_begun = self._counts.plans or mode == "off" or self.inhibited or self._plans.failure is not None
        # A wrong clock keeps the first plan away until somebody sets it, which is no part of starting.
        has_begun = has_begun or any(alarm.kind == "clock" for alarm in of_inputs)
        standing = self._delays.standing(present, now_s, timing.cycle_s)
        self.listed = _ranked(standing, desk, now_s, bool(has_begun)) if standing else []
        shown = [entry for entry in self.listed if entry.annunciated]
        is_degraded = any(entry.priority != "low" for entry in shown)
        return [entry.alarm for entry in self.listed], Status(
            "starting" if not has_begun else "degraded" if is_degraded else "running",
            tuple(entry.alarm.text for entry in shown),
            mode,
            rung,
        )

    def _fallback(self, rung: str, mode: Mode) -> Iterator[Alarm]:
        if self._plans.failure is not None:
            used = {"previous": "the previous plan", "local": "local control"}.get(rung, rung)
            yield Alarm("fallback", "solver", f"fallback to {used}: {self._plans.failure}")
        elif rung == "local" and self._counts.plans and mode != "off":
            yield NO_PLAN


def _ranked(standing: Sequence[Occurrence], desk: Desk, now_s: float, has_begun: bool) -> list[Listed]:
    """By priority and then by age, so that the order does not change while the same alarms stand."""
    roots, shelves = root_causes(standing, desk.site, has_begun=has_begun), desk.shelved(now_s)
    priorities = {found.alarm: found.alarm.guidance.priority for found in standing}
    for consequence, cause in roots.items():
        priorities[cause] = min(priorities[cause], priorities[consequence], key=PRIORITIES.index)

    def covering(orders: Sequence[Acknowledge], alarm: Alarm) -> Acknowledge | None:
        return next((order for order in orders if order.covers(alarm)), None)

    def rank(entry: Listed) -> tuple[int, float, float, str]:
        extent = entry.alarm.extent
        return (
            PRIORITIES.index(entry.priority),
            entry.since_s,
            extent.start_s if extent else 0,
            entry.alarm.text,
        )

    listed = (
        Listed(
            found.alarm,
            priorities[found.alarm],
            found.since_s,
            found.gone_s is not None,
            roots.get(found.alarm),
            covering(desk.orders.acknowledged, found.alarm),
            covering(shelves, found.alarm),
        )
        for found in standing
    )
    return sorted(listed, key=rank)
