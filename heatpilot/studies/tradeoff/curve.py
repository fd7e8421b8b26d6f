"""The runs that show a fleet's trade, and their summary."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from heatpilot.model.assets.water_heaters import WaterHeaters
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.tanks import EQUIPMENT
from heatpilot.model.site.site import Site
from heatpilot.model.time import DAY_S, format_time
from heatpilot.studies.cases import MapCases
from heatpilot.studies.tradeoff.runs import Case, Outcome, run_case

# Of the site's own price of a cold draw, if no prices are given.
FACTORS = (0.01, 0.1, 1.0, 10.0)
# The element warms the cold water below the hot, so a tank under half full can be lukewarm throughout.
RESERVES = (0.4, 0.5, 0.6)
MOST_PRICES, MOST_EUR = 20, 10_000
# The optimum holds each tank's every step in memory, at about 60 bytes.
MOST_TANK_STEPS = 40_000_000


def fleet_in(site: Site, name: str | None) -> str:
    fleets = [name for name, asset in site.assets.items() if isinstance(asset, WaterHeaters)]
    if not fleets:
        raise InputError('the site has no fleet; add an asset with kind = "water_heaters"')
    if name in fleets or (name is None and len(fleets) == 1):
        return name or fleets[0]
    raise InputError(f"--asset: name one of the site's fleets: {', '.join(fleets)}")


def prices_in(text: str, site: Site) -> list[float]:
    """From the site's currency to euros."""
    try:
        prices_eur = [float(price) / site.money.of(1.0) for price in text.split(",")]
    except ValueError:
        prices_eur = []
    if not 0 < len(prices_eur) <= MOST_PRICES or not all(0 <= eur <= MOST_EUR for eur in prices_eur):
        most = site.money.text(MOST_EUR)
        raise InputError(f"--prices: give up to {MOST_PRICES} amounts from 0 to {most}, such as 0.1,1,10")
    return prices_eur


def priced(case: Case, cold_draw_eur: float) -> Case:
    site = case.site
    fleet = site.assets[case.fleet].model_copy(update={"cold_draw_eur": cold_draw_eur, "caution": 1.0})
    return replace(case, site=site.model_copy(update={"assets": {**site.assets, case.fleet: fleet}}))


def tradeoff(case: Case, prices_eur: Sequence[float], map_cases: MapCases) -> dict[str, Any]:
    fleet = _fleet(case)
    steps = (case.end_s - case.start_s) / min(case.site.control.step_s, 3600)
    if fleet.count * steps > MOST_TANK_STEPS:
        most = int(MOST_TANK_STEPS / steps)
        raise InputError(f"{case.fleet}: this period allows {most:,} tanks; list fewer, or shorten it")
    own_eur = fleet.cold_draw_eur * fleet.caution
    prices_eur = sorted({*prices_eur} or {float(f"{own_eur * factor:.6g}") for factor in FACTORS})
    cases = [
        *(priced(case, eur) for eur in prices_eur),
        *(replace(case, control="replay", reserve=reserve) for reserve in RESERVES),
        *(replace(case, control=control) for control in ("bound", "timer", "thermostat")),
    ]
    return summary_of(cases, map_cases("tradeoff", run_case, cases))


def summary_of(cases: Sequence[Case], outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The last is the thermostats' run."""
    last, fleet = cases[-1], _fleet(cases[-1])
    kinds: dict[str, dict[str, Any]] = {
        EQUIPMENT[code]: {"tanks": int(count), "steered": [], "replay": []}
        for code, count in zip(*np.unique(fleet.roster.equipment, return_counts=True), strict=True)
    }
    for case, outcome in zip(cases, outcomes, strict=True):
        for name, row in outcome.against(outcomes[-1]).items():
            if case.control == "steered":
                kinds[name]["steered"].append({"cold_draw_eur": _fleet(case).cold_draw_eur, **row})
            elif case.control == "replay":
                kinds[name]["replay"].append({"reserve": case.reserve, **row})
            else:
                kinds[name][case.control] = row
    return {
        **last.site.money.stated(),
        "site": last.site.name,
        "fleet": last.fleet,
        "start": format_time(last.start_s),
        "end": format_time(last.end_s),
        "days": (last.end_s - last.start_s) / DAY_S,
        "data": last.dataset.source,
        "synthetic": last.dataset.synthetic,
        "draws": {last.fleet: fleet.draws_source},
        "equipment": kinds,
        "notes": list(last.dataset.notes),
    }


def _fleet(case: Case) -> WaterHeaters:
    fleet = case.site.assets[case.fleet]
    assert isinstance(fleet, WaterHeaters)
    return fleet
