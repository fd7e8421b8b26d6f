"""Fits each device's template to its asset and its protocol."""

import re
from collections.abc import Iterator, Mapping
from typing import Protocol

from heatpilot.model.assets.base import Asset
from heatpilot.model.errors import suggest
from heatpilot.model.messages.decoded import IN_STATE, RUNNING
from heatpilot.model.series_names import SITE_MEASUREMENTS, STANDARD
from heatpilot.model.site.field.devices import (
    LATCHING_TWIN,
    STATUS,
    TWIN,
    Device,
    DeviceMap,
    DevicePoint,
    Template,
    is_written,
)
from heatpilot.model.site.field.schemes import SCHEMES, serial_settings
from heatpilot.model.site.field.sparkplug import check_metrics

# By the end of a point's name: the factor and the shift that lead to the name's own unit.
_UNITS = {
    "mw": {"W": (1e-6, 0.0), "kW": (1e-3, 0.0), "MW": (1.0, 0.0)},
    "mwh": {"Wh": (1e-6, 0.0), "kWh": (1e-3, 0.0), "MWh": (1.0, 0.0)},
    "c": {"C": (1.0, 0.0), "K": (1.0, -273.15)},
}
_RATINGS = {"heat_mw": ("heat_mw", "power_mw"), "level_mwh": ("capacity_mwh",)}


class _Site(Protocol):
    @property
    def assets(self) -> Mapping[str, Asset]: ...
    @property
    def devices(self) -> Mapping[str, Device]: ...
    @property
    def templates(self) -> Mapping[str, Template]: ...
    @property
    def series_needed(self) -> tuple[str, ...]: ...
    @property
    def series_offered(self) -> tuple[str, ...]: ...
    def is_measured(self, series: str) -> bool: ...


def device_maps(site: _Site) -> dict[str, DeviceMap]:
    """Raises `ValueError`, with the key and the remedy, if one does not fit."""
    if TWIN in site.templates:
        raise ValueError(f"templates.{TWIN}: this name is built in; choose another")
    places = {name: place for place, name in enumerate(site.assets, 1)}
    maps: dict[str, DeviceMap] = {}
    serial: dict[str | None, tuple[int, str, int]] = {}
    for name, device in site.devices.items():
        if name not in places and name != "site":
            raise ValueError(f"devices.{name}: there is no such asset; {suggest(name, [*places, 'site'])}")
        if device.unit is None and (units := SCHEMES[device.scheme].units):
            unit = places.get(name, len(places) + 1) if _is_twin(site, device) else 1
            if unit not in units:
                raise ValueError(
                    f"devices.{name}.unit: its place in the file is above {units[-1]}; give its number"
                )
            device = device.model_copy(update={"unit": unit})
        if device.scheme == "modbus+rtu":
            settings = serial_settings(device.url)
            if serial.setdefault(device.line, settings) != settings:
                raise ValueError(f"devices.{name}.url: give all on this line one baud, parity and stop")
        maps[name] = DeviceMap(name, device, _template(site, name, device))
    _check_no_shared_setpoint(maps)
    check_metrics(
        (name, device.url, key, point.metric or "", is_written(key))
        for name, device, template in maps.values()
        if device.scheme == "sparkplug"
        for key, point in template.points.items()
    )
    return maps


def device_advice(maps: Mapping[str, DeviceMap]) -> Iterator[str]:
    """What is valid, but may go wrong at the plant."""
    for name, device, template in maps.values():
        points = template.points.items()
        if device.scheme == "opc.tcp" and (
            bare := [key for key, point in points if re.match(r"\s*ns\s*=\s*0*[1-9]", point.node or "")]
        ):
            yield (
                f"devices.{name}: {', '.join(bare)}: a restart may renumber the server's namespaces; "
                "write nsu=URI in place of ns=NUMBER (`heatpilot probe` shows the URI)"
            )
        torn = [key for key, point in points if is_written(key) and point.words > 1]
        if torn and device.line and device.register_function == 6:
            yield (
                f"devices.{name}: {', '.join(torn)}: function 6 writes such a number in parts; "
                "have the device take its setpoints when the heartbeat changes, or use one register"
            )


def _is_twin(site: _Site, device: Device) -> bool:
    return device.template in (TWIN, LATCHING_TWIN) and device.template not in site.templates


def _addresses(device: Device, point: DevicePoint) -> range:
    """On Modbus a long number takes several."""
    first = point.address or 0
    return range(first, first + (point.words if device.line else 1))


def _check_no_shared_setpoint(maps: dict[str, DeviceMap]) -> None:
    owners: dict[object, str] = {}
    for name, device, template in maps.values():
        for key, point in template.points.items():
            if SCHEMES[device.scheme].units and is_written(key):
                for address in _addresses(device, point):
                    register = (device.line or device.station, device.unit, point.table, address)
                    if (owner := owners.setdefault(register, f"{name}'s {key}")) != f"{name}'s {key}":
                        raise ValueError(
                            f"devices.{name}: its {key} would overwrite {owner}; check unit and address"
                        )


