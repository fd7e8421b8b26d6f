"""Keys that are a number or a maker's table of points, and how such a table is read."""

import math
import re
from functools import lru_cache
from itertools import chain, pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from heatpilot.model.quantities import Floats, Quantity
from heatpilot.model.time import format_duration, parse_duration

Points = list[list[float]]
MOST_POINTS = 200
# Each of these adds variables to every step of a plan.
MOST_LOAD_POINTS = MOST_START_POINTS = 8


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _number(value: Any, low: float, high: float) -> float | None:
    """None if it is no attempt at a number."""
    if isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d+)?", value.strip()):
        raise ValueError(f'"{value[:40]}" is text because of its quotes; write {value[:40]} without them')
    if not isinstance(value, int | float) or isinstance(value, bool):
        return None
    if not low <= value <= high:
        raise ValueError(f"must be a finite number of at least {low:g} and at most {high:g}")
    return float(value)


def _rows(value: object, widths: tuple[int, ...], most: int, remedy: str) -> Points:
    """Sorted, since makers print them in either order."""
    if not isinstance(value, list) or not value or not all(isinstance(row, list) for row in value):
        raise ValueError(remedy)
    if {len(row) for row in value} not in [{w} for w in widths] or not all(map(_is_number, chain(*value))):
        raise ValueError(remedy)
    if len(value) > most:
        raise ValueError(f"a table has at most {most} points; leave some out")
    rows = sorted([float(cell) for cell in row] for row in value)
    for row, following in pairwise(rows):
        if row[:-1] == following[:-1]:
            raise ValueError(f"two points are at {' and '.join(f'{x:g}' for x in row[:-1])}; remove one")
    return rows


def number_or_points(value: Any, low: float, high: float, remedy: str) -> float | Points:
    """A number, or points of an outdoor temperature and a number."""
    if (number := _number(value, low, high)) is not None:
        return number
    rows = _rows(value, (2,), MOST_POINTS, remedy)
    for row in rows:
        if not (-70 <= row[0] <= 50 and low <= row[1] <= high):
            raise ValueError(f"the point {row} is out of range; {remedy}")
    return rows


def _by_temperature(what: str, suffix: str, low: float, high: float) -> PlainValidator:
    remedy = (
        f"write a number from {low:g} to {high:g}, points of [source_c, {what}] or of "
        f'[source_c, supply_c, {what}], or the name of a series that ends in {suffix}, such as "hp{suffix}"'
    )

    def read(value: Any) -> float | str | Points:
        if (
            isinstance(value, str)
            and len(value) <= 64
            and re.fullmatch(f"([a-z][a-z0-9_]*{suffix}|cop)", value)
        ):
            return value
        if (number := _number(value, low, high)) is not None:
            return number
        rows = _rows(value, (2, 3), MOST_POINTS, remedy)
        for row in rows:
            if not (low <= row[-1] <= high and all(-50 <= c <= 200 for c in row[:-1])):
                raise ValueError(f"the point {row} is out of range; {remedy}")
            if len(row) == 3 and row[1] <= row[0]:
                raise ValueError(f"the point {row} has a supply no warmer than its source; {remedy}")
        return rows

    return PlainValidator(read)


def _schema(low: float, high: float, suffix: str | None = None) -> WithJsonSchema:
    forms: list[dict[str, Any]] = [{"type": "number", "minimum": low, "maximum": high}, {"type": "array"}]
    if suffix:
        forms.append({"type": "string", "pattern": f"^([a-z][a-z0-9_]*{suffix}|cop)$", "title": "series"})
    return WithJsonSchema({"anyOf": forms})


Cop = Annotated[float | str | Points, _by_temperature("COP", "_cop", 1, 15), _schema(1, 15, "_cop")]
Capacity = Annotated[float | str | Points, _by_temperature("MW", "_mw", 0, 1e8), _schema(0, 1e8, "_mw")]


def _by_load(low: float, high: float) -> PlainValidator:
    remedy = (
        f"write a number from {low:g} to {high:g}, or points of [load, efficiency] "
        "with the load as a share of heat_mw, such as [[0.3, 0.82], [1, 0.9]]"
    )

    def read(value: Any) -> float | Points:
        if (number := _number(value, low, high)) is not None:
            return number
        rows = _rows(value, (2,), MOST_LOAD_POINTS, remedy)
        for row in rows:
            if not (0 < row[0] <= 1 and low <= row[1] <= high):
                raise ValueError(f"the point {row} is out of range; {remedy}")
        for row, following in pairwise(rows):
            if following[0] / following[1] <= row[0] / row[1]:
                raise ValueError(f"it would burn no more at {following} than at {row}; check both points")
        return rows

    return PlainValidator(read)


