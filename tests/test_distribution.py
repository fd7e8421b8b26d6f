"""The source archive and the wheel, built from a used checkout and installed outside it."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest

from tests.support.needs import ROOT, missing

pytestmark = pytest.mark.slow

UV = shutil.which("uv", path=f"{ROOT / '.tools' / 'bin'}{os.pathsep}{os.environ.get('PATH', '')}")
ENV = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
LEFT_LYING = ("deploy/secrets/token", "meter.csv", "state/journal.sqlite", "heatpilot/__pycache__/a.pyc")


def uv(*arguments, cwd):
    if UV is None:
        missing("needs the program uv, which make installs")
    done = subprocess.run([UV, *arguments], cwd=cwd, env=ENV, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """uv builds the wheel from the source archive, so a file that the archive lacks is missed in both."""
    checkout = tmp_path_factory.mktemp("distribution") / "checkout"
    shutil.copytree(
        ROOT, checkout, ignore=shutil.ignore_patterns(".*", "__pycache__", "out", "dist", "secrets")
    )
    shutil.copy(ROOT / ".gitignore", checkout)
    for name in LEFT_LYING:
        (checkout / name).parent.mkdir(exist_ok=True)
        (checkout / name).write_text("private")
    uv("build", cwd=checkout)
    return checkout / "dist"


def test_the_source_archive_holds_no_secrets_or_users_files(dist):
    with tarfile.open(next(dist.glob("*.tar.gz"))) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert names.isdisjoint(LEFT_LYING)
    assert names >= {
        "LICENSE",
        "README.md",
        "Makefile",
        "uv.lock",
        "deploy/compose.yaml",
        "tests/conftest.py",
    }


def test_the_wheel_holds_every_file_of_the_package_and_the_licence(dist):
    files = (path for path in (ROOT / "heatpilot").rglob("[!.]*") if path.is_file())
    wanted = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    with zipfile.ZipFile(next(dist.glob("*.whl"))) as wheel:
        names = wheel.namelist()
    assert {name for name in names if ".dist-info/" not in name} == wanted
    assert any(name.endswith(".dist-info/licenses/LICENSE") for name in names)


@pytest.mark.timeout(900)  # it may have to download every dependency
def test_the_wheel_runs_the_demo_with_only_its_declared_dependencies(dist, tmp_path):
    uv("venv", "--python", sys.executable, "venv", cwd=tmp_path)
    uv("pip", "install", "--python", "venv", next(dist.glob("*.whl")), cwd=tmp_path)
    demo = (tmp_path / "venv" / "bin" / "heatpilot", "demo", "--days", "1", "--json")
    summary = json.loads(subprocess.check_output(demo, cwd=tmp_path, env=ENV))
    assert summary["synthetic"] and summary["plans"] and not summary["fallbacks"]
    assert (tmp_path / "out" / "demo" / "report.html").exists()
