"""Reads the plant's state from a file, a dict or flags, and checks it against the site."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date
from pathlib import Path
from time import time as wall_clock_s
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from heatpilot.adapters.sitefile.reader import MAX_BYTES, line_of
from heatpilot.adapters.sitefile.settings import as_toml
from heatpilot.adapters.sitefile.toml import KeyPath, parse_toml
from heatpilot.adapters.state.told import Since, Told, reservoir_of
from heatpilot.adapters.tabular.text import read_text, shown, tidy
from heatpilot.model.actuator import Role
from heatpilot.model.assets.base import MAIN_CONNECTION
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.plan import NEGLIGIBLE_MW
from heatpilot.model.site.outages import DatedOutage, end_of, start_of
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import Hold
from heatpilot.model.time import floor_time, parse_duration, parse_time

State = str | os.PathLike[str] | Mapping[str, Any]

# In the order in which they are read.
_ASSET_KEYS = ("level", "level_mwh", "running", "since", "output_mw", "outages")
_EXAMPLES = {
    "--level": "tank=420 or tank=60%",
    "--output": "straw=9.5",
    "--used": "straw=3000",
    "--outage": "hp=2026-01-05T08:00/2026-01-05T14:00",
}


def read_state(
    site: Site,
    state: State | None = None,
    flags: Mapping[str, Sequence[str] | None] | None = None,
    daemon: str | None = None,
) -> Told:
    """`state` is a file, a dict with a file's keys, or a daemon's URL. `flags` has the texts of each flag."""
    told = Told(site)
    if isinstance(state, str) and re.match(r"https?://", state):
        state, daemon = None, state
    if daemon is not None:
        from heatpilot.adapters.state.daemon import ask_daemon  # the HTTP client is slow to load

        ask_daemon(told, daemon)
    if isinstance(state, Mapping):
        _take_tables(told, as_toml(state), lambda key: f"state: {_dotted(key)}")
    elif state is not None:
        tables, lines = parse_toml(tidy(read_text(Path(state), "TOML", MAX_BYTES)), str(state))
        _take_tables(told, tables, lambda key: f"{state}, line {line_of(key, lines)}: {_dotted(key)}")
    texts = [(flag, text) for flag, each in (flags or {}).items() for text in each or ()]
    _take_flags(told, texts)
    told.is_given = bool(texts) or state is not None or daemon is not None
    return told


def start_time_s(text: str, told: Told) -> float:
    """`now` is the start of the running step, by the daemon's clock if the state is a daemon's."""
    if text.strip().lower() == "now":
        now_s = told.time_s if told.dataset is not None and told.time_s is not None else wall_clock_s()
        return floor_time(now_s, told.site.control.step_s)
    try:
        return site_time_s(text, told.site.zone)
    except InputError as error:
        raise InputError(f"--start: {error}") from None


def site_time_s(value: object, zone: ZoneInfo) -> float:
    """A time without an offset is the site's. A bare date means 00:00 UTC, as in every flag."""
    return parse_time(value.isoformat() if isinstance(value, date) else str(value), zone)


def _dotted(key: KeyPath) -> str:
    return ".".join(str(part)[:70] for part in key)


