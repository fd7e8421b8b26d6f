"""What a protocol must provide, and the way between a device's raw numbers and what they mean.

For another protocol, write a `DeviceLink`, which gives flagged values as `Sample`. Add its scheme to `LINKS`
here and to `SCHEMES` in model/site/field/schemes.py. A stand-in in tests/adapters/devices/stand_ins.py puts
it under the contract test.
"""

import importlib
import math
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.model.errors import InputError
from heatpilot.model.messages.quality import GOOD, Quality, in_words, named_quality, worst
from heatpilot.model.site.field.devices import STATUS, DeviceMap, DevicePoint, StatusPoint
from heatpilot.model.site.field.numbers import FORMATS, as_declared, bits_of, parse_number, whole_range
from heatpilot.model.site.field.schemes import SCHEMES

# What a protocol must provide. Scaling, time-outs, back-off and read-back are not its job.


@dataclass(frozen=True, slots=True)
class Sample:
    """A number with what the protocol says of it."""

    number: float | None
    quality: Quality = GOOD
    source_s: float | None = None  # the device's stamp. It is often of the last change, so it gives no age.


# A number as it came, its registers, or a status point's text. None if the device has none to give.
Raw: TypeAlias = float | tuple[int, ...] | str | Sample | None

# For each scheme, the module whose `open_link(mapped, shared)` makes a link, without any I/O.
LINKS = {
    "modbus": "modbus",
    "modbus+rtu": "modbus",
    "opc.tcp": "opcua",
    "mqtt": "vendor_mqtt",
    "iec104": "iec104",
    "sparkplug": "sparkplug.link",
}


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
    site_name: str = ""
    in_control: Callable[[], bool] = lambda: False  # in any mode; never a standby or a probe
    setpoint_ttl_s: float = math.inf  # after which a write that still waits in a broker is dropped


def open_link(mapped: DeviceMap, shared: Shared) -> DeviceLink:
    try:
        module = importlib.import_module(f"{__package__}.{LINKS[mapped.device.scheme]}")
    except ModuleNotFoundError as error:
        package = f"heatpilot[{extra}]" if (extra := SCHEMES[mapped.device.scheme].extra) else "heatpilot"
        raise InputError(f"devices.{mapped.name}.url: this needs {error.name}; install {package}") from None
    link: DeviceLink = module.open_link(mapped, shared)
    return link


# Between a device's raw numbers and what they mean. Pure, and the same for every protocol.

_ROUNDING = 1e-7  # relative; a float32's


def to_words(point: DevicePoint, number: float) -> tuple[int, ...]:
    words = struct.unpack(f">{point.words}H", struct.pack(_register_format(point), number))
    return _reordered(point, words)


def _reordered(point: DevicePoint, words: tuple[int, ...]) -> tuple[int, ...]:
    """From ABCD to the point's order, and as well back."""
    if point.order in ("BADC", "DCBA") and not point.is_bit:
        words = tuple(word >> 8 | (word & 0xFF) << 8 for word in words)
    return words[::-1] if point.order in ("CDAB", "DCBA") else words


def sent_number(point: DevicePoint, raw: Raw) -> float | None:
    """As it came, whether or not the point's type can hold it."""
    if isinstance(raw, str):
        return parse_number(raw)
    if not isinstance(raw, tuple):
        return raw.number if isinstance(raw, Sample) else raw
    packed = struct.pack(f">{point.words}H", *_reordered(point, raw))
    number: float = struct.unpack(_register_format(point), packed)[0]
    return number


def number_of(point: DevicePoint, raw: Raw) -> float | None:
    """As the point declares it."""
    number = sent_number(point, raw)
    return None if number is None else as_declared(number, point.type)


def quality_of(raw: Raw) -> Quality:
    return raw.quality if isinstance(raw, Sample) else GOOD


