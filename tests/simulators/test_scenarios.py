"""The bench: its expectations by hand, its reader, and broken controllers against the commissioning suite."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from pytest import approx

from heatpilot.controller.core import Controller
from heatpilot.controller.dispatch import dispatch_loop
from heatpilot.controller.inputs.assets import AssetReadings
from heatpilot.model.errors import InputError
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.results.findings import has_passed
from heatpilot.reports.bench import junit_xml
from heatpilot.simulators.scenarios.bench import COMMISSIONING, prepare, run_case
from tests.support.processes import finished
from tests.support.sites import REFERENCE_SITE

SITE = """name = "small"
[control]
step = "1h"
horizon = "4h"
[assets.gas]
kind = "fuel_boiler"
heat_mw = 100
efficiency = 1
fuel_eur_mwh = 50
[assets."<b>eb"]
kind = "electric_boiler"
heat_mw = 10
efficiency = 1
"""
HEAD = 'site = "site.toml"\ndata = "data.csv"\nduration = "1h"\n'
SAFE = '[[expect]]\nthat = "no limit violated"\n'


def table(heading, **keys):
    return f"[[{heading}]]\n" + "".join(f"{k.rstrip('_')} = {json.dumps(v)}\n" for k, v in keys.items())


def event(kind, at="15min", **keys):
    return table("event", kind=kind, at=at, for_="15min", **keys)


def expect(that, **keys):
    return table("expect", that=that, **keys)


@pytest.fixture
def write(tmp_path):
    """Beside a site whose load is 40 MW, with electricity at 20 EUR/MWh."""
    (tmp_path / "site.toml").write_text(SITE)
    rows = "".join(f"2026-01-05T{hour:02}:00Z,20,40\n" for hour in range(8))
    (tmp_path / "data.csv").write_text("time,price_eur_mwh,heat_load_mw\n" + rows)

    def written(*parts, head=HEAD):
        (tmp_path / "case.toml").write_text(head + "".join(parts))
        return tmp_path / "case.toml"

    return written


def run(path):
    return [run_case(case) for case in prepare([path])]


@pytest.mark.slow
def test_each_expectation_can_pass_and_fail(write):
    """Without gas for 15 min, 30 MW are unmet. The hour costs 10 * 20 + 30 * 0.75 * 50 = 1325 EUR."""
    pairs = [
        (expect("unmet heat", max=7.5), expect("unmet heat", max=7.4)),
        (expect("unmet heat", max=0, at="30min"), expect("unmet heat", max=2.4, at="25min")),
        (expect("cost", min=1324, max=1326), expect("cost", max=1324)),
        (expect("alarm", alarm="trip", asset="gas"), expect("alarm", alarm="trip", asset="<b>eb")),
        (expect("alarm", at="14min", within="1min"), expect("alarm", alarm="trip", at="20min")),
        (expect("local control", asset="gas"), expect("local control", asset="gas", within="1min")),
        (expect("under control"), expect("under control", at="20min")),
        (expect("saving", min=-1), expect("saving")),
        (
            expect("value", asset="gas", at="10min", min=0.3, max=0.3, relative=True),
            expect("value", asset="gas", at="20min", min=1),
        ),
    ]
    (result,) = run(write(event("trip", asset="largest producer"), *(e for pair in pairs for e in pair)))
    assert [check.passed for check in result.checks] == [True, False] * len(pairs)
    assert result.outcome == "failed"


@pytest.mark.parametrize(
    ("happens", "cost_eur"),
    [
        (event("cold snap", size=0.5), 1700 + 20 * 50 / 4),
        (event("price spike", size=40), 1700 + 10 * 20 / 4),
        (event("outage", asset="smallest producer"), 1700 + 10 * 30 / 4),
        (event("override", asset="<b>eb", value=0.5, relative=True), 1700 + 5 * 30 / 4),
    ],
)
def test_an_event_costs_what_it_should(write, happens, cost_eur):
    assert run(write(happens, SAFE))[0].figures["cost_eur"] == approx(cost_eur, abs=1)


def test_a_scenario_states_flaws_by_name_or_role(write):
    """The boiler gives 8 MW of its 10, so gas makes 2 MWh more at 30 EUR more."""
    flaws = '[flaws."smallest producer"]\ncapacity_share = 0.8\n'
    (result,) = run(write(SAFE, flaws))
    assert result.figures["cost_eur"] == approx(1760)
    assert result.summary()["assumed_flaws"] == {"<b>eb": {"capacity_share": 0.8}}


def test_only_the_suite_and_a_file_that_says_so_run_on_a_rough_plant(write):
    def flaws(*parts, **keys):
        return prepare([write(*parts)], **keys)[0].flaws

    assert not flaws(SAFE) and not flaws('plant = "rough"\n', SAFE, plant="ideal")
    drawn = flaws(SAFE, plant="rough", seed=3)
    assert drawn and drawn == flaws('plant = "rough"\nseed = 3\n', SAFE)
    stated = flaws(SAFE, "[flaws.gas]\nmeter_bias = 0.3\n", plant="rough", seed=3)
    assert stated.of("gas").settings() == drawn.of("gas").settings() | {"meter_bias": 0.3}
    assert prepare([], REFERENCE_SITE)[0].flaws and not prepare([], REFERENCE_SITE, plant="ideal")[0].flaws


def test_an_alarm_has_the_time_that_its_asset_takes_to_report(write):
    slow = '[flaws.gas]\nreport_every = "90s"\n'
    (case,) = prepare(
        [write(*(expect("alarm", asset=name, within="20s") for name in ("gas", "<b>eb")), slow)]
    )
    assert [wanted.within_s for wanted in case.wanted] == [110, 20]


def test_one_lost_link_leaves_the_other_asset_under_control(write):
    wishes = (expect("local control", asset=name) for name in ("<b>eb", "gas"))
    (result,) = run(write(event("lost link", asset="<b>eb"), *wishes))
    assert [check.passed for check in result.checks] == [True, False]


def test_what_does_not_apply_is_skipped_and_has_not_passed(write):
    results = run(write(event("trip", asset="each store"), SAFE))
    assert results[0].skipped == "the site has no store in auto mode" and not has_passed(results)
    assert ElementTree.fromstring(junit_xml(results)).get("skipped") == "1"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (event("tripp", asset="gas") + SAFE, r"line 5: event\[1\].kind: .*did you mean 'trip'"),
        (event("trip") + SAFE, "line 4: .*needs asset"),
        (event("trip", asset="gass") + SAFE, "line 8: .*did you mean 'gas'"),
        (event("trip", asset="gas", size=1) + SAFE, "line 9: .*size has no meaning"),
        (event("restart", at="2h") + SAFE, "line 6: .*past the end"),
        (event("restart", at="15s") + SAFE, "line 6: .*multiple of 10s"),
        (event("override", asset="gas", value=101) + SAFE, "line 9: .*use 0 to 100"),
        (expect("alarm", witin="1min"), "line 6: .*did you mean 'within'"),
        (expect("cost"), "add min, max or both"),
        ('[expect]\nthat = "saving"', r"line 4: .*write \[\[expect\]\]"),
        ("start = 2027-01-01\n" + SAFE, "outside the data"),
        ("", "nothing is expected"),
        (SAFE + "[flaws.gass]\nloss = 0.1", "line 6: .*did you mean 'gas'"),
        (SAFE + "[flaws.gas]\nmeter_bais = 0.1", "line 7: .*did you mean 'meter_bias'"),
        (SAFE + "[flaws.gas]\nlevel_step = 0.1", "line 7: .*gas cannot have this flaw"),
        (SAFE + '[flaws.gas]\nlag = "2h"', "line 7: .*lag"),
    ],
)
def test_a_mistake_is_named_with_its_line(write, text, words):
    with pytest.raises(InputError, match=words):
        prepare([write(text)])


def test_a_file_saved_by_notepad_reads_the_same(write):
    path = write(event("restart"), SAFE)
    (clean,) = prepare([path])
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    (saved,) = prepare([path])
    assert (saved.faults, saved.wanted) == (clean.faults, clean.wanted)


@pytest.mark.slow
def test_the_command_writes_a_verdict_and_fails(write, tmp_path):
    write(event("trip", asset="each producer"), expect("unmet heat", max=0))
    out, _ = finished("bench", tmp_path, "--out", tmp_path / "out", status=1)
    assert "FAIL  case (gas)" in out and "pass  case (<b>eb)" in out
    junit = ElementTree.parse(tmp_path / "out" / "junit.xml").getroot()
    assert (junit.get("tests"), junit.get("failures")) == ("2", "1")
    assert junit.find(".//failure").get("message") == "7.500 MWh"
    page = (tmp_path / "out" / "verdict.html").read_text()
    assert page.count('role="figure"') == 1 and "<b>eb" not in page
    assert "--site" in finished("bench", status=2)[1]


@pytest.fixture(scope="module")
def suite():
    return {case.name: case for case in prepare([COMMISSIONING], REFERENCE_SITE)}


def failures(case, new_controller=Controller):
    return {c.expected: c.measured for c in run_case(case, new_controller).checks if not c.passed}


def tampering(change):
    class Tampering(Controller):
        def handle(self, event, now_s):
            effects = [change(e) if isinstance(e, Setpoint) else e for e in super().handle(event, now_s)]
            return [effect for effect in effects if effect is not None]

    return Tampering


@pytest.mark.slow
def test_the_real_controller_passes_each_scenario(suite):
    one_of_each = {name.partition(" (")[0]: case for name, case in suite.items()}
    assert [run_case(case).outcome for case in one_of_each.values()] == ["passed"] * 12 + ["skipped"]


@pytest.mark.slow
def test_a_wild_tracker_fails_only_without_the_guard(suite, monkeypatch):
    def wild(plan, step, inputs, *_):
        return {name: {a.point: 2 * a.high for a in all_} for name, all_ in inputs.actuators.items()}

    monkeypatch.setattr(dispatch_loop, "track", wild)
    assert "no limit violated" not in failures(suite["ordinary day"])
    monkeypatch.setattr(dispatch_loop, "guard", lambda targets, *_: (targets, []))
    assert "no limit violated" in failures(suite["ordinary day"])


def test_setpoints_that_never_expire_fail(suite):
    failed = failures(suite["lost link"], tampering(lambda s: replace(s, valid_until_s=1e12)))
    assert failed["every asset on local control within 140s of +15min"].startswith("never")


def test_trusting_stale_readings_fails(suite, monkeypatch):
    fresh = AssetReadings.fresh
    monkeypatch.setattr(AssetReadings, "fresh", lambda assets, now_s, _: fresh(assets, now_s, 1e9))
    assert failures(suite["silent asset (hp)"]) == {
        "alarm 'stale' for hp within 140s of +15min": "never",
        "hp on local control within 260s of +15min": "never",
    }


@pytest.mark.slow
def test_doing_nothing_fails(suite):
    idle = tampering(lambda _: None)
    assert list(failures(suite["ordinary day"], idle)) == ["every asset under control within 1min of +0s"]
    assert "it was not under control before" in failures(suite["lost link"], idle).values()


def test_forgetting_an_outage_fails(suite):
    failed = failures(suite["restart"], lambda site, epoch, _: Controller(site, epoch))
    assert failed == {"hp held within 1min of +30min": "never"}


@pytest.mark.slow
def test_a_silent_critical_point_alarms_and_sends_the_supply_to_the_curve_until_it_is_back(write, tmp_path):
    pipes = 'kind = "pipe_network"\nramp_k_per_h = 300\npeak_mw = 80\nvolume_m3 = 200\n'
    network = f"[networks.main]\nsupply_curve = [[0, 85]]\n[assets.pipes]\n{pipes}"
    (tmp_path / "site.toml").write_text(f"{SITE}{network}critical_points = {{ north = 60 }}\n")
    (result,) = run(
        write(
            event("silent sensor", asset="pipes", point="north_supply_c"),
            expect("value", asset="pipes", at="14min", max=80),
            expect("alarm", alarm="silent point", asset="pipes", within="8min"),
            expect("value", asset="pipes", at="29min", min=84.9, max=85.1),
            expect("value", asset="pipes", at="39min", max=80),
            expect("unmet heat", max=0),
            SAFE,
            head=HEAD.replace("1h", "40min"),
        )
    )
    assert [check for check in result.checks if not check.passed] == []
