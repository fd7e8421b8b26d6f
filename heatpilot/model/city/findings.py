"""What a run of a city finds. An array has a value for each node, line or hour, as its field says."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from heatpilot.model.city.city import City
from heatpilot.model.city.tables import Carrier
from heatpilot.model.quantities import Floats

# Less is rounding.
NEGLIGIBLE_MW = 1e-6


class Channels(NamedTuple):
    """The most that each line carries, away from the base and towards it."""

    outward_mw: Floats
    inward_mw: Floats


@dataclass(slots=True)
class CarrierRun:
    channels: Channels
    # For each node
    load_mwh: Floats
    peak_load_mw: Floats
    origins_mwh: dict[str, Floats]  # of all that it used: its load, conversion, charging and vehicles
    # For each line. A flow is positive away from the base.
    highest_mw: Floats
    lowest_mw: Floats
    overflow_mw: Floats  # the largest, of either sign
    overflow_hours: Floats
    squared_mw2h: Floats
    loss_mwh: Floats
    # For each hour
    load_mw: Floats
    import_mw: Floats
    delivered_mw: Floats  # from the network, to the nodes that lack it
    surplus_mw: Floats  # the least production to curtail, so that nothing overflows towards the base
    shortfall_mw: Floats  # the least load to shed, for the other direction
    loss_mw: Floats
    items_mw: dict[str, Floats]  # what each gave, or if negative took
    wasted_mwh: float = 0.0  # in stores

    @property
    def peak_mw(self) -> Floats:
        return np.maximum(self.highest_mw, -self.lowest_mw)

    @property
    def overflows(self) -> bool:
        return bool(self.overflow_mw.max() > NEGLIGIBLE_MW)

    @property
    def overflow_share(self) -> Floats:
        """Of each line's channel; NaN for one that has none."""
        channel_mw = self.channels.outward_mw
        return self.overflow_mw / np.where(channel_mw > 0, channel_mw, np.nan)

    def origin_shares(self) -> dict[str, Floats]:
        """For each node; NaN for one that used nothing."""
        used_mwh = np.sum(list(self.origins_mwh.values()), axis=0)
        return {
            name: mwh / np.where(used_mwh > 0, used_mwh, np.nan) for name, mwh in self.origins_mwh.items()
        }


class Driving(NamedTuple):
    electric_mwh: float
    on_fuel_mwh: float  # that the batteries lacked


class Hosted(NamedTuple):
    more_mw: Floats  # for each node, with all else as it runs now
    largest_mw: float  # of the production itself, with converters, stores and vehicles answering it


class Exchange(NamedTuple):
    """One node's mean power from each node and to each node. The last value is the outside's."""

    from_mw: Floats
    to_mw: Floats


@dataclass(frozen=True, slots=True)
class CityRun:
    city: City
    carriers: Mapping[Carrier, CarrierRun]
    driving: Driving | None = None
    hosted: Mapping[str, Hosted] = field(default_factory=dict)
    relief_mwh: Floats | None = None  # for each node: the surplus that power-to-heat there would take
    traced: Mapping[tuple[int, Carrier], Exchange] = field(default_factory=dict)
    limits_mw: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)  # a site's import, export
