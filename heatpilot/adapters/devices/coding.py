"""Between a device's raw numbers and what they mean. Pure, and the same for every protocol."""

import math
import struct

from heatpilot.adapters.devices.port import DeviceError, Raw
from heatpilot.model.device import DevicePoint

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
