"""Chooses the fitter by the asset's kind, and gives it the log."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from heatpilot.adapters.tabular.data_file import load_columns
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.results.findings import Calibration
from heatpilot.model.series import Dataset
from heatpilot.model.site.site import Site
from heatpilot.studies.calibration import buildings, network
from heatpilot.studies.calibration.fitting import Log, make_log


class Fitter(NamedTuple):
    columns: Sequence[str]  # the first is required, and sets the log's period and step
    fit: Callable[[Site, Log, Calibration], None]  # adds its findings to the calibration


FITTERS = {
    "network": Fitter(network.COLUMNS, network.fit_network),
    "buildings": Fitter(buildings.COLUMNS, buildings.fit_buildings),
}


def read_log(paths: Sequence[Path], site: Site, asset: str, headings: Mapping[str, str]) -> Dataset:
    """`headings` gives the log's own names for some of the fitter's columns."""
    columns = _fitter(site, asset).columns
    for name in headings:
        if name not in columns:
            raise InputError(f"--column: {asset} has no use for {name!r}; {suggest(name, columns)}")
    return load_columns(paths, site, {n: headings.get(n, n) for n in columns}, {columns[0], *headings})


def calibrate(
    site: Site, asset: str, dataset: Dataset, start_s: float | None = None, end_s: float | None = None
) -> Calibration:
    fitter = _fitter(site, asset)
    log = make_log(dataset, fitter.columns[0], start_s, end_s)
    days = log.days(log.fitted), log.days(log.unseen)
    calibration = Calibration(asset, log.source, log.edges_s, *days, notes=list(log.notes))
    fitter.fit(site, log, calibration)
    return calibration


def _fitter(site: Site, asset: str) -> Fitter:
    if asset not in site.assets:
        raise InputError(f"--asset: the site has no asset {asset!r}; {suggest(asset, list(site.assets))}")
    if (kind := site.assets[asset].kind) not in FITTERS:
        raise InputError(
            f"--asset: {asset} is a {kind}, which cannot be calibrated; name a {' or '.join(FITTERS)} asset"
        )
    return FITTERS[kind]