def with_status(points: Mapping[str, DevicePoint], raw: Mapping[str, Raw]) -> dict[str, Raw]:
    """`raw`, with each value flagged as its status point says."""
    flagged = dict(raw)
    for key, point in points.items():
        if point.quality is not None and raw.get(key) is not None:
            said = _status_quality(point.quality, points[key + STATUS], raw.get(key + STATUS))
            if (quality := worst(quality_of(raw[key]), said)).level != "good":
                flagged[key] = Sample(sent_number(point, raw[key]), quality)
    return flagged


def _status_quality(status: StatusPoint, point: DevicePoint, raw: Raw) -> Quality:
    """What is not known to be good or uncertain is bad."""
    number = sent_number(point, raw)
    if quality_of(raw).level != "good" or (
        not isinstance(raw, str) and (number is None or not math.isfinite(number))
    ):
        return Quality("bad", "its status is missing")
    if number is None:
        code: float | str = str(raw).strip().lower()
        words = str(raw)
    elif status.bit is not None:
        code = int(number) >> status.bit & 1
        words = f"status bit {status.bit} is {code}"
    else:
        code = number if status.mask is None else int(number) & status.mask
        words = f"status {code:.12g}"
    if code in map(_code, status.good):
        return GOOD
    if code in map(_code, status.uncertain):
        return in_words("uncertain", words)
    named = named_quality(words) if number is None else None
    return in_words("bad", words) if named is None or (named.level == "good" and status.good) else named


def _code(listed: float | str) -> float | str:
    number = parse_number(listed)
    return str(listed).strip().lower() if number is None else number


def why_missing(point: DevicePoint, raw: Raw) -> str | None:
    if (quality := quality_of(raw)).level != "good":
        return f"flagged {quality}"
    sent, number = sent_number(point, raw), number_of(point, raw)
    if sent is None or not abs(sent) < 1e300:
        return "no number"
    if sent in point.sentinels or (number is not None and _is_sentinel(point, number)):
        return "a sentinel"
    if number is None:
        return f"beyond what its {point.type} holds"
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


def encode_flag(point: DevicePoint, is_set: bool) -> float:
    return encode(point, point.sign * (is_set == (point.sign == 1)))


def encode_latch(point: DevicePoint, left_s: float) -> float:
    """Never less than the time left, unless the point can hold no more. A flag says whether any is left."""
    if point.type == "bool" or point.is_bit:
        return (left_s > 0) == (point.sign == 1)
    if point.valid is not None:
        left_s = min(left_s, point.valid[1])
    if point.type.startswith("float") or not left_s:
        return encode(point, math.ceil(left_s))
    largest = whole_range(point.type)[-1]
    return min(math.ceil((left_s * point.sign - point.offset) / point.scale), largest)


def same(point: DevicePoint, raw: Raw, written: float) -> bool:
    """Whether what is read back is what was written."""
    number = number_of(point, raw)
    exact = _format(point)[1] not in "fd"
    return number is not None and math.isclose(number, written, rel_tol=0 if exact else 10 * _ROUNDING)


def _format(point: DevicePoint) -> str:
    return FORMATS["bool" if point.is_bit else point.type]


def _register_format(point: DevicePoint) -> str:
    """A byte takes a whole register."""
    return _format(point).replace("b", "h").replace("B", "H")


def _meaning(point: DevicePoint, number: float) -> float:
    if point.bit is not None:
        number = int(number) >> point.bit & 1
    return point.sign * (number * point.scale + point.offset) + 0.0  # no negative zero


def _is_sentinel(point: DevicePoint, number: float) -> bool:
    if point.type == "float32":
        return any(math.isclose(number, sentinel, rel_tol=_ROUNDING) for sentinel in point.sentinels)
    # Manuals give -32768 as 0x8000. A sentinel is a float, so one of 64 bits is rounded.
    unsigned = number + 2 ** bits_of(point.type) if point.type.startswith("int") and number < 0 else number
    return float(number) in point.sentinels or unsigned in point.sentinels


def _is_valid(point: DevicePoint, value: float) -> bool:
    if point.valid is None:
        return True
    low, high = point.valid
    slack = _ROUNDING * max(abs(low), abs(high))
    return low - slack <= value <= high + slack
