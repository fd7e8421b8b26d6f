"""Delays alarms against chatter, folds them under their causes, ranks them, and sums them up as a status."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from heatpilot.controller.alarms.of_heat import ShortageWatch, capacity_alarms
from heatpilot.controller.commands import OperatorCommands
from heatpilot.controller.planning.plan_loop import PlanLoop
from heatpilot.model.alarms import PRIORITIES, Alarm, Extent, Priority
from heatpilot.model.cycle import Cycle
from heatpilot.model.limits import Timing
from heatpilot.model.messages.decoded import Status
from heatpilot.model.orders import Acknowledge
from heatpilot.model.results.run import Counts
from heatpilot.model.series import Series
from heatpilot.model.series_names import is_price
from heatpilot.model.site.settings import Mode
from heatpilot.model.site.site import SITE_SOURCE, Site

_RETURN_WITHIN_S = 1800.0  # one that is back within this time has come back, and is not a new one
_LEAST_OFF_DELAY_S = 300.0


@dataclass(slots=True, eq=False)
class Occurrence:
    alarm: Alarm  # as it was last put into words
    since_s: float
    raised: bool = False
    gone_s: float | None = None  # when its condition ceased; None while that lasts
    off_delay_s: float = 0.0
    is_awaited: bool = False  # no reading has come since the start, which is no first time of a fault


class AlarmDelays:
    """An alarm ends at once the first time. Once it has come back, it is held over twice its longest gap."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], list[Occurrence]] = {}  # by kind and subject
        self._is_first = True

    def standing(self, present: Iterable[Alarm], now_s: float, cycle_s: float) -> list[Occurrence]:
        before, self._known = self._known, {}
        for alarm in dict.fromkeys(present):
            unmatched = before.get(alarm[:2], [])
            known = next((o for o in unmatched if o.alarm.is_same(alarm)), None)
            if known is None:
                is_awaited = self._is_first and alarm.kind in ("stale", "telemetry")
                known = Occurrence(alarm, now_s, is_awaited=is_awaited)
            else:
                unmatched.remove(known)
                _renew(known, alarm, now_s)
            # A cycle that is longer than the delay has filtered the condition already.
            known.raised = (
                known.raised or max(abs(now_s - known.since_s), cycle_s) >= alarm.guidance.on_delay_s
            )
            self._known.setdefault(alarm[:2], []).append(known)
        self._is_first = False
        for key, absent in before.items():
            lasting = [o.alarm for o in self._known.get(key, ())] if absent else []
            for known in absent:
                if _is_remembered(known, lasting, now_s):
                    self._known.setdefault(key, []).append(known)
        return [known for alike in self._known.values() for known in alike if known.raised]


def _is_remembered(absent: Occurrence, lasting: list[Alarm], now_s: float) -> bool:
    """Ends it unless it is held. It is not held beside another that says the same in other words."""
    if absent.gone_s is None:
        if not absent.raised or absent.is_awaited:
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


NO_PLAN = Alarm("fallback", "solver", "fallback to local control: there is no plan for now")

_WHY_UNTRUSTED = re.compile(r"\(([^()]*)\)[^()]*$")
_FORESEEN = ("shortfall", "later shortfall", "reserve", "security")
# The more basic cause comes first, and takes what a later one would explain too.
_SITE_CAUSES = ("broker", "controller", "solver", "clock", "sparse", "telemetry")
_ASSET_CAUSES = {"trip": ("following", "derated"), "order": ("following",)}  # with their consequences
_OF_DEVICE = ("stale", "following")


def silence_alarm(of_inputs: Sequence[Alarm], modes: Mapping[str, Mode]) -> Iterator[Alarm]:
    """One alarm if no asset is heard, unless there is only one to begin with."""
    stale = {alarm.subject: alarm.text for alarm in of_inputs if alarm.kind == "stale"}
    if (
        len(stale) > 1
        and (used := [n for n, mode in modes.items() if mode != "off"])
        and stale.keys() >= {*used}
    ):
        why = ", ".join(sorted({why for name in used for why in _WHY_UNTRUSTED.findall(stale[name])}))
        text = f"no trusted telemetry from any asset ({why}), so the plant is on local control"
        yield Alarm("telemetry", SITE_SOURCE, text)


