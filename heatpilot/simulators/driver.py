"""Drives a controller against a simulation, without a broker."""

from collections.abc import Callable

from heatpilot.controller.core import Controller
from heatpilot.controller.effects import Job, Solve
from heatpilot.controller.events import (
    Dispatch,
    Event,
    PlanIfDue,
    Solved,
    SolveFailed,
    TickLength,
    Worked,
)
from heatpilot.controller.jobs import result_of
from heatpilot.model.run import Counts
from heatpilot.model.site import Site
from heatpilot.policies.portfolio import NoPlan, Planner, Policy
from heatpilot.simulators.simulation import Order, Simulation

Progress = Callable[[float], None]


def run_closed_loop(
    simulation: Simulation,
    policy: Policy | Planner,
    progress: Progress | None = None,
    new_controller: Callable[[Site], Controller] = Controller,
) -> Counts:
    """In auto mode, whatever the site file says: a simulated plant cannot come to harm."""
    controller = new_controller(simulation.site.with_control(mode="auto"))
    planner = policy if isinstance(policy, Planner) else Planner(policy, rules_steps=1)

    def handle(event: Event) -> None:
        for effect in controller.handle(event, simulation.time_s):
            if isinstance(effect, Order):
                simulation.receive(effect)
            elif isinstance(effect, Solve):
                handle(answer(planner, effect))
            elif isinstance(effect, Job):
                handle(done(planner, effect))

    while not simulation.finished:
        for event in (TickLength(simulation.tick_s), *simulation.inputs(), PlanIfDue(), Dispatch()):
            handle(event)
        simulation.advance()
        if progress is not None:
            progress((simulation.time_s - simulation.start_s) / (simulation.end_s - simulation.start_s))
    return controller.counts


def answer(planner: Planner, solve: Solve) -> Solved | SolveFailed:
    try:
        return Solved(planner.plan(solve.plan_id, solve.snapshot))
    except NoPlan as error:
        return SolveFailed(solve.plan_id, str(error))


def done(planner: Planner, job: Job) -> Worked:
    return Worked(job, result_of(job, planner))
