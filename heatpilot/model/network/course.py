"""A course of a network's supply, and the terms on which a plan may depart from it."""

from typing import NamedTuple

from heatpilot.model.quantities import Floats, Quantity

# What sets the least supply in a step, if it is not a critical point. Those count from 0.
BY_FLOW, BY_RAMP, BY_CURVE, BY_OTHER = -1, -2, -3, -4
# The pumps' saving is linear between these rises of the arriving water.
PUMP_KNOTS_K = (0.0, 3.0, 8.0, 20.0)


class Response(NamedTuple):
    """What a kelvin more does in each step: as it is sent, as it arrives, and once it has come back."""

    sent_mw: Quantity = 0.0  # more heat sent out
    arriving_mw: Quantity = 0.0
    back_mw: Quantity = 0.0
    late: Quantity = 0.0  # the share of a step's mean that is the setpoint before, for the ramp
    arrives: Floats | None = (
        None  # lags by steps: the share of the arriving water that was sent so long before
    )
    stays: Quantity = 0.0  # the share of the return pipes' water that is there a step later
    old: Quantity = 0.0  # the share of what comes back in a step that was in them when it began


class Prices(NamedTuple):
    """Of a kelvin more for an hour, besides the heat. They steer the plan and are no money."""

    sent_eur: Quantity = 0.0
    arriving_eur: tuple[Quantity, ...] = (0.0,) * (len(PUMP_KNOTS_K) - 1)  # from each knot on
    back_eur: Quantity = 0.0
    departure_eur: Quantity = 0.0  # either way
    cold_eur: Quantity = 0.0  # of a kelvin below the least
    move_eur: Quantity = 0.0  # of a kelvin's change, once


class SupplyCourse(NamedTuple):
    """With only its first three fields, the supply is fixed."""

    supply_c: Floats  # the setpoints
    heat_mw: Floats
    pump_mw: Floats
    from_c: float = 0.0
    lower_k: Quantity = 0.0  # the room below it that keeps the limits
    cold_k: Quantity = 0.0  # and below that, for want of heat
    raise_k: Quantity = 0.0
    reach_k: Quantity = 1e3
    ready_mwh: Quantity = 0.0  # in the tanks, so that the supply does not sag when the load is misjudged
    response: Response = Response()
    prices: Prices = Prices()
