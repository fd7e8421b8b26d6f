"""The twins as an OPC UA server. It has no security: it is for a test bench.

After `nsu=urn:heatpilot:twins;s=` or `ns=2;s=`, the nodes to read are `ASSET.POINT`, `ASSET.available` and
`site.SERIES`. Those to write are `ASSET.set.POINT`, `ASSET.set.hold`, `ASSET.set.latch_s` and
`ASSET.heartbeat`.
"""

from __future__ import annotations

import logging
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from heatpilot.adapters.mqtt.embedded_broker import LOOPBACK
from heatpilot.model.errors import InputError
from heatpilot.model.site.field.devices import Device, DevicePoint
from heatpilot.model.site.field.schemes import TWIN_NAMESPACE, TWIN_NAMESPACE_INDEX
from heatpilot.simulators.bus.field import AVAILABLE, HEARTBEAT, TICK, Field, Served, free_port

# The library repeats, with a traceback, each failure that is explained here or to the client.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


@asynccontextmanager
async def serving_opcua(field: Field, host: str, port: int) -> AsyncIterator[None]:
    """Raises `InputError` if it cannot listen there."""
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    server = Server()
    await server.init()
    await server.set_application_uri("urn:heatpilot:simulator")
    await server.register_namespace(TWIN_NAMESPACE)
    server.set_server_name(f"heatpilot twins of {field.site.name}")
    server.set_endpoint(f"opc.tcp://{address}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    nodes = _Nodes(field, server)
    await nodes.build()
    await nodes.refresh()
    try:
        await server.start()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"--opcua: cannot listen on {address} ({cause}); choose another address") from None
    try:
        with field.watching(nodes.refresh):
            yield
    finally:
        await server.stop()


@asynccontextmanager
async def far_end(field: Field) -> AsyncIterator[Served]:
    def node(source: str, name: str) -> DevicePoint:
        node = f"nsu={TWIN_NAMESPACE};s={source}.{name}"
        return DevicePoint(node=node, type="uint16" if name == HEARTBEAT else "float64")

    async with serving_opcua(field, LOOPBACK, port := free_port()):
        url = f"opc.tcp://{LOOPBACK}:{port}"
        yield Served(lambda _: Device(url=url), node, lambda asset, point: node(asset, _set_name(point)))


def _set_name(point: str) -> str:
    return point if point == HEARTBEAT else f"set.{point}"


class _Nodes:
    def __init__(self, field: Field, server: Server) -> None:
        self._field, self._server = field, server
        self._shown: dict[tuple[str, str], ua.NodeId] = {}  # by source and point
        self._takers: dict[ua.NodeId, Callable[[Any], None]] = {}

    async def build(self) -> None:
        field = self._field
        for source in field.sources:
            folder = await self._server.nodes.objects.add_object(*_names(source, source))
            for point in field.shown_points(source):
                first = ua.Variant(False if point == AVAILABLE else 0.0)
                node = await folder.add_variable(*_names(f"{source}.{point}", point), first)
                self._shown[source, point] = node.nodeid
            for point in field.settable_points(source):
                first = ua.Variant(0, ua.VariantType.UInt16) if point == HEARTBEAT else ua.Variant(0.0)
                node = await folder.add_variable(
                    *_names(f"{source}.{_set_name(point)}", _set_name(point)), first
                )
                await node.set_writable()
                self._takers[node.nodeid] = partial(field.take, source, point)
        self._server.subscribe_server_callback(CallbackType.PostWrite, self._on_write)

    async def refresh(self) -> None:
        for source in self._field.sources:
            for point, value in self._field.shown(source).items():
                data = self._reading(source, point, value)
                await self._server.write_attribute_value(self._shown[source, point], data)

    def _reading(self, source: str, point: str, value: float) -> ua.DataValue:
        if source in self._field.silent:
            return _bad(ua.StatusCodes.BadNoCommunication)
        if point == TICK:
            return ua.DataValue(ua.Variant(value))
        if (reading := self._field.readings.get(source)) is None:
            return _bad(ua.StatusCodes.BadWaitingForInitialData)
        if math.isnan(value):
            return _bad(ua.StatusCodes.BadNoData)
        variant = ua.Variant(bool(value) if point == AVAILABLE else value)
        return ua.DataValue(variant, SourceTimestamp=datetime.fromtimestamp(reading.time_s, UTC))

    def _on_write(self, event: Any, _dispatcher: object) -> None:
        """Runs before the client is answered, so what it has written counts in this tick."""
        for item, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
            if status.is_good() and item.AttributeId == ua.AttributeIds.Value and item.NodeId in self._takers:
                stored = self._server.read_attribute_value(item.NodeId).Value
                if stored is not None and isinstance(stored.Value, int | float):
                    self._takers[item.NodeId](stored.Value)


def _names(identifier: str, shown: str) -> tuple[ua.NodeId, ua.QualifiedName]:
    return ua.NodeId(identifier, TWIN_NAMESPACE_INDEX), ua.QualifiedName(shown, TWIN_NAMESPACE_INDEX)


def _bad(code: int) -> ua.DataValue:
    return ua.DataValue(StatusCode=ua.StatusCode(code))
