"""Shanghai's PV up to its self-use limit, and trigeneration in the centre (Table 6.1, Fig. 6.9)."""

from functools import partial
from typing import Any

import numpy as np

from heatpilot.city.simulation import CitySimulation, largest, placed
from heatpilot.model.city.findings import CityRun
from heatpilot.model.city.tables import Trigeneration
from heatpilot.model.quantities import Floats
from heatpilot.papers.city.inputs import SHANGHAI_PV, Place, source
from heatpilot.papers.inputs import with_mean
from heatpilot.reports.city.maps import TROUBLE, Map, map_figure
from heatpilot.reports.page import Chart
from heatpilot.reports.studies.evidence import direction, rising, value
from heatpilot.reports.studies.study import Part, Plot, figure

# The centre has 18 MWp/km² in the thesis and the city 11.4, so little of the PV follows the load.
_SPREAD = 0.03
_PEAK_SHARE = 0.53  # the thesis replaces 263 MWp by 140 MW
_CENTRE_FROM_KM = 35
_SHARES = (0.0, 0.25, 0.5, 0.75)

SELF_USE = "Shanghai: PV at the self-use limit"
RISES_WITH_CELLS = "Shanghai: local share of energy with trigeneration"


def shanghai_cases(place: Place) -> Part:
    simulation = CitySimulation(place.city(production={"PV": source("pv", 0, spread=_SPREAD)}))
    nodes, pv_share = simulation.city.nodes, place.series["pv_mw"]
    centre: list[Any] = [
        name for name, xy in zip(nodes.names, nodes.xy_km, strict=True) if xy.min() > _CENTRE_FROM_KM
    ]

    def items(pv_mw: float, heat: float = 0.0, cooling: float = 0.0) -> dict[str, Any]:
        plant = Trigeneration(at=centre, heat_share=heat, cooling_share=cooling)
        return simulation.items | {
            "PV": simulation.items["PV"].model_copy(update={"capacity_mw": pv_mw}),
            "cells": plant,
        }

    def import_mw(heat: float, cooling: float) -> Floats:
        blocks = simulation.operation(items(0.0, heat, cooling)).blocks()
        return np.concatenate([-balances["electricity"].net_mw.sum(axis=0) for _, balances in blocks])

    # The import is linear in both shares, so three runs give the whole surface.
    usual_mw = import_mw(0.0, 0.0)
    per_heat_mw, per_cooling_mw = import_mw(1.0, 0.0) - usual_mw, import_mw(0.0, 1.0) - usual_mw

    def self_use_mw(heat: float, cooling: float, output: Floats = pv_share) -> float:
        left_mw = usual_mw + heat * per_heat_mw + cooling * per_cooling_mw
        return float((left_mw / np.maximum(output, 1e-9)).min()) if left_mw.min() >= 0 else 0.0

    limit_mw = self_use_mw(0.0, 0.0)
    more_mw = largest(
        lambda mw: np.maximum(mw * pv_share - usual_mw, 0).sum() <= 0.01 * mw * pv_share.sum(), limit_mw
    )
    flat_share = pv_share
    for _ in range(20):
        flat_share = np.minimum(with_mean(flat_share, pv_share.mean()), _PEAK_SHARE)

    def limit_gw(share: float, output: Floats) -> float:
        return self_use_mw(share, share, output) / 1000

    limits = {SELF_USE: (19.3, 0.0)}
    limits |= {
        f"Shanghai: PV beside {100 * s:g} % trigeneration": (gw, s) for gw, s in ((16.0, 0.25), (9.3, 0.5))
    }
    results = [
        value(name, "GWp", published_gw, limit_gw(share, pv_share)).explained(
            f"The synthetic PV peaks at {pv_share.max():.2f} of its rating, above the thesis's.",
            f"With the same energy under the thesis's peak of {_PEAK_SHARE}",
            partial(limit_gw, share, flat_share),
        )
        for name, (published_gw, share) in limits.items()
    ]
    *less, local = (
        _local_percent(simulation.run(items(self_use_mw(share, share), share, share)))
        for _, share in limits.values()
    )
    cells_mw = _cells_mw(simulation, more_mw, pv_share)
    gain_percent = 100 * (more_mw / (limit_mw or np.nan) - 1)
    results += [
        value("Shanghai: 1 % of export raises the PV by", "%", 48, gain_percent),
        value("Shanghai: cells for the PV that overflows", "MW", 140, cells_mw).following_from(SHANGHAI_PV),
        direction(RISES_WITH_CELLS, "%", local, rising("rises with its share", less)),
    ]
    lines = simulation.city.networks["electricity"]
    one = simulation.run(items(more_mw)).carriers["electricity"]
    maps = [
        Map(
            "Mean load (log₁₀ of MW/km²)",
            nodes,
            lines,
            np.log10(one.load_mwh / len(pv_share) / nodes.area_km2),
        ),
        Map("Overflow at 1 % export (% of the channel)", nodes, lines, 100 * one.overflow_share, TROUBLE),
    ]
    cooling = np.linspace(0, 1, 21).tolist()
    curves = {
        f"{100 * heat:g} % of the heat": [self_use_mw(heat, share) / 1000 for share in cooling]
        for heat in _SHARES
    }
    plot = Plot("PV at the self-use limit (GWp)", "Share of the centre's cooling", cooling, curves)
    return Part(
        results,
        [
            Chart("Shanghai's load and overflow", "Synthetic.", map_figure(maps)),
            Chart(
                "PV beside trigeneration",
                "Synthetic. Zero where trigeneration alone exports.",
                figure([plot]),
            ),
        ],
    )


def _cells_mw(simulation: CitySimulation, pv_mw: float, pv_share: Floats) -> float:
    """Each node loses the PV that it must curtail, and steady cells in the centre replace that peak."""
    pv = simulation.items["PV"].model_copy(update={"capacity_mw": pv_mw})
    removed_mw = np.zeros(len(simulation.city.nodes))
    for hours, balances in simulation.operation(simulation.items | {"PV": pv}).blocks():
        must_mw = balances["electricity"].must_mw()
        removed_mw = np.maximum(removed_mw, (must_mw / np.maximum(pv_share[hours], 1e-9)).max(axis=1))
    installed_mw = pv_mw * placed("PV", pv, simulation.city, simulation.loads)[1]
    return float(np.minimum(installed_mw, removed_mw).sum() * pv_share.max())


def _local_percent(run: CityRun) -> float:
    """Heat and cooling that are made from electricity are local in the share that the electricity is."""
    power = run.carriers["electricity"]
    used_mwh = {name: float(mwh.sum()) for name, mwh in power.origins_mwh.items()}
    share = 1 - used_mwh["outside"] / sum(used_mwh.values())
    local_mwh, all_mwh = share * power.load_mw.sum(), power.load_mw.sum()
    for thermal in (run.carriers["heat"], run.carriers["cooling"]):
        given_mwh = {name: mw.sum() for name, mw in thermal.items_mw.items()}
        local_mwh += given_mwh.get("cells", 0.0) + share * sum(
            given_mwh.get(n, 0.0) for n in ("heaters", "chillers")
        )
        all_mwh += thermal.load_mw.sum()
    return float(100 * local_mwh / all_mwh)
