"""Turns the plan's current step into targets that meet the measured load."""

from collections.abc import Mapping

from heatpilot.model.plan import Plan
from heatpilot.model.series_names import PRICE
from heatpilot.model.situation import Situation, Targets
from heatpilot.policies.allocation import Allocation
from heatpilot.policies.lever import Lever


def track(plan: Plan, step: int, situation: Situation, held: Mapping[str, float]) -> Targets:
    """Start from the plan; spread the load's error over running producers, then stores, then starts."""
    site = situation.site
    levers = []
    for name, actuators in situation.actuators.items():
        connection, state = site.assets[name].connection, situation.states[name]
        for index, actuator in enumerate(actuators):
            lever = Lever(name, connection, actuator, state, situation.now_s, situation.timing)
            if name in held:
                lever.fix_near(0.0 if index else held[name])
            else:
                lever.move_near(float(plan.assets[name][actuator.point][step]))
            levers.append(lever)

    load_mw = {}
    for network, table in site.heat_networks.items():
        measured_mw = situation.measured.get(table.load_series)
        planned_mw = float(plan.networks[network].load_mw[step])
        load_mw[network] = planned_mw if measured_mw is None else measured_mw * table.load_share
    for name, state in situation.states.items():
        if name not in situation.actuators and site.assets[name].network in load_mw:
            load_mw[site.assets[name].network] -= state.values.get("heat_mw", 0.0)

    price_eur_mwh = float(plan.series[PRICE][step])
    Allocation(site, levers, price_eur_mwh, load_mw, situation.other_electricity_mw()).balance()
    targets: Targets = {name: {} for name in situation.actuators}
    for lever in levers:
        targets[lever.asset][lever.actuator.point] = lever.value
    return targets
