"""Reads a site file."""

import tomllib
from pathlib import Path

from heatpilot.model.errors import InputError
from heatpilot.model.site import Site


def load_site(path: Path) -> Site:
    try:
        return parse_site(path.read_text(encoding="utf-8-sig"), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def parse_site(text: str, origin: str) -> Site:
    try:
        return Site.model_validate(tomllib.loads(text))
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None
