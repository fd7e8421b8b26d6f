"""The JSON payloads on MQTT. A field's description is also the remedy that a refusal gives."""

import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from heatpilot.model.messages.decoded import ClaimState, Rung, State
from heatpilot.model.messages.quality import Quality, named_quality
from heatpilot.model.plan import PlanStatus
from heatpilot.model.site.feed import FeedState
from heatpilot.model.site.settings import Mode
from heatpilot.model.time import DAY_S, parse_time

MAX_SERIES_VALUES = 40_000  # a year of quarter-hours
MIN_STEP_S = 1.0
MAX_STEP_S = 31 * DAY_S
MAX_KEYS = 256
QUALITY = "quality"
MAX_REASON_LENGTH = 400


@dataclass(frozen=True, slots=True)
class Clock:
    """Simulated time has reached `time_s`, and all inputs for that instant have been sent."""

    time_s: float
    seq: int
    tick_s: float | None = None
    lockstep: bool = True  # time stands still until the ack


@dataclass(frozen=True, slots=True)
class ClockAck:
    """The controller has sent all that it will for that tick."""

    seq: int


def _read_time(value: object) -> float:
    if not isinstance(value, str):
        raise ValueError('not a time; write ISO 8601 text such as "2026-01-05T12:00:00Z"')
    return parse_time(value[:64])


def _nan_is_gap(value: object) -> object:
    # Python's own json module writes NaN where it should write null.
    return None if isinstance(value, float) and math.isnan(value) else value


Time = Annotated[
    float,
    BeforeValidator(_read_time),
    WithJsonSchema({"type": "string", "format": "date-time"}),
    Field(description='an ISO 8601 time with an offset, such as "2026-01-05T12:00:00Z"'),
]
Count = Annotated[int, Field(ge=0, lt=2**63, description="a whole number, 0 or more")]
Flag = Annotated[bool, Field(strict=False, description="true or false")]
Columns = dict[str, list[float]]


class Payload(BaseModel):
    """Unknown keys are ignored, so that a sender may add its own."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class SeriesPayload(Payload):
    """`series/<name>` and `history/<name>`: from feeds; may be retained.

    A series is a price or a forecast, and a history is what happened. A price may be in the site's currency,
    as on `series/price_dkk_mwh`. The daemon sends a network's price signal on `penalty/<network>` in the same
    form, never retained.
    """

    issued: Time
    """A later issue replaces an earlier one where they overlap."""
    start: Time
    """The start of the first step."""
    step_s: float = Field(
        ge=MIN_STEP_S, le=MAX_STEP_S, description=f"seconds from {MIN_STEP_S:.0f} to {MAX_STEP_S:.0f}"
    )
    values: list[Annotated[float | None, BeforeValidator(_nan_is_gap)]] = Field(
        min_length=1,
        max_length=MAX_SERIES_VALUES,
        fail_fast=True,
        description=f"a list of 1 to {MAX_SERIES_VALUES} numbers, with null for a gap",
    )


class FeedPayload(Payload):
    """`feed/<name>`: from feeds; retained.

    The health of one feed.
    """

    time: Time
    valid_until: Time
    state: FeedState = Field(description='"ok", "waiting" or "failed"')
    reason: str = Field("", max_length=MAX_REASON_LENGTH, description=f"up to {MAX_REASON_LENGTH} characters")


class TelemetryPayload(Payload):
    """`telemetry/<asset>` and `telemetry/site`: from devices and the control system; not retained.

    Every further key but `quality` is a measurement, such as a unit's `heat_mw`, a store's `level_mwh`, or
    the site's `heat_load_mw` and `outdoor_c`. `true` and `false` count as 1 and 0. A null or a text spoils
    that value alone. `"local": true` marks an asset on local control, which gets no setpoint and is planned
    around.

    `"quality": "bad"` or `"uncertain"` flags all values, and `"quality": {"heat_mw": "bad: sensor break"}`
    flags one. A number or an unknown word there flags nothing.

    The site's `grid_import_mw` is the meter of `[electricity]`, negative when it exports. It is optional.
    Where it is sent, the grid limits, the month's peak and imbalances go by it, and not by the assets' sum.

    A store's level is refused outside -15 to 125 % of its capacity. `grid_import_mw` is refused beyond 40 MW
    more than twice the largest of the assets' electric ratings together, the grid limit and `peak_so_far`.
    With a fixed limit, it is also refused beyond ten times that limit.
    """

    model_config = ConfigDict(extra="allow")

    time: Time
    available: Flag = True
    """`false` reports a trip."""

    def flags(self) -> dict[str, Quality]:
        """`quality` is one name for all values, or one for each. Anything else there flags nothing."""
        extra = self.model_extra or {}
        if (given := extra.get(QUALITY)) is None:
            return {}
        names = given if isinstance(given, dict) else dict.fromkeys(extra.keys() - {QUALITY}, given)
        return {
            point: quality
            for point, name in names.items()
            if isinstance(name, str) and (quality := named_quality(name)) and quality.level != "good"
        }


class SetpointPayload(Payload):
    """`setpoint/<asset>`: from the daemon; never retained.

    Every further key is a value to hold, such as `heat_mw`. Times are in the device's clock, if the daemon
    has found that clock to be off.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float]

    time: Time
    valid_until: Time
    """After this time the device must return to local control."""
    plan: str = Field(description="the plan's id as text")
    epoch: Count
    """The daemon's start in seconds since 1970. It rises with each restart and each new leader, unless the
    system clock is set back.
    """
    hold: Flag = False
    """If true, the device must not trim the value to balance the network."""
    seq: Count = 0
    """Counts the dispatch cycles of an epoch, and so orders setpoints even if the clock steps."""
    latch_until: Time | None = None
    """Only during an outage. If this setpoint expires, the device must stay at rest until this time, and not
    return to local control. A newer setpoint without the key clears the latch. A device that ignores the key
    may start; `examples/external_boiler.py` honours it.
    """


