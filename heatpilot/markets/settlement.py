"""What a run's departures from its position cost."""

from dataclasses import replace

import numpy as np

from heatpilot.model.dataset import Dataset
from heatpilot.model.imbalance import error_cost_eur
from heatpilot.model.run import RunRecord
from heatpilot.model.series import Series
from heatpilot.model.series_names import POSITION, PRICE, PRICE_DOWN, PRICE_UP


def settle(run: RunRecord, position: Series, dataset: Dataset) -> RunRecord:
    """The meter has valued all electricity at the day-ahead price. This adds what imbalances cost beyond it.

    Each row is a settlement period. One without a position has no imbalance.
    """
    system = run.site.market.imbalance
    if system == "none" or not len(run.grid):
        return run
    edges_s, totals = run.grid.edges_s, run.totals
    net_mw, position_mw = totals["import_mw"] - totals["export_mw"], position.means(edges_s)
    position_mw = np.where(np.isnan(position_mw), net_mw, position_mw)
    short_mwh = (net_mw - position_mw) * run.grid.hours
    up, down = (dataset.series[name].means(edges_s) for name in (PRICE_UP, PRICE_DOWN))
    imbalance_eur = error_cost_eur(short_mwh, totals[PRICE], up, down, system)
    added = {
        POSITION: position_mw,
        "imbalance_eur": imbalance_eur,
        "cost_eur": totals["cost_eur"] + imbalance_eur,
    }
    if "cash_flow_eur" in totals:
        added["cash_flow_eur"] = totals["cash_flow_eur"] - imbalance_eur
    return replace(run, totals={**totals, **added})