def _template(site: _Site, name: str, device: Device) -> Template:
    asset = site.assets.get(name)
    if asset is None:
        series = dict.fromkeys([*site.series_needed, *SITE_MEASUREMENTS, *STANDARD, *site.series_offered])
        readable, required, settable = [s for s in series if site.is_measured(s)], [], []
    else:
        readable = list(asset.points())
        required = [key for key, point in asset.points().items() if point.required]
        settable = asset.written_points()
    if _is_twin(site, device):
        served = readable if asset else [s for s in site.series_needed if site.is_measured(s)]
        template = _twin(name, device, served, settable)
    elif device.template in site.templates:
        template = site.templates[device.template]
    else:
        remedy = suggest(device.template, [TWIN, LATCHING_TWIN, *site.templates])
        raise ValueError(f"devices.{name}.template: {device.template!r} is not defined; {remedy}")
    place = f"devices.{name}.template: in {device.template!r},"
    for key in (*(f"read.{p}" for p in required), *(f"write.{p}" for p in settable if template.write)):
        if key not in template.points:
            raise ValueError(f"{place} {key} is missing, and {name} needs it; use a template that has it")
    known = {"read": [*readable, *[RUNNING, IN_STATE] * (asset is not None)], "write": settable}
    fitted = {}
    for key, point in template.points.items():
        side, _, value = key.removesuffix(STATUS).partition(".")
        if value and value not in known[side]:
            remedy = suggest(value, known[side]) if known[side] else "remove it"
            raise ValueError(f"{place} {key} is not a point of {name}; {remedy}")
        if getattr(point, needed := SCHEMES[device.scheme].address_key) is None:
            raise ValueError(f"{place} {key} has no {needed}; a device on {device.scheme} needs one")
        if needed == "address" and _addresses(device, point)[-1] not in SCHEMES[device.scheme].addresses:
            first = SCHEMES[device.scheme].addresses[0]
            raise ValueError(f"{place} {key} does not fit at {point.address}; addresses count from {first}")
        if device.station:
            point = _with_command(key, point, f"{place} {key}")
        fitted[key] = _fit(point, name, value, asset, f"{place} {key}")
    sides = {side: {p: fitted[f"{side}.{p}"] for p in getattr(template, side)} for side in known}
    return template.model_copy(update={**sides, **{k: p for k, p in fitted.items() if "." not in k}})


def _with_command(key: str, point: DevicePoint, place: str) -> DevicePoint:
    """On IEC 104, the points that are written have a `command`, and no others."""
    if not is_written(key):
        if point.command or point.select or point.feedback:
            raise ValueError(f"{place} is only read; remove command, select and feedback")
        return point
    command = point.command or {"bool": 45, "int16": 49, "float32": 50}.get(point.type)
    if command is None:
        raise ValueError(f'{place} is a {point.type}, which no command carries; use "int16" or "float32"')
    if key == "heartbeat" and command in (48, 61):
        raise ValueError(f"{place} cannot count in a normalised value; use command 45, 49 or 50")
    return point.model_copy(update={"command": command})


def _fit(point: DevicePoint, name: str, value: str, asset: Asset | None, place: str) -> DevicePoint:
    changes: dict[str, object] = {
        key: text.replace("{asset}", name)
        for key in ("node", "topic", "metric")
        if (text := getattr(point, key))
    }
    if point.quality is not None:
        places = point.quality.model_dump(include={"node", "topic", "metric"}, exclude_none=True)
        filled = {key: text.replace("{asset}", name) for key, text in places.items()}
        changes["quality"] = point.quality.model_copy(update=filled)
    if point.unit is not None:
        units = dict(_UNITS.get(value.rpartition("_")[2], {}))
        if rating := next((getattr(asset, k) for k in _RATINGS.get(value, ()) if hasattr(asset, k)), None):
            units["%"] = (rating / 100, 0.0)
        if point.unit not in units:
            remedy = f"use {', '.join(units)}" if units else "drop unit and use scale"
            raise ValueError(f"{place} cannot be in {point.unit}; {remedy}")
        factor, shift = units[point.unit]
        changes |= {
            "unit": None,
            "scale": point.scale * factor,
            "offset": point.offset * factor + shift * point.sign,
            "valid": point.valid and [limit * factor + shift for limit in point.valid],
        }
    return point.model_copy(update=changes)


def _twin(name: str, device: Device, readable: list[str], settable: list[str]) -> Template:
    if (table := SCHEMES[device.scheme].twin(readable, settable)) is None:
        raise ValueError(
            f"devices.{name}.template: {TWIN} has no points for {name} on {device.scheme}; "
            "describe them in [templates.NAME] and name that here"
        )
    unused = ("heartbeat", "latch") if not settable else ("latch",) if device.template == TWIN else ()
    return Template.model_validate({key: points for key, points in table.items() if key not in unused})
