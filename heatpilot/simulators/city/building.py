"""Builds a city from its file, its tables and its data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from heatpilot.adapters.files.city_tables import read_lines, read_node_loads, read_nodes
from heatpilot.adapters.files.data_file import load_data, reader_of
from heatpilot.adapters.files.period import select_period
from heatpilot.adapters.files.site_file import load_tables
from heatpilot.model.arrays import Floats
from heatpilot.model.city.city import ITEM_TABLES, City, CityFile, Lines, Nodes
from heatpilot.model.city.tables import Carrier
from heatpilot.model.dataset import Dataset
from heatpilot.model.errors import InputError
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.city.layout import Layout
from heatpilot.simulators.synthetic import synthetic_year

MAX_HOURS = 10 * 8784


def city_of(file: CityFile, times_s: Floats, series: Mapping[str, Floats], folder: Path = Path()) -> City:
    """The tables that the file names are in `folder`."""
    return City(file, *_networks(file, folder), times_s, series)


def load_city(
    path: Path,
    data: Sequence[Path] = (),
    period: tuple[float | None, float | None] = (None, None),
    area: str | None = None,
    shifts: Sequence[str] | None = None,
) -> tuple[City, Dataset]:
    """Without data, a city that needs series runs on the synthetic year."""
    file = load_tables(path, CityFile)
    try:
        nodes, networks = _networks(file, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    dataset = Dataset({}, "")
    if file.series_needed:
        reader = reader_of(file.series_needed, file.timezone, file.data)
        dataset = load_data(data, reader, area, shifts) if data else synthetic_year()
    measured: dict[tuple[Carrier, int], str] = {}
    series, notes, sources = dict(dataset.series), list(dataset.notes), [dataset.source]
    for carrier, network in file.carriers.items():
        if network.node_loads is not None:
            sources.append(Path(network.node_loads).name)
            loads = read_node_loads(path.parent / network.node_loads, nodes, ZoneInfo(file.timezone), notes)
            for node, load in loads.items():
                measured[carrier, node] = name = f"{carrier} load of {nodes.names[node]}"
                series[name] = load
    if not (needed := (*file.series_needed, *measured.values())):
        raise InputError(f"{path}: the city has no load; give a carrier load_series or node_loads")
    dataset = replace(dataset, series=series, notes=tuple(notes), source=", ".join(filter(None, sources)))
    dataset, start_s, end_s = select_period(dataset, reader_of(needed, file.timezone), *period)
    edges_s = HOUR_S * np.arange(math.ceil(start_s / HOUR_S), math.floor(end_s / HOUR_S) + 1.0)
    if not 1 <= len(edges_s) - 1 <= MAX_HOURS:
        raise InputError(f"the period must hold 1 to {MAX_HOURS} whole hours; change --start or --end")
    measured_mw: dict[Carrier, dict[int, Floats]] = {}
    for (carrier, node), name in measured.items():
        measured_mw.setdefault(carrier, {})[node] = dataset.series[name].means(edges_s)
    hourly = {name: dataset.series[name].means(edges_s) for name in file.series_needed}
    return City(file, nodes, networks, edges_s[:-1], hourly, measured_mw), dataset


def _networks(file: CityFile, folder: Path) -> tuple[Nodes, dict[Carrier, Lines]]:
    layout = Layout(file.grid) if file.grid else None
    nodes = layout.nodes if layout else read_nodes(folder / (file.nodes or ""), file.consumers)
    for table in ITEM_TABLES:
        for name, item in getattr(file, table).items():
            for place in item.at or ():
                nodes.find(place, f"{table}.{name}.at")
    for name, site in file.sites.items():
        nodes.find(site.at, f"sites.{name}.at")
    networks = {}
    for carrier, network in file.carriers.items():
        base = nodes.find(network.base, f"carriers.{carrier}.base")
        if layout is not None and network.edges is None:
            networks[carrier] = layout.lines(base, network.rule, file.seed)
        else:
            networks[carrier] = read_lines(folder / (network.edges or ""), nodes, base)
    return nodes, networks
