"""The commands that try an installation and a device before they run a plant."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from heatpilot.cli.options import (
    JsonOption,
    SiteArgument,
    duration_option,
    note,
    print_json,
)
from heatpilot.cli.run import ClockChoice
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.time import format_duration, format_time

if TYPE_CHECKING:
    from heatpilot.adapters.devices.port import Raw, Shared
    from heatpilot.model.site.field.devices import DeviceMap, DevicePoint
    from heatpilot.model.site.site import Site


def doctor_command(
    site_file: SiteArgument,
    broker_url: Annotated[
        str, typer.Option("--broker", metavar="URL", help="The MQTT broker, such as mqtt://localhost:1883.")
    ],
    state: Annotated[
        Path | None, typer.Option("--state", metavar="DIR", help="The folder of `run --state`.")
    ] = None,
    wait: Annotated[
        str | None,
        typer.Option("--wait", metavar="DURATION", help="How long to listen. By default `stale_after`."),
    ] = None,
    clock: Annotated[
        ClockChoice, typer.Option("--clock", help="Real time, or that of `heatpilot simulate` on the bus.")
    ] = ClockChoice.WALL,
    json: JsonOption = False,
) -> None:
    """Check the broker, clock, disk and inputs. It writes no setpoint.

    Run it with the controller's login; the daemon may be running. It publishes only probes under doctor/.
    It sees a series only if that is retained, sent meanwhile or in the journal. It leaves field devices to
    `probe`, and exits with 1 if a check fails.
    """
    from heatpilot.adapters.doctor.checks import examine
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.sitefile.reader import load_site

    site = load_site(site_file)
    wait_s = duration_option(wait, "--wait") or site.control.stale_after_s
    broker = Broker.parse(broker_url)
    note(f"Listening until every input is heard, for at most {format_duration(wait_s)}.")
    findings = examine(site, broker, state, wait_s, on_bus=clock is ClockChoice.BUS)
    results = [finding.result for finding in findings]
    if json:
        print_json({"ok": "fail" not in results, "findings": [finding._asdict() for finding in findings]})
    else:
        width = min(max(len(finding.check) for finding in findings), 32)
        for check, result, text, remedy in findings:
            _show(f"{result.upper() if result == 'fail' else result:4}  {check:{width}}  {text}")
            if remedy:
                _show(f"{'':{width + 8}}-> {remedy}")
        print(f"Failed: {results.count('fail')}. Warnings: {results.count('warn')}.")
    if "fail" in results:
        raise typer.Exit(1)


def _show(line: str) -> None:
    """Control characters from the bus must not reach the terminal."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line))


