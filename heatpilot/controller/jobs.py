"""Does the worker's tasks besides plans, for whoever drives the controller."""

from heatpilot.controller.effects import Job
from heatpilot.forecasts.learning import Lesson, learn
from heatpilot.markets.tender import work_out
from heatpilot.model.forecast import Learnt
from heatpilot.model.market import Bid
from heatpilot.model.reserves import ReserveOffer
from heatpilot.policies.portfolio import NoPlan, Planner


def result_of(job: Job, planner: Planner) -> Learnt | Bid | ReserveOffer | str:
    try:
        return learn(job) if isinstance(job, Lesson) else work_out(job, planner)
    except NoPlan as error:
        return str(error)
