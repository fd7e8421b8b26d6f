"""What an asset's heat cost beside the alternatives, and what a store is being used for."""

from collections.abc import Iterator

import numpy as np

from heatpilot.model.actuator import Actuator, Reservoir, Role
from heatpilot.model.arrays import Floats
from heatpilot.model.conditions import derive
from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.model.series_names import PRICE
from heatpilot.reports.explain.limits import slack
from heatpilot.reports.explain.moment import Journal, Moment, eur_mwh, quantity

# No fuel or day-ahead price comes near this, and every penalty of the planner lies above it.
_DEAREST_HEAT_EUR_MWH = 6000.0
_SAME_EUR_MWH = 0.02
_MAX_STEPS_BACK = 200


def marginal_text(value: float) -> str:
    return eur_mwh(value) if abs(value) < _DEAREST_HEAT_EUR_MWH else "beyond any price"


def own_costs_eur_mwh(moment: Moment, name: str, actuator: Actuator) -> list[float]:
    """Of one MWh of its heat. There is a second, without the fee, if the plan buys no electricity."""
    heat_per_unit = sum(per_unit for _, per_unit in actuator.heat_per_unit)
    if moment.price_eur_mwh is None or actuator.role is not Role.PRODUCER or heat_per_unit <= 0:
        return []
    site = moment.site
    connection = site.assets[name].connection
    drawn_mw = [
        moment.planned(key, "electricity_mw") or 0.0
        for key, asset in site.assets.items()
        if asset.connection == connection
    ]
    fee_eur_mwh = float(site.fee_eur_mwh(connection, derive(site, {}, moment.now_s)))
    buys = sum(drawn_mw) > NEGLIGIBLE_MW
    fees = [fee_eur_mwh if buys or actuator.electricity_per_unit > 0 else 0.0]
    if fee_eur_mwh and actuator.electricity_per_unit > 0 and not buys and min(drawn_mw) < -NEGLIGIBLE_MW:
        fees.append(0.0)
    prices = (moment.price_eur_mwh + fee for fee in fees)
    return [
        (actuator.fuel_eur_per_unit_h + actuator.electricity_per_unit * p) / heat_per_unit for p in prices
    ]


def cost_reasons(moment: Moment, name: str, actuator: Actuator) -> Iterator[str]:
    costs, worth = own_costs_eur_mwh(moment, name, actuator), _worth(moment, actuator)
    if not costs or worth is None:
        return
    marginal = float(worth[moment.step])
    own = eur_mwh(costs[0]) + "".join(f" ({eur_mwh(c)} on the site's own electricity)" for c in costs[1:])
    planned = moment.planned(name, actuator.point) or 0.0
    if max(costs) < marginal - _SAME_EUR_MWH:
        yield f"Its heat costs {own}, less than the marginal cost of heat, {marginal_text(marginal)}."
    elif min(costs) > marginal + _SAME_EUR_MWH:
        yield f"Its heat costs {own}, more than the marginal cost of heat, {marginal_text(marginal)}."
    else:
        yield f"Its heat costs {own}, which matches the marginal cost of heat, {marginal_text(marginal)}."
    if steer := actuator.steer_eur_per_unit_h:
        side, verb = ("below", "adds") if steer > 0 else ("above", "takes off")
        yield f"The ground is {side} its target, for which the plan {verb} about {eur_mwh(abs(steer))}."
    runs = planned > slack(actuator)
    against_merit = min(costs) > marginal + _SAME_EUR_MWH if runs else max(costs) < marginal - _SAME_EUR_MWH
    if against_merit and actuator.start_cost_eur:
        yield f"The plan also counts {actuator.start_cost_eur:,.0f} EUR for each start."


def store_reasons(
    moment: Moment, journal: Journal, name: str, actuator: Actuator, value: float
) -> Iterator[str]:
    plan, reservoir, worth = moment.plan, actuator.reservoir, _worth(moment, actuator)
    if plan is None or reservoir is None or worth is None or name not in plan.assets:
        return
    near, drain_mw = slack(actuator), value * reservoir.drain_per_unit
    if reservoir.due:  # what it holds is energy owed
        demand, price = quantity(reservoir.inflow_mw, "_mw"), marginal_text(float(worth[moment.step]))
        owed_mwh = moment.cycle.situation.states[name].values[reservoir.point]
        balance = f"{'has borrowed' if owed_mwh < 0 else 'owes'} {quantity(abs(owed_mwh), '_mwh')}"
        yield f"Its unshifted demand is {demand} while the price is {price}, and it {balance}."
        return
    doing = "discharging" if drain_mw > near else "charging" if drain_mw < -near else "at rest"
    if doing == "at rest" and len(moment.cycle.situation.actuators[name]) > 1:  # it has one for each way
        yield f"It is not {'discharging' if reservoir.drain_per_unit > 0 else 'charging'}."
        return
    measure = "the marginal cost of heat" if actuator.heat_per_unit else "the price"
    yield f"It is {doing} while {measure} is {marginal_text(float(worth[moment.step]))}."
    if len(moment.cycle.situation.actuators[name]) > 1:
        return
    if doing == "discharging":
        yield from _last_charge(moment, journal, name, actuator, reservoir, measure)
    sign, verb = (-1, "recharge") if doing == "discharging" else (1, "discharge")
    flows_mw = sign * plan.assets[name][actuator.point] * reservoir.drain_per_unit
    steps = np.flatnonzero(flows_mw > near)
    steps = steps[steps > moment.step]
    if not steps.size:
        yield f"The plan does not {verb} it later, up to its end at {moment.clock(plan.grid.edges_s[-1])}."
        return
    steps = steps[steps - steps[0] == np.arange(len(steps))]  # the first unbroken run
    energy_mwh = flows_mw[steps] * plan.grid.hours[steps]
    period = f"{moment.clock(plan.grid.edges_s[steps[0]])} to {moment.clock(plan.grid.ends_s[steps[-1]])}"
    mean = marginal_text(float(worth[steps] @ energy_mwh / energy_mwh.sum()))
    yield (
        f"The plan is to {verb} {quantity(float(energy_mwh.sum()), '_mwh')} next from {period}, "
        f"when it expects {measure} to be {mean}."
    )


def _last_charge(
    moment: Moment, journal: Journal, name: str, actuator: Actuator, reservoir: Reservoir, measure: str
) -> Iterator[str]:
    """It looks at one cycle in each step, so a short charge can be missed."""
    control, time_s = moment.site.control, moment.now_s
    for _ in range(min(int(control.horizon_s / control.step_s), _MAX_STEPS_BACK)):
        if (cycle := journal.cycle_at(time_s - control.step_s)) is None:
            return
        time_s, value = cycle.situation.now_s, cycle.guarded.get(name, {}).get(actuator.point, 0.0)
        if cycle.written and value * reservoir.drain_per_unit < -slack(actuator):
            then = Moment.of(cycle, journal)
            if (worth := _worth(then, actuator)) is not None:
                cost = marginal_text(float(worth[then.step]))
                yield f"It was set to charge at {moment.clock(time_s)}, when {measure} was {cost}."
            return


def _worth(moment: Moment, actuator: Actuator) -> Floats | None:
    """Of one MWh of what it gives, in each step."""
    if moment.plan is None:
        return None
    if not actuator.heat_per_unit:
        return moment.plan.series[PRICE]
    network = moment.plan.networks.get(actuator.heat_per_unit[0][0])
    return None if network is None else network.marginal_eur_mwh
