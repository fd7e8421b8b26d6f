import numpy as np
import pytest

from heatpilot.adapters.fleet import storage
from heatpilot.adapters.fleet.storage import load_memories, save_memories
from heatpilot.model.errors import InputError
from heatpilot.model.fleet.tanks import FleetCheckpoint

MEMORY = {"../homes": FleetCheckpoint(("007", "ä"), {"a/b": np.array([1.5, -np.inf])})}


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    path = tmp_path / "fleets.npz"
    assert load_memories(path) == {}
    save_memories(path, MEMORY)

    def full(file, **_):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(OSError, match="No space"):
        save_memories(path, {})
    checkpoint = load_memories(path)["../homes"]
    assert (checkpoint.ids, checkpoint.arrays["a/b"].tolist()) == (("007", "ä"), [1.5, -np.inf])


@pytest.mark.parametrize("damage", ["cut", "empty", "text", "newer", "objects"])
def test_a_file_that_cannot_be_read_is_an_input_error(tmp_path, monkeypatch, damage):
    path = tmp_path / "fleets.npz"
    with monkeypatch.context() as patch:
        patch.setattr(storage, "VERSION", 2 if damage == "newer" else 1)
        save_memories(
            path, {"a": FleetCheckpoint((), {"b": np.array([{}])})} if damage == "objects" else MEMORY
        )
    whole = path.read_bytes()
    path.write_bytes({"cut": whole[:-40], "empty": b"", "text": b"hello"}.get(damage, whole))
    with pytest.raises(InputError, match=r"fleets\.npz cannot be read .* move it away"):
        load_memories(path)
