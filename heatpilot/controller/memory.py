"""What the controller needs in order to resume after a restart."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from heatpilot.markets.experience import Experience
from heatpilot.model.arrays import Floats
from heatpilot.model.dealings import Dealings
from heatpilot.model.forecast import Learnt
from heatpilot.model.orders import Orders
from heatpilot.model.peak import Peak
from heatpilot.model.series import Series
from heatpilot.model.snapshot import AssetState
from heatpilot.model.tanks import FleetMemory


@dataclass(frozen=True, slots=True)
class Memory:
    """Nothing in it is ever changed in place, so another thread may store it."""

    orders: Orders = field(default_factory=Orders)
    time_s: float = 0.0
    series: Mapping[str, Series] = field(default_factory=dict)
    issued_s: Mapping[str, Floats] = field(default_factory=dict)  # of each piece of each series
    history: Mapping[str, Series] = field(default_factory=dict)
    states: Mapping[str, AssetState] = field(default_factory=dict)  # for their run times
    measured: tuple[str, ...] = ()  # the site measurements that have been seen, and so are missed
    fleets: Mapping[str, FleetMemory] = field(default_factory=dict)
    experience: Experience | None = None
    learnt: Learnt = field(default_factory=Learnt)
    dealings: Dealings = field(default_factory=Dealings)
    clocks_ahead_s: Mapping[str, float] = field(default_factory=dict)  # by source/point, as senders go
    peaks: Mapping[str, Peak] = field(default_factory=dict)  # of the connections that pay for one
