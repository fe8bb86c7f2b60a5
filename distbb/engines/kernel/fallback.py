"""HiGHS, for the nodes that a kernel leaves undecided."""

from functools import cached_property

from distbb.problem import Problem, SearchOptions
from distbb.search import Dive, Engine, Incumbent, Node


class Fallback:
    """Builds the HiGHS engine at its first node, so that most runs never load HiGHS."""

    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        self._problem = problem
        self._options = options
        self.nodes = 0  # that it was given

    def expand(self, node: Node, incumbent: Incumbent) -> Dive:
        """Solve this node alone. Its children go back to the kernel."""
        self.nodes += 1
        return self._engine.dive(node, incumbent, 0.0, 1)

    @cached_property
    def _engine(self) -> Engine:
        from distbb.engines.highs.engine import HighsEngine

        return HighsEngine(self._problem, self._options)
