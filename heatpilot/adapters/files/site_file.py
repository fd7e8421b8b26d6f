"""Reads a site file, and lists all that is wrong with it."""

import json
import re
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from heatpilot.adapters.files.site_problems import explain
from heatpilot.adapters.files.text import MEGABYTE, read_text, tidy
from heatpilot.adapters.files.toml_syntax import KeyPath, Problem, parse_toml
from heatpilot.model.assets.tank_fleet import TankFleet
from heatpilot.model.errors import InputError
from heatpilot.model.site import Site

MAX_BYTES = MEGABYTE
MAX_PROBLEMS = 100
Root = TypeVar("Root", bound=BaseModel)


def load_site(path: Path) -> Site:
    return parse_site(read_text(path, "TOML", MAX_BYTES), str(path), path.parent)


def parse_site(text: str, origin: str, folder: Path = Path()) -> Site:
    """`origin` names the text in messages. The files that it names are in `folder`."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{origin} is over the limit of {MAX_BYTES / MEGABYTE:g} MB; give a smaller file")
    tables, key_lines = parse_toml(tidy(text), origin)
    if not tables:
        raise InputError(f"{origin} is empty; `heatpilot init DIR` writes a site file to start from")
    site, problems = _with_rosters(_checked(Site, origin, tables, key_lines), folder, key_lines)
    if problems:
        raise InputError(report_problems(origin, problems))
    return site


def load_tables(path: Path, root: type[Root]) -> Root:
    """Another TOML file, checked as a site file is."""
    return _checked(root, str(path), *parse_toml(read_text(path, "TOML", MAX_BYTES), str(path)))


def _checked(root: type[Root], origin: str, tables: dict[str, Any], key_lines: dict[KeyPath, int]) -> Root:
    try:
        return root.model_validate(tables)
    except ValidationError as error:
        raise InputError(report_problems(origin, problems_in(error, tables, root, key_lines))) from None


def problems_in(
    error: ValidationError, tables: dict[str, Any], root: type[BaseModel], key_lines: dict[KeyPath, int]
) -> list[Problem]:
    found = islice(explain(error, tables, root), MAX_PROBLEMS + 1)
    return [Problem(line_of(key, key_lines), key, remedy) for key, remedy in found]


def _with_rosters(site: Site, folder: Path, key_lines: dict[KeyPath, int]) -> tuple[Site, list[Problem]]:
    if not any(isinstance(asset, TankFleet) for asset in site.assets.values()):
        return site, []
    from heatpilot.adapters.files.roster_file import load_roster, relay_roster  # slow to load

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
                problems.append(Problem(line_of(key, key_lines), key, str(error)))
        elif isinstance(asset, TankFleet) and "count" not in asset.model_fields_set:
            fleets[name] = asset.with_roster(relay_roster(asset))
    if fleets:  # made anew, because a copy would keep what the site has cached
        keys: Any = {key: getattr(site, key) for key in Site.model_fields}
        site = Site.model_construct(site.model_fields_set, **keys | {"assets": site.assets | fleets})
    return site, problems


def line_of(key: KeyPath, key_lines: dict[KeyPath, int]) -> int:
    """A key that is missing, or within an inline table, gets the line of what holds it."""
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


def report_problems(origin: str, problems: list[Problem]) -> str:
    lines = [
        ": ".join(filter(None, [f"{origin}, line {line}", _dotted(key), text]))
        for line, key, text in sorted(dict.fromkeys(problems), key=lambda problem: problem.line)
    ]
    if len(lines) == 1:
        return lines[0]
    count = len(lines) if len(lines) <= MAX_PROBLEMS else f"more than {MAX_PROBLEMS}"
    return "\n  ".join([f"{origin} has {count} problems:", *lines[:MAX_PROBLEMS]])
