"""A device as data: where it is, and where each point lies in it."""

from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from heatpilot.model.errors import suggest
from heatpilot.model.site.field.numbers import NumberType, bits_of
from heatpilot.model.site.field.schemes import SCHEMES
from heatpilot.model.site.section import Duration, Name, Section, SeriesName

TWIN = "twin"
LATCHING_TWIN = "twin_latch"
MAX_POINTS = 100
MAX_TIMEOUT_S = 60.0
# IEC 104: the commands that carry no float.
COMMAND_TYPES = {45: "bool", 46: "bool", 49: "int16", 58: "bool", 59: "bool", 62: "int16"}

Unit = Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "C", "K", "%"]
Text = Annotated[str, Field(min_length=1, max_length=256)]
Table = Literal["input", "holding", "coil", "discrete"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
STATUS = ".quality"  # after a point's key, the key of its status point


class StatusPoint(Section):
    """Where a device says whether a value is good. `table` and `topic` are by default the value's own.

    A status that is missing is bad. If an MQTT device sends one only when something is wrong, list `""` in
    `good`.

    A status in text is known by its beginning, in any case. Good: `good`, `ok`, `valid`. Uncertain:
    `uncertain`, `substitut`, `questionable`, `suspect`, `stale`, `GoodLocalOverride`. Bad: `bad`,
    `invalid`, `error`, `fault`, `fail`.

    OPC UA, IEC 104 and Sparkplug B need no status point. On IEC 104, IV and OV are bad, and NT, SB and BL
    are uncertain. On Sparkplug B, a `Quality` of 192 is good and 500 is uncertain.
    """

    table: Table | None = None
    """Modbus: the table."""
    address: int | None = Field(default=None, ge=0, lt=2**24)
    """The register, bit or object."""
    node: Text | None = None
    """OPC UA: the node id."""
    topic: Text | None = None
    """MQTT: the topic."""
    metric: Text | None = None
    """Sparkplug B: the metric's name."""
    path: Text | None = None
    """MQTT: where it lies in the JSON."""
    type: Literal["int16", "uint16", "int32", "uint32"] = "uint16"
    """Modbus: how the device holds it."""
    byte_order: ByteOrder = "ABCD"
    """Modbus: the order of its own bytes. Many devices swap those of long numbers only."""
    bit: int | None = Field(default=None, ge=0, le=31)
    """Only this bit counts; 0 is the lowest."""
    mask: int | None = Field(default=None, ge=1, lt=2**32)
    """Only these bits count, such as `0x18`."""
    good: list[bool | int | str] = Field(default_factory=list, max_length=64)
    """The codes or words that mean good. Without it, the usual words are known, and no number is good."""
    uncertain: list[bool | int | str] = Field(default_factory=list, max_length=64)
    """Those that mean uncertain or substituted. All others are bad."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.bit is not None and self.mask is not None:
            raise ValueError("give bit or mask, not both")
        if (self.bit or (self.mask or 1).bit_length() - 1) >= bits_of(self.type):
            raise ValueError(f'a {self.type} has no such bit; set type to "uint32"')
        if not self.good and (self.address, self.bit, self.mask) != (None, None, None):
            raise ValueError("good: list the codes that mean good, such as good = [0]")
        return self


class DevicePoint(Section):
    """One value in a device. It means `sign` * (raw * `scale` + `offset`), in `unit`."""

    table: Table = "holding"
    """Modbus: the table."""
    address: int | None = Field(default=None, ge=0, lt=2**24)
    """Modbus: the first register, or the bit, counted from 0. IEC 104: the information object address."""
    node: Text | None = None
    """OPC UA: the node id. `{asset}` stands for the asset's name. Write ; and % in a URI as %3B and %25."""
    topic: Text | None = None
    """MQTT: the topic. `{asset}` stands for the asset's name."""
    metric: Text | None = None
    """Sparkplug B: the metric's name. `{asset}` stands for the asset's name."""
    path: Text | None = None
    """MQTT: where the value lies in the JSON, such as `data.power`. Without it, the payload is the value."""
    command: Literal[45, 46, 48, 49, 50, 58, 59, 61, 62, 63] | None = None
    """IEC 104: the command's type. By default 45 for a `bool`, 49 for an `int16`, else 50."""
    select: bool = False
    """IEC 104: select before execute."""
    feedback: int | None = Field(default=None, ge=1, lt=2**24)
    """IEC 104: the address at which the station reports what a command has set, in the command's scale."""
    type: NumberType = "float32"
    """How the device holds the number."""
    byte_order: ByteOrder | None = None
    """Modbus: [the order of its bytes](../how-to/connect-modbus.md#byte-order), where A is the highest. By
    default `ABCD`.
    """
    word_order: Literal["high_first", "low_first"] = "high_first"
    """Deprecated: `low_first` is `byte_order = "CDAB"`."""
    bit: int | None = Field(default=None, ge=0, le=63)
    """Read only this bit of a whole number; 0 is the lowest."""
    scale: float = Field(default=1.0, ge=1e-12, le=1e12)
    """What one step of the raw number is worth."""
    offset: float = 0.0
    """Added after scaling."""
    sign: Literal[1, -1] = 1
    """-1 if the device counts the other way. For a flag: it is set when the number is zero."""
    unit: Unit | None = None
    """The unit after scaling, if not the one in the point's name. `%` is of the rating or the capacity."""
    valid: list[float] | None = Field(default=None, min_length=2, max_length=2)
    """Lowest and highest value, in `unit`. Beyond them a reading is missing and a setpoint is not written."""
    sentinels: list[float] = Field(default_factory=list, max_length=20)
    """Raw numbers that mean "no reading", such as 65535."""
    quality: StatusPoint | None = None
    """Where the device says [whether the value is good](../how-to/connect-modbus.md#quality), if its protocol
    does not.
    """

    @model_validator(mode="before")
    @classmethod
    def _command_gives_type(cls, given: object) -> object:
        if isinstance(given, dict) and isinstance(command := given.get("command"), int):
            return {"type": COMMAND_TYPES.get(command, "float32")} | given
        return given

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.command is not None and self.type != COMMAND_TYPES.get(self.command, "float32"):
            raise ValueError(f"type: command {self.command} does not carry a {self.type}; remove type")
        if self.valid and self.valid[0] > self.valid[1]:
            raise ValueError("valid: write the lowest value first")
        if self.word_order == "low_first" and self.byte_order not in (None, "CDAB"):
            raise ValueError("word_order: byte_order says otherwise; remove word_order")
        if self.bit is not None and ("int" not in self.type or self.bit >= bits_of(self.type)):
            raise ValueError(f'bit: a {self.type} has no bit {self.bit}; set type to "uint16" or "uint32"')
        return self

    @property
    def order(self) -> ByteOrder:
        return self.byte_order or ("CDAB" if self.word_order == "low_first" else "ABCD")

    @property
    def status_point(self) -> "DevicePoint | None":
        """`quality`, as a point for a link to read."""
        if self.quality is None:
            return None
        own = self.quality.model_dump(exclude_none=True, exclude={"bit", "mask", "good", "uncertain"})
        return DevicePoint(**{"table": self.table, "topic": self.topic, **own})

    @property
    def is_bit(self) -> bool:
        """Whether it lies in one of Modbus's tables of single bits."""
        return self.table in ("coil", "discrete")

    @property
    def words(self) -> int:
        return 1 if self.is_bit else max(bits_of(self.type) // 16, 1)


def is_written(key: str) -> bool:
    """Whether the daemon writes the point with this key in a template."""
    return key in ("heartbeat", "hold", "latch") or key.startswith("write.")


class Template(Section):
    """The points of one make of device.

    `write` holds all of the asset's setpoints, or none. The heartbeat counts from 1 to 32767, or toggles if
    it is a `bool` or a coil. A setpoint that its point cannot hold is not written. If the device reads back
    another value, an alarm says so and writing goes on.

    The latch is rounded up, and cut to what its point can hold: a `uint16` holds 18 hours, or 45 days with
    `scale = 60`. Only the next setpoint clears it. A `bool` latch has no end, so that device rests until it
    is written again or reset at the plant.
    """

    read: dict[SeriesName, DevicePoint] = Field(min_length=1, max_length=MAX_POINTS)
    """Measurements, by their name in telemetry."""
    write: dict[SeriesName, DevicePoint] = Field(default_factory=dict, max_length=MAX_POINTS)
    """Setpoints, by their name. Each is read back from where it was written."""
    heartbeat: DevicePoint | None = None
    """A counter that changes with each fresh setpoint, for the device's watchdog."""
    hold: DevicePoint | None = None
    """A flag that is set while the device must not depart from its setpoint to balance the network."""
    latch: DevicePoint | None = None
    """The seconds left of an outage, else 0, for which the device rests if the heartbeat stops. Or a flag."""
    remote: DevicePoint | None = None
    """A flag that is set while the device takes setpoints, and clear in local."""
    trip: DevicePoint | None = None
    """A flag that is set while the asset has tripped."""

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        for key, point in self.points.items():
            if is_written(key) and (point.table in ("input", "discrete") or point.bit is not None):
                raise ValueError(f"{key}: this cannot be written; use a whole holding register or a coil")
            if is_written(key) and point.quality is not None:
                raise ValueError(f"{key}.quality: only a point that is read has one; remove it")
        if self.write and self.heartbeat is None:
            raise ValueError(
                "heartbeat: without one, the device would keep its last setpoint for ever; "
                "give the point that its watchdog follows, or remove write to only watch the device"
            )
        for key in ("hold", "latch"):
            if getattr(self, key) is not None and not self.write:
                raise ValueError(f"{key}: it is written together with the setpoints; add write, or remove it")
        return self

    @property
    def points(self) -> dict[str, DevicePoint]:
        """All of them, by their key in the site file. Each status point follows its value."""
        singles = {key: getattr(self, key) for key in ("heartbeat", "hold", "latch", "remote", "trip")}
        declared = {
            **{f"read.{name}": point for name, point in self.read.items()},
            **{f"write.{name}": point for name, point in self.write.items()},
            **{key: point for key, point in singles.items() if point is not None},
        }
        points = {}
        for key, point in declared.items():
            points[key] = point
            if (status := point.status_point) is not None:
                points[key + STATUS] = status
        return points


class Device(Section):
    """How the daemon reaches one asset, or with the name `site`, the site's own measurements.

    The daemon reads it in every dispatch cycle, and ignores MQTT telemetry for that asset. `demo`, `plan`
    and `backtest` never touch a device. `run` does, also with `--clock bus`.

    On `mqtt:`, a value is a number, a number in quotes, or `true`, `false`, `on` or `off`. A message has at
    most 16 KiB, and `silent_after` is at most 1h. The read-back shows only that the broker took a command. On
    Sparkplug B, a point cannot be a text, an array or a data set. On IEC 104, a value's time tag is ignored.
    On OPC UA, a namespace's number that changes while the daemon is stopped goes unnoticed.
    """

    url: Text
    """`modbus://HOST:PORT`, `modbus+rtu:///dev/PORT?baud=19200&parity=E&stop=1`, `opc.tcp://HOST:PORT`, `iec104://HOST:PORT`, `sparkplug://GROUP/NODE/DEVICE` or `mqtt:`."""  # noqa: E501
    unit: int | None = Field(default=None, ge=0, le=65535)
    """Modbus: the unit number. IEC 104: the common address. By default 1, or with `twin`, the asset's place in this file."""  # noqa: E501
    timeout_s: Duration = Field(default=2.0, alias="timeout")
    """How long the device may take over one reading or one writing."""
    register_function: Literal[6, 16] = 16
    """Modbus: the function that writes registers. 6 writes one at a time."""
    coil_function: Literal[5, 15] = 5
    """Modbus: the function that writes coils. 15 writes neighbours together."""
    template: Name = TWIN
    """A name from `[templates]`, or `twin` for the points that `heatpilot simulate` serves; `twin_latch` adds its latch."""  # noqa: E501

    @field_validator("url")
    @classmethod
    def _url_is_whole(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            _ = parts.port
        except ValueError:
            raise ValueError("the host or port cannot be read; write it like modbus://plc1:502") from None
        if parts.scheme not in SCHEMES:
            raise ValueError(f"unknown scheme {parts.scheme!r}; {suggest(parts.scheme, SCHEMES)}")
        if "@" in parts.netloc:
            raise ValueError("a site file is shown and stored, so it holds no login; remove that part")
        SCHEMES[parts.scheme].check_url(url)
        return url

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if not 0 < self.timeout_s <= MAX_TIMEOUT_S:
            raise ValueError("timeout: choose one above zero and up to 1min")
        if self.unit is not None and (units := SCHEMES[self.scheme].units) and self.unit not in units:
            raise ValueError(f"unit: on {self.scheme} it lies from {units[0]} to {units[-1]}")
        if self.unit == 0 and self.scheme == "modbus+rtu":
            raise ValueError("unit: 0 addresses every device on a serial line; give this one's number")
        return self

    @property
    def scheme(self) -> str:
        return urlsplit(self.url).scheme

    @property
    def station(self) -> tuple[str, int] | None:
        """The host and port at which IEC 104 devices share a connection."""
        parts = urlsplit(self.url)
        return (parts.hostname or "", parts.port or 2404) if parts.scheme == "iec104" else None

    @property
    def line(self) -> str | None:
        """The serial line or gateway on which Modbus devices take turns."""
        parts = urlsplit(self.url)
        if parts.scheme == "modbus":
            return f"{parts.hostname}:{parts.port or 502}"
        return parts.path if parts.scheme == "modbus+rtu" else None


class DeviceMap(NamedTuple):
    """All that it takes to talk to one device. `unit` is filled in, and every point is in its name's unit."""

    name: str
    device: Device
    template: Template
