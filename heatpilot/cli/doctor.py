"""`heatpilot doctor`: is this installation fit to control the plant?"""

from pathlib import Path
from typing import Annotated

import typer

from heatpilot.cli.options import JsonOption, SiteArgument, duration_option, note, print_json
from heatpilot.cli.run import ClockChoice
from heatpilot.model.time import format_duration


def command(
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
    """Check the broker, clock, disk and inputs. It writes no setpoint."""
    from heatpilot.adapters.doctor.checks import examine
    from heatpilot.adapters.files.site_file import load_site
    from heatpilot.adapters.mqtt.connection import Broker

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
