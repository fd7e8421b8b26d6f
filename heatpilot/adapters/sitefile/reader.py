"""Reads site and scenario files, with a fleet's list of tanks, and lists all that is wrong with one."""

import json
import re
import unicodedata
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

from heatpilot.adapters.sitefile.listing import CellTable, numbers_in, read_listing, within
from heatpilot.adapters.sitefile.money import InEuros, currency_of
from heatpilot.adapters.sitefile.problems import explain
from heatpilot.adapters.sitefile.settings import as_toml, lay_over
from heatpilot.adapters.sitefile.toml import KeyPath, KeyProblem, parse_toml
from heatpilot.adapters.tabular.text import MEGABYTE, read_text, shown, tidy
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.relays import RELAY_GATEWAY
from heatpilot.model.fleet.settings import MAX_TANKS, TankFleet
from heatpilot.model.fleet.tanks import COLUMNS as RATINGS
from heatpilot.model.fleet.tanks import EQUIPMENT, RELAY, TANKS_PER_GATEWAY, Roster
from heatpilot.model.messages.fleet_payloads import NAME_RULE, first_bad_name
from heatpilot.model.quantities import Floats
from heatpilot.model.site.money.currency import EURO
from heatpilot.model.site.site import Site
from heatpilot.policies.horizon import looking_ahead

MAX_ROSTER_BYTES = 200 * MEGABYTE
COLUMNS = ("id", "gateway", "count", "equipment", *RATINGS)


def load_roster(path: Path, fleet: TankFleet) -> Roster:
    """What the file leaves out is taken from `fleet`."""
    table = read_listing(read_text(path, "CSV", MAX_ROSTER_BYTES), str(path), COLUMNS, "tank", MAX_TANKS)
    numbers = {n: _numbers(table, n, v, fleet) for n, v in numbers_in(table, ("count", *RATINGS)).items()}
    counts = numbers.pop("count").astype(np.int64)
    if not 1 <= counts.sum() <= MAX_TANKS:
        raise InputError(f"{path} has {counts.sum()} tanks; give a fleet 1 to {MAX_TANKS}")
    ratings = {name: np.repeat(column, counts) for name, column in numbers.items()}
    named = np.repeat(np.array(_gateways(table), dtype=object), counts).tolist()
    gateways = tuple(name or f"g{row // TANKS_PER_GATEWAY}" for row, name in enumerate(named))
    ids = _ids(table, counts.tolist())
    return Roster(ids, gateways, equipment=_equipment(table, counts, ids, fleet), **ratings)


def relay_roster(fleet: TankFleet) -> Roster:
    """For a fleet that has single relays and nothing else."""
    ids = tuple(relay for group in fleet.relays for relay in group.ids)
    ratings = {name: np.full(len(ids), float(getattr(fleet, name))) for name in RATINGS}
    return Roster(ids, (RELAY_GATEWAY,) * len(ids), equipment=np.array(RELAY, dtype=np.int8), **ratings)


def _equipment(
    table: CellTable, counts: NDArray[np.int64], ids: tuple[str, ...], fleet: TankFleet
) -> NDArray[np.int8]:
    """An empty cell is the site file's equipment, or `relay` for an id under `relays`."""
    cells = table.column("equipment") if "equipment" in table.names else [""] * len(table.rows)
    codes = {"": -1} | {name: code for code, name in enumerate(EQUIPMENT)}
    for cell in dict.fromkeys(cells):
        if cell.casefold() not in codes:
            place = table.place(cells.index(cell))
            raise InputError(f"{place}: equipment is {shown(cell)}; write smart, relay or meter")
        codes[cell] = codes[cell.casefold()]
    equipment = np.repeat(np.array([codes[cell] for cell in cells], dtype=np.int8), counts)
    single = {relay for group in fleet.relays for relay in group.ids}
    for tank in (tank for tank, name in enumerate(ids if single else ()) if name in single):
        if equipment[tank] not in (-1, RELAY):
            place = table.place(int(counts.cumsum().searchsorted(tank, side="right")))
            raise InputError(
                f"{place}: {shown(ids[tank])} is listed under relays; write relay as its equipment"
            )
        equipment[tank] = RELAY
    equipment[equipment < 0] = EQUIPMENT.index(fleet.equipment)
    return equipment


