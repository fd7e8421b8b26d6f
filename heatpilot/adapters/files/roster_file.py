"""Reads a mixed fleet's CSV file: one row for each tank, or for each group of like ones."""

import re
import unicodedata
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from heatpilot.adapters.files.headings import plain_name
from heatpilot.adapters.files.numbers import decimal_marks, read_numbers
from heatpilot.adapters.files.table import MAX_TITLE_LINES, Table, as_headers, fill_rows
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
_SUMS = re.compile(r"(grand |sub)?(totals?|sum|summe|summa|gesamt|yhteensä|average|mean)\W*", re.IGNORECASE)


def load_roster(path: Path, fleet: TankFleet) -> Roster:
    """What the file leaves out is taken from `fleet`."""
    table = _read_rows(read_text(path, "CSV", MAX_BYTES), str(path))
    cells = {name: table.column(name) for name in ("count", *RATINGS) if name in table.names}
    marks = decimal_marks(cell for column in cells.values() for cell in column)
    mark = marks.pop() if len(marks) == 1 else None
    numbers = {name: _numbers(table, name, cells.get(name), mark, fleet) for name in ("count", *RATINGS)}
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


def _read_rows(text: str, origin: str) -> Table:
    if text.count("\n") > MAX_TANKS + MAX_TITLE_LINES:
        raise InputError(f"{origin} is over the limit of {MAX_TANKS} rows; split the fleet")
    table = _find_header(text, origin)
    for name in table.names:
        # An address is passed over, but a misspelt heading would give the default in silence.
        absent = [column for column in COLUMNS if column not in table.names]
        alike = [c for c in absent if name.split("_")[0] == c.split("_")[0] or name.endswith(f"_{c}")]
        if name not in COLUMNS and (meant := get_close_matches(name, absent, 1, 0.75) or alike):
            raise InputError(
                f"{origin}, line {table.header_line}: unknown column {shown(name)}; name it {meant[0]} "
                "if it holds that, in that unit, and otherwise remove it"
            )
    fill_rows(table, text)
    if not table.rows:
        raise InputError(f"{origin} has a header but no tanks; add one row for each tank or group")
    for row, cells in enumerate(table.rows):
        if _SUMS.fullmatch(cells[0].strip()):
            raise InputError(f"{table.place(row)}: {shown(cells[0])} is no tank; remove the row")
        if len(cells) == 1 < len(table.names):
            raise InputError(
                f"{table.place(row)}: {shown(cells[0])} stands alone; give a tank a cell under each heading, "
                "or begin a remark with #"
            )
    return table


def _find_header(text: str, origin: str) -> Table:
    lines = list(enumerate(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES], 1))
    tables = [t for number, line in lines if line[:1] != "#" for t in as_headers(line, number, origin)]
    tables += [Table(origin, ";", number, [plain_name(line)]) for number, line in lines]  # a single column
    best = max(tables, key=lambda table: len(set(table.names) & set(COLUMNS)))
    if not set(best.names) & set(COLUMNS):
        raise InputError(f"{origin}: no header found; begin with a line that has any of {','.join(COLUMNS)}")
    return best


def _numbers(table: Table, name: str, cells: list[str] | None, mark: str | None, fleet: TankFleet) -> Floats:
    usual = 1.0 if name == "count" else float(getattr(fleet, name))
    if cells is None:
        return np.full(len(table.rows), usual)
    values, faults = read_numbers(cells, mark)
    for row, fault in faults.items():
        raise InputError(f"{table.place(row)}: {name} {shown(cells[row])} {fault}")
    values = np.where(np.isnan(values), usual, values)
    limits = {
        k: getattr(m, k) for m in TankFleet.model_fields[name].metadata for k in ("ge", "le") if hasattr(m, k)
    }
    low, high = (0, MAX_TANKS) if name == "count" else (limits["ge"], limits["le"])
    for row in np.flatnonzero(
        (values < low) | (values > high) | ((values % 1 != 0) & (name == "count"))
    ).tolist():
        what = "a whole number" if name == "count" else "a number"
        raise InputError(
            f"{table.place(row)}: {name} is {shown(cells[row])}; write {what} from {low} to {high}"
        )
    return values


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
