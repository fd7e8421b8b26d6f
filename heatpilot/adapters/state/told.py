"""What a planner has told of the plant's state, and what is assumed for the rest."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from heatpilot.model.actuator import Reservoir, Role
from heatpilot.model.errors import InputError
from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.model.series import Dataset, Series
from heatpilot.model.site.money.peak import Peak
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Hold, Snapshot, initial_states
from heatpilot.reports.formats import amount, local_time


class Since(NamedTuple):
    """A unit's last start or stop."""

    place: str  # the flag or line that gave it
    time_s: float | None  # None if it is given by its age at the plan's start
    age_s: float = 0.0


@dataclass(slots=True)
class ToldAsset:
    values: dict[str, float] = field(default_factory=dict)
    running: bool | None = None
    since: Since | None = None
    unavailable: str | None = None  # why it cannot be counted on
    capacity_mw: float = math.inf
    holds: list[Hold] = field(default_factory=list)


@dataclass(slots=True)
class Told:
    """It is filled from a daemon, then a file, then flags, so that the later outranks the earlier."""

    site: Site
    is_given: bool = False
    time_s: float | None = None  # at which it held, if it says so
    assets: dict[str, ToldAsset] = field(default_factory=dict)
    peaks_mw: dict[str, float] = field(default_factory=dict)
    used_mwh: dict[str, float] = field(default_factory=dict)  # of each fuel's quota in force
    dataset: Dataset | None = None  # what a daemon knows of the series
    warnings: list[str] = field(default_factory=list)

    def of(self, name: str) -> ToldAsset:
        return self.assets.setdefault(name, ToldAsset())

    def snapshot(self, start_s: float, series: Mapping[str, Series]) -> tuple[Snapshot, list[str], list[str]]:
        """With sentences on what was told, and on what is assumed."""
        site, states = self.site, initial_states(self.site, start_s)
        for name, told in self.assets.items():
            states[name] = self._state(name, told, states[name])
        holds = {name: tuple(told.holds) for name, told in self.assets.items() if told.holds}
        peaks = {name: Peak(start_s, mw) for name, mw in self.peaks_mw.items()}
        # What was used of a quota that has since ended says nothing of the next.
        times_s = (start_s, start_s if self.time_s is None else self.time_s)
        quotas = [
            span for span in site.quotas if span.fuel in self.used_mwh and all(map(span.holds_at, times_s))
        ]
        left_mwh = {span.fuel: span.quota.mwh - self.used_mwh[span.fuel] for span in quotas}
        snapshot = Snapshot(site, start_s, series, states, holds=holds, peaks=peaks, quota_left_mwh=left_mwh)
        said = [
            line for name in site.assets if name in self.assets for line in self._said(name, states[name])
        ]
        said += [f"The month's peak at {name} is {amount(mw, 'MW')}." for name, mw in self.peaks_mw.items()]
        said += [f"Of the quota of {fuel}, {amount(mwh, 'MWh')} is left." for fuel, mwh in left_mwh.items()]
        assumed = [
            f"Of the quota of {span.fuel}, {amount(span.mwh, 'MWh')} is taken to be left (--used)."
            for span in site.quotas
            if span.holds_at(start_s) and span.fuel not in left_mwh
        ]
        return snapshot, said, [*self._assumed(states), *assumed]

    def _state(self, name: str, told: ToldAsset, initial: AssetState) -> AssetState:
        main, start_s, since_s = self.site.rated[name][0], initial.time_s, -math.inf
        values = dict(told.values)
        if told.running and main.role is Role.PRODUCER:
            values.setdefault(main.point, main.min_on)
        if (since := told.since) is not None:
            since_s = start_s - since.age_s if since.time_s is None else since.time_s
            if since_s > max(start_s + self.site.control.step_s, self.time_s or start_s):
                then, start = (local_time(time_s, self.site.zone) for time_s in (since_s, start_s))
                raise InputError(
                    f"{since.place}: {then} is after the plan's start, {start}; "
                    "give the unit's last start or stop before that, or a later --start"
                )
        return replace(
            initial,
            values={**initial.values, **values},
            available=told.unavailable is None,
            running=bool(told.running),
            since_s=since_s,
            capacity_mw=told.capacity_mw,
        )

    def _said(self, name: str, state: AssetState) -> Iterator[str]:
        told, main, zone = self.assets[name], self.site.rated[name][0], self.site.zone
        if told.unavailable is not None:
            yield f"{name} is not counted on: {told.unavailable}."
            return
        if (reservoir := reservoir_of(self.site, name)) and reservoir.point in told.values:
            yield f"{name} holds {amount(told.values[reservoir.point], 'MWh')}."
        if told.running is not None and main.role is Role.PRODUCER:
            output_mw = told.values.get(main.point, 0.0)
            at = f" at {amount(output_mw, 'MW')}" * (output_mw > NEGLIGIBLE_MW)
            since = f", since {local_time(state.since_s, zone)}" if math.isfinite(state.since_s) else ""
            yield f"{name} {f'runs{at}' if told.running else 'is stopped'}{since}."
        if math.isfinite(told.capacity_mw):
            yield f"{name} has been giving at most {amount(told.capacity_mw, 'MW')}."
        for hold in told.holds:
            what = "out of service" if hold.value is None else f"held at {hold.value:g} ({main.point})"
            ends = zip(("from", "to"), (hold.start_s, hold.end_s), strict=True)
            when = " ".join(f"{word} {local_time(s, zone)}" for word, s in ends if math.isfinite(s))
            yield f"{name} is {what} {when or 'throughout'}."

    def _assumed(self, states: Mapping[str, AssetState]) -> Iterator[str]:
        site, stopped = self.site, []
        for name, state in states.items():
            told, main = self.assets.get(name, ToldAsset()), site.rated[name][0]
            if not state.available:
                continue
            if (reservoir := reservoir_of(site, name)) and reservoir.point not in told.values:
                level = amount(state.values.get(reservoir.point, 0.0), "MWh")
                yield f"{name} is taken to hold {level}, as at the start of a simulation (--level)."
            if site.assets[name].sets_supply and main.point not in told.values:
                yield f"{name} is taken to have been on its curve (--from)."
            if main.role is not Role.PRODUCER:
                continue
            if told.running is None:
                stopped.append(name)
            elif told.since is None and (main.min_up_s if told.running else main.min_down_s):
                yield f"{name} is taken to be free to {'stop' if told.running else 'start'} at once."
            if told.running and main.point not in told.values and math.isfinite(main.ramp_per_s):
                yield f"{name} is taken to run at its minimum load now (--output)."
        if stopped:
            yield f"Taken to be stopped, and free to start (--running): {', '.join(stopped)}."
        for name in site.peak_connections:
            if name not in self.peaks_mw:
                yield f"The month's peak at {name} is taken from peak_so_far, or else as zero (--peak)."


def reservoir_of(site: Site, name: str) -> Reservoir | None:
    return next((actuator.reservoir for actuator in site.rated[name] if actuator.reservoir), None)