def _numbers(table: CellTable, name: str, values: Floats, fleet: TankFleet) -> Floats:
    if name == "count":
        return within(table, name, np.nan_to_num(values, nan=1.0), 0, MAX_TANKS, whole=True)
    limits = {
        k: getattr(m, k) for m in TankFleet.model_fields[name].metadata for k in ("ge", "le") if hasattr(m, k)
    }
    return np.nan_to_num(within(table, name, values, limits["ge"], limits["le"]), nan=getattr(fleet, name))


def _names(table: CellTable, column: str) -> list[str]:
    """Empty where none is given."""
    names = table.column(column) if column in table.names else [""] * len(table.rows)
    if (row := first_bad_name([name or "-" for name in names])) is not None:
        raise InputError(f"{table.place(row)}: {column} is {shown(names[row])}; use {NAME_RULE}")
    return names


def _gateways(table: CellTable) -> list[str]:
    names, spellings = _names(table, "gateway"), dict[str, str]()
    for name in dict.fromkeys(names):
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            place = table.place(names.index(name))
            raise InputError(f"{place}: the gateway {name!a} is {first!a} further up; spell it one way")
    return names


def _ids(table: CellTable, counts: list[int]) -> tuple[str, ...]:
    """A group's tanks are numbered after its id. Without an id they are named as in a uniform fleet."""
    rows: dict[str, int] = {}
    for row, (name, count) in enumerate(zip(_names(table, "id"), counts, strict=True)):
        if not name:
            ids = [f"t{len(rows) + number}" for number in range(count)]
        else:
            ids = [name] if count == 1 else [f"{name}-{number + 1}" for number in range(count)]
        if count > 1 and first_bad_name(ids[-1:]) is not None:
            raise InputError(f"{table.place(row)}: the id is too long to be numbered; shorten it")
        for tank in ids:
            if (first := rows.setdefault(tank, row)) != row:
                raise InputError(
                    f"{table.place(row)}: the id {shown(tank)} is also that of line {table.lines[first]}; "
                    "give each tank its own"
                )
    return tuple(rows)


MAX_BYTES = MEGABYTE
MAX_PROBLEMS = 100
Root = TypeVar("Root", bound=BaseModel)


# In place of a line's number.
_NO_LINE, _SETTING = 0, -1


def load_site(path: Path, settings: Mapping[str, object] | None = None) -> Site:
    """`settings` are dotted keys that replace the file's, in either currency. None removes one."""
    return parse_site(read_text(path, "TOML", MAX_BYTES), str(path), path.parent, settings)


def parse_site(
    text: str, origin: str, folder: Path = Path(), settings: Mapping[str, object] | None = None
) -> Site:
    """`origin` names the text in messages. The files that it names are in `folder`."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{origin} is over the limit of {MAX_BYTES / MEGABYTE:g} MB; give a smaller file")
    tables, key_lines = parse_toml(tidy(text), origin)
    if not tables:
        raise InputError(f"{origin} is empty; `heatpilot init DIR` writes a site file to start from")
    return _site(tables, key_lines, origin, folder, settings)


def site_from_tables(
    tables: Mapping[str, Any],
    origin: str = "the site",
    folder: Path = Path(),
    settings: Mapping[str, object] | None = None,
) -> Site:
    """From a dict with a site file's keys, which is left as it is."""
    return _site(as_toml(tables), {(): _NO_LINE}, origin, folder, settings)


def _site(
    tables: dict[str, Any],
    key_lines: dict[KeyPath, int],
    origin: str,
    folder: Path,
    settings: Mapping[str, object] | None,
) -> Site:
    for path in lay_over(tables, settings or {}):
        key_lines = {key: line for key, line in key_lines.items() if key[: len(path)] != path}
        key_lines |= {path[:n]: _SETTING for n in range(1, len(path) + 1) if path[:n] not in key_lines}
    site, problems = _with_rosters(_checked(Site, origin, tables, key_lines), folder, key_lines)
    if problems:
        raise InputError(report_problems(origin, problems))
    return looking_ahead(site)


