"""Messages to topics and JSON, and back."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
from pydantic import ValidationError

from heatpilot.adapters.mqtt.claim_codec import claim_body, claim_of
from heatpilot.adapters.mqtt.market_codec import activation_of, bid_of, deal_body, offer_of, trade_of
from heatpilot.controller.effects import Rejected
from heatpilot.model import wire
from heatpilot.model.arrays import Floats
from heatpilot.model.dealings import Trade
from heatpilot.model.errors import InputError
from heatpilot.model.feed import FeedHealth
from heatpilot.model.market import Bid
from heatpilot.model.messages import Claim, SeriesIssue, Setpoint, Signal, Status, Telemetry
from heatpilot.model.plan import NetworkPlan, Plan
from heatpilot.model.reserves import Activation, ReserveOffer
from heatpilot.model.series import Series
from heatpilot.model.time import format_time
from heatpilot.model.timegrid import TimeGrid
from heatpilot.model.wire import Clock, ClockAck

MAX_PAYLOAD_BYTES = 1 << 20
MAX_PLAN_BYTES = 64 << 20
MAX_NESTING = 8

Message: TypeAlias = (
    SeriesIssue
    | Telemetry
    | Setpoint
    | Bid
    | ReserveOffer
    | Trade
    | Activation
    | Signal
    | Plan
    | Status
    | Claim
    | Rejected
    | Clock
    | ClockAck
    | FeedHealth
)
P = TypeVar("P", bound=wire.Payload)


class DecodeError(InputError):
    """A message cannot be read. The text names the field and the remedy."""


@dataclass(frozen=True, slots=True)
class Packet:
    """One MQTT message, and how to treat it while it cannot be sent."""

    topic: str
    payload: bytes
    retain: bool = False
    latest_only: bool = False  # a later one on the same topic makes it pointless
    expires_s: float = math.inf


class Codec:
    """The topics and payloads of one site."""

    def __init__(self, site_name: str) -> None:
        self._prefix = f"heatpilot/{site_name}/"

    def topic(self, relative: str) -> str:
        """The whole topic, or filter, for one such as `telemetry/+`."""
        return self._prefix + relative

    def relative(self, topic: str) -> str:
        return topic.removeprefix(self._prefix)

    def encode(self, message: Message) -> Packet:
        """Only a plan and a status are marked as retained."""
        relative, body = self._body(message)
        topic, payload = self.topic(relative), json.dumps(body, allow_nan=False).encode()
        if isinstance(message, Setpoint):
            return Packet(topic, payload, latest_only=True, expires_s=message.valid_until_s)
        return Packet(
            topic,
            payload,
            retain=isinstance(message, Plan | Status),
            latest_only=isinstance(message, Signal | Plan | Status | Claim | Rejected | Clock | ClockAck),
        )

    def decode(self, packet: Packet) -> Message:
        """Raises `DecodeError` and nothing else."""
        try:
            return self._decode(packet)
        except DecodeError as error:
            if packet.retain:
                raise DecodeError(f"{error} (this message was retained by the broker)") from None
            raise

    def _body(self, message: Message) -> tuple[str, dict[str, Any]]:
        body: dict[str, Any]
        match message:
            case SeriesIssue(name, issued_s, series):
                steps_s = np.diff(series.edges_s)
                if not len(steps_s) or np.ptp(steps_s) > 1e-3:
                    raise ValueError(f"series {name} needs at least one step, and all of one length")
                return message.topic, {
                    "issued": format_time(issued_s),
                    "start": format_time(series.start_s),
                    "step_s": int(steps_s[0]) if steps_s[0] % 1 == 0 else float(steps_s[0]),
                    "values": [_written(value) for value in series.values.tolist()],
                }
            case FeedHealth(name, time_s, until_s, state, reason):
                body = {"time": format_time(time_s), "valid_until": format_time(until_s), "state": state}
                return f"feed/{name}", {**body, **_given(reason=reason or None)}
            case Telemetry(source, time_s, values, available):
                body = {"time": format_time(time_s), **_all_written(values)}
                return f"telemetry/{source}", body if available else {**body, "available": False}
            case Setpoint():
                body = {
                    "time": format_time(message.time_s + message.clock_offset_s),
                    "valid_until": format_time(message.valid_until_s + message.clock_offset_s),
                    "plan": message.plan_id,
                    "epoch": message.epoch,
                    **_given(seq=message.seq or None),
                    **{point: float(value) + 0.0 for point, value in message.values.items()},
                }
                if message.latch_until_s is not None:
                    body["latch_until"] = format_time(message.latch_until_s + message.clock_offset_s)
                return f"setpoint/{message.asset}", {**body, "hold": True} if message.hold else body
            case Signal(network, issued_s, penalty):
                return f"penalty/{network}", self._body(SeriesIssue("", issued_s, penalty))[1]
            case Bid():
                return "bid", message.to_json()
            case ReserveOffer():
                return f"offer/{message.reserve}/{message.of}", message.to_json()
            case Trade() | Activation():
                return deal_body(message)
            case Plan():
                return "plan", message.to_json()
            case Status(state, reasons, mode, rung, safe_h):
                given = _given(mode=mode, rung=rung, heat_safe_h=safe_h)
                return "status", {"state": state, "reasons": list(reasons), **given}
            case Claim():
                return "controller", claim_body(message)
            case Rejected(topic, fault, reason):
                return "rejected", {"topic": self.topic(topic), "reason": reason, "fault": fault}
            case Clock(time_s, seq, tick_s, lockstep):
                body = {"time": format_time(time_s), "seq": seq}
                if tick_s is not None:
                    body["tick_s"] = tick_s
                return "clock", body if lockstep else {**body, "lockstep": False}
            case ClockAck(seq):
                return "clock/ack", {"seq": seq}

    def _decode(self, packet: Packet) -> Message:
        payload = packet.payload
        match self.relative(packet.topic).split("/"):
            case ["series" | "history" as kind, name] if name:
                issue = read_payload(wire.SeriesPayload, payload)
                values = np.array(issue.values, dtype=np.float64)
                series = Series.regular(issue.start, issue.step_s, values)
                return SeriesIssue(name, issue.issued, series, recorded=kind == "history")
            case ["feed", name] if name:
                health = read_payload(wire.FeedPayload, payload)
                reason = "".join(c if c.isprintable() else " " for c in health.reason)
                return FeedHealth(name, health.time, health.valid_until, health.state, reason)
            case ["telemetry", source] if source:
                report = read_payload(wire.TelemetryPayload, payload)
                measured = {key: _measured(value) for key, value in (report.model_extra or {}).items()}
                return Telemetry(source, report.time, measured, report.available, packet.retain)
            case ["setpoint", asset] if asset:
                order = read_payload(wire.SetpointPayload, payload)
                points = order.model_extra or {}
                return Setpoint(
                    asset,
                    order.time,
                    order.valid_until,
                    order.plan,
                    order.epoch,
                    points,
                    order.hold,
                    order.seq,
                    latch_until_s=order.latch_until,
                )
            case ["bid"]:
                return bid_of(read_payload(wire.BidPayload, payload))
            case ["offer", reserve, "capacity" | "energy" as of]:
                return offer_of(reserve, of, read_payload(wire.OfferPayload, payload))
            case ["trade"]:
                return trade_of(read_payload(wire.TradePayload, payload))
            case ["activation"]:
                return activation_of(read_payload(wire.ActivationPayload, payload))
            case ["plan"]:
                return _plan(read_payload(wire.PlanPayload, payload, MAX_PLAN_BYTES))
            case ["status"]:
                status = read_payload(wire.StatusPayload, payload)
                return Status(
                    status.state, tuple(status.reasons), status.mode, status.rung, status.heat_safe_h
                )
            case ["controller"]:
                return claim_of(read_payload(wire.ClaimPayload, payload))
            case ["rejected"]:
                refusal = read_payload(wire.RejectedPayload, payload)
                return Rejected(self.relative(refusal.topic), refusal.fault, refusal.reason)
            case ["clock"]:
                clock = read_payload(wire.ClockPayload, payload)
                return Clock(clock.time, clock.seq, clock.tick_s, clock.lockstep)
            case ["clock", "ack"]:
                return ClockAck(read_payload(wire.ClockAckPayload, payload).seq)
        raise DecodeError(
            f"unknown topic; publish on {self.topic('series/<name>')} or {self.topic('telemetry/<asset>')}"
        )


def _written(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _all_written(values: Mapping[str, float]) -> dict[str, float | None]:
    return {key: _written(value) for key, value in values.items()}


def _measured(value: object) -> float:
    """NaN for all that is not a finite number, so that one bad value spoils no other."""
    return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else math.nan


def read_payload(model: type[P], payload: bytes, max_bytes: int = MAX_PAYLOAD_BYTES) -> P:
    body = _parse(payload, max_bytes)
    try:
        return model.model_validate(body)
    except ValidationError as invalid:
        error = invalid.errors(include_url=False)[0]
    key, *inner = error["loc"] or ("payload",)
    place = str(key)[:64] + "".join(f"[{part}]" for part in inner)
    field = model.model_fields.get(str(key))
    wanted = "a number" if field is None else field.description or f"a valid {key}"
    if error["type"] == "missing":
        raise DecodeError(f"{place} is missing; add it as {wanted}")
    if error["type"] == "value_error":
        raise DecodeError(f"{place}: {error['ctx']['error']}")
    found = error["input"]
    shown = f"a list of {len(found)}" if isinstance(found, list) else json.dumps(found)[:40]
    raise DecodeError(f"{place} is {shown}; send {wanted}")


def _parse(payload: bytes, max_bytes: int) -> dict[str, Any]:
    if len(payload) > max_bytes:
        raise DecodeError(f"the payload has {len(payload)} bytes; send at most {max_bytes}")
    too_deep = DecodeError(f"the payload is nested too deeply; use at most {MAX_NESTING} levels")
    try:
        body = json.loads(payload)
    except RecursionError:
        raise too_deep from None
    except json.JSONDecodeError as error:
        raise DecodeError(
            f"the payload is not JSON at character {error.pos + 1} ({error.msg}); send one JSON object"
        ) from None
    except UnicodeDecodeError:
        raise DecodeError("the payload is not UTF-8 text; send one JSON object in UTF-8") from None
    except ValueError:
        raise DecodeError("the payload holds a number with thousands of digits; shorten it") from None
    if not isinstance(body, dict):
        raise DecodeError('the payload is not a JSON object; send named values, as in {"time": ...}')
    if len(body) > wire.MAX_KEYS:
        raise DecodeError(f"the payload has {len(body)} keys; send at most {wire.MAX_KEYS}")
    level: list[Any] = [body]
    for _ in range(MAX_NESTING):
        children = (child for node in level for child in (node.values() if isinstance(node, dict) else node))
        level = [child for child in children if isinstance(child, dict | list)]
        if not level:
            return body
    raise too_deep


def _plan(payload: wire.PlanPayload) -> Plan:
    def arrays(columns: wire.Columns) -> dict[str, Floats]:
        return {name: np.array(values, dtype=np.float64) for name, values in columns.items()}

    for name, columns in payload.networks.items():
        if set(columns) != set(NetworkPlan.__slots__):
            raise DecodeError(
                f"networks[{name[:64]}] has other keys; send {', '.join(NetworkPlan.__slots__)}"
            )
    return Plan(
        id=payload.id,
        status=payload.status,
        grid=TimeGrid(np.array([*payload.times, payload.end])),
        assets={name: arrays(columns) for name, columns in payload.assets.items()},
        networks={name: NetworkPlan(**arrays(columns)) for name, columns in payload.networks.items()},
        series=arrays(payload.series),
        cost_eur=payload.cost_eur,
        objective_eur=payload.objective_eur,
        gap=payload.gap,
        estimated_from_s=payload.estimated_from,
    )


def _given(**values: object) -> dict[str, object]:
    return {key: value for key, value in values.items() if value is not None}
