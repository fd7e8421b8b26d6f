"""Chooses the fitter by the asset's kind, and gives it the log."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from heatpilot.adapters.tabular.data_file import load_columns
from heatpilot.model.assets.base import Asset
from heatpilot.model.assets.pipe_network import PipeNetwork
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.results.advice import CurveAdvice
from heatpilot.model.results.findings import Calibration
from heatpilot.model.series import Dataset
from heatpilot.model.site.site import Site
from heatpilot.studies.calibration import buildings, network
from heatpilot.studies.calibration.advice import advise
from heatpilot.studies.calibration.fitting import Log, make_log
from heatpilot.studies.calibration.network_log import columns_of, in_m3_h, journal_log, network_log
from heatpilot.studies.calibration.pipe_network import fit_model


class Fitter(NamedTuple):
    columns: Sequence[str]  # the first is required, and sets the log's period and step
    fit: Callable[[Site, Log, Calibration], None]  # adds its findings to the calibration


FITTERS = {
    "network": Fitter(network.COLUMNS, network.fit_network),
    "buildings": Fitter(buildings.COLUMNS, buildings.fit_buildings),
}


def read_log(paths: Sequence[Path], site: Site, asset: str, headings: Mapping[str, str]) -> Dataset:
    """`headings` gives the log's own names for some of the fitter's columns."""
    is_pipes = isinstance(_calibrated(site, asset), PipeNetwork)
    columns = columns_of(site, asset) if is_pipes else FITTERS[site.assets[asset].kind].columns
    for name in headings:
        if name not in columns:
            raise InputError(f"--column: {asset} has no use for {name!r}; {suggest(name, columns)}")
    required = {*headings} if is_pipes else {columns[0], *headings}
    dataset = load_columns(paths, site, asset, {n: headings.get(n, n) for n in columns}, required)
    return in_m3_h(dataset, site, headings)


def read_journal(
    state_dir: Path, site: Site, asset: str, start_s: float | None = None, end_s: float | None = None
) -> Dataset:
    if not isinstance(_calibrated(site, asset), PipeNetwork):
        raise InputError(f"--state: only a pipe_network is fitted to a journal; give {asset}'s log as --data")
    return journal_log(state_dir, site, asset, start_s, end_s)


def calibrate(
    site: Site, asset: str, dataset: Dataset, start_s: float | None = None, end_s: float | None = None
) -> Calibration:
    fit: Callable[[Site, Log, Calibration], None]
    if isinstance(fitted := _calibrated(site, asset), PipeNetwork):
        log, fit = network_log(dataset, fitted, start_s, end_s), _fit_and_advise
    else:
        columns, fit = FITTERS[fitted.kind]
        log = make_log(dataset, columns[0], start_s, end_s)
    days = log.days(log.fitted), log.days(log.unseen)
    calibration = Calibration(asset, log.source, log.edges_s, *days, notes=list(log.notes))
    fit(site, log, calibration)
    return calibration


def advice_from_journal(site: Site, asset: str, state_dir: Path) -> CurveAdvice:
    try:
        calibration = calibrate(site, asset, read_journal(state_dir, site, asset))
    except InputError as error:
        return CurveAdvice(f"{str(error)[0].upper()}{str(error)[1:].removesuffix('.')}.")
    assert calibration.curve is not None
    if calibration.curve.lacks is None:
        return calibration.curve
    return CurveAdvice(" ".join([calibration.curve.lacks, *calibration.advice]))


def _fit_and_advise(site: Site, log: Log, into: Calibration) -> None:
    into.curve = advise(site, into.asset, log, *fit_model(site, log, into))


def _calibrated(site: Site, asset: str) -> Asset:
    if asset not in site.assets:
        raise InputError(f"--asset: the site has no asset {asset!r}; {suggest(asset, list(site.assets))}")
    if (kind := site.assets[asset].kind) not in (kinds := ("pipe_network", *FITTERS)):
        raise InputError(
            f"--asset: {asset} is a {kind}, which cannot be calibrated; name a {' or '.join(kinds)} asset"
        )
    return site.assets[asset]
