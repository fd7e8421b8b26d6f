"""Small cities for tests."""

import numpy as np

from heatpilot.model.city.city import City, CityFile, Nodes, lines_between
from heatpilot.model.time import HOUR_S
from tests.support.sites import T0


def make_city(parents, loads_mw, series=None, ratings_mw=None, networks=None, **tables):
    """Node n lies at (n, 0). Each argument but the tables is given by carrier, with a row for each node."""
    count = len(next(iter(parents.values())))
    nodes = Nodes(
        [str(n) for n in range(count)], np.column_stack([np.arange(count), np.zeros(count)]), np.ones(count)
    )
    lines = {carrier: lines_between(nodes, list(each)) for carrier, each in parents.items()}
    for carrier, ratings in (ratings_mw or {}).items():
        lines[carrier].rating_mw[:] = ratings
    carriers = {c: {"base": "0", "edges": "lines.csv", **(networks or {}).get(c, {})} for c in parents}
    file = CityFile.model_validate({"name": "test", "nodes": "nodes.csv", "carriers": carriers, **tables})
    measured = {carrier: dict(enumerate(np.array(rows, dtype=float))) for carrier, rows in loads_mw.items()}
    hours = len(next(iter(measured.values()))[0])
    series = {name: np.array(values, dtype=float) for name, values in (series or {}).items()}
    return City(file, nodes, lines, T0 + HOUR_S * np.arange(hours), series, measured)


def farm(capacity_mw, at, **keys):
    return {
        "kind": "series",
        "series": "wind_mw",
        "series_capacity_mw": 1,
        "capacity_mw": capacity_mw,
        "at": at,
        **keys,
    }


def random_parents(random, count):
    order = random.permutation(count).tolist()
    parents = [-1] * count
    for place, node in enumerate(order[1:], 1):
        parents[node] = order[random.integers(place)]
    return parents