class BidPeriodPayload(Payload):
    start: Time
    points: list[Annotated[list[float], Field(min_length=2, max_length=2)]] = Field(
        min_length=2, max_length=200, description="2 to 200 pairs of [price_eur_mwh, buy_mw]"
    )


class BlockOrderPayload(Payload):
    start: Time
    end: Time
    buy_mw: list[float] = Field(min_length=1, max_length=1500, description="a volume for each period")
    price_eur_mwh: float = Field(description="a number")


class ExposurePayload(Payload):
    expected_mwh: float = Field(description="a number")
    """The mean imbalance over the scenarios."""
    expected_eur: float = Field(description="a number")
    """Its expected cost beyond the day-ahead price."""
    at_floor_mwh: float = Field(description="a number")
    """What the plant cannot follow if the whole day clears at the lowest price."""
    at_cap_mwh: float = Field(description="a number")
    """Likewise at the highest price."""


class SentPayload(Payload):
    id: str = Field("", max_length=200, description="up to 200 characters")
    """The same for every revision."""
    revision: Count = 0


class BidPayload(SentPayload):
    """`bid`: from the daemon; never retained.

    A day-ahead bid. A positive volume buys, and a negative one sells.

    A curve is linear between its points. A block comes on top of the curves, and clears whole if the mean of
    its periods' prices, weighted by its volumes, reaches its price. Blocks are not linked.
    """

    time: Time
    periods: list[BidPeriodPayload] = Field(min_length=1, max_length=1500, description="a day's periods")
    blocks: list[BlockOrderPayload] = Field([], max_length=100, description="up to 100 block orders")
    exposure: ExposurePayload | None = None


OfferSteps = Annotated[
    list[Annotated[list[float], Field(min_length=2, max_length=2)]],
    Field(max_length=200, description="up to 200 pairs of [mw, price]"),
]


class OfferPeriodPayload(Payload):
    start: Time
    end: Time
    up_mw: float
    down_mw: float
    up_price: float
    down_price: float
    up_steps: OfferSteps = []
    down_steps: OfferSteps = []


class OfferPayload(SentPayload):
    """`offer/<reserve>/capacity` and `offer/<reserve>/energy`: from the daemon; never retained.

    Each step has its own MW and price. `up_mw` is the sum of `up_steps`, and `up_price` is the dearest step's
    price; likewise down. Capacity is priced in EUR/MW/h and energy in EUR/MWh. 0 MW withdraws a bid.

    Send the result on `series/reserve_NAME_up_mw` and `series/reserve_NAME_down_mw`, where NAME is the
    reserve's.
    """

    time: Time
    periods: list[OfferPeriodPayload] = Field(min_length=1, max_length=1500, description="a day's periods")


class DealPayload(Payload):
    id: str = Field(pattern=r"^[\w.:@/-]{1,64}$", description="up to 64 letters, digits and . : @ / _ -")
    time: Time
    start: Time
    end: Time


class TradePayload(DealPayload):
    """`trade`: from the trader; may be retained.

    One intraday deal.
    """

    buy_mw: float = Field(ge=-1e6, le=1e6, description="MW, negative for a sale")
    price_eur_mwh: float = Field(ge=-20_000, le=20_000, description="EUR/MWh, within ±20000")


