"""The sizes of least cost on recorded data, beside the site file's own."""

from collections.abc import Mapping
from typing import Any

from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.plan import Plan
from heatpilot.model.site import Site
from heatpilot.model.time import HOUR_S, format_time
from heatpilot.model.timegrid import TimeGrid
from heatpilot.policies.errors import NoPlan
from heatpilot.studies.sizing.candidates import LARGEST, Candidate, least_cost
from heatpilot.studies.sizing.year import YearModel, as_sized, sizes_in
from heatpilot.studies.years import Year

# In MW or MWh. Less is the solver's noise.
_LEAST = 1e-6


def size(
    site: Site, candidates: Mapping[str, Candidate], dataset: Dataset, grid: TimeGrid, rate: float
) -> tuple[dict[str, Any], Plan]:
    """What `heatpilot size --json` prints, and the plan at the chosen sizes. Amounts are those of a year."""
    site, notes = as_sized(site, float(grid.hours.min()) * HOUR_S)
    start_s, end_s = float(grid.edges_s[0]), float(grid.edges_s[-1])
    years = Year(dataset, start_s, end_s).share
    series = {name: dataset.series[name].means(grid.edges_s) for name in site.series_needed}
    try:
        plan = YearModel(site, grid, series, least_cost(candidates, rate, years)).solve()
        before = YearModel(site, grid, series, {}).solve()
    except NoPlan as error:
        raise InputError(
            f"no sizes were found ({error}); try a longer --step, or limit them by --max"
        ) from None
    sizes = {name: value * (value > _LEAST) for name, value in sizes_in(plan).items()}
    for name in (name for name, value in sizes.items() if value > 0.999 * LARGEST):
        raise InputError(f"{name} pays at any size; add --max {name}=SIZE, or set export_mw in the site file")

    def yearly(plan: Plan, sizes: Mapping[str, float]) -> dict[str, float]:
        costs = {
            "capital_eur": sum(c.annuity_eur(rate) * sizes[name] for name, c in candidates.items()),
            "fixed_eur": sum(c.fixed_eur * sizes[name] for name, c in candidates.items()),
            "operating_eur": plan.cost_eur / years,
        }
        return costs | {
            "total_eur": sum(costs.values()),
            "unmet_mwh": round(float(plan.unmet_mw @ grid.hours) / years, 3) + 0.0,
            "co2_t": plan.co2_t / years,
        }

    def row(name: str, candidate: Candidate) -> dict[str, Any]:
        chosen, columns = sizes[name], plan.assets[name]
        output_mw = columns["heat_mw"] if site.assets[name].serves_heat else -columns["electricity_mw"]
        bounds = {"max": candidate.high, "min": candidate.low or -1.0}
        return {
            "size": chosen,
            "unit": candidate.size.unit,
            "size_in_file": candidate.size.value,
            "at_bound": next((key for key, bound in bounds.items() if abs(chosen - bound) <= _LEAST), None),
            "investment_eur": candidate.costs.investment_eur * chosen / candidate.size.value,
            "lifetime_years": candidate.costs.lifetime_years,
            "capital_eur": candidate.annuity_eur(rate) * chosen,
            "fixed_eur": candidate.fixed_eur * chosen,
            "output_mwh": float(output_mw.clip(0.0) @ grid.hours) / years,
        }

    return {
        "site": site.name,
        "data": dataset.source,
        "synthetic": dataset.synthetic,
        "foresight": "perfect",
        "start": format_time(start_s),
        "end": format_time(end_s),
        "steps": len(grid),
        "years": years,
        "rate": rate,
        "assets": {name: row(name, candidate) for name, candidate in candidates.items()},
        "sized": yearly(plan, sizes),
        "in_file": yearly(before, {name: c.size.value for name, c in candidates.items()}),
        "notes": [*dataset.notes, *notes],
    }, plan
