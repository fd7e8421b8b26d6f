"""The JSON payloads between the controller and a Datahub gateway. Keys are the fields of Datahub's F35."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from heatpilot.model.messages.fleet_payloads import NAME_RULE, is_name
from heatpilot.model.messages.payloads import MAX_REASON_LENGTH, Count, Flag, Payload, Time
from heatpilot.model.time import QUARTER_S

MAX_POINTS = 1000  # in one message
MAX_PERIODS = 100  # of one control; more than the relay takes, so that the receiver can say which rule broke
MAX_QUARTERS = 700  # a week of interval energy

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
RequestType = Literal["calendar_control", "scheduled_control", "single_control"]
RelayState = Literal["closed", "open"]


def _named(point: str) -> str:
    if not is_name(point):
        raise ValueError(f"the id is {point[:40]!a}; use {NAME_RULE}")
    return point


PointId = Annotated[str, AfterValidator(_named), Field(description="the metering point's id as text")]
_Text = Annotated[
    str, Field(max_length=MAX_REASON_LENGTH, description=f"text of up to {MAX_REASON_LENGTH} characters")
]


def _entries(what: str, most: int = MAX_POINTS, default: Any = ...) -> Any:
    description = f"a list of 1 to {most} {what}"
    return Field(default, min_length=1, max_length=most, fail_fast=True, description=description)


class ControlPeriod(Payload):
    day: Weekday | None = Field(None, description='in a calendar, "monday" to "sunday"')
    relay_state: RelayState = Field(description='"closed" or "open"')
    start_time: str = Field(description='a time with an offset, or in a calendar such as "06:15"')
    end_time: str = Field(description='a time with an offset, or in a calendar such as "24:00"')


class AccountingPoint(Payload):
    accounting_point_identification: PointId
    request_identification: str = Field(max_length=100, description="the request's id as text")


class SharedControl(Payload):
    control_periods: list[ControlPeriod] = _entries("periods", MAX_PERIODS, [])
    relay_state: RelayState | None = Field(None, description='"closed" or "open"')
    accounting_points: list[AccountingPoint] = _entries("accounting points")


class RequestPayload(Payload):
    """`fleet/<asset>/request/<gateway>`"""

    time: Time
    epoch: Count
    party_identification: _Text = ""
    relay_identification: Literal[1, 2] = Field(description="1 or 2")
    request_type: RequestType = Field(
        description='"calendar_control", "scheduled_control" or "single_control"'
    )
    controls: list[SharedControl] = _entries("controls, each with its accounting_points")


class Confirmation(AccountingPoint):
    time_stamp: Time
    confirmation_of_control: Flag
    description: _Text | None = Field(None, description=f"text of up to {MAX_REASON_LENGTH} characters")
    error_code: str | None = Field(None, pattern=r"^EC\.\S{1,30}$", description='such as "EC.LCR.101"')


class AnswerPayload(Payload):
    """`fleet/<asset>/answer/<gateway>`"""

    time: Time
    confirmations: list[Confirmation] = _entries("confirmations")


class EnergyPayload(Payload):
    """`fleet/<asset>/energy/<gateway>`"""

    time: Time
    start: Time
    step_s: Literal[900] = Field(description="900, with a value for each quarter-hour")
    ids: list[PointId] = _entries("ids as text")
    energy_kwh: list[Annotated[list[Any], Field(min_length=1, max_length=MAX_QUARTERS)]] = _entries(
        f"lists of 1 to {MAX_QUARTERS} numbers, with null for a missing one"
    )

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if self.start % QUARTER_S:
            raise ValueError("start is within a quarter-hour; send the time at which the first one begins")
        if len(set(self.ids)) < len(self.ids):
            raise ValueError("ids has one twice; name each metering point once in a message")
        if len(self.energy_kwh) != len(self.ids) or len(set(map(len, self.energy_kwh))) > 1:
            raise ValueError("energy_kwh does not match ids; send one list for each, all equally long")
        return self
