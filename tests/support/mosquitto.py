"""A real Mosquitto on a free loopback port. Import the `mosquitto` fixture, or use the class."""

import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

from tests.support.needs import program


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Mosquitto:
    """It stores nothing, so a restart clears sessions and retained messages."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._log = folder / "mosquitto.log"
        self._config = folder / "mosquitto.conf"
        self._config.write_text(f"listener {self.port} 127.0.0.1\npersistence false\n{settings}\n")

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [program("mosquitto"), "-c", self._config], stdout=log, stderr=log
            )
        deadline = time.monotonic() + 20
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
                return
            except OSError:
                time.sleep(0.01)
        self.stop()
        pytest.fail(f"Mosquitto did not start:\n{self._log.read_text()}")

    def stop(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


@contextmanager
def listening(broker):
    """The payloads on all topics as lines, from a client in a process of its own."""
    address = ["-h", "127.0.0.1", "-p", str(broker.port)]
    subprocess.run(
        [program("mosquitto_pub"), *address, "-q", "1", "-r", "-t", "ready", "-m", "yes"], check=True
    )
    command = [program("mosquitto_sub"), *address, "-t", "#"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as client:
        try:
            assert client.stdout.readline() == "yes\n"
            yield client.stdout
        finally:
            client.kill()


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
