# ruff: noqa: F811
"""The bench over a field protocol: that the path is real, and that the scenarios' faults act on it."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from heatpilot.adapters.devices import port
from heatpilot.model.results.findings import tally
from heatpilot.reports.bench import junit_xml, result_text
from heatpilot.simulators.bus import modbus_server
from heatpilot.simulators.bus.serving import far_end_of
from heatpilot.simulators.scenarios.bench import prepare, run_case
from heatpilot.simulators.scenarios.field_path import Over
from tests.simulators.test_scenarios import HEAD, SAFE, expect, table, write  # noqa: F401
from tests.support.processes import finished
from tests.support.sites import REFERENCE_SITE

CONTROLLED = expect("under control", at="0s")
SHORT = HEAD.replace('"1h"', '"6min"')


def run(path, far_end=modbus_server.far_end):
    (case,) = prepare([path])
    return run_case(case, over=Over("a test", far_end))


def scaled(side, scale):
    """The Modbus far end, with a wrong scale in the map of the gas boiler."""

    @asynccontextmanager
    async def far_end(field):
        def point(*place):
            right = getattr(served, side)(*place)
            return right.model_copy(update={"scale": scale}) if place == ("gas", "heat_mw") else right

        async with modbus_server.far_end(field) as served:
            yield served._replace(**{side: point})

    return far_end


@pytest.mark.slow
def test_the_command_names_the_protocol_and_counts_what_passed(write, tmp_path):
    path = write(CONTROLLED, SAFE, head=SHORT)
    out, _ = finished("bench", path, "--over", "modbus", "--out", tmp_path, "--json")
    verdict = json.loads(out)
    assert (verdict["passed"], verdict["over"]) == (True, "Modbus TCP")
    # 36 ticks of 10 s, with two assets and the site's meter.
    assert verdict["scenarios"][0]["checks"][0]["measured"] == "108 readings and 72 setpoints"
    assert "Passed over Modbus TCP" in (tmp_path / "verdict.html").read_text()
    assert "Over: Modbus TCP" in (tmp_path / "junit.xml").read_text()


@pytest.mark.parametrize(
    ("side", "words"),
    [("measured", "is read with heat_mw 30.3 for 30"), ("settable", "is written heat_mw 29.70297 for 30")],
)
def test_a_scale_that_is_wrong_by_one_percent_fails(write, side, words):
    """Gas gives 30 MW of the 40."""
    result = run(write(CONTROLLED, head=SHORT), scaled(side, 1.01))
    assert result.outcome == "failed" and f"gas {words}" in result_text(result)


def test_the_twins_obey_what_arrives_and_not_what_was_meant(write):
    result = run(write(CONTROLLED, SAFE, head=SHORT), scaled("settable", 0.001))
    assert [check.passed for check in result.checks] == [False, True, False]


def test_a_dead_server_fails(write):
    @asynccontextmanager
    async def far_end(field):
        async with modbus_server.far_end(field) as served:
            pass
        yield served

    result = run(write(CONTROLLED, head=SHORT), far_end)
    assert [check.passed for check in result.checks] == [False, False]
    assert "cannot connect to 127.0.0.1" in junit_xml([result])


def test_a_link_that_is_told_of_changes_is_waited_for(write, monkeypatch):
    class Late:
        """It shows a tick's values only after the third change."""

        def __init__(self, link):
            self.write, self.close, self._read = link.write, link.close, link.read
            self._shown, self._changes = None, 0

        async def read(self, points):
            if self._shown is None or self._changes == 3:
                self._shown, self._changes = await self._read(points), 0
            return self._shown

        async def changed(self):
            self._changes += 1
            await asyncio.sleep(0)

    open_link = port.open_link
    monkeypatch.setattr(port, "open_link", lambda *arguments: Late(open_link(*arguments)))
    assert run(write(CONTROLLED, head=SHORT)).outcome == "passed"


@pytest.mark.parametrize(
    ("fault", "links", "words"),
    [
        ({"kind": "silent sensor", "asset": "gas"}, 3, "no answer behind the gateway"),
        ({"kind": "lost link", "asset": "gas"}, 4, "the link is cut"),
        ({"kind": "restart"}, 6, None),
    ],
)
def test_a_fault_acts_on_the_path(write, monkeypatch, fault, links, words):
    opened, open_link = [], port.open_link
    monkeypatch.setattr(port, "open_link", lambda *given: opened.append(given) or open_link(*given))
    alarm = expect("alarm", within="20s") if words else ""
    wishes = expect("local control", asset="gas"), expect("under control"), alarm
    result = run(
        write(table("event", at="1min", for_="5min", **fault), *wishes, head=HEAD.replace("1h", "8min"))
    )
    assert (result.outcome, len(opened)) == ("passed", links), result_text(result)
    assert words is None or words in result.checks[-1].measured


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["modbus", "opcua", "iec104"])
def test_the_commissioning_suite(protocol):
    """Sparkplug's is with its own tests. Of a scenario for each asset, one asset is enough here."""
    over = Over(*far_end_of(protocol))
    cases = {case.name.split(" (")[0]: case for case in prepare((), REFERENCE_SITE)}
    results = [run_case(case, over=over) for case in cases.values()]
    assert tally(results) == {"passed": 12, "failed": 0, "skipped": 1}, [*map(result_text, results)]
