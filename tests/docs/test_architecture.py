"""The architecture page names the real packages, folders, files and functions."""

import pkgutil
import re
import tomllib

from tests.support.needs import ROOT

PACKAGE = ROOT / "heatpilot"
PAGE = (ROOT / "docs/concepts/architecture.md").read_text("utf-8")
ROWS = re.findall(r"^\| `(\w+)` \|[^|]+\|(.*)\|$", PAGE, re.MULTILINE)


def test_the_packages_stand_in_the_order_of_their_imports():
    layers = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]
    assert [package for package, _ in ROWS] == layers["layers"][::-1]


def test_every_folder_is_listed_and_no_other():
    listed = {package for package, _ in ROWS if not (PACKAGE / f"{package}.py").exists()}
    listed |= {f"{package}/{name}" for package, cell in ROWS for name in re.findall(r"`(\S+)/`", cell)}
    files = (path for path in PACKAGE.rglob("*.*") if "__pycache__" not in path.parts)
    folders = {path.parent.relative_to(PACKAGE).as_posix() for path in files} - {"."}
    # The operator page's scripts count as one folder.
    assert listed == {re.sub("/static/.*", "/static", folder) for folder in folders}


def test_every_file_exists():
    paths = re.findall(r"`(\S+\.py)`", PAGE)
    assert paths and [path for path in paths if not (PACKAGE / path).is_file()] == []


def test_every_function_is_defined_in_its_file():
    named = re.findall(r"`([\w.]+)` in `(\S+)\.py`", PAGE)
    assert named
    for name, path in named:
        module = "heatpilot." + path.replace("/", ".")
        assert pkgutil.resolve_name(f"{module}:{name.partition('.')[0]}").__module__ == module
        assert pkgutil.resolve_name(f"{module}:{name}")
