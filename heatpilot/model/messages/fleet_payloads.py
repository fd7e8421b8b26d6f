"""The JSON payloads of a fleet's topics: one list for each quantity, with one entry for each tank."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from heatpilot.model.messages.payloads import MAX_REASON_LENGTH, Count, Flag, Payload, SeriesPayload, Time
from heatpilot.model.site.section import MAX_NAME_LENGTH
from heatpilot.model.time import DAY_S

MAX_BATCH_TANKS = 10_000
MAX_REFUSALS = 10  # that a worker passes on in a cycle
MAX_QUARTERS = 192  # of the scheduled load that it foresees
NAME_RULE = f"1 to {MAX_NAME_LENGTH} printable characters, without /, + or #, or a space at either end"


def is_name(text: str) -> bool:
    """Whether it stays within one level of a topic."""
    return 0 < len(text) <= MAX_NAME_LENGTH and text == text.strip() and _is_plain(text)


def first_bad_name(names: list[str]) -> int | None:
    """`is_name` for a whole column, which is quick while all are good."""
    lines = "\n" + "\n".join(names) + "\n"
    spaced = "\n " in lines or " \n" in lines
    sized = all(names) and max(map(len, names), default=0) <= MAX_NAME_LENGTH
    if sized and not spaced and _is_plain("".join(names)):
        return None
    return next(index for index, name in enumerate(names) if not is_name(name))


def _is_plain(text: str) -> bool:
    return text.isprintable() and not ("/" in text or "+" in text or "#" in text)


def _column(what: str, default: Any = ...) -> Any:
    description = f"a list of at most {MAX_BATCH_TANKS} {what}"
    return Field(default, max_length=MAX_BATCH_TANKS, description=description)


# A reading that is no number spoils that reading alone, so the codec judges these entries.
Readings = list[Any]
_ONE_ERROR = Field(fail_fast=True)
Ids = Annotated[list[str], _ONE_ERROR]
Flags = Annotated[list[Flag], _ONE_ERROR]


class _Batch(Payload):
    time: Time
    ids: Ids = _column("ids as text")

    @field_validator("ids", "left", check_fields=False)
    @classmethod
    def _ids_are_names(cls, ids: list[str]) -> list[str]:
        if (index := first_bad_name(ids)) is not None:
            raise ValueError(f"entry {index} is {ids[index][:40]!a}; use {NAME_RULE}")
        if len(set(ids)) < len(ids):
            first: dict[str, int] = {}
            index = next(at for at, name in enumerate(ids) if first.setdefault(name, at) != at)
            raise ValueError(f"entry {index} repeats {ids[index]!a}; name each tank once in a batch")
        return ids

    @model_validator(mode="after")
    def _one_entry_a_tank(self) -> Self:
        for key, column in self:
            if key != "left" and isinstance(column, list) and len(column) != len(self.ids):
                raise ValueError(
                    f"{key} has {len(column)} entries for {len(self.ids)} ids; send one for each"
                )
        return self


class ReportPayload(_Batch):
    """`fleet/<asset>/report/<gateway>`: from a gateway; never retained.

    A gateway's readings, with one entry for each id in each list. `power_kw` is the mean since the tank's
    last report. An entry that is no number is a missing reading, and a tank with neither a temperature nor a
    power is refused. An unknown id joins the fleet, up to `max_tanks`, and the ids in `left` leave it.

    A batch holds at most 10,000 tanks and 1 MiB. An id or a gateway's name has 1 to
    64 printable characters, without `/`, `+`, `#` or a space at either end. A batch that breaks a rule is
    refused whole. Stale, future, repeated, out-of-order and implausible readings are refused tank by tank.
    """

    temperature_c: Readings | None = _column("numbers, with null for a missing one", None)
    power_kw: Readings = _column("numbers, with null for a missing one")
    volume_l: Readings | None = _column("numbers, with null for a missing one", None)
    rated_kw: Readings | None = _column("numbers, with null for a missing one", None)
    opt_out: Flags | None = _column("of true or false", None)
    boost: Flags | None = _column("of true or false", None)
    left: Ids = _column("ids as text", [])


class CommandPayload(_Batch):
    """`fleet/<asset>/command/<gateway>`: from the daemon or a worker; never retained.

    `state` is 1 for on, 0 for off and -1 for the thermostat, which in any case cuts off a hot tank. It holds
    from `delay_s` after `time` until `valid_until`; then the gateway must return the tank to its thermostat.

    For each tank, a gateway ignores a command whose `epoch` and `seq` are lower than those that it holds. A
    large batch comes in parts with the same `seq`. A tank that a message does not name keeps its command.
    """

    valid_until: Time
    epoch: Count
    seq: Count
    state: Annotated[list[Annotated[int, Field(ge=-1, le=1)]], _ONE_ERROR] = _column("of 1, 0 or -1")
    delay_s: Annotated[list[Annotated[float, Field(ge=0, le=DAY_S)]], _ONE_ERROR] = _column(
        "delays in seconds"
    )


class WishPayload(Payload):
    """`fleet/<asset>/wish`: from a household's app; never retained.

    An opt-out leaves the tank to its thermostat until it is taken back.
    A boost heats the tank until it is hot.
    """

    time: Time
    id: str = Field(description="the tank's id as text")
    opt_out: Flag | None = Field(None, description="true or false")
    boost: Flag | None = Field(None, description="true or false")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not is_name(self.id):
            raise ValueError(f"id is {self.id[:40]!a}; use {NAME_RULE}")
        if self.opt_out is None and self.boost is None:
            raise ValueError("it has no wish; add opt_out or boost as true or false")
        return self


_Sum = Annotated[float, Field(ge=0, le=1e12)]
_Text = Annotated[str, Field(max_length=MAX_REASON_LENGTH)]


class RefusalPayload(Payload):
    topic: _Text
    # Fixed words, since they become labels of metrics.
    fault: Literal[
        "unreadable",
        "unknown",
        "future",
        "stale",
        "incomplete",
        "implausible",
        "duplicate",
        "out_of_order",
        "full",
    ]
    reason: _Text


class FlexibilityPayload(Payload):
    """`fleet/<asset>/flexibility/<worker>`: from a worker; never retained.

    A split fleet's worker sends in each dispatch cycle its tanks' telemetry, their expected draws by the
    hour, and its meters' scheduled load by the quarter-hour. A worker counts as lost after three cycles of
    silence, or if its clock is over 30 s off, it hears no tank, or its site file differs from the daemon's.
    """

    time: Time
    instance: _Text
    state: Literal["starting", "working", "gone"]
    terms: _Text
    tanks: Count
    values: dict[str, _Sum] = Field(description="the telemetry of its tanks, all 0 or more")
    draw_mw: list[_Sum] = Field(min_length=24, max_length=24, description="24 numbers, all 0 or more")
    drawn_mw: _Sum | None = None
    scheduled_mw: list[_Sum] = Field([], max_length=MAX_QUARTERS, description=f"up to {MAX_QUARTERS} numbers")
    problem: _Text = ""
    refusals: list[RefusalPayload] = Field([], max_length=MAX_REFUSALS)

    @field_validator("values")
    @classmethod
    def _has_a_range(cls, values: dict[str, float]) -> dict[str, float]:
        for point in ("electricity_mw", "level_mwh", "least_mw", "most_mw"):
            if values and point not in values:
                raise ValueError(f"{point} is missing; add it")
        return values


class PricesPayload(SeriesPayload):
    """`fleet/<asset>/prices`: from the daemon; retained.

    After each plan, the price of the fleet's electricity with fees, tax and the
    plan's shadow price. The published spot prices end at `forecast_from`. `paid` is the published price with
    fees and tax, for the households' statements.
    """

    forecast_from: Time
    paid: SeriesPayload | None = None


class SharePayload(Payload):
    """`fleet/<asset>/share/<worker>`: from the daemon; never retained.

    A worker's part of the fleet's setpoint. No command of the worker outlasts it.
    """

    time: Time
    valid_until: Time
    instance: _Text
    epoch: Count
    seq: Count
    electricity_mw: float | None = Field(description="a number, or null for the thermostats")
