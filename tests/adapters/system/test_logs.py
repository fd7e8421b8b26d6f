import json
import logging
import math

from heatpilot.adapters.system.logs import JsonLines, TextLines
from heatpilot.controller.events import Rejected
from heatpilot.controller.runtime.log import DaemonLog
from heatpilot.model.messages.decoded import Status
from tests.support.daemon import empty_plan


def test_a_json_line_carries_fields_and_cannot_be_forged(caplog):
    caplog.set_level(logging.INFO)
    caplog.handler.setFormatter(JsonLines())
    forged = 'x"}\n{"level": "error'
    effects = [
        empty_plan("p1", cost_eur=12.5),
        Status("degraded", ("a", "b")),
        Rejected("t", "stale", forged),
    ]
    DaemonLog().observe(None, [*effects, empty_plan("p2", cost_eur=math.inf)], 0)
    plan, status, rejected, endless = map(json.loads, caplog.text.splitlines())
    assert {"event": "plan", "plan": "p1", "cost_eur": 12.5, "level": "info"}.items() <= plan.items()
    assert (status["level"], status["reasons"], status["time"][-1]) == ("warning", ["a", "b"], "Z")
    assert (rejected["fault"], rejected["reason"], endless["cost_eur"]) == ("stale", forged, None)


def test_no_secret_is_repeated(caplog, monkeypatch, tmp_path):
    (tmp_path / "token").write_text("hush-token\n")
    monkeypatch.setenv("HEATPILOT_INFLUX_TOKEN_FILE", str(tmp_path / "token"))
    monkeypatch.setenv("HEATPILOT_MQTT_PASSWORD", 'hush"wörd')
    extra = {"fields": {"reasons": ['hush"wörd']}}
    logging.getLogger("library").error("%s", "hush-token", exc_info=OSError('hush"wörd'), extra=extra)
    for formatter, masks in ((TextLines(), 2), (JsonLines(), 3)):
        line = formatter.format(caplog.records[0])
        assert "hush" not in line and line.count("***") == masks
