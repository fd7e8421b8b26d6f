"""The base and the field types of every table in a site file."""

import re
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
)

from heatpilot.model.quantities import Conditions, Quantity
from heatpilot.model.time import format_duration, parse_duration

MAX_NAME_LENGTH = 64


class Section(BaseModel):
    """A table of a site file: frozen, strictly typed, finite, and with no unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        serialize_by_alias=True,
        defer_build=True,
    )


def check_levels(table: Section, capacity_mwh: float, *keys: str) -> None:
    for key in keys:
        if (level_mwh := getattr(table, key)) is not None and level_mwh > capacity_mwh:
            raise ValueError(f"{key} ({level_mwh:g}) is above capacity_mwh ({capacity_mwh:g}); lower it")


def _read_duration(value: object) -> float:
    if not isinstance(value, str):
        raise ValueError('a duration needs a unit and quotes, such as "10s", "15min" or "48h"')
    return parse_duration(value)


def _check_name(name: str) -> str:
    # Names become levels of MQTT topics.
    if not name.isprintable() or set(name) & set("/+#") or name != name.strip():
        raise ValueError("a name cannot hold /, +, # or control characters, or begin or end with a space")
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters")
    return name


Duration = Annotated[
    float,
    BeforeValidator(_read_duration),
    PlainSerializer(format_duration, return_type=str),
    WithJsonSchema({"type": "string", "pattern": r"^\d+(\.\d+)?\s*(d|h|min|s|ms)$"}),
]
AgeLimit = Annotated[Duration, Field(gt=0)]
Name = Annotated[str, AfterValidator(_check_name)]
SeriesName = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,63}$")]
# The upper limits keep the solver's coefficients in a range that it handles.
Positive = Annotated[float, Field(gt=0, le=1e8)]
NonNegative = Annotated[float, Field(ge=0, le=1e8)]
Share = Annotated[float, Field(ge=0, le=1)]


def _reader(example: str, suffix: str, low: float, high: float) -> PlainValidator:
    def read(value: object) -> float | str:
        if isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d+)?", value.strip()):
            raise ValueError(f'"{value[:40]}" is text because of its quotes; write {value[:40]} without them')
        if isinstance(value, str) and len(value) <= 64 and re.fullmatch(f"[a-z][a-z0-9_]*{suffix}", value):
            return value
        if isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high:
            return float(value)
        raise ValueError(
            f"write a number from {low:g} to {high:g}, "
            f'or the name of a series that ends in {suffix}, such as "{example}"'
        )

    return PlainValidator(read)


def _schema(suffix: str, low: float, high: float) -> WithJsonSchema:
    number = {"type": "number", "minimum": low, "maximum": high}
    series = {"type": "string", "pattern": f"^[a-z][a-z0-9_]*{suffix}$", "title": "series"}
    return WithJsonSchema({"anyOf": [number, series]})


_ENERGY, _CO2, _WARMTH = ("_eur_mwh", -1000, 4000), ("_eur_t", 0, 2000), ("_c", -50, 150)
EnergyPrice = Annotated[float | str, _reader("gas_eur_mwh", *_ENERGY), _schema(*_ENERGY)]
Co2Price = Annotated[float | str, _reader("co2_eur_t", *_CO2), _schema(*_CO2)]
Temperature = Annotated[float | str, _reader("outdoor_c", *_WARMTH), _schema(*_WARMTH)]


def value_of(setting: float | str, conditions: Conditions, rated: float = 0.0) -> Quantity:
    """The number, or the series' value; `rated` if `conditions` lacks the series."""
    return conditions.get(setting, rated) if isinstance(setting, str) else setting


def series_among(*settings: float | str | None) -> tuple[str, ...]:
    return tuple(setting for setting in settings if isinstance(setting, str))
