"""What can be written to the journal, and the names under which it is stored.

Every release reads the journals of all earlier ones. The daemon migrates an old journal in one transaction,
and a reader migrates a temporary copy. `schema.py` has the tables, and `codec.py` the JSON. No name of a
class or a module is stored. A standby's replica in etcd uses the same keys.

What a change to the code needs:

- A new asset kind, or a class or module that is renamed or moved: nothing.
- A renamed field: `key=attribute` here. The key stays as it is.
- A new field: a default, and its key under `added` here and in tests/adapters/journal/stored-keys.txt.
- A new record or command: a line in each of those two files, and a command's name in `COMMANDS`.
- A removed field, a new meaning or unit, a renamed site key or its changed default, or another table:
  a function at the end of `MIGRATIONS` in `schema.py`.

The tests fail if a class and this list disagree. tests/compat holds a journal of each format, written by
the code of its time.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from heatpilot.adapters.journal.audit import AuditEntry
from heatpilot.controller.checkpoint import Checkpoint
from heatpilot.markets.experience import Experience
from heatpilot.model.actuator import Actuator, Curve, Reservoir
from heatpilot.model.alarms import Extent
from heatpilot.model.cycle import Cycle, DispatchInputs, GuardAction
from heatpilot.model.fleet.tanks import FleetCheckpoint
from heatpilot.model.limits import Timing
from heatpilot.model.market.day_ahead import Bid, BidPeriod, BlockOrder, Exposure, Outlook
from heatpilot.model.market.offers import OfferPeriod, ReserveOffer
from heatpilot.model.market.reserves import Activation
from heatpilot.model.market.sent import Draft, Submission
from heatpilot.model.market.trades import Trade, TradesAndActivations
from heatpilot.model.orders import (
    Acknowledge,
    AddDirective,
    Answered,
    ApproveBid,
    CancelDirective,
    Command,
    Directive,
    ModeOrder,
    Orders,
    Reload,
    SetMode,
    Signed,
)
from heatpilot.model.plan import NetworkPlan, Plan
from heatpilot.model.results.accounts import Account
from heatpilot.model.series import Series
from heatpilot.model.site.changes import SiteChange
from heatpilot.model.site.forecast import ForecastState, Issued, Skill
from heatpilot.model.site.money.peak import Peak
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Hold, Snapshot

# What can be written to the journal. None of it is changed in place, so another thread may encode it.


@dataclass(frozen=True, slots=True)
class PlanEntry:
    time_s: float  # when it was adopted
    plan: Plan
    snapshot: Snapshot


@dataclass(frozen=True, slots=True)
class CycleEntry:
    """It brings its plan along, so that it is never stored without it."""

    cycle: Cycle
    plan: PlanEntry | None = None

    @property
    def time_s(self) -> float:
        return self.cycle.inputs.now_s


@dataclass(frozen=True, slots=True)
class EventEntry:
    time_s: float
    kind: str
    data: Mapping[str, Any]
    site: Site | None = None


class SeriesEntry(NamedTuple):
    """The data of a `series` event, as it is read back."""

    name: str
    issued_s: float
    series: Series


class AccountEntry(NamedTuple):
    """The data of an `account` event, as it is read back."""

    account: Account


class JournalRole(NamedTuple):
    """It holds for the records that follow."""

    standby: bool


Entry: TypeAlias = PlanEntry | CycleEntry | EventEntry | AuditEntry


# The names under which records are stored. They outlive any name in Python.
#
# Never change or remove a key here. When a field is renamed, keep its key and write `key=attribute`. A new
# field needs a default, and its key goes under `added`. Class and module names are never stored.


class Stored(NamedTuple):
    """A record's keys, separated by spaces. Each is `key=attribute`, or one word where the two are equal."""

    required: str
    added: str = ""  # older journals lack these, and only these may take the field's default


