"""What the fleets' agents have learnt, in one NumPy archive that holds no pickle."""

import fcntl
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from heatpilot.adapters.files.durable import replace_durably
from heatpilot.model.errors import InputError
from heatpilot.model.tanks import FleetMemory

FILE_NAME = "fleets.npz"
VERSION = 1


@contextmanager
def claimed(folder: Path) -> Iterator[Path]:
    """The file in a worker's folder, which no other worker may use meanwhile."""
    with (folder / "worker.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"--state: another worker is using {folder}; give each its own folder") from None
        yield folder / FILE_NAME


def save_memories(path: Path, memories: Mapping[str, FleetMemory]) -> None:
    """The old file stays until the new one is whole and on disk."""
    fleets = [{"name": name, "ids": m.ids, "arrays": list(m.arrays)} for name, m in memories.items()]
    index = json.dumps({"version": VERSION, "fleets": fleets}).encode()
    # Numbers, because a user's names must not become names in an archive.
    arrays: dict[str, Any] = {
        f"{fleet}_{number}": array
        for fleet, memory in enumerate(memories.values())
        for number, array in enumerate(memory.arrays.values())
    }
    draft = path.with_suffix(".new")
    with draft.open("wb") as file:
        np.savez(file, index=np.frombuffer(index, dtype=np.uint8), **arrays)
        file.flush()
        os.fsync(file.fileno())
    replace_durably(draft, path)


def load_memories(path: Path) -> dict[str, FleetMemory]:
    """Empty if there is no file yet. Raises `InputError` if there is one that cannot be read."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            index = json.loads(archive["index"].tobytes())
            if index["version"] != VERSION:
                raise ValueError(f"it has version {index['version']}, and this release reads {VERSION}")
            return {
                fleet["name"]: FleetMemory(
                    tuple(fleet["ids"]), {key: archive[f"{at}_{n}"] for n, key in enumerate(fleet["arrays"])}
                )
                for at, fleet in enumerate(index["fleets"])
            }
    except FileNotFoundError:
        return {}
    except Exception as error:  # a damaged archive fails in many ways
        raise unreadable(path, error) from error


def unreadable(path: Path, error: Exception) -> InputError:
    cause = "it is no archive of arrays" if "pickle" in str(error) else str(error)[:100]
    return InputError(
        f"{path} cannot be read ({cause}), so all tanks stay on their thermostats; restore it, "
        "or move it away and so forget the households' opt-outs, and restart"
    )
