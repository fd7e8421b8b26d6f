"""The alert rules and the dashboards, against Prometheus's own programs and a run on synthetic data."""

import asyncio
import json
import math
import re
import runpy
import subprocess
from functools import partial

import httpx
import pytest
import yaml

from heatpilot.adapters.history import exporter
from heatpilot.adapters.history.progress import Progress
from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.web.access.listener import listen
from heatpilot.cli.wiring import running_daemon
from heatpilot.controller.events import Unreadable
from heatpilot.model.messages.decoded import SeriesIssue
from heatpilot.model.series import Series
from heatpilot.simulators.bus.simulator import BusSimulator
from heatpilot.simulators.simulation import Simulation
from tests.support.daemon import in_loop, until
from tests.support.databases import Prometheus, Victoria
from tests.support.houses import houses
from tests.support.mosquitto import Mosquitto, free_port
from tests.support.needs import ROOT, program
from tests.support.sites import T0, curve, gas, make_data, make_site, pump, store

PROMETHEUS, GRAFANA = ROOT / "deploy" / "prometheus", ROOT / "deploy" / "grafana"
BOARDS = {path.name: path.read_text() for path in (GRAFANA / "dashboards").iterdir()}
TARGETS = [t for text in BOARDS.values() for panel in json.loads(text)["panels"] for t in panel["targets"]]
RULES = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]


def promtool(*arguments, given=None):
    done = subprocess.run([program("promtool"), *arguments], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_the_rules_fire_and_rest():
    promtool("check", "config", PROMETHEUS / "prometheus.yml")
    promtool("test", "rules", PROMETHEUS / "alerts_test.yml")


def test_each_rule_has_both_tests_and_a_runbook_entry():
    cases = yaml.safe_load((PROMETHEUS / "alerts_test.yml").read_text())["tests"]
    tested = {(c["alertname"], bool(c["exp_alerts"])) for case in cases for c in case["alert_rule_test"]}
    assert len(RULES) == 14 and tested == {
        (rule["alert"], fires) for rule in RULES for fires in (True, False)
    }
    headings = re.findall("^## (.+)", (ROOT / "docs" / "runbook.md").read_text(), re.MULTILINE)
    entries = {f"docs/runbook.md#{heading.lower().replace(' ', '-')}" for heading in headings}
    assert {rule["annotations"]["runbook"] for rule in RULES} <= entries


@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")  # files are provisioned in the classic form
def test_the_dashboards_are_those_of_the_generator():
    assert runpy.run_path(GRAFANA / "generate.py")["dashboards"]() == BOARDS, "run deploy/grafana/generate.py"
    provided = yaml.safe_load((GRAFANA / "provisioning" / "datasources" / "heatpilot.yml").read_text())
    used = {(target["datasource"]["type"], target["datasource"]["uid"]) for target in TARGETS}
    assert used == {(source["type"], source["uid"]) for source in provided["datasources"]}


def scraping(address):
    config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
    config["scrape_configs"][0]["static_configs"] = [{"targets": [address]}]
    return {"global": {"scrape_interval": "500ms"}, "scrape_configs": config["scrape_configs"]}


class Positioned(Simulation):
    """Its first day was bought before it began."""

    def inputs(self):
        return [SeriesIssue("position_mw", T0, Series.regular(T0, 3600, [2] * 23)), *super().inputs()]


def plant_and_fleet():
    homes = {"kind": "water_heaters", "count": 20}
    reserve = {"product": "mfrr", "assets": ["hp"], "up_mw": 1, "price_eur_mw_h": 5}
    tables = curve() | {"market": {"imbalance": "two_price"}, "reserves": {"r": reserve}}
    site = make_site(
        {"horizon": "48h"},
        {"import_mw": 99},
        tables=tables,
        hp=pump(),
        gas=gas(),
        tank=store(),
        homes=homes,
        houses=houses(),
    )
    data = make_data([30, 90] * 24, 25, outdoor_c=-5, price_up_eur_mwh=90, price_down_eur_mwh=30)
    return Positioned(site, data, T0, T0 + 3 * 3600, 900)


@pytest.mark.slow
@in_loop
async def test_every_panel_and_rule_finds_its_data_after_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(exporter, "EVERY_S", 0.1)
    address, simulation, state = f"127.0.0.1:{free_port()}", plant_and_fleet(), tmp_path / "state"
    with (
        Prometheus(tmp_path, scraping(address)) as prometheus,
        Victoria(tmp_path) as history,
        Mosquitto(tmp_path) as mosquitto,
    ):
        broker, parts = Broker.parse(mosquitto.url), [exporter.exporting(history.url, state)]
        async with running_daemon(
            simulation.site, broker, clock="bus", http=listen(address), state=state, parts=parts
        ) as daemon:

            async def scraped(expr):
                async with asyncio.timeout(60):
                    while not (found := await asyncio.to_thread(prometheus.query, expr)):  # noqa: ASYNC110
                        await asyncio.sleep(0.1)
                return found[0][1]

            await daemon.ready()
            await scraped("heatpilot_leader")
            await BusSimulator(simulation, broker).run()
            daemon.feed(Unreadable("telemetry/hp", "not JSON"))
            await daemon.journal.stored()
            await until(lambda: daemon.ledger.saving is not None)
            (progress,) = (observer for observer in daemon.observers if isinstance(observer, Progress))
            await until(lambda: progress.written_points and progress.lag_s < 1)
            await scraped("count_over_time(heatpilot_rejected_messages_total[1m]) > 1")
            # A scrape that times out on a busy machine hides every series, so a whole one is asked.
            scraped_s = await scraped("timestamp(heatpilot_estimated_saving_euros)")
            async with httpx.AsyncClient(trust_env=False, verify=False) as client:
                exposed = (await client.get(f"http://{address}/metrics")).text
            await asyncio.to_thread(check_queries, partial(prometheus.query, time_s=scraped_s))
        check_history_panels(history.series())
    promtool("check", "metrics", given=exposed)
    assert set(re.findall('asset="([^"]*)"', exposed)) == {"site", *simulation.site.assets}
    names = set(re.findall(r"^# TYPE (heatpilot_\w+)", exposed, re.MULTILINE))
    documented = set(
        re.findall(r"`(heatpilot_(?!worker_)\w+)`", (ROOT / "docs/reference/metrics.md").read_text())
    )
    assert {name for name in names if not name.endswith("_created")} == documented


def check_queries(query):
    queries = [target["expr"].replace("$job", "heatpilot") for target in TARGETS if "expr" in target]
    # A rule's own result is empty while all is well, so each series that it selects is looked for.
    selected = [found for rule in RULES for found in re.findall(r"heatpilot_\w+(?:{.*?})?", rule["expr"])]
    assert len(queries) > 30 and len(selected) > 8
    empty = [q for q in queries + selected if not any(math.isfinite(v) for _, v in query(q))]
    assert empty == []
    assert query("sum(heatpilot_fleet_tanks)") == [({}, 20)]
    assert query(RULES[0]["expr"]) == []  # the leader is not silent


def check_history_panels(written):
    queries = [target["query"] for target in TARGETS if "query" in target]
    assert len(queries) > 5
    for query in queries:
        wanted = dict(re.findall(r'r\.(\w+) == "([^"]*)"', query))
        wanted["__name__"] = f"{wanted.pop('_measurement')}:{wanted.pop('_field')}"
        grouped = set(json.loads(re.search(r"group\(columns: (\[.*?\])", query)[1])) - {
            "_measurement",
            "_field",
        }
        assert any(wanted.items() <= tags.items() and grouped <= tags.keys() for tags, _ in written), query
