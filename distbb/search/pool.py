"""The open nodes that no worker holds."""

import heapq
import math
from collections.abc import Iterator

from distbb.search.bundle import Bundle

BUNDLE_OVERHEAD = 200  # bytes of Python objects around a bundle's data
NEARLY_FULL = 0.9


class Pool:
    """Best bound first. Near its memory cap it is last in, first out, which finishes subtrees instead of adding any."""

    def __init__(self, max_bytes: float) -> None:
        self._room = NEARLY_FULL * max_bytes
        self._heap: list[Bundle] = []
        self._stack: list[tuple[Bundle, float]] = []  # each with the least bound from there down
        self.bytes = 0
        self.nodes = 0

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def __iter__(self) -> Iterator[Bundle]:
        yield from self._heap
        yield from (bundle for bundle, _ in self._stack)

    @property
    def bound(self) -> float:
        """The least of its nodes'; inf if it is empty."""
        return min(self._heap[0].bound if self._heap else math.inf, self._stack[-1][1] if self._stack else math.inf)

    @property
    def is_nearly_full(self) -> bool:
        """Whether it has turned to last in, first out."""
        return bool(self._stack) or self.bytes >= self._room

    def push(self, bundle: Bundle) -> None:
        """Keep a bundle. None is ever refused."""
        if not self.is_nearly_full:
            heapq.heappush(self._heap, bundle)
        else:
            self._stack.append((bundle, min(bundle.bound, self._stack[-1][1]) if self._stack else bundle.bound))
        self._count(bundle, 1)

    @property
    def next(self) -> Bundle:
        """The one that `pop` would give."""
        return self._stack[-1][0] if self._stack else self._heap[0]

    def pop(self) -> Bundle:
        """The best bundle or, while it is nearly full, the latest."""
        bundle = self._stack.pop()[0] if self._stack else heapq.heappop(self._heap)
        self._count(bundle, -1)
        return bundle

    def drain(self) -> list[Bundle]:
        """Give up all bundles."""
        bundles = list(self)
        self._heap = []
        self._stack = []
        self.bytes = 0
        self.nodes = 0
        return bundles

    def prune(self, cutoff: float) -> float:
        """Drop the bundles whose bound reaches `cutoff`, and return the least bound among them."""
        bundles = self.drain()
        for bundle in bundles:
            if bundle.bound < cutoff:
                self.push(bundle)
        return min((bundle.bound for bundle in bundles if bundle.bound >= cutoff), default=math.inf)

    def _count(self, bundle: Bundle, sign: int) -> None:
        self.bytes += sign * (len(bundle.data) + BUNDLE_OVERHEAD)
        self.nodes += sign * bundle.size