class AcknowledgementPayload(Payload):
    """`acknowledgement`: from the trader; not retained.

    The counterparty's answer to a bid or an offer.
    """

    id: str = Field(max_length=200, description="the id of the bid or offer, as it was sent")
    accepted: bool = Field(description="true or false")
    reason: str = Field("", max_length=2000, description="up to 2000 characters")
    revision: int | None = Field(None, ge=1, le=1_000_000, description="the revision, as it was sent")
    """The revision as it was sent. Without it, the answer is to the latest."""


class ActivationPayload(DealPayload):
    """`activation`: from the system operator; not retained."""

    reserve: str = Field(max_length=64, description="the name of a table under [reserves]")
    up_mw: float = Field(ge=-1e6, le=1e6, description="MW less to consume, negative for more")
    price_eur_mwh: float | None = Field(None, ge=-20_000, le=20_000, description="EUR/MWh, within ±20000")


class PlanPayload(Payload):
    """`plan`: from the daemon; retained.

    The plan in force, as `heatpilot plan --json` prints it. Of a plan that is kept, only the steps that are
    left.

    `assets` has each asset's columns, such as `heat_mw` and `level_mwh`. `over_cap_mw` is what is curtailed
    beyond `max_curtailed_share`. `networks` has `load_mw`, `unmet_mw`, `dumped_mw` and `marginal_eur_mwh`,
    which in a shortfall is a penalty and no money.

    `series` has the prices and forecasts, with a forecast's 80 % band as `NAME/p10` and `NAME/p90`.
    `NETWORK/uncovered_mw` and `NETWORK/uncovered_mwh` are the heat that would lack after the worst loss of a
    unit, at once and over `ride_through`. `site/fuel/NAME/scarcity_eur_mwh` is the price that rations a
    quota.
    """

    id: str
    status: PlanStatus
    times: list[Time] = Field(min_length=1)
    """The start of each step. Every column has one value for each step."""
    end: Time
    cost_eur: float
    objective_eur: float
    gap: float
    """How far the plan may be from the optimum, as a share."""
    unmet_mw: list[float]
    """Heat that the plan leaves unmet."""
    assets: dict[str, Columns]
    networks: dict[str, Columns]
    series: Columns
    estimated_from: dict[str, Time]


class StatusPayload(Payload):
    """`status`: from the daemon; retained."""

    state: State = Field(description="starting, running, degraded or offline")
    """`offline` is also the will. The broker sends it when the daemon dies, or has been silent for one and a
    half times its keep-alive of 15 s.
    """
    reasons: list[str] = Field(default_factory=list, description="a list of texts")
    """The alarms that stand, the most urgent first."""
    mode: Mode | None = None
    rung: Rung | None = None
    """The level of fallback that the setpoints come from."""
    heat_safe_h: float | None = None
    """How long the load could be met if the worst unit were lost now, in the network where that is shortest.
    It is rounded down to 0, 0.5, 1, 2, 4, 8 or 24, or is the horizon if heat is safe throughout. A fall shows
    within a minute, and a rise after half an hour.
    """
    mqtt_version: str | None = None


class OutagePayload(Payload):
    asset: str
    start: Time
    end: Time


class ClaimPayload(Payload):
    """`controller`: from daemons; the active one's is retained.

    A claim to the site, by which a second daemon knows to stay out.
    """

    instance: str = Field(min_length=1, max_length=64, description="a text of up to 64 characters")
    name: str = Field(max_length=100, description="a text of up to 100 characters")
    home: str = ""
    state: ClaimState = Field(description="starting, active, out or stopped")
    writes: Flag = False
    shared: Flag = False
    take_over: Flag = False
    since: Count = 0
    epoch: Count = 0
    outages: list[OutagePayload] = Field(
        default_factory=list, max_length=500, description="up to 500 outages"
    )


class RejectedPayload(Payload):
    """`rejected`: from the daemon; not retained.

    An input that was refused, and why.
    """

    topic: str
    """The input's whole topic."""
    reason: str
    fault: str = ""
    """The kind of refusal, such as `unreadable`."""


class ClockPayload(Payload):
    """`clock`: from the simulator; not retained.

    Simulated time has reached `time`, and all inputs for it have been sent. In lock-step, time stands still
    until `clock/ack`.
    """

    time: Time
    seq: Count
    tick_s: float | None = Field(None, gt=0, le=DAY_S, description=f"seconds above 0, up to {DAY_S:.0f}")
    lockstep: Flag = True


class ClockAckPayload(Payload):
    """`clock/ack`: from the daemon; not retained."""

    seq: Count
