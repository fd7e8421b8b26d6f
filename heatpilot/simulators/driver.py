"""The one driver of the closed loop without a broker: for backtests, the campaign, the bench and bids."""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

from heatpilot.controller.core import Controller
from heatpilot.controller.events import (
    Delivered,
    Dispatch,
    Effect,
    Event,
    Job,
    JobResult,
    PlanIfDue,
    Solve,
    Solved,
    SolveFailed,
    TickLength,
)
from heatpilot.controller.planning.on_course import kept_for_s
from heatpilot.controller.planning.plan_loop import result_of
from heatpilot.forecasts.learning import Fit, TrainingJob, learn
from heatpilot.model.market.day_ahead import Bid
from heatpilot.model.market.offers import ReserveOffer
from heatpilot.model.results.run import Counts
from heatpilot.model.site.site import Site
from heatpilot.policies.portfolio import NoPlan, Planner, Policy
from heatpilot.simulators.plant import TickOutcome
from heatpilot.simulators.simulation import Order, Sent, Simulation

Progress = Callable[[float], None]
_Submitted: TypeAlias = Bid | ReserveOffer


class Driver:
    """Gives a controller its events, and does the worker's part at once. The last three methods are hooks."""

    def __init__(self, controller: Controller, planner: Planner, fit: Fit | None = None) -> None:
        self.controller: Controller | None = controller  # None while it is down
        self.planner, self._fit = planner, fit
        self.now_s = 0.0  # by the controller's own clock
        self._orders: list[Order] = []

    def handle(self, event: Event) -> list[Effect]:
        if (controller := self.controller) is None:
            return []
        effects = controller.handle(event, self.now_s)
        self.handled(controller)
        for effect in effects:
            if isinstance(effect, _Submitted):
                self.submit(effect)
            elif isinstance(effect, Order):
                self._orders.append(effect)
            elif isinstance(effect, Solve):
                self.solve(effect)
            elif isinstance(effect, TrainingJob) and self._fit is not None:
                self.handle(JobResult(effect, learn(effect, self._fit)))
            elif isinstance(effect, Job):
                self.handle(done(self.planner, effect))
        return effects

    def cycle(self, tick_s: float, inputs: Iterable[Event]) -> list[Order]:
        """One tick of both loops. Returns what goes to the plant and the markets."""
        self._orders = []
        for event in (TickLength(tick_s), *inputs, PlanIfDue(), Dispatch()):
            self.handle(event)
        return self._orders

    def solve(self, request: Solve) -> None:
        self.handle(answer(self.planner, request))

    def submit(self, message: Bid | ReserveOffer) -> None:
        self._orders.append(message)
        self.handle(Delivered(message.id, message.revision))

    def handled(self, controller: Controller) -> None:
        """After each event, before its effects."""


class ClosedLoop:
    """Moves a simulation tick by tick. Without a driver the plant is on local control.

    `begin_tick`, `inputs`, `deliver` and `end_tick` are hooks, which run in that order.
    """

    def __init__(self, simulation: Simulation, driver: Driver | None) -> None:
        self.simulation, self.driver = simulation, driver

    def run(self, progress: Progress | None = None) -> None:
        simulation, driver = self.simulation, self.driver
        while not simulation.finished:
            start_s = simulation.time_s
            self.begin_tick()
            if driver is not None:
                driver.now_s = start_s
                inputs = self.inputs()
                self.deliver(driver.cycle(simulation.tick_s, inputs))
            self.end_tick(start_s, simulation.advance())
            if progress is not None:
                progress((simulation.time_s - simulation.start_s) / (simulation.end_s - simulation.start_s))

    def begin_tick(self) -> None:
        pass

    def inputs(self) -> Iterable[Sent]:
        return self.simulation.inputs()

    def deliver(self, orders: list[Order]) -> None:
        for order in orders:
            self.simulation.receive(order)

    def end_tick(self, start_s: float, outcome: TickOutcome) -> None:
        pass


def run_closed_loop(
    simulation: Simulation,
    policy: Policy | Planner,
    progress: Progress | None = None,
    new_controller: Callable[[Site], Controller] = Controller,
    *,
    fit: Fit | None = None,
) -> Counts:
    """In auto mode, whatever the site file says: a simulated plant cannot come to harm."""
    controller = new_controller(simulation.site.with_control(mode="auto"))
    kept_steps = math.ceil(kept_for_s(simulation.site, "rules") / simulation.site.control.step_s)
    planner = policy if isinstance(policy, Planner) else Planner(policy, rules_steps=max(kept_steps, 1))
    ClosedLoop(simulation, Driver(controller, planner, fit)).run(progress)
    return controller.counts


def answer(planner: Planner, solve: Solve) -> Solved | SolveFailed:
    try:
        return Solved(planner.plan(solve.plan_id, solve.snapshot))
    except NoPlan as error:
        return SolveFailed(solve.plan_id, str(error))


def done(planner: Planner, job: Job) -> JobResult:
    return JobResult(job, result_of(job, planner))
