"""Mock relays on a real broker. They keep a timer as the devices do, and share no code with the product."""

import json
import time

from heatpilot.adapters.mqtt.broker import Broker
from heatpilot.adapters.mqtt.codec import Packet
from heatpilot.adapters.mqtt.connection import MqttConnection


class MockRelays:
    """A Shelly named `shelly` and a Tasmota named `tasmota`."""

    def __init__(self, url):
        self.open_until_s = {"shelly": 0.0, "tasmota": 0.0}
        self.heard = []
        self.connection = MqttConnection(
            Broker.parse(url), ["shelly/rpc", "shelly/command", "cmnd/#"], self._hear
        )

    def blocked(self):
        return {name for name, until_s in self.open_until_s.items() if time.monotonic() < until_s}

    def report(self, celsius, rated_w=3000):
        watts = {name: 0 if name in self.blocked() else rated_w for name in self.open_until_s}
        sensor = {"DS18B20": {"Temperature": celsius}, "ENERGY": {"Power": watts["tasmota"]}, "TempUnit": "C"}
        for topic, body in {
            "shelly/online": True,
            "shelly/status/temperature:100": {"id": 100, "tC": celsius},
            "shelly/status/switch:0": {"id": 0, "apower": watts["shelly"], "temperature": {"tC": 40}},
            "tele/tasmota/SENSOR": sensor,
        }.items():
            self.connection.publish(Packet(topic, json.dumps(body).encode()))
        self.connection.publish(Packet("tele/tasmota/LWT", b"Online", retain=True))

    def _hear(self, packet):
        self.heard.append(packet)
        now_s, text = time.monotonic(), packet.payload.decode()
        if packet.topic == "shelly/rpc" and (call := json.loads(text))["method"] == "Switch.Set":
            for_s = 0 if call["params"]["on"] else call["params"].get("toggle_after", float("inf"))
            self.open_until_s["shelly"] = now_s + for_s
        elif packet.topic == "cmnd/tasmota/TimedPower1":
            milliseconds, state = text.split(",")
            self.open_until_s["tasmota"] = now_s + int(milliseconds) / 1000 if state == "0" else float("inf")
        elif packet.topic == "cmnd/tasmota/Power1":
            self.open_until_s["tasmota"] = 0.0 if text == "ON" else float("inf")
