"""Fits a device's template to its asset."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from heatpilot.model.assets.base import Asset
from heatpilot.model.device import (
    ADDRESS_KEYS,
    LATCHING_TWIN,
    TWIN,
    TWIN_LATCH_ADDRESS,
    Device,
    DevicePoint,
    Template,
    is_written,
    serial_settings,
)
from heatpilot.model.errors import suggest
from heatpilot.model.messages import IN_STATE, RUNNING
from heatpilot.model.series_names import SITE_MEASUREMENTS, STANDARD, is_measured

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


class DeviceMap(NamedTuple):
    """All that it takes to talk to one device. `unit` is filled in, and every point is in its name's unit."""

    name: str
    device: Device
    template: Template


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
        if device.unit is None and device.line is not None:
            unit = places.get(name, 1) if _is_twin(site, device) else 1
            if unit > 255:
                raise ValueError(f"devices.{name}.unit: its place in the file is above 255; give its number")
            device = device.model_copy(update={"unit": unit})
        if device.scheme == "modbus+rtu":
            settings = serial_settings(device.url)
            if serial.setdefault(device.line, settings) != settings:
                raise ValueError(f"devices.{name}.url: give all on this line one baud, parity and stop")
        maps[name] = DeviceMap(name, device, _template(site, name, device))
    _check_no_shared_setpoint(maps)
    return maps


def _is_twin(site: _Site, device: Device) -> bool:
    return device.template in (TWIN, LATCHING_TWIN) and device.template not in site.templates


def _check_no_shared_setpoint(maps: dict[str, DeviceMap]) -> None:
    owners: dict[object, str] = {}
    for name, device, template in maps.values():
        for key, point in template.points.items():
            if device.line is not None and is_written(key):
                for word in range(point.words):
                    register = (device.line, device.unit, point.table, (point.address or 0) + word)
                    if (owner := owners.setdefault(register, f"{name}'s {key}")) != f"{name}'s {key}":
                        raise ValueError(
                            f"devices.{name}: its {key} would overwrite {owner}; check unit and address"
                        )


def _template(site: _Site, name: str, device: Device) -> Template:
    asset = site.assets.get(name)
    if asset is None:
        series = dict.fromkeys([*site.series_needed, *SITE_MEASUREMENTS, *STANDARD, *site.series_offered])
        readable, required, settable = [s for s in series if is_measured(s)], [], []
    else:
        readable = list(asset.points())
        required = [key for key, point in asset.points().items() if point.required]
        settable = asset.written_points()
    if _is_twin(site, device):
        served = readable if asset else [s for s in site.series_needed if is_measured(s)]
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
        side, _, value = key.partition(".")
        if value and value not in known[side]:
            remedy = suggest(value, known[side]) if known[side] else "remove it"
            raise ValueError(f"{place} {key} is nothing that {name} has; {remedy}")
        if getattr(point, needed := ADDRESS_KEYS[device.scheme]) is None:
            raise ValueError(f"{place} {key} has no {needed}; a device on {device.scheme} needs one")
        fitted[key] = _fit(point, name, value, asset, f"{place} {key}")
    sides = {side: {p: fitted[f"{side}.{p}"] for p in getattr(template, side)} for side in known}
    return template.model_copy(update={**sides, **{k: p for k, p in fitted.items() if "." not in k}})


def _fit(point: DevicePoint, name: str, value: str, asset: Asset | None, place: str) -> DevicePoint:
    changes: dict[str, object] = {
        key: text.replace("{asset}", name) for key in ("node", "topic") if (text := getattr(point, key))
    }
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
    latches = device.template == LATCHING_TWIN and bool(settable)
    if device.scheme == "opc.tcp":
        node = "ns=2;s={asset}."
        return Template(
            read={p: DevicePoint(node=node + p, type="float64") for p in readable},
            write={p: DevicePoint(node=f"{node}set.{p}", type="float64") for p in settable},
            heartbeat=DevicePoint(node=f"{node}heartbeat", type="uint16") if settable else None,
            latch=DevicePoint(node=f"{node}set.latch_s", type="float64") if latches else None,
        )
    if device.line is None or "heat_mw" not in settable or "heat_mw" not in readable:
        raise ValueError(
            f"devices.{name}.template: {TWIN} has no points for {name} on {device.scheme}; "
            "describe them in [templates.NAME] and name that here"
        )
    inputs = {"heat_mw": 0, "level_mwh": 2}
    return Template(
        read={p: DevicePoint(table="input", address=at) for p, at in inputs.items() if p in readable},
        write={"heat_mw": DevicePoint(address=0)},
        heartbeat=DevicePoint(address=2, type="uint16"),
        latch=DevicePoint(address=TWIN_LATCH_ADDRESS) if latches else None,
    )
