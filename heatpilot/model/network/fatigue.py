"""The pipes' fatigue, in equivalent full temperature cycles."""

from collections.abc import Iterable

from heatpilot.model.quantities import Values
from heatpilot.model.time import DAY_S

FULL_CYCLE_K = 110.0
EXPONENT = 4
_DEAD_BAND_K = 1.0  # a smaller reversal is noise
_TURNS = tuple(f"pipe_turn_{index}" for index in range(12))
_MONTHS = tuple(f"pipe_cycles_{index}" for index in range(13))  # the present month first
_MONTH = "pipe_month"
_MONTH_S = 365 * DAY_S / 12


def cycles(supply_c: Iterable[float]) -> float:
    """Of a course of the supply, by rainflow counting. A range that does not close is half a cycle."""
    turns_c: list[float] = []
    return sum(_count(turns_c, float(value_c)) for value_c in supply_c) + _open(turns_c)


def counted(earlier: Values, supply_c: float, time_s: float) -> dict[str, float]:
    """`cycles_used` in the last twelve months, and what the next count needs."""
    turns_c = [earlier[key] for key in _TURNS if key in earlier]
    months = [earlier[key] for key in _MONTHS if key in earlier] or [0.0]
    whole, share = divmod(time_s / _MONTH_S, 1.0)
    passed = int(min(max(whole - earlier.get(_MONTH, whole), 0), len(_MONTHS)))
    months = ([0.0] * passed + months)[: len(_MONTHS)]
    before = _open(turns_c)
    months[0] += _count(turns_c, supply_c) + _open(turns_c) - before
    return {
        **dict(zip(_TURNS, turns_c, strict=False)),
        **dict(zip(_MONTHS, months, strict=False)),
        _MONTH: whole,
        "cycles_used": sum(months[:12]) + sum(months[12:]) * (1 - share),
    }


def _damage(from_c: float, to_c: float) -> float:
    return ((to_c - from_c) / FULL_CYCLE_K) ** EXPONENT


def _open(turns_c: list[float]) -> float:
    return sum(map(_damage, turns_c, turns_c[1:])) / 2


def _count(turns_c: list[float], supply_c: float) -> float:
    """Adds the reading to the turning points, and takes out and returns the cycles that it closes."""
    if len(turns_c) > 1 and (supply_c - turns_c[-1]) * (turns_c[-1] - turns_c[-2]) > 0:
        turns_c[-1] = supply_c
    elif not turns_c or abs(supply_c - turns_c[-1]) > _DEAD_BAND_K:
        turns_c.append(supply_c)
    closed = 0.0
    while len(turns_c) > 3:
        first, second, third, last = turns_c[-4:]
        if abs(third - second) > min(abs(second - first), abs(last - third)):
            break
        closed += _damage(second, third)
        del turns_c[-3:-1]
    if len(turns_c) > len(_TURNS):
        closed += _damage(turns_c.pop(0), turns_c[0]) / 2
    return closed
