"""Fits a scenario to a site and its data: roles become assets, events become faults and commands."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple, get_args

import numpy as np

from heatpilot.adapters.sitefile.scenario_file import ScenarioFile
from heatpilot.adapters.sitefile.toml import KeyPath
from heatpilot.adapters.tabular.period import select_period, with_availability
from heatpilot.controller.commands import OperatorCommands
from heatpilot.controller.trading.trade_book import TradeBook
from heatpilot.model.actuator import Role
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.fleet.settings import TankFleet
from heatpilot.model.market.reserves import Direction
from heatpilot.model.market.trades import Trade, TradesAndActivations
from heatpilot.model.orders import AddDirective, Command, Orders, SetMode, Signed
from heatpilot.model.results.findings import ScenarioResult
from heatpilot.model.series import Dataset, Series
from heatpilot.model.series_names import OUTDOOR, PRICE
from heatpilot.model.site.flaws import IDEAL, Flaws, PlantFlaws
from heatpilot.model.site.scenario import SIZES, TICK_S, Event, Expectation, Group
from heatpilot.model.site.site import SITE_SOURCE, Site
from heatpilot.model.time import DAY_S, HOUR_S, MINUTE_S, floor_time, format_duration, parse_time
from heatpilot.simulators.campaign.faults import Fault, with_cold_snaps
from heatpilot.simulators.rough import flaws_of, possible_flaws
from heatpilot.simulators.scenarios import deals
from heatpilot.simulators.synthetic import scaled_to, synthetic_year

ROLES = [f"{which} {group}" for which in ("largest", "smallest", "each") for group in get_args(Group)]
_ROLE_OF = {"producer": Role.PRODUCER, "store": Role.STORE}


def members(site: Site, group: str) -> list[str]:
    """Only assets in auto mode, since the controller leaves the others alone."""
    return [
        name
        for name, asset in site.assets.items()
        if asset.mode == "auto" and (group == "asset" or asset.actuators({})[0].role is _ROLE_OF[group])
    ]


def playing(site: Site, role: str) -> list[str]:
    which, group = role.split()
    names = members(site, group)
    if which == "each" or not names:
        return names
    pick = max if which == "largest" else min
    return [pick(names, key=lambda name: _size_mw(site, name))]


def _size_mw(site: Site, name: str) -> float:
    main = site.rated[name][0]
    per_unit = max((abs(mw) for _, mw in main.heat_per_unit), default=abs(main.electricity_per_unit))
    return main.high * per_unit


SYNTHETIC_START = "2025-03-12T06:00Z"

_year = cache(synthetic_year)


def period_of(
    site: Site, recorded: Dataset | None, start_s: float | None, duration_s: float
) -> tuple[Dataset, float]:
    """With no start, recorded data run from their second day if they can, so that forecasts have a past."""
    step_s = site.control.step_s
    if recorded is None:
        start_s = floor_time(parse_time(SYNTHETIC_START), step_s) if start_s is None else start_s
        recorded = _synthetic(site, datetime.fromtimestamp(start_s, UTC).year)
    elif start_s is None:
        first_s = max(recorded.series[name].start_s for name in site.series_needed)
        last_s = min(recorded.series[name].end_s for name in site.series_needed)
        start_s = -floor_time(-first_s, step_s)
        start_s += DAY_S if start_s + DAY_S + duration_s <= last_s else 0.0
    if start_s % step_s:
        raise InputError(
            f"the start is within one of the site's steps of {format_duration(step_s)}; round it"
        )
    return select_period(recorded, site, start_s, start_s + duration_s)[0], start_s


def _synthetic(site: Site, year: int) -> Dataset:
    """The made-up year, with its load scaled to the site."""
    dataset = scaled_to(site, _year(year))
    series = dataset.series
    for name in sorted(set(site.series_needed) - series.keys() - set(site.availability_series)):
        raise InputError(f"the site needs {name}, which the synthetic year lacks; give --data with it")
    unregulated = {name: series[PRICE] for name in site.settled_from(series) if name not in series}
    changes = ", no regulation" * bool(unregulated)
    scaled = replace(dataset, series={**series, **unregulated}, source=dataset.source + changes)
    return with_availability(scaled, site)


def with_events(dataset: Dataset, site: Site, faults: Sequence[Fault]) -> Dataset:
    """Cold snaps and price spikes, which may begin and end within a row of the data."""
    series = dict(dataset.series)
    weather = {OUTDOOR, *(table.metered.load_series for table in site.heat_networks.values())} & series.keys()
    for fault in faults:
        for name in {"cold snap": weather, "price spike": {PRICE}}.get(fault.kind, ()):
            edges_s = np.union1d(series[name].edges_s, [fault.start_s, fault.end_s])
            values = series[name].sample(edges_s[:-1])
            if name == PRICE:
                values[(edges_s[:-1] >= fault.start_s) & (edges_s[1:] <= fault.end_s)] = fault.size
            series[name] = Series(edges_s, values)
    return with_cold_snaps(replace(dataset, series=series), site, faults)


TIMED = ("alarm", "local control", "under control", "held")
_SIGNED = Signed("bench", "the scenario says so")
_ENDED = Signed("bench", "its time is over")


class Wanted(NamedTuple):
    """An expectation with its defaults filled in. `at_s` is a time, no longer a duration."""

    that: str
    asset: str | None
    point: str
    alarm: str | None
    at_s: float
    within_s: float
    low: float | None
    high: float | None


@dataclass(frozen=True, slots=True)
class ScenarioCase:
    name: str
    about: str
    site: Site
    dataset: Dataset
    start_s: float
    end_s: float
    seed: int
    faults: list[Fault]
    script: list[tuple[float, Command]]
    wanted: list[Wanted]
    flaws: PlantFlaws = IDEAL


class _DoesNotApply(Exception):
    pass


def cases_of(
    file: ScenarioFile, site: Site, recorded: Dataset | None, start_s: float | None = None
) -> Iterator[ScenarioCase | ScenarioResult]:
    """One case for each asset that an `each` role names. A `ScenarioResult` is a case that is skipped."""
    scenario = file.scenario
    if site.control.step_s % TICK_S:
        raise InputError(f"{site.name}: control.step must be a multiple of 10s, the bench's tick")
    named = {entry.asset for entry in scenario.events} | {entry.asset for entry in scenario.expectations}
    named |= scenario.flaws.keys()
    roles = {role: playing(site, role) for role in ROLES if role in named and role not in site.assets}
    each = [role for role in roles if role.startswith("each")]
    if len(each) > 1:
        raise file.error((), f"it names both {each[0]!r} and {each[1]!r}; write a scenario for each")
    groups = [*filter(None, [scenario.needs]), *(role.split()[1] for role in roles), "asset"]
    for group in groups:
        if not members(site, group):
            yield ScenarioResult(
                file.name, site.name, scenario.about, f"the site has no {group} in auto mode"
            )
            return
    try:
        start_s = scenario.start_s if start_s is None else start_s
        dataset, start_s = period_of(site, recorded, start_s, scenario.duration_s)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None
    for one in roles[each[0]] if each else [""]:
        cast = {role: one if role in each else names[0] for role, names in roles.items()}
        name = f"{file.name} ({one})" if one else file.name
        try:
            yield _Fitting(file, site, cast, start_s).case(name, dataset)
        except _DoesNotApply as reason:
            yield ScenarioResult(name, site.name, scenario.about, str(reason))


@dataclass(frozen=True, slots=True)
class _Fitting:
    file: ScenarioFile
    site: Site
    cast: Mapping[str, str]
    start_s: float

    @property
    def end_s(self) -> float:
        return self.start_s + self.file.scenario.duration_s

    def case(self, name: str, dataset: Dataset) -> ScenarioCase:
        scenario = self.file.scenario
        faults = [self._fault(("event", index), event) for index, event in enumerate(scenario.events)]
        script = [
            timed
            for index, (event, fault) in enumerate(zip(scenario.events, faults, strict=True))
            for timed in self._commands(("event", index), event, fault)
        ]
        # Where one mode ends as another begins, the end comes first.
        script.sort(
            key=lambda timed: (timed[0], not (isinstance(timed[1], SetMode) and timed[1].signed is _ENDED))
        )
        flaws = flaws_of(self.site, scenario.plant, scenario.seed).overlaid(dict(self._stated_flaws()))
        wanted = [
            self._wanted(("expect", i), entry, faults, flaws) for i, entry in enumerate(scenario.expectations)
        ]
        dataset = with_events(dataset, self.site, faults)
        return ScenarioCase(
            name,
            scenario.about,
            self.site,
            dataset,
            self.start_s,
            self.end_s,
            scenario.seed,
            faults,
            script,
            wanted,
            flaws,
        )

    def _stated_flaws(self) -> Iterator[tuple[str, Flaws]]:
        for named, flaws in self.file.scenario.flaws.items():
            name = self._asset(("flaws", named), named, or_site=True) or named
            possible = possible_flaws(self.site, name)
            for key in sorted(flaws.settings().keys() - possible):
                if named in self.cast:
                    raise _DoesNotApply(f"{name} cannot have {key}")
                remedy = f"remove it, or use one of {', '.join(sorted(possible))}"
                raise self.file.error(("flaws", named, key), f"{name} cannot have this flaw; {remedy}")
            yield name, flaws

    def _asset(self, key: KeyPath, name: str | None, or_site: bool = False) -> str | None:
        if name is None or name in self.site.assets or (or_site and name == SITE_SOURCE):
            return name
        if name not in self.cast:
            remedy = suggest(name, [*self.site.assets, *ROLES])
            raise self.file.error(
                key if key[0] == "flaws" else (*key, "asset"),
                f"{name!r} is no asset of {self.site.name} and no role; {remedy}",
            )
        return self.cast[name]

    def _point(self, key: KeyPath, source: str, point: str | None, *, of_sensor: bool) -> str:
        if source == SITE_SOURCE:
            points = [name for name in self.site.series_needed if self.site.is_measured(name)]
            if not points:
                raise _DoesNotApply("the site measures no load or weather")
            usual = points[0]
        else:
            asset = self.site.assets[source]
            main, points = asset.actuators({})[0], list(asset.points())
            usual = main.reservoir.point if of_sensor and main.reservoir else main.point
            usual = usual if usual in points else points[0]
        if point is None or point in points:
            return point or usual
        if source in self.cast.values() and any(point in a.points() for a in self.site.assets.values()):
            raise _DoesNotApply(f"{source} has no {point}")
        raise self.file.error((*key, "point"), f"{source} has no {point!r}; {suggest(point, points)}")

    def _fault(self, key: KeyPath, event: Event) -> Fault:
        at_s, kind = self.start_s + event.at_s, event.kind
        if at_s >= self.end_s:
            raise self.file.error((*key, "at"), "this is past the end; make it earlier, or duration longer")
        if kind in deals.KINDS:
            return self._deal(key, event, at_s)
        source = self._asset(key, event.asset, or_site=kind.endswith(("sensor", "link"))) or ""
        point, size = "", SIZES.get(kind, (0.0,))[0] if event.size is None else event.size
        if kind.endswith("sensor") and (kind != "silent sensor" or event.point):
            point = self._point(key, source, event.point, of_sensor=True)
        if kind == "cold snap" and not self.site.heat_networks:
            raise _DoesNotApply("the site has no heat network")
        if kind == "override":
            main = self.site.rated[source][0]
            size = event.value * main.high if event.relative else event.value
        share = event.share or float(kind.endswith("relay"))
        if share and not isinstance(self.site.assets.get(source), TankFleet):
            if event.asset in self.cast:
                raise _DoesNotApply(f"{source} has no tanks")
            raise self.file.error((*key, "asset"), f"{source} has no tanks; name a fleet of water heaters")
        return Fault(kind, at_s, at_s + event.for_s, source, "" if share else point, size, share=share)

    def _deal(self, key: KeyPath, event: Event, at_s: float) -> Fault:
        end_s, reserves = at_s + event.for_s, self.site.reserves
        if event.kind == "trade":
            if not self.site.market.has_position:
                raise _DoesNotApply("the site has no position")
            trade = Trade("1", at_s, at_s, end_s, event.value, event.price)
            for refusal in TradeBook(TradesAndActivations()).take_trade(trade, self.site, at_s):
                raise self.file.error(key, refusal.reason)
            return Fault("trade", at_s, end_s, size=event.value, price_eur_mwh=event.price)
        direction: Direction = "up" if event.value > 0 else "down"
        usual = (n for n, r in reserves.items() if not r.is_automatic and r.most_mw(direction))
        if (name := event.reserve or next(usual, None)) is None:
            raise _DoesNotApply(f"the site sells no mFRR or aFRR {direction}")
        if name not in reserves:
            raise self.file.error((*key, "reserve"), f"{name!r} is no reserve; {suggest(name, reserves)}")
        most_mw = reserves[name].most_mw(direction)
        size_mw = event.value * most_mw if event.relative else event.value
        if not 0 < abs(size_mw) <= most_mw:
            raise self.file.error(
                (*key, "value"), f"{name} offers {most_mw:g} MW {direction}; stay within that"
            )
        if event.kind == "reserve sold" and (at_s % HOUR_S or end_s % HOUR_S):
            raise self.file.error(
                (*key, "at"), "capacity is sold by the clock's hours; move start, at or for"
            )
        return Fault(event.kind, at_s, end_s, name, size=size_mw)

    def _commands(self, key: KeyPath, event: Event, fault: Fault) -> Iterator[tuple[float, Command]]:
        if event.kind == "mode":
            yield fault.start_s, SetMode(_SIGNED, fault.source, event.mode)
            yield fault.end_s, SetMode(_ENDED, fault.source, self.site.assets[fault.source].mode)
        elif event.kind in ("override", "outage"):
            command = AddDirective(_SIGNED, event.kind, fault.source, None, fault.end_s, fault.size)
            try:
                OperatorCommands(self.site, Orders()).take(command, fault.start_s)
            except InputError as error:
                if event.relative and event.asset in self.cast and abs(event.value) <= 1:
                    raise _DoesNotApply(str(error)) from None
                raise self.file.error((*key, "value"), str(error)) from None
            yield fault.start_s, command

    def _wanted(self, key: KeyPath, entry: Expectation, faults: list[Fault], flaws: PlantFlaws) -> Wanted:
        asset = self._asset(key, entry.asset, or_site=entry.that == "alarm")
        if entry.that == "reserves delivered" and not self.site.reserves:
            raise _DoesNotApply("the site sells no reserves")
        point, low, high = "", entry.min, entry.max
        at_s, within_s = self.start_s + (entry.at_s or 0.0), 0.0
        if entry.that == "value" and asset is not None:
            point = self._point(key, asset, entry.point, of_sensor=False)
            if entry.relative:
                rated = self._rating(key, asset, point)
                low, high = (None if share is None else share * rated for share in (low, high))
        if entry.that in TIMED:
            first = min(faults, key=lambda fault: fault.start_s, default=None)
            if entry.at_s is None and first is not None:
                at_s = max(f.end_s for f in faults) if entry.that == "under control" else first.start_s
            within_s = self._usual_within_s(entry, first) if entry.within_s is None else entry.within_s
        if at_s + within_s >= self.end_s:
            raise self.file.error(key, "its time runs past the end; make it earlier, or duration longer")
        if entry.that in TIMED:  # no controller can act on what has not been reported yet
            own = flaws.of(asset or "")
            unheard_s = own.unheard_s if asset and entry.that == "alarm" else flaws.unheard_s
            within_s = min(within_s + unheard_s, max(self.end_s - TICK_S - at_s, within_s))
        return Wanted(entry.that, asset, point, entry.alarm, at_s, within_s, low, high)

    def _rating(self, key: KeyPath, asset: str, point: str) -> float:
        for actuator in self.site.rated[asset]:
            if actuator.point == point:
                return actuator.high
            if actuator.reservoir and actuator.reservoir.point == point:
                return actuator.reservoir.max_mwh
        raise self.file.error((*key, "relative"), f"{point} has no rating; give min and max in its own unit")

    def _usual_within_s(self, entry: Expectation, first: Fault | None) -> float:
        """What the site file promises, and two ticks."""
        control = self.site.control
        if entry.that in ("under control", "held"):
            return MINUTE_S
        within_s = control.stale_after_s
        if first and isinstance(fleet := self.site.assets.get(first.source), TankFleet):
            within_s += fleet.silent_after_s
        if entry.that == "local control":
            within_s = control.setpoint_ttl_s + within_s * bool(first and first.kind.endswith("sensor"))
        if entry.at_s is None and first is not None and first.start_s + within_s >= first.end_s:
            raise _DoesNotApply(
                f"the site may take {format_duration(within_s)} to react, and the {first.kind} ends sooner"
            )
        return within_s + 2 * TICK_S
