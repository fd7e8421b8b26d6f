"""A boiler on the bench, in a process of its own. It needs paho-mqtt and nothing of heatpilot.

    python external_boiler.py helsinki eb 400 --port 1883

To put hardware in the loop, replace `Boiler.output_mw` with a reading of its meter.
"""

import argparse
import json
import os
from datetime import datetime

import paho.mqtt.client as mqtt


class Boiler:
    """It gives what it is told, up to its rating, and `local_mw` once its setpoint has expired.

    If that setpoint has `latch_until`, the boiler is in an outage, and stays off until then.
    """

    def __init__(self, rated_mw: float, local_mw: float = 0.0) -> None:
        self.rated_mw = rated_mw
        self.local_mw = min(max(local_mw, 0.0), rated_mw)
        self.setpoint: dict | None = None

    def output_mw(self, conditions: dict) -> float:
        if self.setpoint is None:
            return self.local_mw
        now = datetime.fromisoformat(conditions["time"])
        if now <= datetime.fromisoformat(self.setpoint["valid_until"]):
            return min(max(self.setpoint["heat_mw"], 0.0), self.rated_mw)
        latch_until = self.setpoint.get("latch_until")
        return 0.0 if latch_until and now < datetime.fromisoformat(latch_until) else self.local_mw


def main() -> None:
    parser = argparse.ArgumentParser(description="A boiler for `heatpilot simulate --external ASSET`.")
    parser.add_argument("site", help="the `name` in the site file")
    parser.add_argument("asset")
    parser.add_argument("rated_mw", type=float)
    parser.add_argument("--local-mw", type=float, default=0.0, help="its output on local control")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    arguments = parser.parse_args()
    boiler = Boiler(arguments.rated_mw, arguments.local_mw)

    def topic(kind: str) -> str:
        return f"heatpilot/{arguments.site}/{kind}/{arguments.asset}"

    def on_message(client: mqtt.Client, _: object, message: mqtt.MQTTMessage) -> None:
        try:
            body = json.loads(message.payload)
            if message.topic == topic("setpoint"):
                boiler.setpoint = body
            else:  # the reading carries the simulated time, not this machine's
                reading = {"time": body["time"], "heat_mw": boiler.output_mw(body)}
                client.publish(topic("telemetry"), json.dumps(reading), qos=1)
        except (ValueError, KeyError, TypeError) as error:
            print(f"ignored a message on {message.topic}: {error!r}", flush=True)

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    if "MQTT_USER" in os.environ:
        client.username_pw_set(os.environ["MQTT_USER"], os.environ.get("MQTT_PASSWORD"))
    client.on_connect = lambda *_: client.subscribe([(topic("setpoint"), 1), (topic("conditions"), 1)])
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.on_message = on_message
    client.connect(arguments.host, arguments.port)
    client.loop_forever()


if __name__ == "__main__":
    main()
