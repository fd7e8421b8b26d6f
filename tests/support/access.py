"""A Mosquitto under the access rules of deploy/."""

import getpass
import os
import subprocess
import sys

from heatpilot.adapters.mqtt.broker import Broker
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT

DEPLOY = ROOT / "deploy"


def write_access(folder, site, *clients):
    command = [sys.executable, DEPLOY / "mosquitto/access.py", folder, site, *clients]
    return subprocess.run(command, capture_output=True, text=True)


class Guarded(Mosquitto):
    """`folder` holds what access.py wrote. The settings are the shipped ones, with the paths moved."""

    def __init__(self, folder):
        self.folder = folder
        lines = (DEPLOY / "mosquitto/heatpilot.conf").read_text().replace("/etc/mosquitto", str(folder))
        settings = [line for line in lines.splitlines() if not line.startswith("listener")]
        super().__init__(folder, "\n".join([f"user {getpass.getuser()}", *settings]))

    def login(self, user):
        return Broker("127.0.0.1", self.port, user, (self.folder / f"mqtt-{user}").read_text().strip())

    def environment(self, user):
        file = str(self.folder / f"mqtt-{user}")
        return os.environ | {"HEATPILOT_MQTT_USER": user, "HEATPILOT_MQTT_PASSWORD_FILE": file}
