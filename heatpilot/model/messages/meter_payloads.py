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
    """`fleet/<asset>/request/<gateway>`: from the daemon; never retained.

    Requests of one type for up to 500 points. Send Datahub one message for each point. A
    `closed` relay leaves the tank to its thermostat, and an `open` one blocks it.

        {"time": "2026-01-05T12:00:00Z", "epoch": 1767614400, "party_identification": "6430000000001",
         "relay_identification": 1, "request_type": "scheduled_control",
         "controls": [{
           "control_periods": [
             {"relay_state": "closed",
              "start_time": "2026-01-06T00:00:00+02:00", "end_time": "2026-01-06T06:30:00+02:00"},
             {"relay_state": "open",
              "start_time": "2026-01-06T06:30:00+02:00", "end_time": "2026-01-07T00:00:00+02:00"}],
           "accounting_points": [
             {"accounting_point_identification": "643007574000123456",
              "request_identification": "1767614400000-643007574000123456"}]}]}

    A `scheduled_control` (DH-1222) covers the next Finnish day. A `calendar_control` (DH-1221) covers a week,
    in periods with a `day` and times from "00:00" to "24:00". A `single_control` (DH-1223) has `relay_state`
    in place of `control_periods`. A day has at most six changes, and none from 03:00 to 04:00 when the clocks
    change. At most 2,000 requests leave in a second, and one may come again after a restart.
    """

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
    """`fleet/<asset>/answer/<gateway>`: from your Datahub gateway; never retained.

    Confirmations (DH-1231) and rejections, in at most 1 MiB, under the request's `<gateway>`. Pass on
    Datahub's own refusal in the same form, with its `error_code`.

        {"time": "2026-01-05T12:41:00Z", "confirmations": [
          {"accounting_point_identification": "643007574000123456",
           "request_identification": "1767614400000-643007574000123456",
           "time_stamp": "2026-01-05T12:40:12Z", "confirmation_of_control": false,
           "description": "no contact with the meter"}]}

    A point has one request under way at a time, since none can be cancelled. A calendar or schedule without
    an answer is sent again after 6 hours. A rejected request is sent again after 15 minutes, and that wait
    doubles up to 6 hours. No schedule is sent after 23:30 on the day before.
    """

    time: Time
    confirmations: list[Confirmation] = _entries("confirmations")


class EnergyPayload(Payload):
    """`fleet/<asset>/energy/<gateway>`: from your Datahub gateway; never retained.

    Whole households' energy, with one list for each id, in at most 1 MiB. These keys are heatpilot's own.
    Energy that is over three days old is refused. Spread a large fleet's messages over the morning.

        {"time": "2026-01-07T04:00:00Z", "start": "2026-01-05T22:00:00Z", "step_s": 900,
         "ids": ["643007574000123456"], "energy_kwh": [[0.86, 0.91, null, 0.12]]}
    """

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
