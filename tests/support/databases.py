"""A real VictoriaMetrics, which speaks InfluxDB's v2 write API, and a real Prometheus, both on loopback."""

import json
import subprocess
import time

import httpx
import pytest

from tests.support.mosquitto import free_port
from tests.support.needs import program


class _Server:
    def __init__(self, folder):
        self.folder, self.address = folder, f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        self.http = httpx.Client(base_url=self.url, trust_env=False, verify=False, timeout=30)

    def start(self):
        log = self.folder / f"{type(self).__name__}.log"
        with log.open("a") as file:
            self.process = subprocess.Popen(self.command(), stdout=file, stderr=file)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                if self.http.get(self.ready_path).is_success:
                    return
            except httpx.TransportError:
                pass
            time.sleep(0.02)
        self.process.kill()
        pytest.fail(f"the server did not start:\n{log.read_text()}")

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.http.close()


class Victoria(_Server):
    """Without `deduplicates` it keeps a point as often as it is sent, which InfluxDB does not."""

    ready_path = "/health"

    def __init__(self, folder, deduplicates=False):
        super().__init__(folder)
        self._options = ["-dedup.minScrapeInterval=1ms"] * deduplicates

    def command(self):
        places = [f"-httpListenAddr={self.address}", f"-storageDataPath={self.folder / 'victoria'}"]
        reading = ["-retentionPeriod=100y", "-search.disableCache", "-influxMeasurementFieldSeparator=:"]
        return [program("victoria-metrics"), *places, *reading, *self._options]

    def series(self):
        """Each one's tags, with `__name__` as `measurement:field`, and its (time_s, value) in order."""
        self.http.get("/internal/force_flush").raise_for_status()
        lines = self.http.get("/api/v1/export", params={"match[]": '{site!=""}', "end": 2**32}).text
        found = {}
        for block in map(json.loads, lines.splitlines()):
            points = found.setdefault(frozenset(block["metric"].items()), [])
            points += [(ms / 1000, v) for ms, v in zip(block["timestamps"], block["values"], strict=True)]
        return [(dict(tags), sorted(points)) for tags, points in found.items()]

    def points(self, name, **tags):
        wanted = {"__name__": name, **tags}.items()
        return sorted(point for has, points in self.series() if wanted <= has.items() for point in points)


class Prometheus(_Server):
    ready_path = "/-/ready"

    def __init__(self, folder, config):
        super().__init__(folder)
        (folder / "prometheus.yml").write_text(json.dumps(config))

    def command(self):
        files = [
            f"--config.file={self.folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={self.folder / 'db'}",
        ]
        return [program("prometheus"), f"--web.listen-address={self.address}", *files]

    def query(self, expr, time_s=None):
        answer = self.http.get("/api/v1/query", params={"query": expr, "time": time_s or ""}).json()
        assert answer["status"] == "success", (expr, answer)
        return [(sample["metric"], float(sample["value"][1])) for sample in answer["data"]["result"]]
