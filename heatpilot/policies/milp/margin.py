"""The heat that stores keep in case the load comes in at its upper quantile.

needed[k] = max(0, needed[k+1] + hours[k+1] · (load_p90[k+1] - capacity[k+1]))
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.forecast import quantile_names
from heatpilot.model.snapshot import Window
from heatpilot.policies.merit import most_heat_mw
from heatpilot.policies.milp import penalties
from heatpilot.policies.milp.block import Block

# Far enough below any level that the constraint is slack.
_NO_NEED_MWH = -1e9


def keep_margin(block: Block, assets: Mapping[str, Block]) -> None:
    site, network = block.site, block.name
    stores = [
        b.stored_heat_mwh for b in assets.values() if b.stored_heat_mwh is not None and network in b.heat_mw
    ]
    if not stores or not site.forecast.load_margin or block.period is not None:
        return
    # The worst lack is paid for once, or holding heat back could come to outrank serving it.
    lacking_mwh = cp.Variable(nonneg=True)
    needed_mwh = block.parameter(lambda window: _needed_mwh(window, network))
    block.require(sum(stores) + lacking_mwh >= needed_mwh)
    block.penalties_eur.append(penalties.LOAD_MARGIN * lacking_mwh)


def _needed_mwh(window: Window, network: str) -> Floats | float:
    site = window.snapshot.site
    table = site.heat_networks[network]
    if (high_mw := window.series.get(quantile_names(table.metered.load_series)[1])) is None:
        return _NO_NEED_MWH
    short_mw = np.asarray(table.load_mw({**window.series, table.metered.load_series: high_mw}))
    for name, asset in site.assets.items():
        if asset.network == network:
            short_mw = short_mw - most_heat_mw(window, name)
    if short_mw.max() <= 0:
        return _NO_NEED_MWH
    drawn_mwh = (short_mw * window.grid.hours).cumsum()
    needed_mwh = np.maximum.accumulate(drawn_mwh[::-1])[::-1] - drawn_mwh
    return np.where(needed_mwh > 0, needed_mwh, _NO_NEED_MWH)
