"""What the leader keeps in etcd for the next one, in the journal's stored form."""

import hashlib
import logging
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

from heatpilot.adapters.journal import codec
from heatpilot.adapters.journal.schema import pack, unpack
from heatpilot.adapters.journal.stored import STORED, Stored
from heatpilot.adapters.standby.etcd import Entry, EtcdError
from heatpilot.controller.follower import Follower
from heatpilot.controller.memory import Memory
from heatpilot.model.orders import Orders
from heatpilot.model.site import Site

log = logging.getLogger(__name__)

Record = TypeVar("Record")
_DIGITS = 20


class Keys:
    def __init__(self, site_name: str) -> None:
        self.lead, self.inputs = (f"/heatpilot/{site_name}/{folder}/" for folder in ("lead", "inputs"))
        self.leader, self.epoch, self.orders = (self.lead + key for key in ("leader", "epoch", "orders"))
        self.members = self.lead + "members/"


class Member(NamedTuple):
    name: str
    site: str  # a digest of its settings
    able: bool  # to lead


STORED[Member] = Stored("name site able")


def digest(site: Site) -> str:
    return hashlib.sha256(codec.encode_site(site).encode()).hexdigest()


def stamp(epoch: int, serial: int) -> bytes:
    """It heads the orders, so that etcd can refuse a write that a later one has overtaken."""
    return f"{epoch:0{_DIGITS}}{serial:0{_DIGITS}}".encode()


def packed(record: object) -> bytes:
    return pack(codec.encode(record))


def unpacked(kind: type[Record], key: str, data: bytes) -> Record:
    try:
        return codec.decode(kind, unpack(data))
    except (ValueError, zlib.error) as error:
        raise unreadable(key) from error


def unreadable(key: str) -> EtcdError:
    return EtcdError(f"the key {key} in etcd is unreadable; delete it with `etcdctl del`")


def number(key: str, data: bytes) -> int:
    if not data.isdigit() or len(data) > _DIGITS:
        raise unreadable(key)
    return int(data)


def stamped_orders(key: str, entry: Entry) -> tuple[int, Orders]:
    """The epoch of the leader that wrote them, and the orders."""
    return number(key, entry.value[:_DIGITS]), unpacked(Orders, key, entry.value[2 * _DIGITS :])


def inputs_of(controller: Follower) -> Iterator[tuple[str, object, Memory]]:
    """Each part of the memory that has a key of its own, with a mark that changes when it does."""
    memory = controller.memory()
    for name, series in memory.series.items():
        part = Memory(series={name: series}, issued_s={name: memory.issued_s[name]})
        yield f"series/{name}", hash((series.edges_s.tobytes(), series.values.tobytes())), part
    for name, series in memory.history.items():
        yield f"history/{name}", series.end_s, Memory(history={name: series})
    for name, state in memory.states.items():
        if math.isfinite(state.since_s) and controller.site.assets[name].actuators({})[0].min_on:
            # A run time that the device reports gives a start that wavers.
            mark = state.running, state.since_s // 60
            yield f"runs/{name}", mark, Memory(states={name: replace(state, time_s=-math.inf)})
    if memory.experience is not None:
        yield "experience", hash(codec.encode(memory.experience)), Memory(experience=memory.experience)


def take_inputs(controller: Follower, entries: Mapping[str, Entry]) -> None:
    for key, entry in entries.items():
        try:
            controller.learn(unpacked(Memory, key, entry.value))
        except Exception:  # feeds send their series again, so this must not keep a daemon from leading
            log.warning("the key %r in etcd is unreadable, and is passed over", key)