def _at(place: str, take: Callable[..., None], *arguments: object) -> None:
    try:
        take(*arguments)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _take_tables(told: Told, tables: dict[str, Any], place: Callable[[KeyPath], str]) -> None:
    def table(value: object, path: KeyPath, keys: Collection[str], what: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise InputError(f"{place(path)}: this is a table; write [{_dotted(path)}] and its keys below")
        for key in value:
            if key not in keys:
                home = "put it under [assets.NAME]" if key in _ASSET_KEYS and not path else suggest(key, keys)
                home = f"write [assets.{key}]" if key in told.site.assets and not path else home
                raise InputError(f"{place((*path, key))}: there is no such {what}; {home}")
        return value

    table(tables, (), ("time", "assets", "peak_mw", "fuels"), "key")
    if "time" in tables:
        _at(place(("time",)), _take_time, told, tables["time"])
    for name, keys in table(tables.get("assets", {}), ("assets",), told.site.assets, "asset").items():
        table(keys, ("assets", name), _ASSET_KEYS, "key")
        if "since" in keys and "running" not in keys:
            raise InputError(f"{place(('assets', name, 'since'))}: add running = true or running = false")
        for key in filter(keys.__contains__, _ASSET_KEYS):
            where = place(("assets", name, key))
            _at(where, _take, told, name, key, keys[key], where)
        if keys.get("running") is False and told.of(name).running:
            raise InputError(f"{place(('assets', name, 'output_mw'))}: a stopped unit gives none; remove it")
    for name, keys in table(tables.get("fuels", {}), ("fuels",), told.site.fuels, "fuel").items():
        for key, mwh in table(keys, ("fuels", name), ("used_mwh",), "key").items():
            _at(place(("fuels", name, key)), _take_used, told, name, mwh)
    peaks = tables.get("peak_mw", {})
    for name, mw in (peaks if isinstance(peaks, dict) else {MAIN_CONNECTION: peaks}).items():
        _at(place(("peak_mw",)), _take_peak, told, name, mw)


def _take_flags(told: Told, texts: list[tuple[str, str]]) -> None:
    seen: dict[tuple[str, str], str] = {}
    for flag, text in sorted(texts, key=lambda pair: pair[0] == "--output"):
        place = f"{flag} {text[:80]}"
        name, _, value = (part.strip() for part in text.rpartition("="))
        if flag == "--peak":
            _at(place, _take_peak, told, name or MAIN_CONNECTION, value)
            continue
        if flag == "--used" and name:
            _at(place, _take_used, told, name, value)
            continue
        if flag in ("--running", "--stopped") and (not name or text in told.site.assets):
            name, value = text.strip(), ""
        elif not name or not value or (flag == "--outage" and "/" not in value):
            raise InputError(f"{place}: write it as {_EXAMPLES.get(flag, 'straw=3d')}")
        if name not in told.site.assets:
            raise InputError(f"{place}: there is no asset {shown(name)}; {suggest(name, told.site.assets)}")
        key = "--running" if flag == "--stopped" else flag
        other = seen.get(("--running" if flag == "--output" else key, name), "")
        if (key, name) in seen or (flag == "--output" and other.startswith("--stopped")):
            raise InputError(f"{place}: {seen.get((key, name), other)} is given too; keep one")
        if flag == "--outage":
            _at(place, _take, told, name, "outages", [value], place)
            continue
        seen[key, name] = place
        if key != "--running":
            _at(place, _take, told, name, "level" if flag == "--level" else "output_mw", value, place)
            continue
        _at(place, _take, told, name, "running", flag == "--running", place)
        if value:
            _at(place, _take, told, name, "since", value, place)


def _take_time(told: Told, value: object) -> None:
    told.time_s = site_time_s(value, told.site.zone)


def _take_peak(told: Told, name: str, value: object) -> None:
    if not told.site.peak_connections:
        raise InputError("the site pays no peak charge; leave this out, or set peak_eur_mw in [electricity]")
    if name not in told.site.peak_connections:
        raise InputError(f"{shown(name)} pays no peak charge; {suggest(name, told.site.peak_connections)}")
    told.peaks_mw[name] = _number(value, "MW", 0.0, 1e6)


def _take_used(told: Told, fuel: str, value: object) -> None:
    if fuel not in (rationed := {span.fuel for span in told.site.quotas}):
        remedy = suggest(fuel, rationed) if rationed else "leave this out, or set quota in its [fuels] table"
        raise InputError(f"{shown(fuel)} is no fuel with a quota; {remedy}")
    told.used_mwh[fuel] = _number(value, "MWh", 0.0, 1e9)


def _take(told: Told, name: str, key: str, value: Any, place: str) -> None:
    site, asset, main = told.site, told.of(name), told.site.rated[name][0]
    if key == "outages":
        asset.holds += [_outage(one, site.zone) for one in (value if isinstance(value, list) else [value])]
        return
    if key.startswith("level"):
        if (reservoir := reservoir_of(site, name)) is None:
            stores = [other for other in site.assets if reservoir_of(site, other)]
            raise InputError(f"{name} has no level; {suggest('', stores)}")
        if isinstance(value, str) and value.strip().endswith("%"):
            level_mwh = _number(value, "%", 0.0, 100.0) / 100 * reservoir.max_mwh
        else:
            level_mwh = _number(
                value, "MWh", min(reservoir.min_mwh, 0.0), reservoir.max_mwh, may_be_share=True
            )
        asset.values[reservoir.point], asset.unavailable = level_mwh, None
        return
    if main.role is not Role.PRODUCER:
        units = [other for other, actuators in site.rated.items() if actuators[0].role is Role.PRODUCER]
        raise InputError(f"{name} is not a unit that starts and stops; {suggest('', units)}")
    if key == "since":
        is_age = isinstance(value, str) and re.fullmatch(r"[\d.]+\s*[A-Za-z]*", value.strip())
        asset.since = (
            Since(place, None, parse_duration(value))
            if is_age
            else Since(place, site_time_s(value, site.zone))
        )
        return
    if key == "running" and not isinstance(value, bool):
        raise InputError('write true or false, without quotes, and the time as since = "3d"')
    output_mw = (
        None if key == "running" else _number(value, "MW", 0.0, site.assets[name].points()[main.point].high)
    )
    running = value if output_mw is None else output_mw > NEGLIGIBLE_MW
    if output_mw is not None and asset.running and main.start_s:
        running = True  # it is starting up
    if running != asset.running:  # what an earlier source said of it no longer holds
        asset.since = None
        asset.values.pop(main.point, None)
    asset.running, asset.unavailable = running, None if running else asset.unavailable
    if output_mw is not None:
        asset.values[main.point] = output_mw


def _outage(value: object, zone: ZoneInfo) -> Hold:
    """A flag's `START/END`, or a table as in a site file, whose dates are whole local days."""
    if isinstance(value, str) and "/" in value:
        start_s, end_s = (site_time_s(text, zone) for text in value.split("/", 1))
    else:
        try:
            outage = DatedOutage.model_validate(value)
        except ValidationError:
            raise InputError("write each as { from = 2026-01-05T08:00:00, to = 2026-01-07 }") from None
        start_s, end_s = start_of(outage.first, zone), end_of(outage.last, zone)
    if end_s <= start_s:
        raise InputError("it does not end after it begins; give the earlier time first")
    return Hold(start_s, end_s, None)


def _number(value: object, unit: str, low: float, high: float, *, may_be_share: bool = False) -> float:
    try:
        number = float(str(value).strip().lower().removesuffix(unit.lower()))
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        share = ', or a share such as "60%"' * may_be_share
        raise InputError(
            f"{shown(str(value))} does not fit; give a number of {unit} from {low:g} to {high:g}, "
            f"with a point for decimals{share}"
        )
    return number
