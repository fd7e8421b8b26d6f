"""The lasting flaws of a simulated plant. Its controller is never told of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field

from heatpilot.model.site.section import Duration, Section, Share
from heatpilot.model.time import DAY_S, HOUR_S, format_duration

PlantKind = Literal["ideal", "rough"]

# Noise is taken to stay within this many standard deviations.
_SIGMAS = 3


class Flaws(Section):
    """`[flaws.NAME]`: how one device, or the site's own meters, depart from the site file."""

    meter_bias: float = Field(0.0, ge=-0.5, le=0.5)
    """Its heat meters, or else its flow and electricity meters, read this share high. Rough: ±1 to 2 %."""
    meter_noise: Share = 0.0
    """Their standard deviation, as a share of the value. Rough: 1 to 2 %."""
    lag_s: Duration = Field(0.0, alias="lag", le=HOUR_S)
    """A producer, store or link follows an order with this time constant. Rough: 20 s to 4 min."""
    dead_time_s: Duration = Field(0.0, alias="dead_time", le=HOUR_S)
    """An order acts this much later. Rough: 20 s to 4 min, where there is no lag."""
    start_delay_s: Duration = Field(0.0, alias="start_delay", le=DAY_S)
    """A producer's first heat is this much later than `start_time` says. Rough: 10 to 15 min, but not for a
    network's first balancing unit.
    """
    capacity_share: float = Field(1.0, gt=0, le=1)
    """A producer gives at most this share of its capacity. Rough: 80 to 95 %."""
    level_step: Share = 0.0
    """A store's level reads in steps of this share of its capacity. Rough: 10 %."""
    level_drift: float = Field(0.0, ge=-0.5, le=0.5)
    """The level swings by this share of the capacity about the truth, once in four days. Rough: 1 to 3 %."""
    report_every_s: Duration = Field(0.0, alias="report_every")
    """The time between reports. Rough: 30 s to three quarters of `stale_after`, and at most 5 min."""
    on_change: Share | None = None
    """In between, it reports only a trip or a change by more than this share. Rough: 1 %."""
    sends_run_state: bool = True
    """If false, a producer sends no `running` or `in_state_s`. Rough: false."""
    clock_ahead_s: float = Field(0.0, ge=-DAY_S, le=DAY_S)
    """Its clock is so many seconds ahead, for readings and for expiry. Rough: ±5 to 120."""
    noise: Share = 0.0
    """Gaussian noise on each value, as a share of it."""
    quantum: float = Field(0.0, ge=0)
    """Each value is rounded to a multiple of this, in its own unit."""
    latency_s: Duration = Field(0.0, alias="latency")
    """Each reading is late by a random time up to this."""
    loss: Share = 0.0
    """The share of its readings that is lost."""
    volume_factor: float = Field(1.0, ge=0.2, le=5)
    """A pipe network's true volume, over the site file's. Rough: 0.7 or 1.3."""
    loss_factor: float = Field(1.0, ge=0.2, le=5)
    """Its true losses, over the site file's. Rough: 0.7 or 1.3."""
    temperature_bias_k: float = Field(0.0, ge=-10, le=10)
    """Its thermometers read this much high and low in turn. Rough: ±0.3 to 0.5 K."""
    temperature_noise_k: float = Field(0.0, ge=0, le=10)
    """Their standard deviation. Rough: 0.1 to 0.3 K."""
    temperature_step_k: float = Field(0.0, ge=0, le=10)
    """The step to which they round. Rough: 0.5 K."""
    setpoint_spread_k: float = Field(0.0, ge=0, le=5)
    """The standard deviation of a fleet's thermostats; a quarter of it for smart tanks. Rough: 2 K."""
    voltage_spread: float = Field(0.0, ge=0, le=0.2)
    """That of the houses' voltages, as a share. Rough: 3 %."""
    volume_spread: float = Field(0.0, ge=0, le=0.4)
    """That of the tanks' volumes. Rough: 4 %."""
    loss_spread: float = Field(0.0, ge=0, le=0.4)
    """That of the tanks' losses. Rough: 20 %."""
    cold_swing_k: float = Field(0.0, ge=0, le=10)
    """Cold water is this much below `cold_c` on 1 March, and above it half a year later. Rough: 4 K."""
    frozen_sensors: Share = 0.0
    """The share of a fleet's thermometers that stand still."""
    biased_sensors: Share = 0.0
    """The share that are off by `sensor_bias`."""
    sensor_bias: float = Field(0.15, ge=-0.5, le=0.5)
    """Their error, as a share of the reading."""
    welded_relays: Share = 0.0
    """The share of the tanks that cannot be blocked."""
    open_relays: Share = 0.0
    """The share of the tanks that never heat."""
    failed_requests: Share = 0.0
    """The share of requests to meters' relays that fail. Rough: 2 %."""
    unreachable_meters: Share = 0.0
    """The share of meters that are out of reach on a day. Rough: 1 %."""

    def meter_error_mw(self, rating_mw: float) -> float:
        """How far a reading of its output may be from the truth."""
        share = abs(self.meter_bias) + _SIGMAS * (self.meter_noise + self.noise) + (self.on_change or 0.0)
        return share * rating_mw + self.quantum / 2

    def level_error_mwh(self, capacity_mwh: float) -> float:
        """How far a reading of its level may be from the truth."""
        share = self.level_step / 2 + abs(self.level_drift) + _SIGMAS * self.noise + (self.on_change or 0.0)
        return share * capacity_mwh + self.quantum / 2

    @property
    def settling_s(self) -> float:
        """From a step in its order until it is within 1 % of that step, ramps apart."""
        return self.dead_time_s + 5 * self.lag_s

    @property
    def unheard_s(self) -> float:
        """The longest that its news may take."""
        return self.report_every_s + self.latency_s

    def settings(self) -> dict[str, Any]:
        """As a scenario file would state them."""
        return self.model_dump(exclude_defaults=True)

    def described(self) -> Iterator[str]:
        every = format_duration(self.report_every_s)
        words = {
            "meter_bias": f"meter {_percent(self.meter_bias)} {'high' if self.meter_bias > 0 else 'low'}",
            "meter_noise": f"meter noise {_percent(self.meter_noise)}",
            "lag": f"lag {format_duration(self.lag_s)}",
            "dead_time": f"dead time {format_duration(self.dead_time_s)}",
            "start_delay": f"first heat {format_duration(self.start_delay_s)} late",
            "capacity_share": f"gives {_percent(self.capacity_share)} at most",
            "level_step": f"level in steps of {_percent(self.level_step)}",
            "level_drift": f"level drifts by {_percent(self.level_drift)}",
            "report_every": f"reports every {every}",
            "on_change": f"reports on a change of {_percent(self.on_change or 0.0)}",
            "sends_run_state": "sends no run state",
            "clock_ahead_s": f"clock {abs(self.clock_ahead_s):g}s "
            + ("ahead" if self.clock_ahead_s > 0 else "behind"),
            "noise": f"noise {_percent(self.noise)}",
            "quantum": f"readings in steps of {self.quantum:g}",
            "latency": f"readings up to {format_duration(self.latency_s)} late",
            "loss": f"{_percent(self.loss)} of readings lost",
            "volume_factor": f"holds {_percent(self.volume_factor)} of its stated volume",
            "loss_factor": f"has {_percent(self.loss_factor)} of its stated losses",
            "temperature_bias_k": f"thermometers {abs(self.temperature_bias_k):g} K off",
            "temperature_noise_k": f"thermometer noise {self.temperature_noise_k:g} K",
            "temperature_step_k": f"temperatures in steps of {self.temperature_step_k:g} K",
            "setpoint_spread_k": f"thermostats scatter by {self.setpoint_spread_k:g} K",
            "voltage_spread": f"voltages scatter by {_percent(self.voltage_spread)}",
            "volume_spread": f"volumes scatter by {_percent(self.volume_spread)}",
            "loss_spread": f"losses scatter by {_percent(self.loss_spread)}",
            "cold_swing_k": f"cold water swings by {self.cold_swing_k:g} K with the seasons",
            "frozen_sensors": f"{_percent(self.frozen_sensors)} of sensors frozen",
            "biased_sensors": f"{_percent(self.biased_sensors)} of sensors biased",
            "sensor_bias": f"a biased sensor reads {_percent(self.sensor_bias)} "
            + ("high" if self.sensor_bias > 0 else "low"),
            "welded_relays": f"{_percent(self.welded_relays)} of relays welded",
            "open_relays": f"{_percent(self.open_relays)} of relays stuck open",
            "failed_requests": f"{_percent(self.failed_requests)} of requests to meters fail",
            "unreachable_meters": f"{_percent(self.unreachable_meters)} of meters out of reach each day",
        }
        return (words[key] for key in self.settings())


