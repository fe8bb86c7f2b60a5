"""Where an engine may start on an open node. They are too large for the pool, and any of them may be dropped."""

from collections.abc import Iterable, Mapping

from distbb.search.bundle import Bundle, unpack

MOST_BYTES = 2**28


class WarmStarts:
    """Kept by the node's code. The oldest go first when there is no room."""

    def __init__(self) -> None:
        self._kept: dict[bytes, bytes] = {}
        self._bytes = 0

    def keep(self, starts: Mapping[bytes, bytes]) -> None:
        """Until their nodes are lent."""
        for code, start in starts.items():
            self._bytes += len(start) - len(self._kept.get(code, b""))
            self._kept[code] = start
        while self._bytes > MOST_BYTES:
            self._bytes -= len(self._kept.pop(next(iter(self._kept))))

    def take(self, bundles: Iterable[Bundle]) -> dict[bytes, bytes]:
        """Give up those of the nodes in these bundles."""
        if not self._kept:
            return {}
        taken = {node.code: self._kept.pop(node.code) for node in unpack(bundles) if node.code in self._kept}
        self._bytes -= sum(map(len, taken.values()))
        return taken
