"""Searches each node on the kernel for an answer to its question. What is ruled out stays so as the cutoff falls."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from distbb.engines.kernel.backend import Relaxation
from distbb.engines.kernel.engine import KernelEngine
from distbb.engines.kernel.fallback import Fallback
from distbb.engines.reduction.polish import Polisher
from distbb.engines.reduction.question import Answers, Interval, Question, RiskReturnPlane
from distbb.problem import Problem, SearchOptions
from distbb.search import ROOT, Decisions, Dive, Incumbent, Node, decode

_KERNELS = 6  # that are kept, each for one question
_SPLIT_SHARE = 0.3  # an interval that causes this share of what a bound lacks is split before any leg
_ROOT_LACK = 0.03  # of the risk: a root counts as lacking no more, since its subtree will not
_NARROWEST = 1e-9  # of the return's scale


class ReducingEngine:
    """A node holds an interval of returns as HiGHS does: over the hurdle, and in units of `return_scale`."""

    def __init__(
        self, problem: Problem, options: SearchOptions, build: Callable[[Problem, SearchOptions], KernelEngine[Any]]
    ) -> None:
        self.name = "semidefinite" if options.engine == "semidefinite" else "compiled"
        self.tuning = b""
        self.problem = problem
        self.options = options
        self._build = build
        self.fallback = Fallback(problem, options)
        self.goal = RiskReturnPlane(problem)
        self.polisher = Polisher(self.goal, self.kernel_for)
        # A kernel that is paused goes on with the same answers.
        self._kernels: dict[Question, tuple[KernelEngine[Any], Answers]] = {}
        self._latest = build(self.goal.trade_off(0.0), options)

    def adopt(self, tuning: bytes) -> None:
        """Take up another worker's split, which serves every trade-off."""
        self._latest.adopt(tuning)
        self.tuning = self._latest.tuning

    def kernel_for(self, trade_off: Problem) -> KernelEngine[Any]:
        """A new kernel engine for this trade-off, which starts from what the last one learned."""
        kernel = self._build(trade_off, self.options)
        kernel.learn_from(self._latest)
        return kernel

    def dive(self, node: Node, incumbent: Incumbent, seconds: float, max_nodes: int, fans_out: bool = False) -> Dive:
        """Ask the node's question. Close it if nothing answers, and else take the answer or split the interval."""
        decisions = decode(self.problem, node)
        cutoff = incumbent.cutoff
        question = self.goal.ask(self._interval(decisions), cutoff)
        if question.low > question.high:
            return Dive([], cutoff, 1)
        decisions = decisions._replace(intervals=self._on_weights(decisions), hint=b"")
        kernel, answers = self._kernels.pop(question) if question in self._kernels else self._begin(question)
        inner = ROOT if node.depth == 0 and not decisions.intervals else Node(-inf, node.depth, decisions.encode())
        if not kernel.is_paused_at(inner):
            relaxed = kernel.relax(decisions)
            if relaxed is None:
                return self.fallback.expand(node, incumbent)
            node = node._replace(bound=max(node.bound, self._bound_from(question, relaxed, cutoff)))
            point = relaxed.weights
            if relaxed.bound >= question.ceiling and relaxed.bound > -inf:
                self._keep(question, kernel, answers)
                return Dive([], cutoff, 1)
            if halves := self._halves_if_loose(node, question, relaxed.bound, self.goal.position(point)[0], cutoff):
                return Dive(halves, inf, 1, point)
        dive = kernel.dive(inner, answers, seconds, max_nodes, fans_out)
        self._latest = kernel
        self.tuning = self.tuning or kernel.tuning
        if answers.best is not None:  # the dive pruned with it, so only the portfolio counts
            self.polisher.polish(answers.best.weights, incumbent, "tree")
            if incumbent.cutoff < cutoff:
                return Dive([node], inf, dive.nodes, dive.point)
            halves = self._halves(node, question, self.goal.position(answers.best.weights)[0], cutoff)
            return Dive(halves, inf, dive.nodes) if halves else self.fallback.expand(node, incumbent)
        self._keep(question, kernel, answers)
        if dive.closed_bound < question.ceiling:
            return self.fallback.expand(node, incumbent)
        children = [self._outer(child, node, question, cutoff, dive.is_paused) for child in dive.open]
        return dive._replace(open=children, closed_bound=inf if dive.is_paused else cutoff)

    def _begin(self, question: Question) -> tuple[KernelEngine[Any], Answers]:
        kernel = self.kernel_for(self.goal.trade_off(question.price, question.low, question.high))
        return kernel, Answers(kernel.problem, question.ceiling)

    def _keep(self, question: Question, kernel: KernelEngine[Any], answers: Answers) -> None:
        self._kernels[question] = kernel, answers
        if len(self._kernels) > _KERNELS:
            del self._kernels[next(iter(self._kernels))]

    def _interval(self, decisions: Decisions) -> Interval:
        low, high = self.goal.whole
        for variable, *ends in decisions.intervals:
            if variable == self.problem.size:
                own_low, own_high = (self.goal.hurdle + end * self.problem.return_scale for end in ends)
                low = max(low, own_low)
                high = min(high, own_high)
        return low, high

    def _bound_from(self, question: Question, relaxed: Relaxation, cutoff: float) -> float:
        """The multipliers on the least return show how fast the risk must rise with a higher one."""
        bound = self.goal.least_loss(question, relaxed.bound, question.price)
        if question.low > -inf and np.isfinite(relaxed.bound):
            rate = relaxed.return_price
            steeper = self.goal.least_loss(question, relaxed.bound - rate * question.low, question.price + rate)
            bound = max(bound, steeper)
        return min(bound, cutoff)  # the question leaves out the returns that cannot beat the cutoff

    def _halves_if_loose(self, node: Node, question: Question, bound: float, gain: float, cutoff: float) -> list[Node]:
        if not question.price:
            return []
        lack = question.ceiling - bound
        if node.depth == 0:
            gain = (question.low + question.high) / 2
            lack = min(lack, _ROOT_LACK * self.goal.most_risk(gain, cutoff))
        is_loose = self.goal.slack(question, gain, cutoff) > _SPLIT_SHARE * lack
        return self._halves(node, question, gain, cutoff) if is_loose else []

    def _halves(self, node: Node, question: Question, gain: float, cutoff: float) -> list[Node]:
        """Split the node's interval at g's kink, or else near this return. None if that cannot help."""
        decisions = decode(self.problem, node)
        scale = self.problem.return_scale
        low, high = question[:2]
        if not question.price or high - low < _NARROWEST * scale:
            return []
        at = self.goal.kink(cutoff)
        margin = _NARROWEST * scale / 4
        if not low + margin < at < high - margin:
            at = min(max(gain, low + (high - low) / 4), high - (high - low) / 4)
        own = [interval[1:] for interval in decisions.intervals if interval[0] == self.problem.size] or [(-inf, inf)]
        middle = (at - self.goal.hurdle) / scale
        least, most = ((end - self.goal.hurdle) / scale for end in self.goal.whole)
        halves = (max(own[0][0], least), middle), (middle, min(own[0][1], most))
        limits = [(*self._on_weights(decisions), (self.problem.size, *half)) for half in halves]
        return [node._replace(code=decisions._replace(intervals=intervals).encode()) for intervals in limits]

    def _on_weights(self, decisions: Decisions) -> tuple[tuple[int, float, float], ...]:
        return tuple(interval for interval in decisions.intervals if interval[0] < self.problem.size)

    def _outer(self, child: Node, node: Node, question: Question, cutoff: float, is_paused: bool) -> Node:
        """A node of the kernel's, with the parent's interval and a bound on the true loss. Only a root has depth 0."""
        bound = (
            cutoff if child.bound >= question.ceiling else self.goal.least_loss(question, child.bound, question.price)
        )
        bound = max(node.bound, min(bound, cutoff))
        if is_paused:
            return node._replace(bound=bound)
        decisions = decode(self.problem, child)
        of_returns = (limits for limits in decode(self.problem, node).intervals if limits[0] == self.problem.size)
        intervals = (*decisions.intervals, *of_returns)
        return Node(bound, max(child.depth, 1), decisions._replace(intervals=intervals, hint=b"").encode())
