"""A node of the tree: a bound and the decisions that lead to it. Every engine reads the same bytes."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from distbb.problem import Bytes, Problem

_HEADER = struct.Struct("<BId")  # flags, the number of intervals, and the count's price
_COMPRESSED = 1
_SEMIDEFINITE = 2
_HINTED = 4
_COUNTS_TRADES = 8
_LENGTH = struct.Struct("<I")
_INTERVAL = struct.Struct("<idd")
_COMPRESS_FROM = 256


class Node(NamedTuple):
    """A set of portfolios that is still to be searched."""

    bound: float  # no portfolio under this node has a smaller loss
    depth: int
    code: bytes  # encoded `Decisions`; checkpoints store it, so the layout is part of their format
    start: bytes = b""  # where its engine may start on it: a hint that is never stored, and may be lost on the way


ROOT = Node(-np.inf, 0, b"")


class Decisions(NamedTuple):
    """What the branches above a node have ruled out, with hints for solving it."""

    sides: Bytes  # those still open to each asset, as the bits OUT, LONG and SHORT. One without OUT counts as held.
    # (variable, low, high). Variables below the number of assets are weights; a model may define more.
    intervals: tuple[tuple[int, float, float], ...] = ()
    count_price: float = 0.0  # the parent's multiplier on the count, in loss units: a hint only
    wants_semidefinite: bool = False  # that bound beat the kernel's at the parent: likewise
    hint: bytes = b""  # where the engine that wrote it may start: likewise
    # A byte for each asset, or none. The assets that share a number above 0 hold a position among them. Ignoring
    # that only relaxes the node.
    promises: bytes = b""
    counts_trades: bool = False  # the promises are of a trade, and not of a position

    def promises_of(self, counts_trades: bool) -> bytes:
        """The promises, if they are of this count."""
        return self.promises if self.counts_trades == counts_trades else b""

    def encode(self) -> bytes:
        """As a node's `code`."""
        sides = self.sides.tobytes() + self.promises
        is_compressed = len(self.sides) >= _COMPRESS_FROM
        flags = _COMPRESSED * is_compressed + _SEMIDEFINITE * self.wants_semidefinite + _HINTED * bool(self.hint)
        flags += _COUNTS_TRADES * self.counts_trades
        header = _HEADER.pack(flags, len(self.intervals), self.count_price)
        intervals = b"".join(_INTERVAL.pack(*interval) for interval in self.intervals)
        hint = self.hint and _LENGTH.pack(len(self.hint)) + self.hint
        return header + intervals + hint + (zlib.compress(sides, 1) if is_compressed else sides)


def decode(problem: Problem, node: Node) -> Decisions:
    """The node's decisions, in arrays that the caller may change."""
    if not node.code:
        return Decisions(np.bitwise_or.reduce(problem.pieces.side, axis=0))
    flags, count, price = _HEADER.unpack_from(node.code)
    end = _HEADER.size + count * _INTERVAL.size
    intervals = tuple(_INTERVAL.iter_unpack(node.code[_HEADER.size : end]))
    hint = b""
    if flags & _HINTED:
        start = end + _LENGTH.size
        end = start + _LENGTH.unpack_from(node.code, end)[0]
        hint = node.code[start:end]
    sides = zlib.decompress(node.code[end:]) if flags & _COMPRESSED else node.code[end:]
    own = np.frombuffer(sides, np.uint8, problem.size).copy()
    return Decisions(
        own, intervals, price, bool(flags & _SEMIDEFINITE), hint, sides[problem.size :], bool(flags & _COUNTS_TRADES)
    )
