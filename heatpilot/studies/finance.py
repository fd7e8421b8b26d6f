"""Discounting. The investment is paid at the start, and each year's cash flow comes at that year's end."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, cycle, islice, pairwise

import numpy as np

# Where `irr` looks for a change of sign: 1 + rate, from a million down to a hundredth.
_GROWTH_FACTORS = np.geomspace(1e6, 0.01, 4000)


def annuity_factor(rate: float, years: float) -> float:
    """What 1 a year is worth now. An investment divided by it is a yearly cost."""
    return float(years if rate == 0 else -np.expm1(-years * np.log1p(rate)) / rate)


def repeated(recorded: Sequence[float], years: int) -> list[float]:
    """The recorded years in turn, until they fill `years`."""
    return list(islice(cycle(recorded), years))


def cumulative(rate: float, investment: float, yearly_cash_flows: Sequence[float]) -> list[float]:
    """The discounted balance at the start and at each year's end."""
    discounted = (flow * (1 + rate) ** -year for year, flow in enumerate(yearly_cash_flows, start=1))
    return list(accumulate(discounted, initial=0.0 - investment))


def npv(rate: float, investment: float, yearly_cash_flows: Sequence[float]) -> float:
    """The net present value, with one cash flow for each year of the lifetime; see `repeated`."""
    return cumulative(rate, investment, yearly_cash_flows)[-1]


def irr(investment: float, yearly_cash_flows: Sequence[float]) -> float | None:
    """The rate above which the NPV is negative, or None if there is none above -99 %.

    Cash flows of mixed sign can have several rates with an NPV of zero. This is the highest.
    """
    flows = np.array([-investment, *yearly_cash_flows], dtype=float)
    with np.errstate(over="ignore"):
        pays = np.polyval(flows[::-1], 1 / _GROWTH_FACTORS) > 0
    if pays[0] or not pays.any():
        return None
    first = int(pays.argmax())
    low, high = float(_GROWTH_FACTORS[first]), float(_GROWTH_FACTORS[first - 1])
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if np.polyval(flows[::-1], 1 / middle) > 0 else (low, middle)
    return high - 1


def discounted_payback(rate: float, investment: float, yearly_cash_flows: Sequence[float]) -> float | None:
    """The years until the balance is no longer negative and stays so, or None. Linear within a year."""
    balance = cumulative(rate, investment, yearly_cash_flows)
    if balance[-1] < 0:
        return None
    crossings = [
        year + before / (before - after)
        for year, (before, after) in enumerate(pairwise(balance))
        if before < 0 <= after
    ]
    return max(crossings, default=0.0)


def simple_payback(investment: float, yearly_cash_flows: Sequence[float]) -> float | None:
    """The payback in years without discounting, or None if it does not come within the cash flows."""
    return discounted_payback(0.0, investment, yearly_cash_flows)