def _percent(share: float) -> str:
    return f"{abs(share) * 100:.3g} %"


NO_FLAWS = Flaws()


@dataclass(frozen=True, slots=True)
class PlantFlaws:
    """By asset, or `site` for the load and the weather. It is false for an ideal plant."""

    devices: Mapping[str, Flaws] = field(default_factory=dict)
    seed: int = 0  # of the noise, and of when each device reports

    def __bool__(self) -> bool:
        return bool(self.devices)

    def of(self, name: str) -> Flaws:
        return self.devices.get(name, NO_FLAWS)

    def overlaid(self, stated: Mapping[str, Flaws]) -> "PlantFlaws":
        """Each setting that `stated` gives replaces the one here."""
        devices = dict(self.devices)
        for name, flaws in stated.items():
            given = {key: getattr(flaws, key) for key in flaws.model_fields_set}
            devices[name] = self.of(name).model_copy(update=given)
        return PlantFlaws({name: flaws for name, flaws in devices.items() if flaws.settings()}, self.seed)

    @property
    def unheard_s(self) -> float:
        """The longest that news from the plant may take."""
        return max((flaws.unheard_s for flaws in self.devices.values()), default=0.0)

    def described(self) -> list[str]:
        return [f"{name}: {', '.join(flaws.described())}" for name, flaws in self.devices.items()]

    def summary(self) -> dict[str, Any]:
        """Nothing for an ideal plant."""
        if not self:
            return {}
        assumed = {name: flaws.settings() for name, flaws in self.devices.items()}
        return {"plant": "rough", "seed": self.seed, "assumed_flaws": assumed}


IDEAL = PlantFlaws()


def described(summary: Mapping[str, Any]) -> list[str]:
    """A line for each device in a summary's `assumed_flaws`."""
    assumed = summary.get("assumed_flaws", {})
    return PlantFlaws({name: Flaws.model_validate(keys) for name, keys in assumed.items()}).described()
