"""The JSON of the API. It needs no web framework, so the commands read answers with it too."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from heatpilot.controller.commands import MAX_TEXT_LENGTH
from heatpilot.model.alarms import Priority
from heatpilot.model.messages.decoded import Rung, State
from heatpilot.model.messages.payloads import Time
from heatpilot.model.plan import PlanStatus
from heatpilot.model.site.changes import SiteChange
from heatpilot.model.site.settings import Mode

NOT_STORED = 507  # the HTTP status of a change that is in force but not on disk


def _one_line(text: str) -> str:
    if not text.strip() or len(text) > MAX_TEXT_LENGTH or not text.isprintable():
        raise ValueError(f"give one line of 1 to {MAX_TEXT_LENGTH} characters")
    return text


Line = Annotated[str, AfterValidator(_one_line), Field(description=f"One line of 1 to {MAX_TEXT_LENGTH}.")]
AssetName = Annotated[str, Field(max_length=200)]
Utc = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
Kind = Literal["override", "outage"]


class Change(BaseModel):
    """Who asks, and why. An unknown key is refused: a misspelt `asset` must not reach the whole site."""

    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    author: Line
    reason: Line


class ModeChange(Change):
    mode: Mode
    asset: AssetName | None = Field(None, description="Without it, the site.")


class OutageChange(Change):
    asset: AssetName
    start: Time | None = Field(None, description="Without it, the daemon's present time.")
    end: Time | None = None
    for_s: float | None = Field(None, gt=0, description="Seconds from the start, in place of `end`.")

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if (self.end is None) == (self.for_s is None):
            raise ValueError("give either end or for_s")
        return self


class OverrideChange(OutageChange):
    value: float = Field(description="For the asset's `point`, which the status names.")


class Cancellation(Change):
    id: int = Field(ge=0, lt=2**63)
    kind: Kind | None = Field(None, description="If given, an id of the other kind is refused.")


class Acknowledgement(Change):
    """The alarm, as the status gives it."""

    kind: str
    subject: str
    text: str


class Shelving(Acknowledgement):
    end: Time | None = None
    for_s: float | None = Field(None, gt=0, description="Seconds from now, in place of `end`.")

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if (self.end is None) == (self.for_s is None):
            raise ValueError("give either end or for_s")
        return self


class Approval(Change):
    id: str = Field(max_length=64, description="Of the bid that was seen, as the status gives it.")


class Proposal(BaseModel):
    """One change, as its own route would take it."""

    model_config = ConfigDict(strict=True, extra="forbid")

    mode: ModeChange | None = None
    override: OverrideChange | None = None
    outage: OutageChange | None = None
    cancel: Cancellation | None = None

    @property
    def changes(self) -> list[ModeChange | OutageChange | Cancellation]:
        return [change for change in (self.mode, self.override, self.outage, self.cancel) if change]

    @model_validator(mode="after")
    def _is_one(self) -> Self:
        if len(self.changes) != 1:
            raise ValueError("give exactly one of mode, override, outage and cancel")
        return self


class Outcome(BaseModel):
    cost_eur: float
    unmet_mwh: float
    stored_mwh: float = Field(description="At the plan's end. The cost puts no value on it.")


class PreviewView(BaseModel):
    """Nothing was changed."""

    would: str
    hours: float | None = Field(None, description="That both plans span.")
    before: Outcome | None = Field(None, description="Null if there is no estimate; `notes` says why.")
    after: Outcome | None = None
    notes: list[str]


class Problem(BaseModel):
    """Nothing was changed."""

    error: str


class Answer(BaseModel):
    """The change is in force."""

    done: str
    id: int | None = Field(description="Of a new override or outage.")
    stored: bool = Field(description="Whether it is on disk, and so outlasts a restart.")
    warning: str | None = Field(description="Why it is not stored.")
    timezone: str


class ReloadAnswer(Answer):
    changes: list[SiteChange] = Field([], description="Dropped assets first.")


class ReloadPreview(BaseModel):
    """Nothing was changed."""

    changes: list[SiteChange] = Field(description="Dropped assets first. Empty if the file cannot be read.")
    refusal: str | None = Field(description="Why a reload would be refused.")


class Signature(BaseModel):
    author: str
    reason: str


class NamedAlarm(BaseModel):
    id: str = Field(description="For the commands. It changes when the alarm's words do, or it worsens.")
    kind: str
    subject: str
    text: str


class ShelfView(NamedAlarm, Signature):
    until: Utc


class AlarmView(NamedAlarm):
    priority: Priority
    cause: str
    consequence: str
    action: str
    since: Utc
    held: bool = Field(description="Its condition has ceased, but it comes and goes, so it stays listed.")
    caused_by: str | None = Field(description="The `id` of the alarm from which it follows.")
    acknowledged: Signature | None = None
    shelved: ShelfView | None = None


class Estimates(BaseModel):
    """What the controller has found out about an asset. Null where it has found nothing."""

    capacity_mw: float | None = Field(None, description="The most that it gives, if below its rating.")
    lag_s: float | None = Field(None, description="The time constant with which it follows.")
    start_delay_s: float | None = Field(None, description="From a start to its first output.")


class SecurityView(BaseModel):
    """The loss that would be worst for a heat network now."""

    unit: str | None = Field(description="Null if no unit gives heat.")
    lost_mw: float
    safe_h: float = Field(description="For which the other units and the stores could then meet the load.")
    throughout: bool = Field(description="They could for the whole horizon, and `safe_h` is its length.")


class PlanSummary(BaseModel):
    id: str
    status: PlanStatus
    start: Utc
    end: Utc
    cost_eur: float
    unmet_mwh: float


class AssetView(BaseModel):
    kind: str
    point: str = Field(description="What an override sets.")
    mode: Mode = Field(description="The more cautious of its own and the site's.")
    own_mode: Mode
    mode_set_by: Signature | None = Field(description="Of `own_mode`; null is the site file.")
    measured: dict[str, float] = Field(description="The last reading accepted.")
    age_s: float | None = Field(description="Of that reading; null if there is none.")
    fresh: bool
    setpoint: dict[str, float] | None = Field(description="From the last dispatch cycle.")
    written: bool = Field(description="Whether that setpoint was issued, which in shadow mode it is not.")
    released: str | None = Field(description="Why it has no setpoint, and so is left to local control.")
    guard: list[str] = Field(description="The limits for which the guard changed or withheld it.")
    estimates: Estimates = Estimates()
    fleet: dict[str, str] = Field({}, description="Of water heaters: their state in words, under headings.")


class DirectiveView(Signature):
    id: int
    kind: Kind
    asset: str
    value: float
    start: Utc
    end: Utc
    in_force: bool = Field(description="It has begun, and no other outranks it.")
    planned: bool = Field(
        False, description="It is the site file's, has a negative id and cannot be cancelled."
    )


class MarketStep(BaseModel):
    start: Utc
    position_mw: float = Field(description="Bought, with trades and activations; negative if sold.")
    imbalance_mw: float = Field(description="What the plan draws beyond it.")
    would_pay_eur_mwh: float | None
    would_take_eur_mwh: float | None


class ReserveView(BaseModel):
    name: str
    product: str
    direction: Literal["up", "down"]
    sold_mw: float
    held_mw: float = Field(description="Of that, what the plan keeps room for.")
    activated_mw: float = Field(description="As ordered, not as metered.")
    offered_mw: float | None = Field(description="The most in any hour ahead of the latest offer.")


class SentView(BaseModel):
    id: str = Field(description="As in the message. It is the same for every revision.")
    revision: int
    kind: Literal["day-ahead", "capacity", "energy"]
    reserve: str | None
    day: str
    state: Literal["sending", "in_doubt", "sent", "accepted", "rejected"] = Field(
        description="`sent` once the broker has it; `in_doubt` if that was not confirmed before the gate."
    )
    reason: str = Field(description="The counterparty's.")
    time: Utc
    approved_by: str | None
    gate_closure: Utc
    blocks: int = Field(description="How many block orders it has.")
    steps: int = Field(description="The most that an offer has in one period and direction.")
    up_mw: float = Field(description="The most that an offer has in any period.")
    down_mw: float
    result_awaited: bool = Field(description="The gate has closed, and the plan counts on what was offered.")


class DifferenceView(BaseModel):
    periods: list[Utc] = Field(description="The starts of those that differ.")
    most_mwh: float = Field(description="With each period at the price where the two are furthest apart.")
    expected_mwh: float | None = Field(description="What the draft buys more at the forecast prices.")


class BidSummary(BaseModel):
    id: str
    day: str
    state: Literal["sent", "waiting", "missed", "shadow", "refused"]
    remark: str
    gate_closure: Utc
    difference: DifferenceView | None = Field(None, description="From the sent bid that stands beside it.")


class MarketSummary(BaseModel):
    now: MarketStep | None = Field(description="Null if the plan's present step has no position.")
    short_mwh: float | None = Field(description="Expected in the rest of the plan.")
    long_mwh: float | None
    trades: int = Field(description="That have not ended.")
    reserves: list[ReserveView] = Field(description="At present.")
    bid: BidSummary | None = Field(description="The latest draft; after the gate, the one that was sent.")
    sent: list[SentView] = Field(
        [], description="The bids and offers that have not ended, the latest day first."
    )


class DealView(BaseModel):
    kind: str = Field(description="`trade` or `activation`.")
    id: str
    reserve: str | None
    start: Utc
    end: Utc
    buy_mw: float = Field(description="Negative for a sale, and for an activation up.")
    price_eur_mwh: float | None = Field(description="Null is the regulation price.")


class CurveView(BaseModel):
    start: Utc
    points: list[tuple[float, float]] = Field(description="EUR/MWh and MW.")


class BlockView(BaseModel):
    start: Utc
    end: Utc
    buy_mw: list[float] = Field(description="For each period; negative to sell.")
    price_eur_mwh: float


class OfferPeriodView(BaseModel):
    start: Utc
    end: Utc
    up_steps: list[tuple[float, float]] = Field(description="Each step's MW and price.")
    down_steps: list[tuple[float, float]]


class OfferView(BaseModel):
    id: str | None = Field(description="Null if shadow mode kept it back.")
    reserve: str
    of: Literal["capacity", "energy"]
    periods: list[OfferPeriodView] = Field(description="Those that have not ended.")


class MarketView(MarketSummary):
    steps: list[MarketStep] = Field(description="Those of the rest of the plan that have a position.")
    deals: list[DealView] = Field(description="The latest start first. Those that ended lately too.")
    curves: list[CurveView] = Field(description="Of `bid`.")
    blocks: list[BlockView] = Field([], description="Of `bid`.")
    sent_curves: list[CurveView] = Field([], description="Of the sent bid, while a draft stands beside it.")
    sent_blocks: list[BlockView] = []
    offers: list[OfferView] = []


class CriticalPointView(BaseModel):
    name: str
    supply_c: float | None = Field(description="Null while it is silent.")
    fault: str | None = Field(description="Why it is not trusted, such as `is frozen`.")
    least_c: float | None
    margin_k: float | None = Field(description="The reading less the least.")
    lowest_planned_margin_k: float | None = Field(description="In the rest of the plan.")
    lowest_planned_at: Utc | None


class SupplyView(BaseModel):
    """A network's supply temperature now. What is not known, or not freshly measured, is null."""

    network: str
    supply_c: float | None
    curve_c: float | None
    planned_c: float | None
    why: list[str] = Field(description="Sentences of `heatpilot explain`.")
    advice: dict[str, Any] | None = Field(description="The best fixed curve, as `calibrate --json` gives it.")
    least_supply_c: float | None = Field(None, description="The lowest that keeps every limit, by the plan.")
    return_c: float | None = None
    flow_m3_h: float | None = None
    max_flow_m3_h: float | None = None
    loss_mw: float | None = Field(None, description="An estimate.")
    delay_h: float | None = Field(None, description="An estimate.")
    cycles_used: float | None = Field(None, description="Full temperature cycles in the last twelve months.")
    cycles_allowed: float | None = Field(None, description="Their budget.")
    points: list[CriticalPointView] = []


