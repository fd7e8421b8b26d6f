"""What a fleet's tanks are like, the rules that each is kept to, and its split among workers."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal, Self, get_args

import numpy as np
from pydantic import (
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from heatpilot.model.assets.consumer import Taxed
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.relays import Relays, relays_problem
from heatpilot.model.fleet.split import gateways_in, owners, tanks_by_worker
from heatpilot.model.fleet.tanks import (
    COLUMNS,
    EQUIPMENT,
    SMART,
    Equipment,
    Roster,
    like_tanks,
    uniform_gateways,
    uniform_roster,
)
from heatpilot.model.quantities import MWH_PER_M3_K, Bools
from heatpilot.model.site.section import Duration, Name, Section
from heatpilot.model.time import DAY_S

MAX_TANKS = 2_000_000  # in one process
MAX_SPLIT_TANKS = 20_000_000
KWH_PER_L_K = MWH_PER_M3_K
TappingCycle = Literal["S", "M", "L", "XL"]


class MeanTank(Section):
    """The tanks of one equipment in a stored fleet."""

    count: int = Field(ge=1, le=MAX_TANKS)
    """How many there are."""
    volume_l: float = Field(gt=0)
    """Their mean, as are the next three."""
    power_kw: float = Field(gt=0)
    """See `volume_l`."""
    draw_l_per_day: float = Field(ge=0)
    """See `volume_l`."""
    loss_w_per_k: float = Field(ge=0)
    """See `volume_l`."""


class TankFleet(Taxed):
    """Households' electric water heaters. The defaults are the tank of Huuki et al."""

    has_agent = True

    count: int = Field(default=1, ge=1, le=MAX_SPLIT_TANKS)
    """Number of tanks. It must be given unless `tanks` or `relays` is. Over 2,000,000 need `workers`."""
    tanks: str | None = Field(default=None, min_length=1, max_length=1000)
    """A CSV file of a mixed fleet, relative to the site file; see [its format](../how-to/connect-a-fleet.md).

    A reload reads it again. Tanks without an id are `t0`, `t1` and so on, a thousand each behind the gateways
    `g0`, `g1` and so on. Unknown columns are passed over, unless they look misspelt.
    """
    relays: tuple[Relays, ...] = Field(default=(), strict=False)
    """[Single relays](../how-to/connect-a-fleet.md#single-relays), one table for each make.

    Their equipment is `relay`, and their gateway is `relays`. For ratings of their own, list them in `tanks`.
    """
    workers: dict[Name, list[str]] = Field(default={})
    """[Splits the fleet](../how-to/split-a-fleet.md): the gateways of each worker, such as `g08..g10`.

    The limits are 200 workers and 200,000 gateways, and 10,000 gateways for one worker. Simulations and
    `--clock bus` run the fleet in one process.
    """
    equipment: Equipment = "smart"
    """`smart` has a sensor and a setpoint. A `relay`, and the relay of a `meter`, can only block."""
    mix: dict[Equipment, MeanTank] = Field(default={})
    """The journal writes this in place of a CSV file of mixed equipment. A site file needs none."""
    volume_l: float = Field(290.0, ge=10, le=10_000)
    """Water in one tank."""
    power_kw: float = Field(3.0, ge=0.1, le=100)
    """Rating of its element."""
    hot_c: float = Field(67.5, ge=45, le=95)
    """Where its thermostat cuts off."""
    max_c: float | None = Field(default=None, ge=45, le=95)
    """The setpoint of a smart tank that is told to heat. By default `hot_c`.

    Raise it only for tanks that have a mixing valve and are rated for it.
    """
    cold_c: float = Field(5.0, ge=0, le=30)
    """Temperature of the water that comes in."""
    ambient_c: float = Field(20.0, ge=-10, le=40)
    """Temperature of the room."""
    loss_w_per_k: float = Field(1.05, ge=0, le=50)
    """Its heat loss."""
    draw_l_per_day: float = Field(200.0, ge=0, le=20_000)
    """Hot water that a household uses, until that has been learnt."""
    tap_c: float = Field(55.0, ge=30, le=70)
    """Temperature of that water."""
    draws: int | TappingCycle = 0
    """A simulation's draws: a number is a seed for OpenDHW's; `S`, `M`, `L` or `XL` is a tapping cycle.

    The cycles are those of Regulation (EU) 814/2013, whatever `draw_l_per_day` says. All tanks then draw in
    step, so use a cycle to test a tank, and not to judge a fleet's saving. OpenDHW's draws are made once and
    kept in `~/.cache/heatpilot`, or under `$XDG_CACHE_HOME`.
    """

    comfort_c: float = Field(40.0, ge=30, le=70)
    """A draw that gets colder water than this is a cold draw."""
    sensor_height: float = Field(0.4, ge=0.2, le=1)
    """Where a tank's one sensor sits, from 0 at the bottom to 1 at the top."""
    hygiene: Literal["auto", "standing", "cycle"] = "auto"
    """`standing` keeps each tank's top at `hygiene_c`. `cycle` heats all of it to `disinfect_c` in time.
    `auto` is `standing` for a tank with a thermometer, and `cycle` for one without."""
    hygiene_c: float = Field(55.0, ge=40, le=80)
    """The least temperature at a tank's top, with `standing`."""
    disinfect_c: float = Field(60.0, ge=55, le=90)
    """What the whole tank must reach, with `cycle`."""
    disinfect_every_s: Duration = Field(7 * DAY_S, alias="disinfect_every", ge=DAY_S, le=31 * DAY_S)
    """The longest time between two disinfections, with `cycle`."""
    reserve_l: float = Field(40.0, ge=0, le=10_000)
    """Water at `tap_c` that each tank keeps at every hour and price, however little its household uses."""
    cold_draw_eur: float = Field(8.0, ge=0, le=10_000)
    """What one cold draw is taken to cost. Less saves more, with more cold draws. It is never paid.

    The default was chosen so that a tank without a sensor has at most two more cold draws a year than on its
    thermostat. A smart tank under `standing` hardly depends on it.
    """
    caution: float = Field(1.0, ge=0, le=100)
    """A factor on `cold_draw_eur`."""
    min_on_s: Duration = Field(300.0, alias="min_on", ge=0, le=3600)
    """The least time from switching a tank on to switching it off."""
    min_off_s: Duration = Field(300.0, alias="min_off", ge=0, le=3600)
    """The least time from switching a tank off to switching it on."""
    stagger_s: Duration = Field(60.0, alias="stagger", ge=0, le=900)
    """Tanks that switch together are spread over this time."""
    peak_share: float = Field(0.5, ge=0.1, le=1)
    """The share of the fleet's rating that may run at once, unless comfort or hygiene needs more."""
    silent_after_s: Duration = Field(300.0, alias="silent_after", ge=1, le=7200)
    """A tank that has not reported for this long gets no commands."""
    max_tanks: int | None = Field(default=None, ge=1, le=MAX_TANKS)
    """No more tanks may join than make this many. By default twice `count`, and 1,000 more."""
    datahub_party: str = Field("", pattern=r"^([0-9]{13})?$")
    """Your 13-digit GLN as a load control service provider, in quotes. Without it your gateway adds it."""
    meter_relay: Literal[1, 2] = 1
    """Which [relay of its meter](../how-to/steer-meter-relays.md) a tank is behind."""

    _roster: Roster | None = PrivateAttr(default=None)

    @field_validator("draws", mode="before")
    @classmethod
    def _check_draws(cls, draws: object) -> object:
        if draws not in get_args(TappingCycle) and not (type(draws) is int and 0 <= draws < 2**32):
            raise ValueError('use a seed from 0 to 4294967295, or the tapping cycle "S", "M", "L" or "XL"')
        return draws

    @model_validator(mode="after")
    def _check_temperatures(self) -> Self:
        if self.raised_c < self.hot_c:
            raise ValueError("max_c is below hot_c, and a setpoint is only raised; raise max_c or remove it")
        self._check_below_hot("comfort_c")
        if self.tap_c < self.cold_c + 5 or self.comfort_c < self.cold_c + 5:
            raise ValueError("tap_c and comfort_c must be at least 5 K above cold_c; lower cold_c")
        return self

    @model_validator(mode="after")
    def _check_tanks(self) -> Self:
        if self.tanks is None and not self.relays and "count" not in self.model_fields_set:
            raise ValueError('count is missing; add count = ... or, for a mixed fleet, tanks = "fleet.csv"')
        if self.tanks is not None and not self.tanks.isprintable():
            raise ValueError("tanks holds a control character; write the path with / between folders")
        if problem := relays_problem(self.relays):
            raise ValueError(f"relays: {problem}")
        if self.mix and (self.workers or sum(tank.count for tank in self.mix.values()) != self.count):
            raise ValueError("mix is for the journal; remove it, and list the tanks in a CSV file")
        if self.hygiene != "auto" or (self.tanks is None and "count" in self.model_fields_set):
            self._check_hygiene()  # of the others, `with_roster` does
        return self

    def _check_hygiene(self) -> None:
        for rule in self.hygiene_rules:
            self._check_below_hot("hygiene_c" if rule == "standing" else "disinfect_c")

    def _check_below_hot(self, key: str) -> None:
        if self.hot_c < getattr(self, key) + 3:
            raise ValueError(f"hot_c must be at least 3 K above {key}; raise hot_c or lower {key}")

    @model_validator(mode="after")
    def _check_split(self) -> Self:
        if self.workers and self.relays:
            raise ValueError("single relays cannot be split among workers; give them a fleet of their own")
        if self.count > MAX_TANKS and not self.workers:
            raise ValueError(f"count is over the {MAX_TANKS} tanks of one process; lower it, or add workers")
        if self.tanks is not None:  # `with_roster` checks the rest
            owners(self.workers)
        elif self.workers:
            for worker, tanks in self.tanks_by_worker().items():
                if tanks > MAX_TANKS:
                    raise ValueError(f"workers.{worker}: it has {tanks} tanks; give it at most {MAX_TANKS}")
        return self

    @model_serializer(mode="wrap")
    def _as_mean_tanks(self, keys_of: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A stored fleet has its count and mean ratings, so that it plans the same without its CSV."""
        keys: dict[str, Any] = keys_of(self) | {"count": self.count}
        if not self.workers or self._roster is not None:  # they name the gateways of that CSV
            keys.pop("workers", None)
        if self._roster is not None:
            keys |= _means(self._roster.totals, self.count)
            kinds = self._roster.totals_by_equipment
            keys["mix"] = {
                name: {"count": totals["count"]} | _means(totals, totals["count"])
                for name, totals in kinds.items()
                if list(kinds) != [self.equipment]
            }
        return keys

    @property
    def roster(self) -> Roster:
        """The tanks that it starts with: those given, or else `count` of one kind."""
        if self._roster is not None:
            return self._roster
        if self.count > MAX_TANKS:
            raise InputError(f"a simulation holds at most {MAX_TANKS} tanks of a fleet; lower count")
        if self.mix:
            tanks = [
                (*(getattr(t, c) for c in COLUMNS), EQUIPMENT.index(name)) for name, t in self.mix.items()
            ]
            columns = np.repeat(tanks, [tank.count for tank in self.mix.values()], axis=0).T
            return like_tanks(uniform_gateways(self.count), *columns)
        return uniform_roster(self.count, *self._like_tank)

    @property
    def _like_tank(self) -> tuple[float, ...]:
        return (*(getattr(self, column) for column in COLUMNS), EQUIPMENT.index(self.equipment))

    @property
    def raised_c(self) -> float:
        """The setpoint of a smart tank that is told to heat."""
        return self.hot_c if self.max_c is None else self.max_c

    @property
    def probed(self) -> frozenset[str]:
        """The single relays that have a probe on their tank."""
        return frozenset(i for group in self.relays if group.template("temperature_topic") for i in group.ids)

    def has_thermometer(self) -> Bools:
        """For each tank of the roster."""
        roster, probed = self.roster, self.probed
        has: Bools = roster.equipment == SMART
        return has | np.array([tank in probed for tank in roster.ids]) if probed else has

    def on_cycle(self, has_thermometer: Bools) -> Bools:
        """Which tanks are kept to the `cycle` rule. The others are kept to `standing`."""
        if self.hygiene == "auto":
            return ~has_thermometer
        return np.full(len(has_thermometer), self.hygiene == "cycle")

    @property
    def hygiene_rules(self) -> dict[str, int]:
        """The number of listed tanks under each rule that has any."""
        if self.hygiene != "auto":
            return {self.hygiene: self.count}
        if self._roster is not None:
            standing = int(self.has_thermometer().sum())
        else:
            probed = min(len(self.probed), self.total("count", "relay")) if self.mix else 0
            standing = int(self.total("count", "smart") + probed)
        return {rule: n for rule, n in (("standing", standing), ("cycle", self.count - standing)) if n}

    def with_roster(self, roster: Roster) -> Self:
        fleet = self.model_copy(update={"count": len(roster), "mix": {}})
        fleet._roster = roster
        try:
            fleet._check_hygiene()
            if self.workers:
                fleet.tanks_by_worker()
        except ValueError as error:
            raise InputError(str(error)) from None
        return fleet

    def tanks_by_worker(self) -> dict[str, int]:
        if self._roster is not None:
            return tanks_by_worker(self.workers, Counter(self._roster.gateways))
        return tanks_by_worker(
            self.workers, {g: len(tanks) for g, tanks in uniform_gateways(self.count).items()}
        )

    def part_of(self, worker: str) -> Self:
        """A worker's tanks as a fleet of their own. Like tanks are not listed for the others."""
        own = set(gateways_in(self.workers[worker]))
        if self._roster is not None:
            roster = self._roster.behind(own)
        else:
            gateways = {name: tanks for name, tanks in uniform_gateways(self.count).items() if name in own}
            roster = like_tanks(gateways, *self._like_tank)
        return self.model_copy(update={"workers": {}}).with_roster(roster)

    def lists(self, tank: str) -> bool:
        """Whether it is in the roster."""
        if self._roster is not None:
            return tank in self._roster.known
        return re.fullmatch("t(0|[1-9][0-9]*)", tank) is not None and int(tank[1:]) < self.count

    def terms_of(self, worker: str, cycle_s: float) -> str:
        """A digest of what the daemon and a worker must agree on: its gateways, the rules and the cycle."""
        keys = TankFleet.model_fields.keys() - {
            *Taxed.model_fields,
            *COLUMNS,
            "label",
            "count",
            "tanks",
            "workers",
            "mix",
        }
        terms = [
            {key: getattr(self, key) for key in keys},
            sorted({*gateways_in(self.workers[worker])}),
            cycle_s,
        ]
        return hashlib.sha256(json.dumps(terms, sort_keys=True).encode()).hexdigest()[:16]

    @property
    def most_tanks(self) -> int:
        return max(self.max_tanks or min(2 * self.count + 1000, MAX_TANKS), self.count)

    @property
    def draws_source(self) -> str:
        if isinstance(self.draws, str):
            return f"the standard tapping cycle {self.draws}, alike in every household"
        return f"OpenDHW with seed {self.draws}, and assumed absences"

    @property
    def tap_kwh_per_l(self) -> float:
        return (self.tap_c - self.cold_c) * KWH_PER_L_K

    @property
    def rated_mw(self) -> float:
        return self.total("power_kw") / 1000

    @property
    def full_mwh(self) -> float:
        """Heat above `cold_c` in the whole fleet when it is hot."""
        return self.total("volume_l") / 1000 * (self.hot_c - self.cold_c) * MWH_PER_M3_K

    @property
    def mean_draw_mw(self) -> float:
        return self.total("draw_l_per_day") * self.tap_kwh_per_l / 1000 / 24

    @property
    def loss_per_hour(self) -> float:
        """Share of its heat that a tank loses in an hour."""
        return self.total("loss_w_per_k") * (self.hot_c - self.ambient_c) / 1e6 / self.full_mwh

    def total(self, column: str, equipment: Equipment | None = None) -> float:
        """The `count` or the sum of a rating, of all tanks or one equipment. A stored fleet has the same."""
        if equipment is None and column == "count":
            return self.count
        if (roster := self._roster) is not None:
            totals = roster.totals if equipment is None else roster.totals_by_equipment.get(equipment, {})
            return totals.get(column, 0.0)
        is_like = equipment == self.equipment and not self.mix
        tank = self if is_like or equipment is None else self.mix.get(equipment)
        return (
            0.0 if tank is None else tank.count * (1.0 if column == "count" else float(getattr(tank, column)))
        )


def _means(totals: Mapping[str, float], count: float) -> dict[str, float]:
    return {column: float(f"{totals[column] / count:.14g}") for column in COLUMNS}
