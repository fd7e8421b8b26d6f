"""What every asset kind declares."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import ClassVar, Literal, Protocol, Self
from zoneinfo import ZoneInfo

from pydantic import Field

from heatpilot.model.actuator import Actuator, Offer, Point
from heatpilot.model.quantities import NO_VALUES, Conditions, IfConstant, Quantity, Values
from heatpilot.model.registry import Registry
from heatpilot.model.series_names import SUPPLY
from heatpilot.model.site.outages import (
    EVER_S,
    MAX_OUTAGES,
    NEVER_S,
    DatedOutage,
    Moment,
    PlannedOutage,
    end_of,
    start_of,
)
from heatpilot.model.site.section import AgeLimit, Label, Name, Section, SeriesName
from heatpilot.model.site.settings import Connection, Control, HeatNetwork, Mode

MAIN_NETWORK = "main"
MAIN_CONNECTION = "grid"


class SiteTables(Protocol):
    """What an asset may read of its site, to see whether it fits there."""

    @property
    def control(self) -> Control: ...
    @property
    def assets(self) -> Mapping[str, Asset]: ...
    @property
    def heat_networks(self) -> Mapping[str, HeatNetwork]: ...
    @property
    def grid_connections(self) -> Mapping[str, Connection]: ...


class Asset(Section):
    """One table under `[assets]`.

    A kind that is more than a producer uses these hooks:

    - It stores energy: give its actuator a `reservoir`, and its twin `stored_mwh` or
      `stored_electricity_mwh`. Otherwise a saving is not corrected for what it holds.
    - It can run at a part of its availability: set `derates`, and scale its limits by `available_share` in
      all three modules.
    - It depends on the series and the time: define `derived`. It needs something of the site: `problem_in`.
    - It cannot be planned in merged steps: set `needs_equal_steps`, or define `equal_steps_s`.
    - It is not steered by its power: set `steered_indirectly`, and define `power_at` and `annotate`.
    - It is a heat customer: define `part_of_load`. If the load series lacks it, define `modelled_load_mw` and
      the twin's `unforeseen_load_mw` too.
    - Its electric demand can only be moved in time: define `base_import_mw`.
    - It has more to tell in `heatpilot explain`: define `describe`.
    - It can hold a reserve: define `response_s`. In the formulation, call `block.offer_room` and set
      `block.room_mwh`.
    - It can be sized: use `block.sized` and `block.scaled` in the formulation. A plugin's kind must extend a
      class that `studies/sizing/candidates.py` knows, such as `Producer`.
    """

    burns_fuel: ClassVar[bool] = False
    follows_clock: ClassVar[bool] = False  # it reads the local hour from the conditions
    counts: ClassVar[tuple[str, ...]] = ()  # what a simulation totals for it besides energy and money
    recorded: ClassVar[
        tuple[str, ...]
    ] = ()  # points whose past a snapshot's history has, as `<asset>/<point>`
    needs_equal_steps: ClassVar[bool] = False  # its formulation cannot have a coarse far end
    has_agent: ClassVar[bool] = False  # an agent sums its members' reports and shares out its setpoint
    # Only its first actuator is sent. The second is the power that this brings about; see `power_at`.
    steered_indirectly: ClassVar[bool] = False
    derates: ClassVar[bool] = False  # it heeds `available_share`; any other kind is out below a share of 1
    shows_course: ClassVar[bool] = False  # its level and run state tell whether a plan for it still holds
    bulky: ClassVar[tuple[str, ...]] = ()  # prefixes of the values that are journaled with plans, not cycles
    internal: ClassVar[tuple[str, ...]] = ()  # prefixes of the values that only its own `estimate` needs

    kind: str
    label: Label | None = None
    """Its name on the page and in reports, such as "Straw boiler 2". Without it, `hp_2` is "Heat pump 2"."""
    network: Name = MAIN_NETWORK
    """The heat network that it serves."""
    connection: Name = MAIN_CONNECTION
    """The grid connection that it is behind. `grid` is the one in `[electricity]`."""
    mode: Mode = "auto"
    """Its own mode. If the site's is more cautious, that holds instead."""
    stale_after: dict[SeriesName, AgeLimit] = Field(default_factory=dict)
    """Age limits of its own values, such as `{ level_mwh = "16min" }`. They outrank the site's."""
    outages: list[DatedOutage] = Field(default_factory=list, max_length=MAX_OUTAGES)
    """When it is out of service, such as `[{ from = 2025-10-01, to = 2025-10-14 }]`. Both days count.

    A time without an offset is local. A unit is not started if an outage would begin within its minimum run.
    An asset that is out raises no alarm for being silent.

    To end an outage early, edit the site file and reload it. An asset has up to 200 outages.
    """
    availability: SeriesName | None = None
    """A series of the share of its capacity that can be used, from 0 to 1. It is 1 where it has no value.

    A step counts at its lowest share. The share scales a producer, generator, solar field, cooler or link,
    and the power of a heat store or battery. A unit is out if less than its minimum load is left, and any
    other kind is out below 1. A simulation knows the series only a day further ahead than the prices, so
    write a revision as `outages`.
    """
    commissioned: Moment | None = None
    """Its first day in service, or the local time at which that begins."""
    closed: Moment | None = None
    """Its first day out of service for good, or the local time at which it closes."""
    investment_eur: float | None = Field(default=None, ge=0, le=1e12)
    """What it costs to build, for `heatpilot invest`."""
    fixed_eur_per_year: float = Field(default=0.0, ge=0, le=1e12)
    """What it costs each year whether it runs or not, for `heatpilot invest`."""
    lifetime_years: int | None = Field(default=None, ge=1, le=100)
    """How long it lasts, for `heatpilot invest`."""

    def unlabelled(self) -> Self:
        """All that decides how it behaves."""
        return self if self.label is None else self.model_copy(update={"label": None})

    @abstractmethod
    def points(self) -> dict[str, Point]:
        """The values in its telemetry."""

    @abstractmethod
    def actuators(self, conditions: Conditions, values: Values = NO_VALUES) -> tuple[Actuator, ...]:
        """The values in its setpoint, with their limits now. The first one decides if it runs.

        `values` is its telemetry. What is missing there or from `conditions` is taken at its rated value.
        """

    def actuators_in_cycle(
        self, conditions: Conditions, values: Values, told: Values, hours: float
    ) -> tuple[Actuator, ...]:
        """Its `actuators` for a dispatch cycle of this length. `told` is its last setpoint, if it has one."""
        return self._constant_actuators.value or self.actuators(conditions, values)

    @cached_property
    def _constant_actuators(self) -> IfConstant[tuple[Actuator, ...]]:
        return IfConstant(lambda unknown: self.actuators(unknown, unknown))

    def corrected(self, main: Actuator, values: Values) -> Actuator:
        """Its first actuator as feedback narrows it. That binds an optimised plan, not rules or orders."""
        return main

    def available_share(self, conditions: Conditions) -> Quantity:
        return 1.0 if self.availability is None else conditions.get(self.availability, 1.0)

    @property
    def equal_steps_s(self) -> float:
        """How far ahead its formulation needs steps that are not merged."""
        return math.inf if self.needs_equal_steps else 0.0

    @property
    def least_share(self) -> float:
        """Below this `available_share` it is out of service, as when it could not give its minimum load."""
        main = self.actuators({})[0]
        return max((main.min_on / main.high if self.derates else 1.0) - 1e-9, 1e-9)

    def dated_outages(self, zone: ZoneInfo) -> tuple[PlannedOutage, ...]:
        """With the time before it is commissioned, and after it is closed."""
        found = [PlannedOutage(start_of(o.first, zone), end_of(o.last, zone), o.reason) for o in self.outages]
        if self.commissioned is not None:
            found.append(PlannedOutage(EVER_S, start_of(self.commissioned, zone), "not yet commissioned"))
        if self.closed is not None:
            found.append(PlannedOutage(start_of(self.closed, zone), NEVER_S, "closed"))
        return tuple(found)

    def problem_in_dates(self, zone: ZoneInfo) -> str | None:
        for outage in self.outages:
            if end_of(outage.last, zone) <= start_of(outage.first, zone):
                return f"outages: the one from {outage.first} ends before it begins; give a later `to`"
        if (
            self.commissioned
            and self.closed
            and start_of(self.closed, zone) <= start_of(self.commissioned, zone)
        ):
            return f"closed: {self.closed} is not after commissioned ({self.commissioned}); give a later date"
        return None

    @property
    def serves_heat(self) -> bool:
        return any(actuator.heat_per_unit for actuator in self.actuators({}))

    @property
    def sets_supply(self) -> bool:
        """Whether its setpoint is its network's supply temperature."""
        return self.actuators({})[0].point == SUPPLY

    @property
    def heat_shares(self) -> dict[str, float]:
        """What each MW of its `heat_mw` gives to each network."""
        return {self.network: 1.0} if self.serves_heat else {}

    @property
    def fuel_co2_t_mwh(self) -> float:
        """Emissions of each MWh of its `fuel_mw`."""
        return 0.0

    @property
    def response_s(self) -> float | None:
        """How long it needs to follow an activation, apart from its ramp. None if it holds no reserve."""
        return None

    @property
    def hottest_supply_c(self) -> float | None:
        """The supply temperature above which it can no longer serve the load by itself."""
        return None

    @property
    def follows_calendar(self) -> bool:
        """Whether it reads the local date from the conditions, other than for a dated price."""
        return False

    @property
    def part_of_load(self) -> Literal["metered", "modelled"] | None:
        """Set if it is a heat customer, whose `heat_mw` is what it spares of its usual demand.

        That demand is in the network's load series (`metered`), or is added to it by `modelled_load_mw`.
        """
        return None

    def modelled_load_mw(self, conditions: Conditions) -> Quantity | None:
        """Its usual heat demand. None if the conditions do not tell."""
        return None

    def base_import_mw(self, conditions: Conditions) -> Quantity:
        """The electricity that its customers need. A plan can move that in time, but not avoid it."""
        return 0.0

    def levies_eur_mwh(self, conditions: Conditions) -> Quantity:
        """Taxes and charges on each MWh of electricity that it uses. Its actuators' costs include them."""
        return 0.0

    def problem_in(self, site: SiteTables) -> str | None:
        """What it lacks in this site, as `key: problem; remedy`."""
        return None

    def initial_values(self) -> dict[str, float]:
        """Its telemetry at the start of a simulation."""
        return {name: 0.0 for name, point in self.points().items() if point.required}

    def expected_values(self, conditions: Conditions) -> dict[str, float]:
        """The telemetry that follows from the conditions alone, for looking ahead."""
        return {}

    def evolve(self, values: Values, conditions: Conditions, hours: float) -> dict[str, float]:
        """For looking ahead: the telemetry after `hours` at the actuators' `values`, beyond any reservoir."""
        return {}

    def estimate(
        self, values: Values, earlier: Values, conditions: Conditions, time_s: float
    ) -> dict[str, float]:
        """What no sensor shows, added to each reading. `earlier` is the last result, even after a restart."""
        return {}

    def shown(self, values: Values) -> dict[str, float]:
        """Its telemetry and estimates, as people and other programs are given them."""
        return {point: value for point, value in values.items() if not point.startswith(self.internal)}

    def doubt(self, values: Values) -> str | None:
        """Why its `estimate` does not believe the reading. It then stays on local control."""
        return None

    def concern(self, values: Values) -> str | None:
        """What in its telemetry calls for an alarm, in words that stay the same while it lasts."""
        return None

    def describe(self, values: Values, setpoint: Values, show: Callable[[float, str], str]) -> Iterable[str]:
        """Sentences of its own for `heatpilot explain`. `setpoint` is empty unless the controller chose it.

        `show(value, point)` writes a figure with the point's unit.
        """
        return ()

    def written_points(self) -> list[str]:
        """The values of its setpoint that a device is given."""
        points = [actuator.point for actuator in self.actuators({})]
        return points[:1] if self.steered_indirectly else points

    def power_at(self, value: float, power: Actuator, /) -> float:
        """If it is `steered_indirectly`: the `power` that goes with this value of its first actuator."""
        return power.rest

    def annotate(self, values: Values, actuators: tuple[Actuator, ...]) -> Values:
        """Its guarded setpoint, with what a device may want to read it as."""
        return values

    def derived(self, series: Conditions, middle_s: Quantity) -> dict[str, Quantity]:
        """Conditions of its own that follow from the series, in steps with these middles."""
        return {}

    def imposes(self, values: Values) -> dict[str, float]:
        """The conditions that its telemetry sets for other assets."""
        return {}

    def charges_at(self, water_c: float) -> bool:
        """Whether it can take in water of this temperature while the network's supply is hotter."""
        return False

    def series_needed(self) -> tuple[str, ...]:
        """The series that its behaviour depends on, apart from the electricity price."""
        return ()

    def series_offered(self) -> tuple[str, ...]:
        """The series that a plan uses if they are published, and otherwise does without."""
        return ()

    def offer(self, conditions: Conditions) -> Offer | None:
        """Its place in the merit order of heat, if it makes heat on demand."""
        return None

    def available_offer(self, conditions: Conditions) -> Offer | None:
        """Its `offer`, less the capacity that is not available."""
        offer = self.offer(conditions)
        return None if offer is None else self.derated(offer, conditions)

    def derated(self, offer: Offer, conditions: Conditions) -> Offer:
        if self.availability is None or not self.derates:
            return offer
        return offer._replace(capacity_mw=offer.capacity_mw * self.available_share(conditions))


def missing_curve(asset: Asset, site: SiteTables, key: str) -> str | None:
    """The problem of a `key` that depends on the supply temperature, if the network has none."""
    if site.heat_networks[asset.network].supply_curve:
        return None
    return f"{key}: this needs a supply temperature; set supply_curve in [networks.{asset.network}]"


KINDS: Registry[type[Asset]] = Registry("heatpilot.model.assets", "model")