STORED: dict[type, Stored] = {
    # What a restart resumes from
    Checkpoint: Stored(
        "orders time_s series issued_s history states measured",
        added="fleets experience learnt=forecast_state dealings=deals clocks_ahead_s peaks burnt_mwh "
        "sent draft",
    ),
    Orders: Stored("site_mode asset_modes directives last_id", added="acknowledged shelved answered"),
    Answered: Stored("command_id digest text refused directive_id changes"),
    ModeOrder: Stored("mode file_mode signed"),
    Signed: Stored("author reason", added="command_id digest by_account"),
    Directive: Stored("id kind asset start_s end_s value signed", added="at_once"),
    Extent: Stored("peak total start_s end_s as_of_s"),
    AssetState: Stored(
        "time_s values available running since_s level_doubt_mwh",
        added="last_command ramp_used_s starting capacity_mw lag_s start_delay_s",
    ),
    FleetCheckpoint: Stored("ids arrays"),
    Experience: Stored("times_s samples expected"),
    ForecastState: Stored("archive own unscored skills", added="model_problem"),
    Issued: Stored("series low high"),
    Skill: Stored("below above typical hours absolute covered scored_until_s"),
    Peak: Stored("time_s mw window_mwh other_mw charged_eur"),
    Submission: Stored("bid offer sent_s gate_s approved_by premise remark state reason"),
    Draft: Stored("bid state remark premise"),
    Bid: Stored("time_s periods blocks id revision", added="exposure"),
    Exposure: Stored("expected_mwh expected_eur at_floor_mwh at_cap_mwh"),
    BidPeriod: Stored("start_s points"),
    BlockOrder: Stored("start_s end_s buy_mw price_eur_mwh"),
    ReserveOffer: Stored("reserve of time_s periods id revision"),
    OfferPeriod: Stored("start_s end_s up_mw down_mw up_price down_price up_steps down_steps"),
    # A dispatch cycle
    Cycle: Stored(
        "situation=inputs plan_id modes directives released targets guard_actions guarded written",
        added="activated",
    ),
    DispatchInputs: Stored(
        "site now_s timing states measured actuators",
        added="peaks limits_mw load_errors dead_bands_mw quota_left_mwh",
    ),
    Timing: Stored("cycle_s cover_s life_s stale_s"),
    Actuator: Stored(
        "point role low high heat_per_unit electricity_per_unit potential_point fuel_eur_per_unit_h "
        "start_cost_eur min_on min_up_s min_down_s ramp_per_s reservoir rest",
        added="curve heat_at_zero_mw fuel_per_unit steer_eur_per_unit_h start_s ramp_first deadband "
        "takes_surplus rest_series share_of_main apart_from_main when_overridden upkeep_eur_per_unit_h "
        "fuel_curve warm_starts",
    ),
    Reservoir: Stored(
        "point min_mwh max_mwh drain_per_unit loss_per_hour reserve_mwh",
        added="inflow_mw watched due fill_efficiency drain_efficiency",
    ),
    Curve: Stored("inputs_mw outputs_mw"),
    GuardAction: Stored("asset point limit wanted allowed"),
    # A plan and its inputs
    PlanEntry: Stored("time_s plan snapshot"),
    Plan: Stored(
        "id status grid assets networks series cost_eur objective_eur gap estimated_from_s", added="co2_t"
    ),
    NetworkPlan: Stored("load_mw unmet_mw dumped_mw marginal_eur_mwh"),
    Snapshot: Stored(
        "site time_s published states measured history holds",
        added="outlook bidding own skills dealings=deals peaks quota_left_mwh archive seasonal_eur_mwh",
    ),
    Hold: Stored("start_s end_s value", added="others"),
    Outlook: Stored("deficit_spread_eur_mwh surplus_spread_eur_mwh errors_mw weights"),
    Series: Stored("edges_s values"),
    # Events
    SeriesEntry: Stored("name issued_s series"),
    AccountEntry: Stored("account"),
    JournalRole: Stored("standby"),
    Account: Stored(
        "start_s end_s series assets planned electricity_eur running_eur co2_t states out_of_service "
        "controlled",
        added="fees_eur peak_eur taxes_eur starts_eur import_mw asset_costs quarters",
    ),
    TradesAndActivations: Stored("trades activations baselines approved_day"),
    Trade: Stored("id time_s start_s end_s buy_mw price_eur_mwh"),
    Activation: Stored("id reserve time_s start_s end_s up_mw price_eur_mwh"),
    # Operators' commands
    SetMode: Stored("signed asset mode"),
    AddDirective: Stored("signed kind asset start_s end_s value"),
    CancelDirective: Stored("signed id"),
    Reload: Stored("signed site", added="changes"),
    SiteChange: Stored("key old new"),
    Acknowledge: Stored("signed kind subject text", added="extent shelved_until_s unshelve"),
    ApproveBid: Stored("signed id"),
}

COMMANDS: dict[str, type[Command]] = {
    "set_mode": SetMode,
    "add_directive": AddDirective,
    "cancel_directive": CancelDirective,
    "reload": Reload,
    "acknowledge": Acknowledge,
    "approve_bid": ApproveBid,
}