def root_causes(standing: Sequence[Occurrence], site: Site, *, has_begun: bool) -> dict[Alarm, Alarm]:
    """The cause of each alarm that is a consequence."""
    alarms = {found.alarm[:2]: found.alarm for found in standing}
    of_site = [cause for name in _SITE_CAUSES for cause in alarms.values() if _name(cause) == name]
    # What a plan foresaw before any reading was lost is real. What it foresaw since may not be.
    blind_s = min((o.since_s for o in standing if o.alarm.kind == "stale"), default=math.inf)
    roots: dict[Alarm, Alarm] = {}
    for found in standing:
        alarm = found.alarm
        keys = [("part", f"device {_source(alarm, site)}")] if alarm.kind in _OF_DEVICE else []
        keys += [(kind, alarm.subject) for kind, follows in _ASSET_CAUSES.items() if alarm.kind in follows]
        if alarm.kind in _FORESEEN and found.since_s >= blind_s:
            keys.append(("telemetry", SITE_SOURCE))
        own = (alarms[key] for key in keys if key in alarms)
        shared = (cause for cause in of_site if _explains(cause, alarm, site, has_begun))
        foreseen = (o.alarm for o in standing if alarm.kind == "shortage" and _foresaw(o.alarm, found))
        if (root := next(own, None) or next(shared, None) or next(foreseen, None)) is not None:
            roots[alarm] = root
    for alarm in roots:
        while roots[alarm] in roots:
            roots[alarm] = roots[roots[alarm]]
    return roots


def _foresaw(alarm: Alarm, shortage: Occurrence) -> bool:
    """A shortage that is no worse than the shortfall of that time is the same trouble."""
    extent, measured = alarm.extent, shortage.alarm.extent
    if alarm[:2] != ("shortfall", shortage.alarm.subject) or extent is None or measured is None:
        return False
    has_begun = extent.start_s <= max(shortage.since_s, extent.as_of_s)
    return has_begun and not measured.is_worse_than(Extent(extent.peak))


def _name(alarm: Alarm) -> str:
    return alarm.subject if alarm.kind == "part" else alarm.kind


def _source(alarm: Alarm, site: Site) -> str:
    return alarm.subject if alarm.subject in site.assets else SITE_SOURCE


def _explains(cause: Alarm, alarm: Alarm, site: Site, has_begun: bool) -> bool:
    kind = alarm.kind
    is_awaited = kind == "input" and alarm.text.startswith("waiting for")
    # Before the first plan, each series that is awaited is a step of commissioning.
    lacks_readings = (
        kind in ("stale", "telemetry")
        or alarm == NO_PLAN
        or (is_awaited and has_begun and not is_price(alarm.subject))
    )
    match _name(cause):
        case "broker":
            if kind == "stale":
                return _source(alarm, site) not in site.device_maps
            if kind == "telemetry":
                return not site.device_maps.keys() >= site.assets.keys()
            return lacks_readings or kind in ("input", "feed", "prices")
        case "controller":
            return kind == "following"
        case "solver":
            return kind == "fallback"
        case "clock" | "sparse":  # a source that these explain has no alarm of its own
            return lacks_readings and kind not in ("stale", "telemetry")
        case _:
            return lacks_readings and kind != "telemetry"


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


