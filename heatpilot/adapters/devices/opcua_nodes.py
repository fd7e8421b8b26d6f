"""From a point's node id to the node that it is in an OPC UA session.

A device is neither read nor written if its URI is missing, or if a namespace's number changes its meaning
while the daemon runs. A change while the daemon is stopped cannot be noticed.
"""

from collections.abc import Sequence
from functools import lru_cache
from urllib.parse import unquote

from asyncua import ua

from heatpilot.adapters.devices.port import DeviceError
from heatpilot.model.site.field.devices import DevicePoint
from heatpilot.model.site.field.schemes import TWIN_NAMESPACE, TWIN_NAMESPACE_INDEX


@lru_cache(maxsize=4096)
def node_id(text: str) -> ua.NodeId:
    node = ua.NodeId.from_string(text)
    if isinstance(node, ua.ExpandedNodeId) and (
        node.ServerIndex or node.NamespaceIndex or not node.NamespaceUri
    ):
        raise ua.UaError("another server's node, or two namespaces")
    if not 0 <= node.NamespaceIndex < 2**16 or (
        isinstance(node.Identifier, int) and not 0 <= node.Identifier < 2**32
    ):
        raise ua.UaError("out of range")
    return node


class Namespaces:
    """A server numbers its namespaces as it likes, and the numbers hold for one session."""

    def __init__(self) -> None:
        self.uris: list[str] = []
        self._first: dict[int, str] = {}  # what each number in use meant when it was first used
        self._twins_seen = False

    def learn(self, uris: Sequence[str]) -> None:
        self.uris = list(uris)
        self._twins_seen = self._twins_seen or TWIN_NAMESPACE in uris

    def node(self, point: DevicePoint) -> ua.NodeId:
        """In the latest session, or `DeviceError`."""
        node = node_id(point.node or "")
        uri = node.NamespaceUri if isinstance(node, ua.ExpandedNodeId) else None
        if uri is None:
            index = self._unmoved(node.NamespaceIndex)
        elif (found := self._index(uri)) is not None:
            index = found
        elif uri == TWIN_NAMESPACE and not self._twins_seen:  # a PLC that was built to the twins' numbers
            index = self._unmoved(TWIN_NAMESPACE_INDEX)
        else:
            known = ", ".join(repr(known) for known in self.uris[1:21])
            raise DeviceError(f"it has no namespace {uri!r}; it has {known}")
        return ua.NodeId(node.Identifier, ua.Int16(index), node.NodeIdType)

    @property
    def numbered(self) -> dict[int, str]:
        """The namespaces that points have given by number, but for the standard's own."""
        return {index: uri for index, uri in self._first.items() if index}

    def _index(self, uri: str) -> int | None:
        """The standard writes ; and % in a URI as %3B and %25."""
        return next((self.uris.index(form) for form in (unquote(uri), uri) if form in self.uris), None)

    def _unmoved(self, index: int) -> int:
        if index < len(self.uris):
            self._first.setdefault(index, self.uris[index])
        first = self._first.get(index)
        if first is not None and self.uris[index : index + 1] != [first]:
            remedy = f"write nsu={first} in place of ns={index}"
            raise DeviceError(f"its namespace {index} is no longer {first!r}; {remedy}, and restart")
        return index
