"""An account as an operator reads it."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from heatpilot.reports.explain.moment import quantity

_WIDTH = 110


def explanation_text(account: Mapping[str, Any]) -> str:
    at = datetime.fromisoformat(account["cycle"] or account["at"]).astimezone(ZoneInfo(account["timezone"]))
    lines = [f"{account['site']} at {at:%Y-%m-%d %H:%M:%S %Z}", *_sentences(account["reasons"])]
    lines += _sentences(f"Alarm: {alarm}" for alarm in account.get("alarms", ()))
    for name, asset in account["assets"].items():
        lines += ["", *_asset_lines(name, asset)]
    if account["cycle"] is not None:
        version = f" by heatpilot {account['version']}" if account["version"] else ""
        lines += ["", f"Recorded{version}. --json adds the plan, its inputs and the configuration."]
    return "\n".join(lines)


def _asset_lines(name: str, asset: Mapping[str, Any]) -> Iterator[str]:
    yield f"{name} ({asset['mode']} mode)"
    yield from _sentences(asset["reasons"])
    for point, told in asset["points"].items():
        setpoint = "would send" if told["sent"] is None else "sent"
        figures = {"planned": told["planned"], setpoint: told["guarded"], "measured": told["measured"]}
        shown = [f"{label} {quantity(value, point)}" for label, value in figures.items() if value is not None]
        yield from _sentences([f"{point}: {', '.join(shown) or 'no figures'}"])
        yield from _sentences(told["reasons"], indent=4)
    others = {p: v for p, v in asset["measured"].items() if p not in asset["points"]}
    if others := {point: value for point, value in others.items() if not point.startswith("backlog_")}:
        yield from _sentences(f"{point}: measured {quantity(v, point)}" for point, v in others.items())


def _sentences(texts: Iterable[str], indent: int = 2) -> Iterator[str]:
    for text in texts:
        # An alarm can quote a device, whose control characters must not reach the terminal.
        shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
        margin = " " * indent
        yield textwrap.fill(
            shown, _WIDTH, initial_indent=margin, subsequent_indent=margin + "  ", break_on_hyphens=False
        )
