"""What one check found."""

from typing import Literal, NamedTuple

Result = Literal["ok", "warn", "fail", "skip"]


class Finding(NamedTuple):
    check: str
    result: Result
    text: str
    remedy: str | None = None


def explained(check: str, result: Result, message: str) -> Finding:
    """From one of the daemon's own messages, which end in their remedy."""
    text, separator, remedy = message.partition("; ")
    return Finding(check, result, text, remedy if separator else "correct the sender")
