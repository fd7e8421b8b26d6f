"""What a protocol must provide, and the way between a device's raw numbers and what they mean."""

import importlib
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.model.errors import InputError
from heatpilot.model.site.devices import DeviceMap, DevicePoint

# What a protocol must provide. Scaling, time-outs, back-off and read-back are not its job.

# A number as the device holds it, or its registers. None if the device has none to give.
Raw: TypeAlias = float | tuple[int, ...] | None

# For each scheme, the module whose `open_link(mapped, shared)` makes a link, without any I/O.
LINKS = {"modbus": "modbus", "modbus+rtu": "modbus", "opc.tcp": "opcua", "mqtt": "vendor_mqtt"}


class DeviceError(Exception):
    """The device cannot be reached, or refuses. The text is for an operator."""


class DeviceLink(Protocol):
    """Connects when it must. A call may be cancelled at any time, and its answer must then reach no other."""

    async def read(self, points: Mapping[str, DevicePoint]) -> dict[str, Raw]:
        """A value for every key, or `DeviceError`. Writes nothing."""

    async def write(self, values: Sequence[tuple[DevicePoint, float]]) -> None:
        """In order, or `DeviceError`. Each number already has its point's type. Never sent again later."""

    async def close(self) -> None: ...


@dataclass
class Shared:
    """What the links of one process have in common."""

    broker: Broker | None = None  # the daemon's
    connections: dict[str, Any] = field(default_factory=dict)  # for links that share one, by any key


def open_link(mapped: DeviceMap, shared: Shared) -> DeviceLink:
    try:
        module = importlib.import_module(f"{__package__}.{LINKS[mapped.device.scheme]}")
    except ModuleNotFoundError as error:
        extra = "heatpilot[opcua]" if mapped.device.scheme == "opc.tcp" else "heatpilot"
        raise InputError(f"devices.{mapped.name}.url: this needs {error.name}; install {extra}") from None
    link: DeviceLink = module.open_link(mapped, shared)
    return link


# Between a device's raw numbers and what they mean. Pure, and the same for every protocol.

_FORMATS = {
    "bool": ">H",
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "float32": ">f",
    "float64": ">d",
}
_ROUNDING = 1e-7  # relative; a float32's


def to_words(point: DevicePoint, number: float) -> tuple[int, ...]:
    packed = struct.pack(_format(point), number)
    words = struct.unpack(f">{point.words}H", packed)
    return words if point.word_order == "high_first" else words[::-1]


def number_of(point: DevicePoint, raw: Raw) -> float | None:
    if not isinstance(raw, tuple):
        return raw
    words = raw if point.word_order == "high_first" else raw[::-1]
    number: float = struct.unpack(_format(point), struct.pack(f">{point.words}H", *words))[0]
    return number


def why_missing(point: DevicePoint, raw: Raw) -> str | None:
    number = number_of(point, raw)
    if number is None or not abs(number) < 1e300:
        return "no number"
    if any(_is_sentinel(point, number, sentinel) for sentinel in point.sentinels):
        return "a sentinel"
    return None if _is_valid(point, _meaning(point, number)) else "outside its valid range"


def decode(point: DevicePoint, raw: Raw) -> float | None:
    """None for a missing value, which is never clipped or taken for zero."""
    number = number_of(point, raw)
    return None if number is None or why_missing(point, raw) else _meaning(point, number)


def decode_flag(point: DevicePoint, raw: Raw) -> bool | None:
    value = decode(point, raw)
    return None if value is None else bool(value) == (point.sign == 1)


def encode(point: DevicePoint, value: float) -> float:
    """The number to write, of the point's type. `DeviceError` if the point cannot hold the value."""
    try:
        number: float = (value * point.sign - point.offset) / point.scale
        if _format(point)[1] not in "fd":
            number = round(number)
        number = struct.unpack(_format(point), struct.pack(_format(point), number))[0]
    except (struct.error, OverflowError, ValueError):
        raise DeviceError(f"a setpoint does not fit its {point.type}; check type and scale") from None
    if problem := why_missing(point, number):
        raise DeviceError(f"a setpoint would be {problem}; check the template against the asset's limits")
    return bool(number) if point.type == "bool" or point.is_bit else number


def encode_latch(point: DevicePoint, left_s: float) -> float:
    """Never less than the time left, unless the point can hold no more. A flag says whether any is left."""
    if point.type == "bool" or point.is_bit:
        return (left_s > 0) == (point.sign == 1)
    if point.valid is not None:
        left_s = min(left_s, point.valid[1])
    if point.type.startswith("float") or not left_s:
        return encode(point, math.ceil(left_s))
    largest = 2 ** (16 * point.words - point.type.startswith("int")) - 1
    return min(math.ceil((left_s * point.sign - point.offset) / point.scale), largest)


def same(point: DevicePoint, raw: Raw, written: float) -> bool:
    """Whether what is read back is what was written."""
    number = number_of(point, raw)
    exact = _format(point)[1] not in "fd"
    return number is not None and math.isclose(number, written, rel_tol=0 if exact else 10 * _ROUNDING)


def _format(point: DevicePoint) -> str:
    return _FORMATS["bool" if point.is_bit else point.type]


def _meaning(point: DevicePoint, number: float) -> float:
    if point.bit is not None:
        number = int(number) >> point.bit & 1
    return point.sign * (number * point.scale + point.offset) + 0.0  # no negative zero


def _is_sentinel(point: DevicePoint, number: float, sentinel: float) -> bool:
    if point.type == "float32":
        return math.isclose(number, sentinel, rel_tol=_ROUNDING)
    if point.type.startswith("int") and number < 0:  # manuals give -32768 as 0x8000
        return sentinel in (number, number + 65536**point.words)
    return number == sentinel


def _is_valid(point: DevicePoint, value: float) -> bool:
    if point.valid is None:
        return True
    low, high = point.valid
    slack = _ROUNDING * max(abs(low), abs(high))
    return low - slack <= value <= high + slack
