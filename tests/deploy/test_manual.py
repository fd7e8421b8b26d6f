"""Runs the manual's commands, with its paths moved into a folder and a stand-in for systemctl."""

import asyncio
import getpass
import os
import re
import shlex
import socket
import subprocess
import time
from contextlib import suppress

import pytest

from heatpilot.adapters.mqtt.codec import Codec, Packet
from heatpilot.adapters.mqtt.connection import MqttConnection
from heatpilot.model.time import format_time
from tests.support.access import Guarded
from tests.support.daemon import in_loop, until
from tests.support.mosquitto import free_port
from tests.support.needs import ROOT, program
from tests.support.processes import HEATPILOT

# It hands each request to the test, and waits for the answer.
SYSTEMCTL = 'systemctl() { echo "@systemctl $*"; read -r _; }\n'
READINGS = {
    "heat_pump": '"heat_mw": 0',
    "electric_boiler": '"heat_mw": 0',
    "gas_boiler": '"heat_mw": 900',
    "tank": '"heat_mw": 0, "level_mwh": 2500',
    "site": '"heat_load_mw": 900',
}


def blocks(page, heading):
    section = (ROOT / "docs/how-to" / page).read_text().split(f"\n## {heading}")[1].split("\n## ")[0]
    return re.findall(r"```sh\n(.*?)```", section, re.DOTALL)


class Host:
    def __init__(self, root):
        self.root, self.daemon, self.broker, self.http = root, None, None, f"127.0.0.1:{free_port()}"
        self.preamble = f"release={root}/opt/heatpilot/1\nexport HEATPILOT_HTTP={self.http}\n"
        for folder in ("etc/systemd/system", "etc/mosquitto/conf.d", "var/backups", "var/lib"):
            (root / folder).mkdir(parents=True)
        for release in "12":
            (root / f"opt/heatpilot/{release}/bin").mkdir(parents=True)
            (root / f"opt/heatpilot/{release}/bin/heatpilot").symlink_to(HEATPILOT)
        (root / "deploy").symlink_to(ROOT / "deploy")

    def moved(self, text):
        text = re.sub(r"(?<![\w}])/(etc|opt|var)/", rf"{self.root}/\1/", text).replace(
            "%S/", f"{self.root}/var/lib/"
        )
        text = text.replace("-o mosquitto -g mosquitto", "").replace("heatpilot: ", f"{getpass.getuser()}: ")
        text = text.replace("useradd", ":").replace("127.0.0.1:8080", self.http)
        return text.replace("mqtt://127.0.0.1:1883", self.broker.url) if self.broker else text

    def run(self, *scripts):
        command = ["sh", "-ec", SYSTEMCTL + self.preamble + self.moved("".join(scripts))]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        shown = []
        with subprocess.Popen(command, cwd=self.root, text=True, **pipes) as shell:
            for line in shell.stdout:
                shown.append(line)
                if line.startswith("@systemctl"):
                    self.systemctl(*line.split()[1:])
                    print(file=shell.stdin, flush=True)
        assert shell.returncode == 0, "".join(shown)
        return "".join(shown)

    def systemctl(self, verb, *rest):
        if rest[-1:] == ("heatpilot",):
            if verb in ("stop", "restart"):
                self.stop()
            if verb != "stop":
                self.start()

    def start(self):
        """As the installed unit says, and until the daemon reports that it is ready."""
        unit = self.moved((self.root / "etc/systemd/system/heatpilot.service").read_text())
        for name, path in re.findall(r"^LoadCredential=(.*?):(.*)", unit, re.M):
            unit = unit.replace(f"%d/{name}", path)
        settings = self.moved((self.root / "etc/heatpilot/heatpilot.env").read_text())
        words = shlex.split(
            " ".join([*re.findall(r"^Environment=(.*)", unit, re.M), "\n", settings]), comments=True
        )
        name = f"heatpilot-manual-{os.getpid()}"
        environment = os.environ | dict(word.split("=", 1) for word in words) | {"NOTIFY_SOCKET": f"@{name}"}
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(f"\0{name}")
            manager.settimeout(100)
            command = re.search(r"^ExecStart=(.*)", unit, re.M)[1]
            self.daemon = subprocess.Popen(["sh", "-c", f"exec {command}"], env=environment)
            assert manager.recv(100) == b"READY=1"

    def stop(self):
        if self.daemon is not None:
            self.daemon.terminate()
            self.daemon.wait(60)
            self.daemon = None


