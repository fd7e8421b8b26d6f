"""Settings that are either a number or the name of a series."""

import re
from typing import Annotated

from pydantic import PlainValidator, WithJsonSchema

from heatpilot.model.arrays import Conditions, Quantity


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