Efficiency = Annotated[float | Points, _by_load(0.1, 1.2), _schema(0.1, 1.2)]
HeatEfficiency = Annotated[float | Points, _by_load(0.01, 1.2), _schema(0.01, 1.2)]
PowerEfficiency = Annotated[float | Points, _by_load(0.01, 0.7), _schema(0.01, 0.7)]


def _read_flue_gas_gain(value: Any) -> Points:
    remedy = (
        "write two or more points of [return_c, share] with shares from 0 to 0.5, "
        "such as [[35, 0.2], [45, 0.14], [60, 0.02]]"
    )
    rows = _rows(value, (2,), MOST_POINTS, remedy)
    if len(rows) < 2:
        raise ValueError(remedy)
    for row in rows:
        if not (0 <= row[0] <= 100 and 0 <= row[1] <= 0.5):
            raise ValueError(f"the point {row} is out of range; {remedy}")
    for row, following in pairwise(rows):
        if following[1] > row[1]:
            raise ValueError(
                f"the warmer return of {following} would gain more than {row}; check both points"
            )
    return rows


FlueGasGain = Annotated[Points, PlainValidator(_read_flue_gas_gain), WithJsonSchema({"type": "array"})]


def at_full_load(efficiency: float | Points) -> float:
    return efficiency[-1][1] if isinstance(efficiency, list) else efficiency


def _read_start_cost(value: Any) -> float | Points:
    remedy = 'write a number, or points of [time off, cost] such as [["0h", 500], ["8h", 900], ["2d", 2000]]'
    if (number := _number(value, 0, 1e8)) is not None:
        return number
    if not isinstance(value, list) or not all(
        isinstance(r, list) and r and isinstance(r[0], str) for r in value
    ):
        raise ValueError(remedy)
    rows = _rows([[parse_duration(row[0]), *row[1:]] for row in value], (2,), MOST_START_POINTS, remedy)
    costs = [0.0, *(row[1] for row in rows), 1e8]
    if costs != sorted(costs):
        raise ValueError("a cost is from 0 to 1e8, and cannot fall with the time off; correct the points")
    return rows


def _write_start_cost(cost: float | Points) -> Any:
    return [[format_duration(off_s), eur] for off_s, eur in cost] if isinstance(cost, list) else cost


StartCost = Annotated[
    float | Points, PlainValidator(_read_start_cost), PlainSerializer(_write_start_cost), _schema(0, 1e8)
]


def at_temperatures(points: Points, source_c: Quantity | None, supply_c: Quantity | None) -> Quantity:
    """Straight between the points and level beyond them. An unknown temperature is the table's middle."""
    if source_c is None:
        source_c = (points[0][0] + points[-1][0]) / 2
    if len(points[0]) == 2:
        if isinstance(source_c, float):
            return _along(points, source_c)
        sources_c, values = _line(tuple(map(tuple, points)))
        return np.interp(source_c, sources_c, values)
    supplies_c, lines = _supply_lines(tuple(map(tuple, points)))
    if supply_c is None:
        supply_c = (supplies_c[0] + supplies_c[-1]) / 2
    return sum(np.interp(supply_c, supplies_c, own) * np.interp(source_c, *line) for own, line in lines)


def _along(points: Points, x: float) -> float:
    """As `np.interp`, which takes several times as long for one value."""
    for (left_x, left_y), (right_x, right_y) in pairwise(points):
        if not x >= right_x:
            return (right_y - left_y) / (right_x - left_x) * max(x - left_x, 0.0) + left_y
    return float(points[-1][1])


@lru_cache(maxsize=256)
def _line(points: tuple[tuple[float, ...], ...]) -> tuple[Floats, ...]:
    return tuple(np.array(points, dtype=float).T.copy())


@lru_cache(maxsize=256)
def _supply_lines(points: tuple[tuple[float, ...], ...]) -> tuple[Floats, list[tuple[Floats, Floats]]]:
    """A table's supplies. For each, a one in its place among them, and its sources and values."""
    table = np.array(points)
    supplies_c = np.unique(table[:, 1])
    return supplies_c, [(1.0 * (supplies_c == c), table[table[:, 1] == c, ::2].T) for c in supplies_c]
