"""What every asset kind declares."""

from abc import abstractmethod

from heatpilot.model.actuator import Actuator, Offer, Point
from heatpilot.model.arrays import Conditions
from heatpilot.model.registry import Registry
from heatpilot.model.section import Name, Section
from heatpilot.model.settings import Mode

MAIN_NETWORK = "main"
MAIN_CONNECTION = "grid"


class Asset(Section):
    """One table under `[assets]`."""

    kind: str
    network: Name = MAIN_NETWORK
    """The heat network that it serves."""
    connection: Name = MAIN_CONNECTION
    """The grid connection that it is behind. `grid` is the one in `[electricity]`."""
    mode: Mode = "auto"
    """Its own mode. If the site's is more cautious, that holds instead."""

    @abstractmethod
    def points(self) -> dict[str, Point]:
        """The values in its telemetry."""

    @abstractmethod
    def actuators(self, conditions: Conditions) -> tuple[Actuator, ...]:
        """The values in its setpoint, with their limits now. The first one decides if it runs.

        A series missing from `conditions` is taken at its rated value.
        """

    @property
    def serves_heat(self) -> bool:
        return any(actuator.heat_per_unit for actuator in self.actuators({}))

    def initial_values(self) -> dict[str, float]:
        """Its telemetry at the start of a simulation."""
        return {name: 0.0 for name, point in self.points().items() if point.required}

    def expected_values(self, conditions: Conditions) -> dict[str, float]:
        """The telemetry that follows from the conditions alone, for looking ahead."""
        return {}

    def series_needed(self) -> tuple[str, ...]:
        """The series that its behaviour depends on, apart from the electricity price."""
        return ()

    def offer(self, conditions: Conditions) -> Offer | None:
        """Its place in the merit order of heat, if it makes heat on demand."""
        return None


KINDS: Registry[type[Asset]] = Registry("heatpilot.model.assets")
