"""Settles the difference between a position and the meter (Huuki et al., Tables 1 and 2)."""

from typing import Literal, TypeAlias

import numpy as np

from heatpilot.model.arrays import Quantity

System: TypeAlias = Literal["two_price", "single_price"]


def regulation_spread_eur_mwh(price: Quantity, up_price: Quantity, down_price: Quantity) -> Quantity:
    """The regulation price less the day-ahead price: positive in an up hour, negative in a down hour.

    The state is read from the prices. If both moved, the larger move counts. NaN has not moved.
    """
    rise, fall = np.fmax(up_price - price, 0.0), np.fmax(price - down_price, 0.0)
    return np.where(rise >= fall, rise, -fall)[()]


def error_cost_eur(
    short_mwh: Quantity, price: Quantity, up_price: Quantity, down_price: Quantity, system: System
) -> Quantity:
    """What the imbalance costs beyond the same energy at the day-ahead price (Table 2)."""
    cost_eur = short_mwh * regulation_spread_eur_mwh(price, up_price, down_price)
    if system == "single_price":
        return cost_eur
    if system == "two_price":  # an imbalance that helps the grid earns nothing for it
        return np.maximum(cost_eur, 0.0)
    raise ValueError(f"the system is two_price or single_price, not {system!r}")


def imbalance_cost_eur(
    short_mwh: Quantity, price: Quantity, up_price: Quantity, down_price: Quantity, system: System
) -> Quantity:
    """All the money paid for the energy that is short, to be added to the position's day-ahead cost.

    A surplus is negative, and earns. `error_cost_eur` is the part beyond the day-ahead price.
    """
    return short_mwh * price + error_cost_eur(short_mwh, price, up_price, down_price, system)
