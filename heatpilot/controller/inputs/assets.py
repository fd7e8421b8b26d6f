"""Turns each asset's telemetry into its state, and keeps the latest that can be trusted."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from heatpilot.controller.estimation.level import LevelEstimator
from heatpilot.controller.inputs.checks import NEVER, Checks, Refusal
from heatpilot.controller.inputs.series_book import History
from heatpilot.model.assets.base import Asset
from heatpilot.model.conditions import derive
from heatpilot.model.messages.decoded import IN_STATE, LOCAL, RUNNING, Telemetry
from heatpilot.model.series_names import AFTER_GAP, TOLD
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState

_ESTIMATES_STORED_S = 60.0


class AssetReadings:
    """`measured` gives the site's fresh measurements, from a time and `stale_s`."""

    def __init__(
        self,
        site: Site,
        remembered: Mapping[str, AssetState],
        checks: Checks,
        history: History,
        measured: Callable[[float, float], dict[str, float]],
    ) -> None:
        self._site, self._checks, self._history, self._measured = site, checks, history, measured
        # What was remembered gives run times, but counts as a measurement of no time at all.
        self.states = {name: replace(state, time_s=-math.inf) for name, state in remembered.items()}
        self.local: set[str] = set()  # the assets that say they are switched to local
        self.say_running: set[str] = set()  # the assets whose telemetry tells whether they run
        self.told: dict[str, tuple[float, float]] = {}  # each asset's last setpoint, and when it expires
        self.levels: dict[str, LevelEstimator] = {}
        self.revision = 0
        self._heard: dict[str, dict[str, tuple[float, float]]] = {}  # each point's latest time and value

    def configure(self, site: Site) -> None:
        before, self._site = self._site.assets, site
        self.states = {
            name: state
            for name, state in self.states.items()
            if name in site.assets and name in before and site.assets[name].kind == before[name].kind
        }
        self.points = {name: asset.points() for name, asset in site.assets.items()}
        self._required = {n: [p for p, of in own.items() if of.required] for n, own in self.points.items()}
        self._recorded = {name: asset.recorded for name, asset in site.assets.items() if asset.recorded}
        self._heard = {name: heard for name, heard in self._heard.items() if name in self.states}
        self._estimated = {n for n, a in site.assets.items() if type(a).estimate is not Asset.estimate}
        self._main_actuators = {name: asset.actuators({})[0] for name, asset in site.assets.items()}
        kept = {
            name: level
            for name, level in self.levels.items()
            if name in site.assets and site.assets[name].unlabelled() == before[name].unlabelled()
        }
        self.levels = {
            name: kept.get(name)
            or LevelEstimator(
                main, main.reservoir, self.states[name].level_doubt_mwh if name in self.states else 0.0
            )
            for name, main in self._main_actuators.items()
            if main.reservoir is not None and main.reservoir.watched
        }

    def shift(self, by_s: float) -> None:
        self.states = {
            name: replace(state, time_s=state.time_s + by_s, since_s=state.since_s + by_s)
            for name, state in self.states.items()
        }
        for heard in self._heard.values():
            heard |= {point: (time_s + by_s, value) for point, (time_s, value) in heard.items()}

    def step_back_to(self, now_s: float) -> None:
        self.states = {
            name: replace(state, time_s=-math.inf, since_s=min(state.since_s, now_s))
            for name, state in self.states.items()
        }
        self._heard.clear()

    def distrust(self, name: str) -> None:
        """Until its next reading that can be used."""
        if name in self.states:
            self.states[name] = replace(self.states[name], time_s=-math.inf)

    def fresh(self, now_s: float, stale_s: float) -> dict[str, AssetState]:
        """In the site file's order, so that no result depends on which message came first."""
        return {
            name: state
            for name in self.points
            if (state := self.states.get(name)) is not None
            and state.time_s > -math.inf
            and now_s <= self._trusted_until_s(name, state, stale_s)
        }

    def _trusted_until_s(self, name: str, state: AssetState, stale_s: float) -> float:
        """Until the first of the values that it must have is too old."""
        heard, until_s = self._heard.get(name, {}), math.inf
        for point in self._required[name]:
            if point in heard and state.available:
                until_s = min(until_s, self._checks.trusted_until_s(name, point, heard[point][0], stale_s))
        if until_s < math.inf:
            return until_s
        return state.time_s + self._checks.message_limit_s(name, self.points[name], stale_s)

    def take(self, message: Telemetry, stale_s: float) -> tuple[str | None, list[Refusal]]:
        """The fault for which the whole reading is not used, if any, and what is refused of it."""
        name, fault = message.source, None
        (self.local.add if message.values.get(LOCAL) == 1 else self.local.discard)(name)
        (self.say_running.add if message.values.get(RUNNING) in (0, 1) else self.say_running.discard)(name)
        heard, values, refusals = dict(self._heard.get(name, {})), {}, []
        lost_one = False
        for point, quality in message.quality.items():
            if quality.level == "bad" and point in heard:
                del heard[point]
                lost_one = True
        for point, limits in self.points[name].items():
            if point not in message.values:
                # A control system may send only the values that have changed.
                time_s, value = heard.get(point, NEVER)
                if time_s == -math.inf and not limits.required:
                    continue
                is_news = not self.points[name].keys().isdisjoint([*message.values, *message.quality])
                if is_news and message.time_s <= self._checks.trusted_until_s(name, point, time_s, stale_s):
                    values[point] = value
                    continue
                refusal = ("incomplete", f"incomplete: {point} is missing; send it, or raise its stale_after")
            elif (untrue := self._checks.untrue(message, point, limits)) is None:
                values[point] = message.values[point]
                heard[point] = (message.time_s, values[point])
                continue
            else:
                refusal = untrue
            # A trip is believed whatever the other values say.
            if message.available and (limits.required or point in message.values):
                is_flagged = (name, point) in self._checks.flags  # which has been said already
                refusals += [] if is_flagged else [refusal]
                if limits.required:
                    fault = "flagged" if is_flagged else refusal[0]
        if fault is None and name in self._estimated:
            values |= self._estimate(message, values, stale_s)
        state = self._state(message, values)
        point = reservoir.point if (reservoir := self._main_actuators[name].reservoir) else ""
        if fault is None and point in values and (level := self.levels.get(name)) is not None:
            jumped_mwh, flow = level.jumped_mwh, self._main_actuators[name].point
            if (
                frozen := level.add(state, self._checks.age_limit_s(name, flow, stale_s))
            ) and message.available:
                refusals, fault = [("frozen", frozen)], "frozen"
            elif level.doubt_mwh or level.level_mwh != values[point]:
                state = replace(
                    state, values=values | {point: level.level_mwh}, level_doubt_mwh=level.doubt_mwh
                )
            self.revision += level.jumped_mwh != jumped_mwh
        if fault is None:
            previous, self.states[name], self._heard[name] = self.states.get(name), state, heard
            if recorded := self._recorded.get(name):
                self._history.add(message.time_s, {f"{name}/{p}": values[p] for p in recorded if p in values})
            self.revision += previous is None or (
                previous.running != state.running and self._counts_runs(name)
            )
        elif lost_one or fault == "flagged":
            self.distrust(name)
            self._heard[name] = heard  # what else it sends on change must not be lost while a flag stands
        elif fault == "frozen":
            self.distrust(name)
        return fault, refusals

    def _estimate(self, message: Telemetry, values: dict[str, float], stale_s: float) -> dict[str, float]:
        time_s, earlier = message.time_s, self.states.get(message.source)
        conditions = derive(self._site, self._measured(time_s, stale_s), time_s)
        conditions = {**conditions, AFTER_GAP: float(earlier is None or time_s - earlier.time_s > stale_s)}
        told, expires_s = self.told.get(message.source, (math.nan, -math.inf))
        if time_s < expires_s:
            conditions[TOLD] = told
        # An estimate is a sum over time, so a restart should lose little of it.
        self.revision += (
            earlier is None or earlier.time_s // _ESTIMATES_STORED_S != time_s // _ESTIMATES_STORED_S
        )
        asset = self._site.assets[message.source]
        return asset.estimate(values, {} if earlier is None else earlier.values, conditions, time_s)

    def _counts_runs(self, name: str) -> bool:
        return self._main_actuators[name].min_on > 0

    def _state(self, message: Telemetry, values: dict[str, float]) -> AssetState:
        main, previous = self._main_actuators[message.source], self.states.get(message.source)
        # Two thresholds, so that noise on a slow way up or down is one start or stop.
        running = values.get(main.point, 0.0) > main.min_on / (3 if previous and previous.running else 2)
        if (flag := message.values.get(RUNNING)) in (0, 1):
            running = bool(flag)
        running = running and message.available
        if 0 <= (in_state_s := message.values.get(IN_STATE, math.nan)) < math.inf:
            since_s = message.time_s - in_state_s
        elif previous is None:
            since_s = -math.inf
        else:
            since_s = previous.since_s if previous.running == running else message.time_s
        return AssetState(message.time_s, values, message.available, running, since_s)