def probe_command(
    site_path: SiteArgument,
    asset: Annotated[str, typer.Argument(metavar="ASSET", help="A name under [devices].")],
    broker_url: Annotated[
        str | None,
        typer.Option("--broker", metavar="URL", help="The MQTT broker, for a device that is on it."),
    ] = None,
    orders: Annotated[
        bool, typer.Option("--orders", help="Modbus: also show each value in all four byte orders.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Read a device once and print its raw and decoded points. Writes nothing.

    It exits with 1 if the device is silent, or a point is missing or flagged.
    """
    import asyncio

    from heatpilot.adapters.devices.port import DeviceError, Shared
    from heatpilot.adapters.mqtt.broker import Broker
    from heatpilot.adapters.sitefile.reader import load_site

    site = load_site(site_path)
    maps = site.device_maps
    if asset not in maps:
        remedy = suggest(asset, maps) if maps else "add a [devices.NAME] table with its url"
        raise InputError(f"{site_path}: there is no device {asset!r}; {remedy}")
    mapped = maps[asset]
    place = mapped.device.url + (
        f", unit {mapped.device.unit}" if mapped.device.line or mapped.device.station else ""
    )
    try:
        rows, advice = asyncio.run(_read(mapped, Shared(Broker.parse(broker_url) if broker_url else None)))
    except DeviceError as error:
        note(f"error: {asset} ({place}): {error}; check the url, the unit and the cable")
        raise typer.Exit(1) from None
    advice += _implausible(site, asset, rows)
    if as_json:
        print_json(
            {
                "asset": asset,
                "url": mapped.device.url,
                "unit": mapped.device.unit,
                "points": rows,
                "advice": advice,
            }
        )
    else:
        print(f"{asset}: {place}")
        _print_table(rows)
        if orders:
            _print_orders(rows)
        for text in advice:
            _show(f"Note: {text}")
    if any(row["problem"] for row in rows):
        raise typer.Exit(1)


async def _read(mapped: DeviceMap, shared: Shared) -> tuple[list[dict[str, Any]], list[str]]:
    """A row for each point, and advice."""
    from heatpilot.adapters.devices.port import DeviceError, open_link, with_status
    from heatpilot.adapters.devices.service import within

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
    raw = with_status(points, raw)
    numbered = namespaces.numbered if (namespaces := getattr(link, "namespaces", None)) else {}
    advice = [
        f"a restart may renumber the server's namespaces; write nsu={uri} in place of ns={index}"
        for index, uri in numbered.items()
    ]
    return [_row(mapped, key, point, raw.get(key), refused.get(key)) for key, point in points.items()], advice


def _implausible(site: Site, asset: str, rows: list[dict[str, Any]]) -> list[str]:
    """What the daemon would say of values that the template lets through."""
    from heatpilot.controller.checkpoint import Checkpoint
    from heatpilot.controller.inputs.inbox import Inbox
    from heatpilot.model.messages.decoded import Telemetry

    read = {row["point"]: row["value"] for row in rows}
    names = site.device_maps[asset].template.read
    values = {name: value for name in names if (value := read[f"read.{name}"]) is not None}
    refusals = Inbox(site, Checkpoint()).take_telemetry(Telemetry(asset, 0.0, values), 0.0, 1.0)
    return [refusal.reason for refusal in refusals if refusal.fault == "implausible"]


def _row(mapped: DeviceMap, key: str, point: DevicePoint, raw: Raw, refusal: str | None) -> dict[str, Any]:
    from heatpilot.adapters.devices import port
    from heatpilot.model.site.field.devices import STATUS, ByteOrder

    if mapped.device.line is not None:
        address = f"{point.table} {point.address}"
    elif mapped.device.station is not None:
        address = f"{point.address}, type {point.command}" if point.command else f"{point.address}"
    elif mapped.device.scheme == "sparkplug":
        address = f"{point.metric}"
    else:
        address = f"{point.topic} {point.path or ''}" if mapped.device.scheme == "mqtt" else f"{point.node}"
    problem, sent, quality = (
        refusal or port.why_missing(point, raw),
        port.sent_number(point, raw),
        port.quality_of(raw),
    )
    decode = port.decode_flag if key in ("remote", "trip") else port.decode
    value: object = decode(point, raw)
    if key.endswith(STATUS) and quality.level == "good" and (isinstance(raw, str) or problem != "no number"):
        value, problem = raw if isinstance(raw, str) else sent, refusal  # a code, whatever its size
    orders = {}
    if isinstance(raw, tuple) and not point.is_bit:
        plain: dict[str, object] = {"word_order": "high_first", "valid": None, "sentinels": []}
        orders = {
            o: decode(point.model_copy(update={**plain, "byte_order": o}), raw) for o in get_args(ByteOrder)
        }
    source_s = raw.source_s if isinstance(raw, port.Sample) else None
    return {
        "point": key,
        "address": address.strip(),
        "registers": list(raw) if isinstance(raw, tuple) else None,
        "raw": sent if sent is not None and abs(sent) < 1e300 else None,
        "value": value,
        "quality": quality.level,
        "quality_words": quality.words,
        "source_time": None if source_s is None else format_time(source_s),
        "orders": orders,
        "problem": None if point.command and not point.feedback else problem,  # a command cannot be read
    }


def _print_table(rows: list[dict[str, Any]]) -> None:
    lines = [("Point", "Address", "Registers", "Raw", "Value")]
    for row in rows:
        value = row["value"]
        if value is None:
            shown = f"missing: {row['problem']}" if row["problem"] else "not readable"
        else:
            shown = _shown(value)
        if row["source_time"]:
            shown += f", of {row['source_time']}"
        words = " ".join(f"{word:04X}" for word in row["registers"] or ())
        raw = "" if row["raw"] is None else f"{row['raw']:{'d' if isinstance(row['raw'], int) else '.10g'}}"
        lines.append((row["point"], row["address"], words, raw, shown))
    _print_columns(lines)


def _print_orders(rows: list[dict[str, Any]]) -> None:
    if rows := [row for row in rows if row["orders"]]:
        print()
        lines = [(row["point"], *map(_shown, row["orders"].values())) for row in rows]
        _print_columns([("Point", *rows[0]["orders"]), *lines])


def _shown(value: float | str | None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "no number" if value is None else repr(value[:80]) if isinstance(value, str) else f"{value:.7g}"


def _print_columns(lines: Sequence[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
