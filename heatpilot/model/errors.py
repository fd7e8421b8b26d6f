"""The errors that a user can fix, and the one by which a policy has no plan."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place and the remedy, and is shown without a traceback."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the choices."""
    choices = sorted(known)
    nearest = get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"use one of: {', '.join(choices)}" if choices else "there is none to choose from"


class NoPlan(Exception):
    """The solver gave no usable result. The message says why, for the operator."""