class AlarmManager:
    def __init__(self, plans: PlanLoop, counts: Counts, inhibited: str | None) -> None:
        self._plans, self._counts = plans, counts
        self.problems = {} if inhibited is None else {"state": inhibited}  # by part
        self.awaited: list[str] = []  # the series without which there is no plan
        self.of_plan: list[Alarm] = []
        self.listed: list[Listed] = []  # the most urgent first
        self._delays = AlarmDelays()
        self._shortages = ShortageWatch()
        self._of_capacity: list[Alarm] = []  # the shortfalls that are foreseen while there is no plan
        self._of_guard: dict[Alarm, float] = {}  # when each last happened

    @property
    def inhibited(self) -> bool:
        return "state" in self.problems

    def note_heat(
        self,
        cycle: Cycle,
        forecasts: Sequence[Mapping[str, Series]],
        operators: OperatorCommands,
        planned_out: Collection[str],
    ) -> None:
        self._shortages.observe(cycle.inputs)
        if cycle.plan_id is not None:
            self._of_capacity = []
        elif self._plans.in_flight is None:  # or else a plan is about to say it better
            standing = operators.standing(cycle.inputs.now_s)
            self._of_capacity = list(capacity_alarms(cycle, forecasts, standing, planned_out))

    def note_guard(self, cycle: Cycle) -> None:
        for action in cycle.guard_actions:
            verb = "withheld" if action.allowed is None else "changed"
            text = f"{action.asset}: the guard {verb} {action.point} ({action.limit})"
            self._of_guard[Alarm("guard", action.asset, text)] = cycle.inputs.now_s

    def review(
        self,
        of_inputs: Iterable[Alarm],
        of_work: Iterable[Alarm],
        operators: OperatorCommands,
        now_s: float,
        timing: Timing,
    ) -> tuple[list[Alarm], Status]:
        """A guard's action of one cycle stays in view for as long as a reading is trusted."""
        mode, shown_s = operators.site_mode, timing.stale_s
        plan = self._plans.plan
        rung = plan.status if plan is not None and plan.grid.index_at(now_s) is not None else "local"
        self._of_guard = {a: at_s for a, at_s in self._of_guard.items() if abs(now_s - at_s) < shown_s}
        of_inputs = list(of_inputs)
        present = [
            *(Alarm("part", part, problem) for part, problem in self.problems.items()),
            *(Alarm("input", name, f"waiting for {name}") for name in self.awaited),
            *of_inputs,
            *silence_alarm(of_inputs, operators.modes),
            *self._fallback(rung, mode),
            *of_work,
            *self._shortages.alarms,
            *(self.of_plan if rung != "local" else self._of_capacity),
            *self._of_guard,
        ]
        has_begun = self._counts.plans or mode == "off" or self.inhibited or self._plans.failure is not None
        # A wrong clock keeps the first plan away until somebody sets it, which is no part of starting.
        has_begun = has_begun or any(alarm.kind == "clock" for alarm in of_inputs)
        standing = self._delays.standing(present, now_s, timing.cycle_s)
        self.listed = _ranked(standing, operators, now_s, bool(has_begun)) if standing else []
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


def _ranked(
    standing: Sequence[Occurrence], operators: OperatorCommands, now_s: float, has_begun: bool
) -> list[Listed]:
    """By priority, heat first, and then by age, so that the order holds while the same alarms stand."""
    roots, shelves = root_causes(standing, operators.site, has_begun=has_begun), operators.shelved(now_s)
    priorities = {found.alarm: found.alarm.guidance.priority for found in standing}
    for consequence, cause in roots.items():
        priorities[cause] = min(priorities[cause], priorities[consequence], key=PRIORITIES.index)

    def covering(orders: Sequence[Acknowledge], alarm: Alarm) -> Acknowledge | None:
        return next((order for order in orders if order.covers(alarm)), None)

    def rank(entry: Listed) -> tuple[int, bool, float, float, str]:
        extent = entry.alarm.extent
        return (
            PRIORITIES.index(entry.priority),
            entry.alarm.kind not in ("shortage", "shortfall"),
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
            covering(operators.orders.acknowledged, found.alarm),
            covering(shelves, found.alarm),
        )
        for found in standing
    )
    return sorted(listed, key=rank)
