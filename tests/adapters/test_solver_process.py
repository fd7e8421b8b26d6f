import asyncio
import os
import signal
from contextlib import asynccontextmanager

import numpy as np
import pytest

from heatpilot.adapters.solver_process import SolverProcess
from heatpilot.controller.events import Solve, SolveFailed
from heatpilot.model.series import Series
from heatpilot.model.snapshot import Snapshot
from tests.support.daemon import ScriptedPlanner, in_loop
from tests.support.sites import T0, gas, make_site

SITE = make_site(gas=gas())
HASTY = SITE.with_control(solve_limit_s=0.1)


def request(plan_id, site=SITE, **published):
    return Solve(plan_id, Snapshot(site, T0, published, {}))


@asynccontextmanager
async def solving(site=SITE, **options):
    solver, states = SolverProcess(site, ScriptedPlanner, grace_s=0.2, **options), asyncio.Queue()
    async with solver.serving(states.put_nowait):
        yield solver, states


def assert_gone(pid):
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


@pytest.mark.slow
@in_loop
async def test_one_worker_serves_until_the_end():
    async with solving() as (solver, _):
        assert (await solver.solve(request("a"))).plan.id == "a"
        pid = solver.pid
        os.kill(pid, signal.SIGINT)
        assert await solver.solve(request("none")) == SolveFailed("none", "out of time")
        assert (await solver.solve(request("b"))).plan.cost_eur == 1  # the prepared site, not a copy
        assert solver.pid == pid
    assert_gone(pid)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "site", "reason"), [("hang", HASTY, "no answer in 0.3s"), ("crash", SITE, "crashed")]
)
@in_loop
async def test_a_failed_worker_is_replaced(fault, site, reason):
    async with solving() as (solver, states):
        await states.get()
        pid = solver.pid
        assert reason in (await solver.solve(request(fault, site))).reason
        assert (await solver.solve(request("next"))).plan.id == "next"
        assert_gone(pid)


@pytest.mark.slow
@in_loop
async def test_a_stopped_worker_with_a_full_pipe_blocks_nothing():
    async with solving() as (solver, states):
        await states.get()
        os.kill(solver.pid, signal.SIGSTOP)
        huge = request("a", HASTY, x=Series.regular(T0, 1, np.zeros(500_000)))
        assert "was killed" in (await solver.solve(huge)).reason


@pytest.mark.slow
@in_loop
async def test_a_worker_that_dies_idle_costs_no_plan():
    async with solving() as (solver, states):
        await states.get()
        os.kill(solver.pid, signal.SIGKILL)
        assert "being replaced" in await states.get()
        assert (await solver.solve(request("a"))).plan.id == "a"


@pytest.mark.slow
@in_loop
async def test_the_answer_to_an_abandoned_solve_is_not_given_to_the_next():
    async with solving() as (solver, states):
        await states.get()
        abandoned = asyncio.create_task(solver.solve(request("a")))
        await asyncio.sleep(0)
        abandoned.cancel()
        assert (await solver.solve(request("b"))).plan.id == "b"


@pytest.mark.slow
@in_loop
async def test_starting_does_not_count_against_the_limit():
    slow = make_site(gas=gas()).model_copy(update={"name": "slow"}).with_control(solve_limit_s=0.25)
    async with solving(slow) as (solver, _):
        assert (await solver.solve(request("a", slow))).plan.id == "a"
    async with solving(slow, start_wait_s=0.01) as (solver, _):
        assert "still starting" in (await solver.solve(request("a", slow))).reason


@pytest.mark.slow
@in_loop
async def test_a_worker_that_cannot_start_says_why():
    async with solving(SITE.model_copy(update={"name": "unpreparable"})) as (solver, states):
        assert "no such solver" in (await solver.solve(request("a"))).reason
        assert "cannot start" in await states.get()
