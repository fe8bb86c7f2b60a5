"""The general engine: depth-first dives, with every relaxation solved by HiGHS."""

from dataclasses import replace

import numpy as np

from distbb.common import work
from distbb.engines.highs import hints
from distbb.engines.highs.expansion import Expander, Region
from distbb.engines.highs.formulation import formulate, solver_for
from distbb.engines.highs.model.program import RISK, Curve
from distbb.engines.highs.relaxation.contract import Point
from distbb.engines.highs.tuning import Tuner
from distbb.problem import Problem, SearchOptions
from distbb.search import Dive, Incumbent, Node, decode
from distbb.search.engine import MOST_PAUSED
from distbb.search.regions import narrowed_pieces, tightest_decisions

_DEEPEST = 0.1  # of what its first node lacks: a dive that has gained more leaves the weakest bound where it was
_TUNING_SECONDS = 0.5  # in one dive


class HighsEngine:
    """Meets `Engine` for every model, and takes the nodes that a kernel cannot decide."""

    name = "highs"

    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        self.tuning = b""
        self._problem = problem
        self._goal = formulate(problem)
        self._pieces = self._goal.program.pieces
        relaxation = solver_for(self._goal)
        self._expander = Expander(self._goal, relaxation, is_fixing="fixing" not in options.without)
        self._tuner = Tuner(problem, self._goal.program, relaxation, "tuning" not in options.without)
        if "perspective" in options.without:
            self._use(self._tuner.without_diagonals())
        self._paused: dict[bytes, Region] = {}
        self._root: Point | None = None
        least_risk = self._goal.program.low[RISK] * problem.risk.scale
        self._least_loss = -np.inf if problem.objective.return_weight else problem.objective.loss(least_risk, 0.0)

    def adopt(self, tuning: bytes) -> None:
        """Take up another worker's diagonals, if they are valid."""
        if curves := self._tuner.adopt(tuning):
            self._use(curves)
            self.tuning = tuning

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int, fans_out: bool = False) -> Dive:
        """As `Engine.dive`. The root is paused while its diagonals are tuned."""
        deadline = work.now() + seconds
        node = node._replace(bound=max(node.bound, self._least_loss))
        region = self._decode(node)
        children, closed_bound, point = self._expander.expand(region, incumbent)
        if not node.code and point is not None and len(children) > 1:
            self._root = point
            if not self._tuner.is_done:
                bound = min(closed_bound, *(child.bound for child in children))
                if not self._tune(region, point) or work.now() > deadline + _TUNING_SECONDS:
                    return Dive([node._replace(bound=bound)], np.inf, 1, self._root.x, is_paused=True)
                region = region._replace(bound=bound, start=self._root)
                children, closed_bound, point = self._expander.expand(region, incumbent)
        if len(children) == 1:  # it ran out of time
            latest = list(self._paused.items())[1 - MOST_PAUSED :]
            self._paused = dict(latest)
            self._paused[node.code] = children[0]
            return Dive([node._replace(bound=children[0].bound)], np.inf, 1, point and point.x, is_paused=True)
        stack = children[::-1]
        solved = 1
        least = min((child.bound for child in children), default=np.inf)
        while stack and solved < max_nodes and work.now() < deadline:
            if stack[-1].bound - least > _DEEPEST * (incumbent.cutoff - least):
                break
            region = stack.pop()
            children = []
            closed = region.bound
            if region.bound < incumbent.cutoff:
                children, closed, _ = self._expander.expand(region, incumbent)
                solved += 1
            stack += reversed(children)
            closed_bound = min(closed_bound, closed)
        return Dive(self._encode(stack), closed_bound, solved, point and point.x)

    def _use(self, curves: tuple[Curve, ...]) -> None:
        if curves:
            self._goal.program = replace(self._goal.program, curves=curves)

    def _tune(self, root: Region, point: Point) -> bool:
        """Spend a while on the diagonals. True once that is done."""
        program = self._goal.program_near(point.x)
        curves, self._root = self._tuner.tune(program, root.allowed, point, work.now() + _TUNING_SECONDS)
        self._use(curves)
        if self._tuner.is_done:
            self.tuning = self._tuner.encode(curves)
        return self._tuner.is_done

    def _decode(self, node: Node) -> Region:
        if known := self._paused.pop(node.code, None):
            return known._replace(bound=node.bound, depth=node.depth)
        decisions = decode(self._problem, node)
        own = [(low, high) for variable, low, high in decisions.intervals if variable == self._problem.size]
        interval = own[0] if own else self._goal.interval
        start, origin = hints.decode(self._goal.program, decisions.hint)
        pieces = narrowed_pieces(self._pieces, decisions)
        stored = decisions.promises_of(self._expander.from_origin.count.is_of_trades)
        promises = np.frombuffer(stored or bytes(self._problem.size), np.uint8).astype(int)
        region = Region(node.bound, node.depth, pieces.side != 0, promises, interval, start or self._root, origin)
        return region if pieces.grid is None else region._replace(pieces=replace(pieces, side=self._pieces.side))

    def _encode(self, regions: list[Region]) -> list[Node]:
        nodes = []
        start = None
        encoded = b""
        for region in regions:
            narrowed = replace(region.pieces or self._pieces, side=self._pieces.side * region.allowed)
            decisions = tightest_decisions(self._pieces, narrowed)
            promises = self._expander.from_origin.to_store(region.allowed, region.promises)
            if promises.any():
                counts_trades = self._expander.from_origin.count.is_of_trades
                decisions = decisions._replace(
                    promises=promises.astype(np.uint8).tobytes(), counts_trades=counts_trades
                )
            if region.interval is not None:
                decisions = decisions._replace(intervals=(*decisions.intervals, (self._problem.size, *region.interval)))
            if region.start is not None:
                if region.start is not start:
                    start = region.start
                    encoded = hints.encode_point(region.start)
                decisions = decisions._replace(hint=hints.encode(encoded, region.origin))
            nodes.append(Node(region.bound, region.depth, decisions.encode()))
        return nodes
