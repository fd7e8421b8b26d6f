"""Which readings can be true: their ranges, by the site's own ratings, and whether they still move."""

import math
from collections.abc import Collection, Mapping

from heatpilot.model.actuator import Point
from heatpilot.model.series_names import GRID_IMPORT, plausible_range
from heatpilot.model.site import Site
from heatpilot.model.time import format_duration

# Room for a plant that has lost units, or that leaves part of its load to others.
_BEYOND_RATINGS = 3.0


def plausible_ranges(site: Site, names: Collection[str]) -> dict[str, Point]:
    """For series and site measurements. The ratings bound the loads and the grid meter; units the rest."""
    ranges = {name: Point(*plausible_range(name)) for name in names}
    highest_mw: dict[str, float] = {}
    for network, table in site.heat_networks.items():
        rated_mw = sum(
            max(actuator.low * per_unit, actuator.high * per_unit, 0.0)
            for actuators in site.rated.values()
            for actuator in actuators
            for served, per_unit in actuator.heat_per_unit
            if served == network
        )
        meter = table.metered
        if meter.load_share and (most_mw := meter.max_load_mw or _BEYOND_RATINGS * rated_mw):
            highest_mw[meter.load_series] = max(
                most_mw / meter.load_share, highest_mw.get(meter.load_series, 0)
            )
    ranges |= {name: Point(0.0, most_mw) for name, most_mw in highest_mw.items()}
    grid = site.electricity
    # Other consumers may share the meter, so only the connection's own limit bounds it.
    if grid.import_mw and not grid.import_series:
        ranges[GRID_IMPORT] = ranges[GRID_IMPORT]._replace(high=10 * grid.import_mw)
    if grid.export_mw and not grid.export_series:
        ranges[GRID_IMPORT] = ranges[GRID_IMPORT]._replace(low=-10 * grid.export_mw)
    return ranges


class FrozenWatch:
    """A value that does not change at all for longer than the site allows. Zero is a unit at rest."""

    def __init__(self) -> None:
        self._unchanged: dict[tuple[str, str], tuple[float, float]] = {}  # value, and since when

    def problem(
        self, source: str, point: str, value: float, time_s: float, limits_s: Mapping[str, float]
    ) -> str | None:
        if point not in limits_s:
            return None
        last, since_s = self._unchanged.get((source, point), (math.nan, time_s))
        if value != last or time_s < since_s:
            self._unchanged[source, point] = (value, time_s)
        elif value and time_s - since_s > limits_s[point]:
            limit = format_duration(limits_s[point])
            return f"frozen: {point} has read {value:g} for over {limit}; check the sensor"
        return None
