"""Real worker processes, on this machine and behind a Dask scheduler on loopback."""

import json
import math
import multiprocessing
import socket
import sys

import pytest
from typer.testing import CliRunner

from heatpilot.cli.main import app
from heatpilot.model.errors import InputError
from heatpilot.studies.cases import cluster, local_cores
from tests.support.dask_cluster import DaskCluster, die, square, trap

SITE = """
name = "town"
control = { step = "1h", horizon = "6h" }
assets.gas = { kind = "fuel_boiler", heat_mw = 100, fuel_eur_mwh = 50 }
assets.hp = { kind = "heat_pump", heat_mw = 30, cop = 2, investment_eur = 4e6 }
assets.tank = { kind = "heat_store", capacity_mwh = 40, power_mw = 10, investment_eur = 1e5 }
"""


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    pytest.importorskip("distributed")
    with DaskCluster(tmp_path_factory.mktemp("dask")) as processes:
        processes.start_scheduler()
        processes.workers = processes.start_workers(2)
        yield processes


@pytest.mark.slow
def test_a_killed_local_worker_is_replaced_and_each_answer_comes_once(tmp_path):
    said, kept = [], []
    with trap(tmp_path) as (path, caught), local_cores(2, say=said.append) as map_cases:
        cases = [(1, None), (2, path), (3, None), (4, None)]
        assert map_cases("", square, cases, lambda *pair: kept.append(pair)) == [1, 4, 9, 16]
    assert sorted(kept) == [(0, 1), (1, 4), (2, 9), (3, 16)]
    assert len(caught) == len(said) == 1


@pytest.mark.slow
def test_a_case_that_ends_every_worker_is_given_up_and_no_worker_is_left():
    before = set(multiprocessing.active_children())
    with pytest.raises(OSError, match="3 worker processes were ended"), local_cores(2) as map_cases:
        map_cases("", die, [1, 2])
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.slow
def test_a_killed_cluster_worker_loses_nothing_and_a_cases_error_is_raised(dask, tmp_path):
    with trap(tmp_path) as (path, caught), cluster(dask.address) as map_cases:
        cases = [(number, path if number == 3 else None) for number in range(9)]
        assert map_cases("", square, cases) == [0, 1, 4, 9, 16, 25, 36, 49, 64]
        with pytest.raises(ValueError, match=r"math domain error|nonnegative"):
            map_cases("", math.sqrt, [1, -1])
    assert caught[0] in [worker.pid for worker in dask.workers]


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "sweep --vary assets.tank.size=0,40",
        "invest --assets tank --vary none",
        "size --assets hp --weather-years recorded --no-replay",
    ],
)
def test_a_cluster_gives_the_same_result_as_this_process(dask, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere, and could not find these files
    (tmp_path / "site.toml").write_text(SITE)
    rows = (f"{y}-01-01T{h:02}:00Z,{h * y % 7 * 25},20\n" for y in (2017, 2018) for h in range(12))
    (tmp_path / "d.csv").write_text("time,price_eur_mwh,heat_load_mw\n" + "".join(rows))

    def run(*where):
        arguments = [*words.split(), "site.toml", "--data", "d.csv", "--json", *where]
        result = CliRunner().invoke(app, arguments, env={"XDG_CACHE_HOME": str(tmp_path / where[0])})
        assert result.exit_code == 0 and "stored already" not in result.stderr, result.output
        return json.loads(result.stdout)

    here = run("--workers", "1")
    monkeypatch.setattr("highspy.Highs.run", None)  # from now on only a worker can solve
    assert run("--scheduler", dask.address) == here


@pytest.mark.slow
def test_a_worker_of_another_version_is_refused_and_a_lost_scheduler_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("heatpilot.studies.cluster.CONNECT_S", 2.0)
    (info := tmp_path / "old" / "heatpilot-0.0.1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: heatpilot\nVersion: 0.0.1\n")
    with DaskCluster(tmp_path) as dask:
        dask.start_scheduler()

        def on_waiting(_):
            dask.start_workers(1, first_on_path=info.parent)

        with cluster(dask.address, say=on_waiting) as map_cases:
            with pytest.raises(InputError, match=r"joined later runs heatpilot 0\.0\.1 "):
                map_cases("", die, [1])
            refused = pytest.raises(InputError, match=r"worker tcp://127.* runs heatpilot 0\.0\.1 ")
            with refused, cluster(dask.address):
                pass
            dask.scheduler.kill()
            dask.scheduler.wait()
            with pytest.raises(OSError, match="check that its scheduler runs"):
                map_cases("", die, [1])


def test_an_unreachable_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("heatpilot.studies.cluster.CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(OSError, match=f"no Dask scheduler answers at {address}"), cluster(address):
            pass


@pytest.mark.slow
@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:99999"])
def test_a_bad_address_is_refused(address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="is no address"), cluster(address):
        pass


@pytest.mark.slow
def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "heatpilot.studies.cluster", raising=False)
    with pytest.raises(InputError, match=r"needs distributed; install heatpilot\[cluster\]"), cluster(""):
        pass
