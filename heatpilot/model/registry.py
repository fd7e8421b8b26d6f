"""Finds the modules that make up the asset kinds."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Generic, TypeVar

Entry = TypeVar("Entry")
Added = TypeVar("Added")


class Registry(Generic[Entry]):
    """Entries by kind, which the modules of one package add when they are imported."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._entries: dict[str, Entry] = {}
        self._loaded = False

    def register(self, *kinds: str) -> Callable[[Added], Added]:
        def add(entry: Added) -> Added:
            self._entries.update(dict.fromkeys(kinds, entry))  # type: ignore[arg-type]
            return entry

        return add

    def all(self) -> dict[str, Entry]:
        if not self._loaded:
            for module in pkgutil.iter_modules(importlib.import_module(self._package).__path__):
                importlib.import_module(f"{self._package}.{module.name}")
            self._loaded = True
        return self._entries

    def get(self, kind: str) -> Entry | None:
        """Loads only the module of that name if that is enough, which keeps a command's start short."""
        if kind not in self._entries and not self._loaded:
            modules = pkgutil.iter_modules(importlib.import_module(self._package).__path__)
            if any(module.name == kind for module in modules):
                importlib.import_module(f"{self._package}.{kind}")
        return self._entries.get(kind) or self.all().get(kind)

    def __getitem__(self, kind: str) -> Entry:
        try:
            return self.all()[kind]
        except KeyError:
            raise LookupError(f"no module in {self._package} registers the kind {kind!r}") from None
