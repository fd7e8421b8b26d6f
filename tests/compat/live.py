"""A few hours of a daemon and its simulated plant on Mosquitto, with an operator and a trader at work."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
import urllib.error
import urllib.request
from collections import defaultdict
from contextlib import contextmanager, suppress

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5
from paho.mqtt.subscribeoptions import SubscribeOptions

from tests.compat.observe import INPUTS, answer, printed, shape
from tests.support.mosquitto import Mosquitto, free_port

TOKEN = "a-token-for-the-compatibility-tests"
SIGNED = {"author": "anna", "reason": "a test"}
PATIENCE_S = 100
READ_ROUTES = ("/api/status", "/api/plan", "/api/market", "/healthz", "/readyz")


def at(hour):
    return f"2026-01-15T{hour:02}:00:00Z"


def until(condition):
    """Other processes offer no event to wait on."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(urllib.error.URLError):
            if found := condition():
                return found
        time.sleep(0.02)
    raise TimeoutError(f"waited in vain at line {condition.__code__.co_firstlineno}")


@contextmanager
def process(line):
    command = [sys.executable, "-m", "heatpilot", *shlex.split(line)]
    environment = os.environ | {"HEATPILOT_TOKEN": TOKEN, "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, cwd=INPUTS, env=environment, stdout=subprocess.PIPE) as child:
        try:
            yield child
        finally:
            child.terminate()


class Http:
    def __init__(self):
        self.address = f"127.0.0.1:{free_port()}"
        self.answers = defaultdict(list)

    def text(self, path, body=None):
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://{self.address}{path}", data, headers)
        try:
            reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            return reply.status, reply.read().decode()

    def json(self, path, body=None):
        return json.loads(self.text(path, body)[1])

    def note(self, path, body=None):
        status, text = self.text(path, body)
        self.answers[f"{'GET' if body is None else 'POST'} {path} {status}"].append(json.loads(text))
        return json.loads(text)


class Bus:
    def __init__(self, port):
        self.heard, self.retained = defaultdict(list), set()
        self._client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        self._client.on_message = self._hear
        self._client.connect("127.0.0.1", port)
        self._client.subscribe("heatpilot/live/#", options=SubscribeOptions(qos=1, retainAsPublished=True))
        self._client.loop_start()

    def _hear(self, _client, _data, message):
        if message.payload:
            topic = message.topic.removeprefix("heatpilot/live/")
            self.heard[re.sub("^doctor/.*", "doctor/<id>", topic)].append(json.loads(message.payload))
            if message.retain:
                self.retained.add(topic)

    def send(self, topic, body):
        self._client.publish(f"heatpilot/live/{topic}", json.dumps(body), qos=1).wait_for_publish()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


def session(folder):
    """All that was seen from outside. The daemon's journal is left in `folder / "state"`."""
    http, modbus, commands = Http(), free_port(), {}
    with Mosquitto(folder) as broker:
        bus, site = Bus(broker.port), f"live.toml --broker {broker.url}"
        period = f"--data synthetic.csv --start {at(8)} --end {at(13)}"
        with (
            process(f"run {site} --clock bus --state '{folder}/state' --http {http.address}"),
            process(f"simulate {site} {period} --paused --modbus 127.0.0.1:{modbus} --json") as plant,
        ):

            def step_to(hour):
                commands["pace"] = answer(f"pace {site} step")
                until(lambda: _answered(bus, hour))

            def operate(line):
                signed = "" if line == "status" else "--author anna --reason 'a test'"
                found = answer(f"{line} {signed} --http {http.address}", HEATPILOT_TOKEN=TOKEN)
                commands[line.split()[0]] = found

            until(lambda: _answered(bus, 8))
            devices = (INPUTS / "devices.toml").read_text(encoding="utf-8").replace("PORT", str(modbus))
            (folder / "devices.toml").write_text(devices, encoding="utf-8")
            commands["probe"] = answer(f"probe '{folder}/devices.toml' hp")
            _trade(bus, site, folder)
            step_to(9)
            _operate(http, operate)
            step_to(10)
            operate("status")
            bid = _acknowledge(http)["market"]["bid"]
            http.note("/api/approve", SIGNED | {"id": bid["id"]})
            step_to(11)
            commands["doctor"] = answer(f"doctor {site} --clock bus --wait 1s")
            printed(f"pace {site} resume")
            commands["simulate"] = json.loads(plant.communicate(timeout=PATIENCE_S)[0])
            _acknowledge(http)
            pages = {path: http.text(path)[0] for path in ("/", "/api/page/now", "/api/page/timeline")}
            metrics, description = http.text("/metrics")[1], http.json("/api/openapi.json")
        bus.close()
    return {
        "commands": {name: shape(found) for name, found in commands.items()},
        "topics": {topic: shape(*payloads) for topic, payloads in bus.heard.items()},
        "answers": {route: shape(*found) for route, found in http.answers.items()},
        "retained": sorted(bus.retained),
        "pages": pages,
        # The simulator repeats a tick's inputs until a daemon answers.
        "refused": sorted({one["topic"] for one in bus.heard["rejected"] if one["fault"] != "duplicate"}),
        "routes": _routes(description),
        "metrics": _metrics(metrics),
    }


def _answered(bus, hour):
    ticks = [tick["seq"] for tick in bus.heard["clock"] if tick["time"] == at(hour)]
    return any(ack["seq"] in ticks for ack in bus.heard["clock/ack"])


def _trade(bus, site, folder):
    """Inputs that the simulator does not send. All but the last must be accepted."""
    rows = [f"{at(hour)},100,20,20" for hour in range(9, 16)]
    header = "time,position_mw,reserve_mfrr_up_mw,reserve_mfrr_down_mw"
    (folder / "sold.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    printed(f"position {site} '{folder}/sold.csv' --time {at(8)}")
    printed(f"trade {site} --id t1 --start {at(11)} --for 1h --buy 5 --price 61.5 --time {at(8)}")
    order = {"id": "a1", "reserve": "mfrr", "time": at(8), "start": at(10), "end": at(11), "up_mw": 10}
    bus.send("activation", order | {"price_eur_mwh": 200})
    bus.send("history/heat_load_mw", {"issued": at(8), "start": at(6), "step_s": 3600, "values": [990, None]})
    bus.send("feed/prices", {"time": at(8), "valid_until": at(23), "state": "failed", "reason": "a test"})
    bus.send("fleet/homes/wish", {"time": at(8), "id": "t0", "opt_out": True})
    bus.send("telemetry/nothing", {"time": at(8), "heat_mw": 1})


def _operate(http, operate):
    operate("override hp 250 --for 12h")
    operate(f"outage eb --start {at(12)} --for 4h")
    operate("mode shadow --asset tank")
    operate("reload")
    later = SIGNED | {"asset": "hp", "start": at(22), "end": at(23)}
    override = SIGNED | {"id": http.note("/api/override", later | {"value": 100})["id"]}
    http.note("/api/preview", {"cancel": override})
    http.note("/api/cancel", override)
    http.note("/api/outage", later)
    http.note("/api/mode", SIGNED | {"mode": "auto"})
    http.note("/api/mode", SIGNED | {"mode": "no such mode"})
    http.note("/api/reload", SIGNED)


def _acknowledge(http):
    """The alarms are a bid that waits for approval, and a reserve that the outage takes away."""
    status = http.note("/api/status")
    for alarm in status["alarms"]:
        http.note("/api/acknowledge", SIGNED | {key: alarm[key] for key in ("kind", "subject", "text")})
    for path in READ_ROUTES:
        http.note(path)
    return status


def _routes(description):
    """The keys of each route's request and answer, with their types, from the OpenAPI description."""

    def keys(schema, path, found):
        if "$ref" in schema:
            schema = description["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for option in schema.get("anyOf", ()):
            keys(option, path, found)
        if "type" in schema:
            found[path] = " ".join(sorted({*found.get(path, "").split(), schema["type"]}))
        for key, inner in schema.get("properties", {}).items():
            keys(inner, f"{path}.{key}", found)
        for key, mark in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(schema.get(key), dict):
                keys(schema[key], path + mark, found)
        return found

    def body(part):
        return keys(part["content"]["application/json"]["schema"], "", {}) if part else {}

    return {
        f"{method.upper()} {path}": {
            "request": body(route.get("requestBody")),
            "answer": body(route["responses"]["200"]),
        }
        for path, methods in description["paths"].items()
        for method, route in methods.items()
    }


def _metrics(text):
    """Each metric's type, and the names of its labels."""
    found = {name: {kind} for name, kind in re.findall(r"^# TYPE (heatpilot\w+) (\w+)", text, re.MULTILINE)}
    for name, labels in re.findall(r"^(heatpilot\w+)\{(.*)\}", text, re.MULTILINE):
        found.setdefault(name, set()).update(f"{label}=" for label in re.findall(r'(\w+)="', labels))
    return {name: " ".join(sorted(facts)) for name, facts in found.items()}
