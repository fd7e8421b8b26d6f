"""`heatpilot probe`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatpilot.cli.options import JsonOption, SiteArgument, note, print_json
from heatpilot.model.errors import InputError, suggest

if TYPE_CHECKING:
    from heatpilot.adapters.devices.port import Raw, Shared
    from heatpilot.model.device import DevicePoint
    from heatpilot.model.device_map import DeviceMap


def command(
    site_path: SiteArgument,
    asset: Annotated[str, typer.Argument(metavar="ASSET", help="A name under [devices].")],
    broker_url: Annotated[
        str | None, typer.Option("--broker", metavar="URL", help="The MQTT broker, for a device on mqtt:.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Read a device once and print its raw and decoded points. Writes nothing."""
    import asyncio

    from heatpilot.adapters.devices.port import DeviceError, Shared
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.adapters.mqtt.connection import Broker

    maps = load_site(site_path).device_maps
    if asset not in maps:
        remedy = suggest(asset, maps) if maps else "add a [devices.NAME] table with its url"
        raise InputError(f"{site_path}: there is no device {asset!r}; {remedy}")
    mapped = maps[asset]
    place = mapped.device.url + (f", unit {mapped.device.unit}" if mapped.device.line else "")
    try:
        rows = asyncio.run(_read(mapped, Shared(Broker.parse(broker_url) if broker_url else None)))
    except DeviceError as error:
        note(f"error: {asset} ({place}): {error}; check the url, the unit and the cable")
        raise typer.Exit(1) from None
    if as_json:
        print_json({"asset": asset, "url": mapped.device.url, "unit": mapped.device.unit, "points": rows})
    else:
        print(f"{asset}: {place}")
        _print_table(rows)
    if any(row["problem"] for row in rows):
        raise typer.Exit(1)


async def _read(mapped: DeviceMap, shared: Shared) -> list[dict[str, Any]]:
    from heatpilot.adapters.devices.port import DeviceError, open_link
    from heatpilot.adapters.devices.runner import within

    link, points = open_link(mapped, shared), mapped.template.points
    raw: dict[str, Raw] = {}
    refused: dict[str, str] = {}
    try:
        try:
            async with within(mapped.device.timeout_s):
                raw = await link.read(points)
        except DeviceError as error:
            if "refuses" not in str(error):
                raise
            for key, point in points.items():  # one by one, to show which address is wrong
                try:
                    async with within(mapped.device.timeout_s):
                        raw |= await link.read({key: point})
                except DeviceError as own:
                    refused[key] = str(own)
    finally:
        await link.close()
    return [_row(mapped, key, point, raw.get(key), refused.get(key)) for key, point in points.items()]


def _row(mapped: DeviceMap, key: str, point: DevicePoint, raw: Raw, refusal: str | None) -> dict[str, Any]:
    from heatpilot.adapters.devices import coding

    if mapped.device.line is not None:
        address = f"{point.table} {point.address}"
    else:
        address = f"{point.topic} {point.path or ''}" if mapped.device.scheme == "mqtt" else f"{point.node}"
    problem = refusal or coding.why_missing(point, raw)
    return {
        "point": key,
        "address": address.strip(),
        "registers": list(raw) if isinstance(raw, tuple) else None,
        "raw": None if problem == "no number" else coding.number_of(point, raw),
        "value": (coding.decode_flag if key in ("remote", "trip") else coding.decode)(point, raw),
        "problem": problem,
    }


def _print_table(rows: list[dict[str, Any]]) -> None:
    lines = [("Point", "Address", "Registers", "Raw", "Value")]
    for row in rows:
        value = row["value"]
        if value is None:
            shown = f"missing: {row['problem']}"
        else:
            shown = ("yes" if value else "no") if isinstance(value, bool) else f"{value:.7g}"
        words = " ".join(f"{word:04X}" for word in row["registers"] or ())
        raw = "" if row["raw"] is None else f"{row['raw']:.10g}"
        lines.append((row["point"], row["address"], words, raw, shown))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
