"""A search kept as a tree of timed dives, and an engine that plays it back by waiting."""

import math
import struct
import time
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field

from distbb.common import work
from distbb.engines.choice import build_explorer
from distbb.problem import Floats, Problem, SearchOptions
from distbb.search import ROOT, Dive, Explorer, Incumbent, Node

# A replay cannot cut a recorded dive, so each is a small share of the search so far.
_SHORTEST_DIVE = 0.001  # seconds
_SHARE_OF_SEARCH = 0.005
_SHORTEST_SLEEP = 0.02  # seconds; up to as much of oversleeping is taken off the next
_PLACE = struct.Struct("<I")


@dataclass
class Recording:
    """Each list has an entry for every node that was ever open. The root is first, and siblings are adjacent."""

    bounds: "array[float]" = field(default_factory=lambda: array("d"))
    code_sizes: "array[int]" = field(default_factory=lambda: array("I"))  # so that messages are as large as they were
    seconds: "array[float]" = field(default_factory=lambda: array("d"))  # of the node's dive; 0 if it was pruned
    nodes: "array[int]" = field(default_factory=lambda: array("I"))
    closed_bounds: "array[float]" = field(default_factory=lambda: array("d"))
    first_children: "array[int]" = field(default_factory=lambda: array("I"))
    children: "array[int]" = field(default_factory=lambda: array("I"))
    paused: set[int] = field(default_factory=set)
    found: dict[int, Floats] = field(default_factory=dict)

    def add(self, node: Node) -> int:
        """Enter an open node as one that is pruned, until it is dived. Returns its place."""
        self.bounds.append(node.bound)
        self.closed_bounds.append(node.bound)
        self.code_sizes.append(len(node.code))
        for entries in (self.seconds, self.nodes, self.first_children, self.children):
            entries.append(0)
        return len(self.bounds) - 1


def record(problem: Problem, options: SearchOptions) -> Recording:
    """Search in this process, until the proof or the time limit."""
    explorer = build_explorer(problem, options)
    recorder = _Recorder(explorer)
    explorer.engine = recorder
    end = time.perf_counter() + (options.time_limit or math.inf)

    def goes_on() -> bool:
        recorder.note_portfolio()
        return time.perf_counter() < end

    explorer.expand([ROOT], math.inf, between_slices=goes_on)
    return recorder.recording


class _Recorder:
    """Stands in for the explorer's engine.

    Local search is timed only at the root, where all wait for it. Further down, only its portfolios are kept.
    """

    def __init__(self, explorer: Explorer) -> None:
        self._engine = explorer.engine
        self._incumbent = explorer.incumbent
        self.name = self._engine.name
        self.tuning = b""
        self.recording = Recording()
        self._places = {ROOT.code: self.recording.add(ROOT)}
        self._place = 0  # of the latest dive
        self._loss = math.inf
        self._started = time.thread_time()
        self._last_end = self._started

    def adopt(self, tuning: bytes) -> None:
        """There is no other worker."""

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int, fans_out: bool = False) -> Dive:
        place = self._places.pop(node.code, None)
        if place is None:  # the opening, which is no part of the tree
            return self._engine.dive(node, incumbent, seconds, max_nodes)
        began = time.thread_time() if node.depth else self._last_end
        brief = max(_SHORTEST_DIVE, _SHARE_OF_SEARCH * (began - self._started))
        dive = self._engine.dive(node, incumbent, min(seconds, brief), max_nodes, fans_out=brief < seconds)
        self._last_end = time.thread_time()
        recording = self.recording
        recording.seconds[place] = self._last_end - began
        recording.nodes[place] = dive.nodes
        recording.closed_bounds[place] = dive.closed_bound
        recording.first_children[place] = len(recording.bounds)
        recording.children[place] = len(dive.open)
        if dive.is_paused:
            recording.paused.add(place)
        for child in dive.open:
            self._places[child.code] = recording.add(child)
        self._place = place
        return dive

    def note_portfolio(self) -> None:
        best = self._incumbent.best
        if best is not None and best.loss < self._loss:
            self._loss = best.loss
            self.recording.found[self._place] = best.weights


def replaying(
    problem: Problem, gap: float, recording: Recording, wait: Callable[[float], None] | None = None
) -> Explorer:
    """What a worker needs to play the recording back. Without `wait`, it really sleeps."""
    return Explorer(_ReplayEngine(recording, wait or _Sleeper().sleep), None, Incumbent(problem, gap))


class _Sleeper:
    """Waking costs CPU, which many workers on few cores lack, so short waits are saved up and slept together."""

    def __init__(self) -> None:
        self._owed = 0.0

    def sleep(self, seconds: float) -> None:
        self._owed += seconds
        if self._owed >= _SHORTEST_SLEEP:
            started = time.perf_counter()
            time.sleep(self._owed)
            self._owed = max(self._owed - (time.perf_counter() - started), -_SHORTEST_SLEEP)


class _ReplayEngine:
    """Meets `Engine` at almost no cost in CPU, so that many workers can share a few cores."""

    name = "replay"
    tuning = b""

    def __init__(self, recording: Recording, wait: Callable[[float], None]) -> None:
        self._recording = recording
        self._wait = wait

    def adopt(self, tuning: bytes) -> None:
        """A recording needs none."""

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int, fans_out: bool = False) -> Dive:
        """Go depth-first through recorded dives for about `seconds`, and wait as long as they took."""
        recording = self._recording
        stack = [_PLACE.unpack_from(node.code)[0] if node.code else 0]
        closed_bound = math.inf
        nodes = 0
        spent = 0.0
        while True:
            place = stack.pop()
            first = recording.first_children[place]
            stack += range(first, first + recording.children[place])
            closed_bound = min(closed_bound, recording.closed_bounds[place])
            nodes += recording.nodes[place]
            spent += recording.seconds[place]
            if place in recording.found:
                incumbent.offer(recording.found[place], "tree")
            if not stack or spent >= seconds or nodes >= max_nodes:
                break
        self._wait(spent)
        work.spend(spent)
        is_paused = place in recording.paused and len(stack) == 1
        return Dive([self._node(place, node.depth + 1) for place in stack], closed_bound, nodes, is_paused=is_paused)

    def _node(self, place: int, depth: int) -> Node:
        code = _PLACE.pack(place).ljust(self._recording.code_sizes[place], b"\0")
        return Node(self._recording.bounds[place], depth, code)
