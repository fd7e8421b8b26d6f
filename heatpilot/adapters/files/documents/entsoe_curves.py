"""Turns the points of ENTSO-E's periods into series, and chooses between resolutions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC
from xml.etree.ElementTree import Element

import numpy as np

from heatpilot.adapters.files.documents.fields import REMEDY, instant, number, quoted, text_of
from heatpilot.adapters.files.documents.spans import from_spans
from heatpilot.model.arrays import Floats
from heatpilot.model.errors import InputError
from heatpilot.model.series import Series
from heatpilot.model.time import DAY_S, HOUR_S, MINUTE_S, format_duration, format_time, parse_time

# One point can stand for any number of steps, so the size of the text is no limit.
MAX_STEPS = 2_000_000
MAX_RESOLUTIONS = 8

_QUARTER_HOURS_FROM_S = parse_time("2025-09-30T22:00Z")
_RESOLUTION = re.compile(r"P(?:T([1-9]\d{0,3})([MH])|([1-9]\d?)D)", re.ASCII)
_VALUE_TAGS = ("price.amount", "imbalance_Price.amount", "activation_Price.amount", "quantity")


@dataclass(frozen=True, slots=True)
class Curve:
    """One period's values of one kind."""

    tag: str
    category: str
    step_s: float
    spans: Floats  # a row of start, end and value for each step


def read_curves(root: Element) -> Iterator[tuple[Element, Curve]]:
    """Each curve, with the TimeSeries that holds it."""
    steps = 0
    for index, element in enumerate(root.findall("TimeSeries"), 1):
        place = f"TimeSeries {index}"
        curve_type = text_of(element, "curveType") or "A01"
        if curve_type not in ("A01", "A02", "A03"):
            raise InputError(f"{place}: curve type {quoted(curve_type)} is not read; ask for A01 or A03")
        for period in element.findall("Period"):
            start_s = instant(text_of(period, "timeInterval/start"), f"{place}, start", UTC)
            end_s = instant(text_of(period, "timeInterval/end"), f"{place}, end", UTC)
            step_s = _step_s(text_of(period, "resolution"), place)
            # A day can be an hour shorter or longer.
            count = round((end_s - start_s) / step_s)
            if count < 1 or abs(start_s + count * step_s - end_s) > (HOUR_S if step_s >= DAY_S else 0):
                raise InputError(f"{place}: the period is not a whole number of steps; {REMEDY}")
            for (tag, category), points in _read_points(period, count, place).items():
                if (steps := steps + count) > MAX_STEPS:
                    raise InputError(f"it is over the limit of {MAX_STEPS:,} steps; split the period")
                edges_s = np.append(start_s + step_s * np.arange(count), end_s)
                values = _lay_out(points, count, repeats=curve_type == "A03")
                spans = np.column_stack([edges_s[:-1], edges_s[1:], values])
                yield element, Curve(tag, category, step_s, spans)


def combine(name: str, curves: list[Curve], is_day_ahead: bool, notes: list[str]) -> Series:
    """Where resolutions overlap, one is taken whole, gaps and all. The curves' order has no say."""
    steps_s = sorted({curve.step_s for curve in curves})
    if len(steps_s) > MAX_RESOLUTIONS:
        raise InputError(f"it is over the limit of {MAX_RESOLUTIONS} resolutions; ask for one series only")
    spans = [np.concatenate([c.spans for c in curves if c.step_s == step_s]) for step_s in steps_s]
    layers = [from_spans(name, one) for one in spans]
    if len(layers) == 1:
        return layers[0]
    edges_s = np.unique(np.concatenate([layer.edges_s for layer in layers]))
    starts_s = edges_s[:-1]
    covered = [from_spans(name, np.column_stack([one[:, :2], np.ones(len(one))])) for one in spans]
    covers = np.array([one.sample(starts_s) == 1 for one in covered])
    chosen = covers.argmax(axis=0)
    if is_day_ahead and HOUR_S in steps_s:
        # Until then the coupled auction was hourly, and quarter-hours came from other auctions.
        hourly = steps_s.index(HOUR_S)
        chosen[covers[hourly] & (starts_s < _QUARTER_HOURS_FROM_S)] = hourly
    for layer in np.unique(chosen[covers.sum(axis=0) > 1]):
        first_s = starts_s[(covers.sum(axis=0) > 1) & (chosen == layer)][0]
        notes.append(
            f"{quoted(name)} comes in several resolutions from {format_time(first_s)}; "
            f"the steps of {format_duration(steps_s[layer])} are used"
        )
    values = np.array([layer.sample(starts_s) for layer in layers])
    return Series(edges_s, values[chosen, np.arange(len(starts_s))])


def _step_s(resolution: str, place: str) -> float:
    match = _RESOLUTION.fullmatch(resolution)
    if match is None:
        raise InputError(f"{place}: the resolution {quoted(resolution)} is not read; ask for PT15M or PT60M")
    return int(match[3]) * DAY_S if match[3] else int(match[1]) * (HOUR_S if match[2] == "H" else MINUTE_S)


def _read_points(period: Element, count: int, place: str) -> dict[tuple[str, str], dict[int, float]]:
    """The values by position, for each tag and category."""
    curves: dict[tuple[str, str], dict[int, float]] = {}
    for point in period.findall("Point"):
        fields = {child.tag: (child.text or "").strip() for child in point}
        text = fields.get("position", "")
        if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= (position := int(text)) <= count:
            raise InputError(f"{place}: position {quoted(text)} is not within 1 to {count}; {REMEDY}")
        tags = [tag for tag in _VALUE_TAGS if tag in fields]
        if not tags:
            raise InputError(f"{place}, position {position}: there is no price or quantity; {REMEDY}")
        for tag in tags:
            category = fields.get("imbalance_Price.category", "") if tag.startswith("imbalance") else ""
            value = number(fields[tag], f"{place}, position {position}")
            earlier = curves.setdefault((tag, category), {}).setdefault(position, value)
            if earlier is not value and earlier != value:
                raise InputError(f"{place}: position {position} comes twice with different values; {REMEDY}")
    return curves


def _lay_out(points: dict[int, float], count: int, repeats: bool) -> Floats:
    indices = np.array(list(points)) - 1
    values = np.full(count, np.nan)
    values[indices] = list(points.values())
    if not repeats:
        return values
    latest = np.zeros(count, dtype=int)
    latest[indices] = indices
    filled: Floats = values[np.maximum.accumulate(latest)]
    return filled
