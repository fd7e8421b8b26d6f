"""What one dispatch cycle works from, and its account, from which any setpoint can be explained."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from heatpilot.model.actuator import Actuator
from heatpilot.model.assets.base import MAIN_CONNECTION
from heatpilot.model.conditions import derive_now
from heatpilot.model.limits import Timing
from heatpilot.model.orders import Directive
from heatpilot.model.quantities import Conditions
from heatpilot.model.series_names import GRID_IMPORT
from heatpilot.model.site.money.peak import Peak
from heatpilot.model.site.settings import Mode
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState

# The value of each actuator, by asset.
Targets = dict[str, dict[str, float]]
# The most that a sound heat meter is off by, as a share of its reading.
METER_ERROR = 0.05


@dataclass(frozen=True, slots=True)
class DispatchInputs:
    """A frozen image of the plant. It holds measurements and limits, and nothing of any plan."""

    site: Site
    now_s: float
    timing: Timing
    states: Mapping[str, AssetState]  # of the assets with fresh telemetry
    measured: Mapping[str, float]
    actuators: Mapping[str, tuple[Actuator, ...]]  # of the assets to command
    peaks: Mapping[str, Peak] = field(default_factory=dict)  # of the connections that pay for one
    limits_mw: Mapping[str, float] = field(default_factory=dict)  # the value of each series of limits
    # For each network, the share by which more than the metered load must be ordered.
    load_errors: Mapping[str, float] = field(default_factory=dict)
    # For each network, the error of the load that noise could feign, and that therefore starts no unit.
    dead_bands_mw: Mapping[str, float] = field(default_factory=dict)
    quota_left_mwh: Mapping[str, float] = field(default_factory=dict)  # of each fuel with a quota in force

    def other_electricity_mw(self) -> dict[str, float]:
        """What is drawn from each connection by all that is measured but not commanded."""
        drawn_mw = dict.fromkeys(self.site.grid_connections, 0.0)
        metered = GRID_IMPORT in self.measured
        for name in self.states:
            connection = self.site.assets[name].connection
            if metered and connection == MAIN_CONNECTION:
                drawn_mw[connection] -= self._surely_drawn_mw(name) if name in self.actuators else 0.0
            elif name not in self.actuators:
                drawn_mw[connection] += self._drawn_mw(name)
        drawn_mw[MAIN_CONNECTION] += self.measured.get(GRID_IMPORT, 0.0)
        return drawn_mw

    def grid_limits_mw(self) -> dict[str, tuple[float, float]]:
        """Import and export limits, less the most that unmetered, silent assets may be taking of them.

        For a unit on local control, the error of its heat meter is kept free too.
        """
        limits_mw = self.site.grid_limits_mw(self.limits_mw)
        for name, asset in self.site.assets.items():
            if name in self.actuators or (
                GRID_IMPORT in self.measured and asset.connection == MAIN_CONNECTION
            ):
                continue
            if (state := self.states.get(name)) is not None:
                if "electricity_mw" not in state.values and state.available:
                    drawn_mw, (import_mw, export_mw) = self._drawn_mw(name), limits_mw[asset.connection]
                    told_mw = self._drawn_mw(name, state.last_command) if state.last_command else drawn_mw
                    limits_mw[asset.connection] = (
                        import_mw - max(drawn_mw * METER_ERROR, told_mw - drawn_mw, 0.0),
                        export_mw + min(drawn_mw * METER_ERROR, told_mw - drawn_mw, 0.0),
                    )
                continue
            for actuator in asset.actuators(self.conditions):
                ends_mw = (
                    actuator.low * actuator.electricity_per_unit,
                    actuator.high * actuator.electricity_per_unit,
                )
                import_mw, export_mw = limits_mw[asset.connection]
                limits_mw[asset.connection] = (import_mw - max(*ends_mw, 0.0), export_mw + min(*ends_mw, 0.0))
        return limits_mw

    @property
    def conditions(self) -> Conditions:
        """What is measured, with the networks' temperatures that follow from it."""
        return derive_now(self.site, self.measured, self.states, self.now_s)

    def _surely_drawn_mw(self, name: str) -> float:
        """A heat meter that reads a little above the command must not hide another load on the grid meter."""
        drawn_mw, state = self._drawn_mw(name), self.states[name]
        if state.last_command is None or "electricity_mw" in state.values:
            return drawn_mw
        told_mw = self._drawn_mw(name, state.last_command)
        return told_mw if abs(drawn_mw - told_mw) <= METER_ERROR * abs(told_mw) else drawn_mw

    def _drawn_mw(self, name: str, values: Mapping[str, float] | None = None) -> float:
        values = values or self.states[name].values
        if "electricity_mw" in values:
            return values["electricity_mw"]
        actuators = self.site.assets[name].actuators(self.conditions)
        return sum(values.get(actuator.point, 0.0) * actuator.electricity_per_unit for actuator in actuators)


@dataclass(frozen=True, slots=True)
class GuardAction:
    asset: str
    point: str
    limit: str
    wanted: float
    allowed: float | None  # None if the setpoint was withheld

    def __str__(self) -> str:
        outcome = "withheld" if self.allowed is None else f"set to {self.allowed:g}"
        return f"{self.asset}: {self.point} of {self.wanted:g} {outcome} by the guard ({self.limit})"


@dataclass(frozen=True, slots=True)
class Cycle:
    inputs: DispatchInputs
    plan_id: str | None
    modes: Mapping[str, Mode]  # of each asset, with the site's taken into account
    directives: Mapping[str, Directive]  # in force now, by asset
    released: Mapping[str, str]  # why an asset has no target, and so is left to local control
    targets: Targets  # from the tracker
    guard_actions: tuple[GuardAction, ...]
    guarded: Targets
    written: bool  # false in shadow mode
    activated: Targets = field(default_factory=dict)  # the electricity that activations ask for, in MW

    def slimmed(self) -> "Cycle":
        """For the journal: without the assets' `bulky` values."""
        states = dict(self.inputs.states)
        for name, state in self.inputs.states.items():
            if bulky := self.inputs.site.assets[name].bulky:
                states[name] = replace(
                    state, values={p: v for p, v in state.values.items() if not p.startswith(bulky)}
                )
        return replace(self, inputs=replace(self.inputs, states=states))
