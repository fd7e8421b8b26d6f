"""What a protocol must provide. Scaling, time-outs, back-off and read-back are not its job."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from heatpilot.adapters.mqtt.connection import Broker
from heatpilot.model.device import DevicePoint
from heatpilot.model.device_map import DeviceMap
from heatpilot.model.errors import InputError

# A number as the device holds it, or its registers. None if the device has none to give.
Raw: TypeAlias = float | tuple[int, ...] | None

# For each scheme, the module whose `open_link(mapped, shared)` makes a link, without any I/O.
LINKS = {"modbus": "modbus", "modbus+rtu": "modbus", "opc.tcp": "opcua", "mqtt": "vendor_mqtt"}


class DeviceError(Exception):
    """The device cannot be reached, or refuses. The text is for an operator."""


class Link(Protocol):
    """Connects when it must. A call may be cancelled at any time, and its answer must then reach no other."""

    async def read(self, points: Mapping[str, DevicePoint]) -> dict[str, Raw]:
        """A value for every key, or `DeviceError`. Writes nothing."""

    async def write(self, values: Sequence[tuple[DevicePoint, float]]) -> None:
        """In order, or `DeviceError`. Each number already has its point's type. Never sent again later."""

    async def close(self) -> None: ...


@dataclass
class Shared:
    """What the links of one process have in common."""

    broker: Broker | None = None  # the daemon's
    connections: dict[str, Any] = field(default_factory=dict)  # for links that share one, by any key


def open_link(mapped: DeviceMap, shared: Shared) -> Link:
    try:
        module = importlib.import_module(f"{__package__}.{LINKS[mapped.device.scheme]}")
    except ModuleNotFoundError as error:
        extra = "heatpilot[opcua]" if mapped.device.scheme == "opc.tcp" else "heatpilot"
        raise InputError(f"devices.{mapped.name}.url: this needs {error.name}; install {extra}") from None
    link: Link = module.open_link(mapped, shared)
    return link
