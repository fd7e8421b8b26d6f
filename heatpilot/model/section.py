"""The base and the field types of every table in a site file."""

from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
)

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
