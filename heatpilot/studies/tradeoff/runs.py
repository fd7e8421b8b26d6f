"""One run of a fleet under one kind of control, as figures for each household and year."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from heatpilot.model.fleet.tanks import EQUIPMENT
from heatpilot.model.quantities import Floats
from heatpilot.model.results.households import HOURS_A_YEAR
from heatpilot.model.series import Dataset
from heatpilot.model.site.site import Site
from heatpilot.simulators.driver import ClosedLoop, run_closed_loop
from heatpilot.simulators.simulation import Simulation
from heatpilot.simulators.twins.water_heaters import NIGHT_RATE_HOURS, WaterHeatersTwin
from heatpilot.studies.tradeoff.foresight import Optimum, Replay

_COUNTED = ("energy_kwh", "cold_draws", "lukewarm_h")


@dataclass(frozen=True, slots=True)
class Case:
    site: Site
    fleet: str
    dataset: Dataset
    start_s: float
    end_s: float
    tick_s: float | None = None
    control: Literal["thermostat", "timer", "steered", "bound", "replay"] = "steered"
    reserve: float = 0.0  # of a replay: the share of its heat that each tank plans to keep


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    equipment: NDArray[np.int8]
    # For each household, scaled to a year. `cost_eur` is less the worth of the heat left in the tank.
    yearly: dict[str, Floats]
    hygiene_breaches: Floats  # in the run
    whole: dict[str, float] = field(default_factory=dict)  # of the fleet

    def against(self, baseline: "Outcome") -> dict[str, dict[str, Any]]:
        """By equipment. A standard error is that of the mean difference, household by household."""
        found = {}
        for code in np.unique(self.equipment).tolist():
            own = self.equipment == code
            mine, usual = ({key: each[own] for key, each in run.yearly.items()} for run in (self, baseline))
            saved_eur, usual_eur = usual["cost_eur"] - mine["cost_eur"], float(usual["cost_eur"].mean())
            more = mine["cold_draws"] - usual["cold_draws"]
            found[EQUIPMENT[code]] = {
                **{key: float(each.mean()) for key, each in mine.items()},
                "saving_eur": float(saved_eur.mean()),
                "saving_error_eur": _standard_error(saved_eur),
                "saving_share": float(saved_eur.mean()) / usual_eur if usual_eur > 0 else None,
                "more_cold_draws": float(more.mean()),
                "more_cold_draws_error": _standard_error(more),
                "hygiene_breaches": int(self.hygiene_breaches[own].sum()),
                **self.whole,
            }
        return found


def _standard_error(values: Floats) -> float | None:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None


def run_case(case: Case) -> Outcome:
    """Only a steered fleet has a controller."""
    simulation = Simulation(case.site, case.dataset, case.start_s, case.end_s, case.tick_s)
    twin, fallbacks, planned = simulation.plant.twins[case.fleet], 0, {}
    assert isinstance(twin, WaterHeatersTwin)
    if case.control == "steered":
        fallbacks = run_closed_loop(simulation, "milp").fallbacks
    elif case.control == "bound":
        return _bound(simulation, twin)
    else:
        twin.meters = None
        if case.control == "replay":
            optimum = Optimum(simulation, twin, case.reserve)
            twin.relays, planned = Replay(twin, optimum), {"planned_eur": optimum.cost_eur}
        twin.timer_hours = NIGHT_RATE_HOURS if case.control == "timer" else None
        ClosedLoop(simulation, None).run()
    record = simulation.record()
    households = record.households[case.fleet]
    years = households.total("hours") / HOURS_A_YEAR
    amounts = {"cost_eur": households.total("cost_eur") - households.total("stored_eur")}
    amounts |= {figure: households.total(figure) for figure in _COUNTED} | planned
    whole = {
        "peak_kw": 1000 * float(record.assets[case.fleet]["electricity_mw"].max()) / len(years),
        "limit_violations": record.limit_violations,
        "fallbacks": fallbacks,
    }
    yearly = {figure: each / years for figure, each in amounts.items()}
    return Outcome(households.equipment, yearly, households.total("hygiene_breaches"), whole)


def _bound(simulation: Simulation, twin: WaterHeatersTwin) -> Outcome:
    optimum, none = Optimum(simulation, twin, 0.0), np.zeros(twin.asset.count)
    amounts = {"cost_eur": optimum.cost_eur, "energy_kwh": optimum.bought_kwh.sum(axis=0), "cold_draws": none}
    years = optimum.grid.hours.sum() / HOURS_A_YEAR
    return Outcome(twin.asset.roster.equipment, {key: each / years for key, each in amounts.items()}, none)