@pytest.fixture
def host(tmp_path):
    """Installed, with the first block's work done by a link to the program under test."""
    host = Host(tmp_path)
    host.run(blocks("install.md", "Install")[1], *blocks("install.md", "The broker"))
    host.preamble += host.moved(*blocks("commission-a-plant.md", "1."))
    with Guarded(tmp_path / "etc/heatpilot/secrets") as host.broker:
        try:
            yield host
        finally:
            host.stop()


@pytest.mark.slow
def test_backup_restore_and_upgrade_keep_what_operators_set(host):
    program("sqlite3")
    state, site = host.root / "var/lib/heatpilot", host.root / "etc/heatpilot/site.toml"
    host.run("systemctl start heatpilot\nheatpilot outage tank --for 9h --reason 'before the backup'\n")
    (state / "other.bin").write_text("kept")
    host.run(*blocks("back-up-and-upgrade.md", "Backup"))
    (archive,) = (host.root / "var/backups").iterdir()
    assert archive.stat().st_mode & 0o777 == 0o600
    host.run("heatpilot outage heat_pump --for 9h --reason 'after the backup'\n")

    site.write_text("spoilt")
    upgrade = "release=/opt/heatpilot/2\n", *blocks("back-up-and-upgrade.md", "Upgrade")
    with pytest.raises(AssertionError, match=r"site\.toml"):
        host.run(*upgrade)
    assert (host.root / "opt/heatpilot/current").resolve().name == "1"

    host.run(*blocks("back-up-and-upgrade.md", "Restore"))
    restored = host.daemon.pid
    status = host.run(*upgrade, "heatpilot status\n")
    assert (host.root / "opt/heatpilot/current").resolve().name == "2" and host.daemon.pid != restored
    assert "before the backup" in status and "after the backup" not in status and "journal" not in status
    assert (state / "other.bin").read_text() == "kept"
    assert len(list(state.parent.glob("heatpilot.old-*/journal.sqlite"))) == 1


async def play_the_plant(broker, commanded, done):
    """Each device under its own login. `commanded` gets the setpoints that reach them."""
    topic = Codec("my-site").topic

    async def client(user, heard, messages, retain=False):
        async with MqttConnection(broker.login(user), heard, commanded.append) as connection:
            while not done.is_set():
                for name, body in messages(format_time(time.time())):
                    connection.publish(Packet(topic(name), f"{{{body}}}".encode(), retain))
                await asyncio.sleep(0.5)

    def device(name):
        def messages(now):
            return [(f"telemetry/{name}", f'"time": "{now}", {READINGS[name]}')]

        return client(f"device-{name}", [topic(f"setpoint/{name}")], messages)

    start = format_time(time.time() // 3600 * 3600)
    head = f'"issued": "{start}", "start": "{start}", "step_s": 3600, "values": '
    series = [
        ("series/price_eur_mwh", head + str([40] * 50)),
        ("series/heat_load_mw", head + str([900] * 50)),
    ]
    await asyncio.gather(*map(device, READINGS), client("feed", [], lambda _: series, retain=True))


@pytest.mark.slow
@in_loop
async def test_from_shadow_mode_to_closed_loop_and_back(host):
    async def step(heading, which=slice(None)):
        return await asyncio.to_thread(host.run, *blocks("commission-a-plant.md", heading)[which])

    def assets():
        return {packet.topic.rsplit("/", 1)[1] for packet in commanded}

    def planned():
        with suppress(AssertionError):
            return "gas_boiler" in (shown := host.run("heatpilot explain\n")) and "shadow" in shown

    site = host.root / "etc/heatpilot/site.toml"
    site.write_text(site.read_text().replace("[control]", '[control]\ndispatch_every = "1s"'))
    commanded, done = [], asyncio.Event()
    plant = asyncio.create_task(play_the_plant(host.broker, commanded, done))
    try:
        assert "Failed: 0." in await step("3.")
        await step("4.", slice(1))
        while not await asyncio.to_thread(planned):
            pass
        assert "shadow" in await step("4.", slice(1, 2)) and not commanded
        await asyncio.to_thread(host.run, "heatpilot reload\n")
        await step("5.", slice(1))
        await until(lambda: any(b'"heat_mw": 5.0' in packet.payload for packet in commanded))
        await step("5.", slice(1, 3))
        assert assets() == {"electric_boiler"}
        assert "Failed: 0." in await step("6.")
        await until(lambda: len(assets()) == 4)
        await step("Back out")
        assert '"mode": "shadow"' in await asyncio.to_thread(host.run, "heatpilot status --json\n")
    finally:
        done.set()
        await plant
