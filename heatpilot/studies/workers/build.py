"""Names the code that computes a result."""

from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

from heatpilot.model.registry import package_of, plugins

_LIBRARIES = ("highspy", "cvxpy", "numpy", "scipy")


@cache
def build() -> str:
    """With a digest of the source, since two checkouts can differ under one version number."""
    root, digest = Path(__file__).parents[2], sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("[!.]*.py")):
        digest.update(name.encode() + b"\0" + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    added = sorted({package_of(point) for points in plugins().values() for point in points})
    libraries = ", ".join([*(f"{name} {version(name)}" for name in _LIBRARIES), *added])
    return f"heatpilot {version('heatpilot')} (source {digest.hexdigest()[:12]}, {libraries})"
