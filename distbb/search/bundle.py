"""Open nodes packed as bytes, so that the driver's work and memory grow with bundles rather than nodes."""

import struct
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from distbb.search.node import Node

_HEADER = struct.Struct("<dII")  # bound, depth, length of the code; checkpoints store this layout
GROWTH = 4  # a bundle holds one node for every GROWTH that are better
MOST_NODES = 256
_COARSENING = 16  # the best so many bundles stay alone, and at most so many are joined


class Bundle(NamedTuple):
    """Some open nodes, which are pooled and lent as one."""

    bound: float  # the least of its nodes'
    size: int
    data: bytes
    strikes: int = 0  # workers lost while they had it in hand
    is_paused: bool = False  # its one node is half solved, so it should go back to the same worker


def pack(nodes: Sequence[Node]) -> Bundle:
    """One bundle of these nodes, of which there must be some."""
    data = b"".join(_HEADER.pack(node.bound, node.depth, len(node.code)) + node.code for node in nodes)
    return Bundle(min(node.bound for node in nodes), len(nodes), data)


def unpack(bundles: Iterable[Bundle]) -> list[Node]:
    """The nodes of all these bundles."""
    return [node for bundle in bundles for node in _read(bundle.data)]


def _read(data: bytes) -> Iterator[Node]:
    end = 0
    while end < len(data):
        bound, depth, length = _HEADER.unpack_from(data, end)
        end += _HEADER.size + length
        yield Node(bound, depth, data[end - length : end])


def is_root(bundle: Bundle) -> bool:
    """Whether it holds the root, or what the work at the root has left of it."""
    return next(_read(bundle.data)).depth == 0


def bundle_up(nodes: Sequence[Node], paused: Collection[bytes] = ()) -> list[Bundle]:
    """Paused nodes, then bundles by rising bound. The best nodes have the largest subtrees, so they travel alone."""
    bundles = [pack([node])._replace(is_paused=True) for node in nodes if node.code in paused]
    ordered = sorted(node for node in nodes if node.code not in paused)
    start = 0
    while start < len(ordered):
        end = start + min(max(1, start // GROWTH), MOST_NODES)
        bundles.append(pack(ordered[start:end]))
        start = end
    return bundles


def joined(bundles: Sequence[Bundle]) -> list[Bundle]:
    """The same nodes in one bundle, or in none, which is cheap to send and to keep."""
    if not bundles:
        return []
    bound = min(bundle.bound for bundle in bundles)
    size = sum(bundle.size for bundle in bundles)
    return [Bundle(bound, size, b"".join(bundle.data for bundle in bundles))]


def coarsened(ordered: Sequence[Bundle]) -> list[Bundle]:
    """The same nodes in fewer bundles. Those are by rising bound, and the best stay as they are."""
    bundles: list[Bundle] = []
    start = 0
    while start < len(ordered):
        group = ordered[start : start + min(1 + start // _COARSENING, _COARSENING)]
        is_small = sum(bundle.size for bundle in group) <= MOST_NODES
        bundles += joined(group) if is_small else group
        start += len(group)
    return bundles


def from_bytes(data: bytes) -> Bundle:
    """The bundle whose `data` a checkpoint stored."""
    bounds = [node.bound for node in _read(data)]
    return Bundle(min(bounds), len(bounds), data)
