"""Reads a mixed fleet's CSV file: one row for each tank, or for each group of like ones."""

import unicodedata
from pathlib import Path

import numpy as np

from heatpilot.adapters.files.listing import numbers_in, read_listing, within
from heatpilot.adapters.files.table import Table
from heatpilot.adapters.files.text import MEGABYTE, read_text, shown
from heatpilot.model.arrays import Floats
from heatpilot.model.assets.tank_fleet import MAX_TANKS, TankFleet
from heatpilot.model.errors import InputError
from heatpilot.model.fleet_wire import NAME_RULE, first_bad_name
from heatpilot.model.relays import RELAY_GATEWAY
from heatpilot.model.roster import COLUMNS as RATINGS
from heatpilot.model.roster import TANKS_PER_GATEWAY, Roster

MAX_BYTES = 200 * MEGABYTE
COLUMNS = ("id", "gateway", "count", *RATINGS)


def load_roster(path: Path, fleet: TankFleet) -> Roster:
    """What the file leaves out is taken from `fleet`."""
    table = read_listing(read_text(path, "CSV", MAX_BYTES), str(path), COLUMNS, "tank", MAX_TANKS)
    numbers = {n: _numbers(table, n, v, fleet) for n, v in numbers_in(table, ("count", *RATINGS)).items()}
    counts = numbers.pop("count").astype(np.int64)
    if not 1 <= counts.sum() <= MAX_TANKS:
        raise InputError(f"{path} has {counts.sum()} tanks; give a fleet 1 to {MAX_TANKS}")
    ratings = {name: np.repeat(column, counts) for name, column in numbers.items()}
    named = np.repeat(np.array(_gateways(table), dtype=object), counts).tolist()
    gateways = tuple(name or f"g{row // TANKS_PER_GATEWAY}" for row, name in enumerate(named))
    return Roster(_ids(table, counts.tolist()), gateways, **ratings)


def relay_roster(fleet: TankFleet) -> Roster:
    """For a fleet that has single relays and nothing else."""
    ids = tuple(relay for group in fleet.relays for relay in group.ids)
    ratings = (np.full(len(ids), float(getattr(fleet, name))) for name in RATINGS)
    return Roster(ids, (RELAY_GATEWAY,) * len(ids), *ratings)


def _numbers(table: Table, name: str, values: Floats, fleet: TankFleet) -> Floats:
    if name == "count":
        return within(table, name, np.nan_to_num(values, nan=1.0), 0, MAX_TANKS, whole=True)
    limits = {
        k: getattr(m, k) for m in TankFleet.model_fields[name].metadata for k in ("ge", "le") if hasattr(m, k)
    }
    return np.nan_to_num(within(table, name, values, limits["ge"], limits["le"]), nan=getattr(fleet, name))


def _names(table: Table, column: str) -> list[str]:
    """Empty where none is given."""
    names = table.column(column) if column in table.names else [""] * len(table.rows)
    if (row := first_bad_name([name or "-" for name in names])) is not None:
        raise InputError(f"{table.place(row)}: {column} is {shown(names[row])}; use {NAME_RULE}")
    return names


def _gateways(table: Table) -> list[str]:
    names, spellings = _names(table, "gateway"), dict[str, str]()
    for name in dict.fromkeys(names):
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            place = table.place(names.index(name))
            raise InputError(f"{place}: the gateway {name!a} is {first!a} further up; spell it one way")
    return names


def _ids(table: Table, counts: list[int]) -> tuple[str, ...]:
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
