"""Finds the modules that make up the asset kinds: the built-in ones, and those of installed plugins.

A plugin's entry point names a kind, and a package with a module for each of `PARTS`.
"""

import pkgutil
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from typing import Generic, TypeVar

from heatpilot.model.errors import InputError, suggest

GROUP = "heatpilot.kinds"
PARTS = ("model", "formulation", "twin")
Entry = TypeVar("Entry")
Added = TypeVar("Added")


class KindError(InputError):
    """A kind is not installed, or its plugin is at fault."""


@cache
def plugins() -> dict[str, list[EntryPoint]]:
    """Who claims each kind. This reads the packages' metadata and imports none of them."""
    claims: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=GROUP):
        claims.setdefault(point.name, []).append(point)
    return claims


def package_of(point: EntryPoint) -> str:
    return f"{point.dist.name} {point.dist.version}" if point.dist else point.value


class Registry(Generic[Entry]):
    """One of the `PARTS` of each kind. Modules add their entries when they are imported."""

    def __init__(self, package: str, part: str) -> None:
        self._package, self._part = package, part
        self._plugged: set[str] = set()
        self.loaded: dict[str, Entry] = {}

    def register(self, *kinds: str) -> Callable[[Added], Added]:
        def add(entry: Added) -> Added:
            for kind in kinds:
                if (owner := self.loaded.get(kind, entry).__module__) != entry.__module__:
                    raise KindError(f"the name {kind!r} is taken by {owner}")
                self.loaded[kind] = entry  # type: ignore[assignment]
            return entry

        return add

    def all(self) -> dict[str, Entry]:
        self._load_built_in()
        for kind in plugins():
            self._load_plugin(kind)
        return self.loaded

    def names(self) -> list[str]:
        """Of every kind, without loading a plugin."""
        self._load_built_in()
        return sorted({*self.loaded, *plugins()})

    def __getitem__(self, kind: str) -> Entry:
        """Loads no more than it must, which keeps a command's start short."""
        if kind in plugins():
            self._load_plugin(kind)
        elif kind not in self.loaded:
            self._load_built_in(kind)
        if kind not in self.loaded:
            remedy = f"{suggest(kind, self.names())} (if it is a plugin's, that package is not installed)"
            raise KindError(f"unknown kind {kind!r}; {remedy}")
        return self.loaded[kind]

    def _load_built_in(self, kind: str | None = None) -> None:
        """Until `kind` is there, beginning with the module of that name."""
        modules = pkgutil.iter_modules(import_module(self._package).__path__)
        for name in sorted((module.name for module in modules), key=lambda name: name != kind):
            if kind not in self.loaded:
                import_module(f"{self._package}.{name}")

    def _load_plugin(self, kind: str) -> None:
        point, *rivals = plugins()[kind]
        if rivals:
            packages = " and ".join(sorted(map(package_of, plugins()[kind])))
            raise KindError(f"the packages {packages} each add the kind {kind!r}; keep one of them installed")
        if kind in self._plugged:
            return
        self._load_built_in()  # so that a name that is taken shows
        before = dict(self.loaded)
        try:
            if kind in before and before[kind].__module__.startswith(f"{self._package}."):
                raise KindError("that name is taken by a built-in kind")
            # Found but not imported, so that `check` tells of a missing part and stays quick.
            if missing := [f"{point.module}.{p}" for p in PARTS if not find_spec(f"{point.module}.{p}")]:
                raise KindError(f"it has no module {' or '.join(missing)}")
            module = import_module(f"{point.module}.{self._part}")
            if kind not in self.loaded:
                raise KindError(f"{module.__name__} does not register it")
            if lacking := getattr(self.loaded[kind], "__abstractmethods__", None):
                raise KindError(f"its {self._part} does not define {', '.join(sorted(lacking))}")
        except Exception as error:  # a plugin's code may raise anything
            why = error if isinstance(error, KindError) else f"loading its {self._part}: {error!r}"
            raise KindError(
                f"the package {package_of(point)} cannot add the kind {kind!r} ({why}); "
                "upgrade or uninstall it"
            ) from error
        self._plugged |= {kind, *self.loaded.keys() - before.keys()}
