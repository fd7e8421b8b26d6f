"""A scenario file: a period, what befalls the plant in it, and what is expected."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from heatpilot.model.site.flaws import Flaws, PlantKind
from heatpilot.model.site.section import Duration, Name, Section
from heatpilot.model.time import DAY_S, MINUTE_S, format_duration, parse_time

TICK_S = 10.0
MAX_DURATION_S = 31 * DAY_S
MAX_ENTRIES = 1000

Group = Literal["asset", "producer", "store"]
EventKind = Literal[
    "trip", "cold snap", "price spike", "late prices",
    "silent sensor", "frozen sensor", "wild sensor", "biased sensor", "welded relay", "open relay",
    "lost link", "lost messages", "delayed messages", "duplicated messages",
    "stalled solver", "restart", "clock step", "override", "outage", "mode",
    "reserve sold", "activation", "scheduled activation", "trade",
]  # fmt: skip
Claim = Literal[
    "no limit violated",
    "unmet heat",
    "alarm",
    "local control",
    "under control",
    "held",
    "value",
    "saving",
    "cost",
    "reserves delivered",
]

# The keys that each kind takes. Those with ! must be given.
EVENT_KEYS = {
    "trip": "asset!",
    "cold snap": "size",
    "price spike": "size",
    "silent sensor": "asset! point",
    "frozen sensor": "asset! point share",
    "wild sensor": "asset! point size",
    "biased sensor": "asset! point size share",
    "welded relay": "asset! share",
    "open relay": "asset! share",
    "lost link": "asset",
    "lost messages": "size",
    "delayed messages": "size",
    "clock step": "size",
    "override": "asset! value! relative",
    "outage": "asset!",
    "mode": "asset! mode!",
    "reserve sold": "reserve value! relative",
    "activation": "reserve value! relative",
    "scheduled activation": "reserve value! relative",
    "trade": "value! price!",
}
CLAIM_KEYS = {
    "unmet heat": "max at",
    "held": "asset! at within",
    "alarm": "asset alarm at within",
    "local control": "asset at within",
    "under control": "asset at within",
    "value": "asset! at! point min max relative",
    "saving": "min",
    "cost": "min max",
}
# The default, the least and the most.
SIZES = {
    "cold snap": (0.3, 0.0, 3.0),
    "price spike": (1000.0, -20_000.0, 20_000.0),
    "wild sensor": (6.5535e6, -1e12, 1e12),
    "biased sensor": (0.15, -1.0, 10.0),
    "lost messages": (0.5, 0.0, 1.0),
    "delayed messages": (90.0, 0.0, DAY_S),
    "clock step": (3600.0, -366 * DAY_S, 366 * DAY_S),
}


def _read_time(value: Any) -> float:
    if not isinstance(value, str) and not hasattr(value, "isoformat"):
        raise ValueError('write a time such as "2025-01-20" or "2025-01-20T06:00+02:00"')
    return parse_time(value if isinstance(value, str) else value.isoformat())


_Time = Annotated[float, BeforeValidator(_read_time), WithJsonSchema({"format": "date-time"})]


def _check_keys(table: Section, kind: str, keys: str, common: tuple[str, ...]) -> None:
    fields = type(table).model_fields
    given = {fields[name].alias or name for name in table.model_fields_set} - set(common)
    for key in sorted(given - set(keys.replace("!", "").split())):
        raise ValueError(f"{key} has no meaning for {kind!r}; remove it")
    for key in keys.split():
        if key.endswith("!") and key[:-1] not in given:
            raise ValueError(f"{kind!r} needs {key[:-1]}; add {key[:-1]} = ...")
    for name in sorted(table.model_fields_set):
        if name.endswith("_s") and getattr(table, name) % TICK_S:
            raise ValueError(f"{fields[name].alias} is not a multiple of 10s, the bench's tick; round it")


class Event(Section):
    """`[[event]]`: something that befalls the plant or the controller.

    - `trip`: The asset stops, and says so.
    - `cold snap`: The load rises by the share `size`, and the air is 10 K colder, unforeseen.
    - `price spike`: The day-ahead price is `size` for each MWh, published as usual. Times are multiples of 15
      min.
    - `late prices`: No prices are published.
    - `silent sensor`: The asset reports nothing, or leaves out `point`.
    - `frozen sensor`: The reading stands still. By default that is a store's level, or else the output.
    - `wild sensor`: The sensor reads `size`.
    - `biased sensor`: The reading is off by the share `size`.
    - `welded relay`: A fleet's tanks cannot be blocked.
    - `open relay`: A fleet's tanks never heat.
    - `lost link`: No message passes either way, for that asset or for all.
    - `lost messages`: The share `size` of the messages is lost.
    - `delayed messages`: Each message is up to `size` seconds late.
    - `duplicated messages`: Each message comes twice.
    - `stalled solver`: No solve answers.
    - `restart`: The controller is down, and then resumes from its journal.
    - `clock step`: The controller's clock is `size` seconds ahead.
    - `override`: An operator holds the asset at `value`.
    - `outage`: An operator holds the asset at rest.
    - `mode`: An operator sets the asset's mode.
    - `reserve sold`: `value` MW are sold up, or down if negative, in whole hours and known from the start.
    - `activation`: The system operator orders `value` MW without notice.
    - `scheduled activation`: The same, 7.5 minutes ahead, so that mFRR ramps.
    - `trade`: `value` MW are bought intraday an hour before, or sold if negative. A run has a position only
      from the first day that it bid for.
    """

    kind: EventKind
    """What happens."""
    at_s: Duration = Field(alias="at")
    """How long after the start."""
    for_s: Duration = Field(alias="for")
    """How long it lasts."""
    asset: Name | None = None
    """A name or a role. For a sensor, `site` is the load and the weather."""
    point: Name | None = None
    """The reading that a sensor's fault strikes."""
    size: float | None = None
    """Its meaning depends on the kind."""
    share: float | None = Field(None, gt=0, le=1)
    """The share of a fleet's tanks or thermometers that it strikes. For relays, all by default."""
    value: float = 0.0
    """An override's value, or a deal's MW."""
    relative: bool = False
    """Whether `value` is a share of the rating, or of what the reserve offers."""
    reserve: Name | None = None
    """By default the first mFRR or aFRR."""
    price: float = Field(0.0, ge=-20_000, le=20_000)
    """A trade's price for each MWh."""
    mode: Literal["manual", "shadow", "off"] = "manual"
    """The mode that is set."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        _check_keys(self, self.kind, EVENT_KEYS.get(self.kind, ""), ("kind", "at", "for"))
        if self.share is not None and self.point is not None:
            raise ValueError("share strikes the thermometers of some tanks; remove point")
        if not self.for_s:
            raise ValueError("for is no time at all; give at least 10s")
        if self.size is not None and not SIZES[self.kind][1] <= self.size <= SIZES[self.kind][2]:
            _, least, most = SIZES[self.kind]
            raise ValueError(f"size is out of range for {self.kind!r}; use {least:g} to {most:g}")
        if self.kind == "price spike" and (self.at_s % (15 * MINUTE_S) or self.for_s % (15 * MINUTE_S)):
            raise ValueError("at and for must be multiples of 15min, as prices are; round them")
        if self.kind in ("reserve sold", "activation", "scheduled activation", "trade") and not self.value:
            raise ValueError("value is 0; give the power in MW")
        return self


class Expectation(Section):
    """`[[expect]]`: something that must hold.

    - `no limit violated`: No simulated asset had to protect itself, and no grid limit was passed.
    - `unmet heat`: From `at` on, at most `max` MWh is unmet. Without `max`, no more than with no controller.
    - `alarm`: A new alarm is raised.
    - `local control`: The asset was under control, and has no valid setpoint any more. Without `asset`, all.
    - `under control`: The asset obeys a setpoint made since `at`. Without `asset`, all.
    - `held`: The asset obeys the setpoint of an override or an outage.
    - `value`: The true value is between `min` and `max`.
    - `saving`: The run saves something against `rules`, or at least `min`, with no more unmet heat.
    - `cost`: The period's cost is between `min` and `max`.
    - `reserves delivered`: Something was sold, and none of it was lacking or undelivered.
    """

    that: Claim
    """What is expected."""
    asset: Name | None = None
    """A name or a role."""
    point: Name | None = None
    """By default that of the asset's setpoint, such as `heat_mw`."""
    alarm: (
        Literal[
            "trip",
            "stale",
            "sensor",
            "asset",
            "following",
            "fallback",
            "shortage",
            "shortfall",
            "prices",
            "guard",
            "plan",
            "input",
            "meters",
            "few meters",
            "faulty tanks",
            "bid",
            "imbalance",
            "reserve",
            "cold point",
            "silent point",
            "flow",
        ]
        | None
    ) = None
    """The alarm's kind. By default any."""
    at_s: Duration | None = Field(None, alias="at")
    """By default the start of the first event, and for `under control` the end of the last."""
    within_s: Duration | None = Field(None, alias="within")
    """By default 1 min for `under control` and `held`. Otherwise 20 s more than `stale_after` for an alarm,
    than `setpoint_ttl` for local control, and than their sum for local control after a sensor's fault. A
    fleet adds its `silent_after`, and slow reports add their delay. If the event ends before the site need
    react, the scenario is skipped.
    """
    min: float | None = None
    """The least value or amount."""
    max: float | None = None
    """The greatest value or amount."""
    relative: bool = False
    """Whether `min` and `max` are shares of the rating."""

    @model_validator(mode="after")
    def _fits_its_claim(self) -> Self:
        _check_keys(self, self.that, CLAIM_KEYS.get(self.that, ""), ("that",))
        if self.that in ("value", "cost") and self.min is None and self.max is None:
            raise ValueError(f"{self.that!r} needs a range; add min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        return self


_MONEY_KEYS = {"price spike": ("size",), "trade": ("price",), "saving": ("min",), "cost": ("min", "max")}


def _in_euros(entry: Any, eur_rate: float) -> Any:
    if not isinstance(entry, dict):
        return entry
    keys = _MONEY_KEYS.get(str(entry.get("kind", entry.get("that"))), ())
    return entry | {key: entry[key] / eur_rate for key in keys if type(entry.get(key)) in (int, float)}


class Scenario(Section):
    name: str = Field("", max_length=200)
    """For the verdict. By default the file's name."""
    about: str = Field("", max_length=2000)
    """A description for the verdict."""
    site: str | None = Field(None, min_length=1, max_length=1000)
    """The site file, from the scenario's folder."""
    data: Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] = Field(
        default_factory=list, max_length=100
    )
    """One data file or a list, from the scenario's folder. By default the synthetic year."""
    start_s: _Time | None = Field(None, alias="start")
    """On a step of the site. By default the data's second day, or 12 March of the synthetic year."""
    duration_s: Duration = Field(alias="duration")
    """How long the scenario runs, up to 31 days."""
    currency: str = Field("EUR", pattern=r"^[A-Z]{3}$")
    """The currency of its prices, costs and savings, whatever the site's."""
    eur_rate: float = Field(1.0, ge=0.001, le=1e5)
    """Units of that currency to the euro."""
    needs: Group | None = None
    """Skip a site that has no such asset."""
    seed: int = Field(0, ge=0, le=2**32)
    """Decides a rough plant's flaws, the noise, and which messages are lost or delayed."""
    plant: PlantKind = "ideal"
    """`rough` draws lasting flaws for the assets."""
    flaws: dict[Name, Flaws] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    """Lasting flaws, by asset, role or `site`."""
    events: list[Event] = Field(default_factory=list, alias="event", max_length=MAX_ENTRIES)
    """Up to 1,000 events."""
    expectations: list[Expectation] = Field(default_factory=list, alias="expect", max_length=MAX_ENTRIES)
    """From 1 to 1,000 expectations."""

    @model_validator(mode="before")
    @classmethod
    def _in_euros(cls, tables: Any) -> Any:
        """Its amounts are in its own currency, so that it means the same on any site."""
        rate = tables.get("eur_rate") if isinstance(tables, dict) else None
        if not isinstance(rate, int | float) or not rate > 0:
            return tables
        lists = {key: tables[key] for key in ("event", "expect") if isinstance(tables.get(key), list)}
        return tables | {key: [_in_euros(entry, rate) for entry in lists[key]] for key in lists}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not 0 < self.duration_s <= MAX_DURATION_S or self.duration_s % TICK_S:
            raise ValueError(f"duration: give a multiple of 10s, up to {format_duration(MAX_DURATION_S)}")
        if not self.expectations:
            raise ValueError('nothing is expected; add [[expect]] with that = "no limit violated"')
        return self
