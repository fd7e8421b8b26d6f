"""Calibration of a `network` asset: what it reads, what it fits, and what to do if the log is too poor."""

import math

import numpy as np

from heatpilot.model.assets.network import FAR_SUPPLY, Network
from heatpilot.model.calibration import Calibration
from heatpilot.model.errors import InputError
from heatpilot.model.plan import PENALTY
from heatpilot.model.series_names import HEAT_LOAD, OUTDOOR, SUPPLY
from heatpilot.model.site import Site
from heatpilot.studies.calibration.log import Log
from heatpilot.studies.calibration.pipes import PRODUCED, RETURN, PipeFit
from heatpilot.studies.calibration.response import fit_response

COLUMNS = (SUPPLY, FAR_SUPPLY, RETURN, HEAT_LOAD, PRODUCED, OUTDOOR, PENALTY)


def fit_network(site: Site, log: Log, into: Calibration) -> None:
    asset = site.assets[into.asset]
    assert isinstance(asset, Network)
    table = site.heat_networks[asset.network]
    _check(log, table.return_c)
    curve_c = table.curve_c({OUTDOOR: log.filled(OUTDOOR)} if OUTDOOR in log.columns else {})
    curves_c = None if curve_c is None else np.zeros(len(log.fitted)) + curve_c
    if RETURN not in log.columns:
        into.notes.append(f"Without {RETURN}, the flow rests on the site file's {table.return_c:g} °C")
    PipeFit(log, asset, curves_c, table.return_c, into).run()
    if any(estimate.value is None for estimate in into.estimates):
        into.advice.append(_step_test(asset, into))
    if PENALTY not in log.columns:
        into.notes.append(f"Without {PENALTY}, the flexibility function is not fitted")
        return
    offers = (unit.offer({}) for unit in site.assets.values() if unit.network == asset.network)
    most_mw = float(np.nanmax(log.columns.get(HEAT_LOAD, log.columns.get(PRODUCED, 0.0))))
    peak_mw = asset.flexibility.peak_mw or max(sum(offer.capacity_mw for offer in offers if offer), most_mw)
    done = len(into.estimates)
    fit_response(log, asset, curves_c, peak_mw, into)
    # No test helps where only the first two, which trade off, are open.
    if any(estimate.value is None for estimate in into.estimates[done + 2 :]):
        into.advice.append(
            "For the flexibility function, log a week in which the penalty steps between -1, -0.3, 0, 0.3 "
            "and 1 in an irregular order, and holds each until the supply has settled."
        )


def _check(log: Log, return_c: float) -> None:
    means = {name: float(np.nanmean(values)) for name, values in log.columns.items()}
    heats = {name: means[name] for name in (HEAT_LOAD, PRODUCED) if name in means}
    if not heats:
        problem = f"the flow needs {HEAT_LOAD} or {PRODUCED}; add one, or name it with --column NAME=HEADING"
    elif min(heats.values()) <= 0:
        problem = f"{min(heats, key=lambda name: heats[name])} shows no heat; choose a period with load"
    elif max(heats.values()) > 2 * min(heats.values()):
        both = " and ".join(f"{name} averages {mean:,.4g}" for name, mean in heats.items())
        problem = f"{both}; give both in MW, and for this network alone"
    elif means[SUPPLY] < means.get(RETURN, return_c) + 5:
        problem = f"{SUPPLY} averages {means[SUPPLY]:.0f} °C, not 5 K above the return; check the columns"
    elif PENALTY in means and np.nanpercentile(abs(log.columns[PENALTY]), 95) > 1.001:
        problem = f"{PENALTY} leaves -1 to 1; log the penalty that the controller publishes, not a price"
    else:
        return
    raise InputError(f"{log.source}: {problem}")


def _step_test(asset: Network, found: Calibration) -> str:
    delay = found.estimates[0]
    hold_h = min(math.ceil(1.5 * (delay.value or delay.present or 1)), 24)
    step_k = min(asset.max_raise_k, 10) or 5
    return (
        f"Run a step test: hold the supply {step_k:g} K above the curve for {hold_h} h, within the ramp of "
        f"{asset.ramp_k_per_h:g} K/h, and then on the curve for at least as long. Repeat it for six days, at "
        f"changing times of day. Log {', '.join(COLUMNS[:-1])} every 5 minutes."
    )
