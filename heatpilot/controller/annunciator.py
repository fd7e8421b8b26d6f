"""Keeps the alarms that outlast the event that raised them, and sums all alarms up as a status."""

from collections.abc import Iterable, Iterator

from heatpilot.controller.alarms import Alarm
from heatpilot.controller.desk import Desk
from heatpilot.controller.plan_loop import PlanLoop
from heatpilot.model.cycle import Cycle
from heatpilot.model.limits import Timing
from heatpilot.model.messages import Status
from heatpilot.model.run import Counts
from heatpilot.model.settings import Mode


class Annunciator:
    def __init__(self, plans: PlanLoop, counts: Counts, inhibited: str | None) -> None:
        self._plans, self._counts = plans, counts
        self.problems = {} if inhibited is None else {"state": inhibited}  # by part
        self.awaited: list[str] = []  # the series without which there is no plan
        self.of_plan: list[Alarm] = []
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
        alarms = [
            *(Alarm("part", part, problem) for part, problem in self.problems.items()),
            *(Alarm("input", name, f"waiting for {name}") for name in self.awaited),
            *of_inputs,
            *self._fallback(rung, mode),
            *of_work,
            *(self.of_plan if rung != "local" else ()),
            *self._of_guard,
        ]
        has_begun = self._counts.plans or mode == "off" or self.inhibited or self._plans.failure is not None
        reasons = tuple(alarm.text for alarm in alarms)
        return alarms, Status(
            "starting" if not has_begun else "degraded" if alarms else "running", reasons, mode, rung
        )

    def _fallback(self, rung: str, mode: Mode) -> Iterator[Alarm]:
        if self._plans.failure is not None:
            used = {"previous": "the previous plan", "local": "local control"}.get(rung, rung)
            yield Alarm("fallback", "solver", f"fallback to {used}: {self._plans.failure}")
        elif rung == "local" and self._counts.plans and mode != "off":
            yield Alarm("fallback", "solver", "fallback to local control: there is no plan for now")