def load_tables(path: Path, root: type[Root]) -> Root:
    """Another TOML file, checked as a site file is."""
    return _checked(root, str(path), *parse_toml(read_text(path, "TOML", MAX_BYTES), str(path)))


def _checked(root: type[Root], origin: str, tables: dict[str, Any], key_lines: dict[KeyPath, int]) -> Root:
    model, problems = validated(root, tables, key_lines)
    if model is None:
        raise InputError(report_problems(origin, problems))
    return model


def validated(
    root: type[Root], tables: dict[str, Any], key_lines: dict[KeyPath, int]
) -> tuple[Root | None, list[KeyProblem]]:
    money, found = currency_of(tables) if "currency" in root.model_fields else (EURO, [])
    if not found:  # without its currency, a file's keys cannot be judged
        file = InEuros(tables, root, money)
        found = [(file.as_written(key), remedy) for key, remedy in file.problems]
        try:
            model = root.model_validate(file.tables)
            if not found:
                return model, []
        except ValidationError as error:
            found += islice(explain(error, file, root), MAX_PROBLEMS + 1)
    return None, [KeyProblem(line_of(key, key_lines), key, remedy) for key, remedy in found]


def _with_rosters(site: Site, folder: Path, key_lines: dict[KeyPath, int]) -> tuple[Site, list[KeyProblem]]:
    if not any(isinstance(asset, TankFleet) for asset in site.assets.values()):
        return site, []

    fleets, problems = {}, []
    for name, asset in site.assets.items():
        if isinstance(asset, TankFleet) and asset.tanks is not None:
            try:
                roster = load_roster(folder / asset.tanks, asset)
                if "count" in asset.model_fields_set and asset.count != len(roster):
                    raise InputError(f"the file has {len(roster)} tanks, not {asset.count}; remove count")
                fleets[name] = asset.with_roster(roster)
            except InputError as error:
                key = ("assets", name, "tanks")
                problems.append(KeyProblem(line_of(key, key_lines), key, str(error)))
        elif isinstance(asset, TankFleet) and "count" not in asset.model_fields_set:
            try:
                fleets[name] = asset.with_roster(relay_roster(asset))
            except InputError as error:
                problems.append(
                    KeyProblem(line_of(("assets", name), key_lines), ("assets", name), str(error))
                )
    if fleets:  # made anew, because a copy would keep what the site has cached
        keys: Any = {key: getattr(site, key) for key in Site.model_fields}
        site = Site.model_construct(site.model_fields_set, **keys | {"assets": site.assets | fleets})
    return site, problems


def line_of(key: KeyPath, key_lines: dict[KeyPath, int]) -> int:
    """A key that is missing gets the line of what holds it."""
    while key and key not in key_lines:
        key = key[:-1]
    return key_lines.get(key, 1)


def _dotted(key: KeyPath) -> str:
    text = ""
    for part in key:
        if isinstance(part, int):
            text += f"[{part + 1}]"
        else:
            is_bare = re.fullmatch(r"[\w-]{1,70}", part)
            text += "." + (part if is_bare else json.dumps(part[:70], ensure_ascii=False))
    return text.removeprefix(".")


def report_problems(origin: str, problems: list[KeyProblem]) -> str:
    places = {_NO_LINE: origin, _SETTING: f"{origin}, setting"}
    lines = [
        ": ".join(filter(None, [places.get(line, f"{origin}, line {line}"), _dotted(key), text]))
        for line, key, text in sorted(dict.fromkeys(problems), key=lambda problem: problem.line)
    ]
    if len(lines) == 1:
        return lines[0]
    count = len(lines) if len(lines) <= MAX_PROBLEMS else f"more than {MAX_PROBLEMS}"
    return "\n  ".join([f"{origin} has {count} problems:", *lines[:MAX_PROBLEMS]])