class SupplyStep(BaseModel):
    start: Utc
    end: Utc
    supply_c: float | None = Field(None, description="The step's last reading. Null ahead.")
    planned_c: float | None = Field(description="In the past, by the first plan for the step.")
    curve_c: float | None
    least_supply_c: float | None


class StatusView(BaseModel):
    site: str
    timezone: str
    currency: str = Field("EUR", description="For showing money. Every amount here is in euros.")
    eur_rate: float = Field(1.0, description="Units of that currency to the euro.")
    version: str
    epoch: int
    time: Utc | None = Field(description="The daemon's; null until a simulator's clock has been heard.")
    state: State
    reasons: list[str] = Field(description="The alarms' texts, without consequences and shelved ones.")
    alarms: list[AlarmView] = Field(description="All that stand, the most urgent first.")
    shelved: list[ShelfView] = Field([], description="Also those whose alarm does not stand at present.")
    mode: Mode
    mode_set_by: Signature | None = Field(description="Null is the site file.")
    rung: Rung
    plan: PlanSummary | None
    measured: dict[str, float] = Field(description="The site's trusted measurements at the last cycle.")
    assets: dict[str, AssetView]
    directives: list[DirectiveView] = Field(description="Overrides and outages that have not ended.")
    security: dict[str, SecurityView] = Field({}, description="By network, where its load is known.")
    supply: dict[str, SupplyView] = Field({}, description="By the asset that sets a network's supply.")
    market: MarketSummary | None = Field(None, description="Null on a site with no position or reserves.")
    standby: bool = Field(False, description="True while this daemon stands by, and writes nothing.")
    leader: str | None = Field(None, description="The daemon that holds the lease. Null without etcd too.")
