"""A limit on trades as a limit on positions: the legs are the purchases and the sales, counted from the holdings."""

from dataclasses import replace

import numpy as np

from distbb.engines.kernel.active_set.core.decisions import DROPPED, HELD, OPEN
from distbb.engines.kernel.active_set.model import LegModel
from distbb.problem import Bytes, Ints, Problem
from distbb.problem.count import TradeSides, limits_trades, scarce_count
from distbb.problem.tolerances import MARGIN
from distbb.search import Decisions
from distbb.search.regions import narrowed_pieces, tightest_decisions


class TradeModel(LegModel):
    """Nodes still speak of weights, so that every engine reads them."""

    def _set_legs(self) -> None:
        count = scarce_count(self.problem)
        self._pieces = self.problem.affine_pieces
        self._sides = sides = count.sides(self._pieces)
        buys = np.flatnonzero(sides.buying.any(axis=0))
        sells = np.flatnonzero(sides.selling.any(axis=0))
        self.origin = count.origin
        self.asset = np.concatenate([buys, sells])
        self.sign = np.repeat([1.0, -1.0], [len(buys), len(sells)])
        ends = np.hstack([self._pieces.span(sides.buying, buys), self._pieces.span(sides.selling, sells)])
        self.floor, self.cap = np.sort(np.abs(ends - self.origin[self.asset]), axis=0)
        self.floor[self.floor < MARGIN] = 0.0  # a leg that is held at zero only wastes a pick
        self.is_required = np.logical_not(sides.keeping[:, self.asset].any(axis=0))
        self.kink = np.zeros(len(self.asset))

    def _set_counts(self) -> None:
        self.group = np.zeros(len(self.asset), np.int64)
        self.least = np.zeros(1)
        self.most = np.array([float(scarce_count(self.problem).most)])

    def restriction(self, decisions: Decisions) -> Bytes | None:
        """None where the node narrows the size of a trade."""
        allowed = narrowed_pieces(self._pieces, decisions).side != 0
        kept = TradeSides(*(side & allowed for side in self._sides))
        can_keep, can_buy, can_sell = np.any(kept, axis=1)
        is_cut = (can_buy & (kept.buying != self._sides.buying)) | (can_sell & (kept.selling != self._sides.selling))
        if is_cut.any() or (~can_keep & (can_buy == can_sell)).any():
            return None
        is_possible = np.where(self.sign > 0, can_buy[self.asset], can_sell[self.asset])
        return np.where(is_possible, np.where(can_keep[self.asset], OPEN, HELD), DROPPED).astype(np.uint8)

    def stored(self, legs: Ints, decisions: Bytes) -> list[Decisions]:
        """As `LegModel.stored`."""
        nodes = []
        sides = self._sides
        is_purchase = self.sign[legs] > 0
        for own in decisions:
            can_buy, can_sell, is_traded = np.zeros((3, self.problem.size), bool)
            can_buy[self.asset[legs[is_purchase & (own != DROPPED)]]] = True
            can_sell[self.asset[legs[~is_purchase & (own != DROPPED)]]] = True
            is_traded[self.asset[legs[own == HELD]]] = True
            allowed = (sides.keeping & ~is_traded) | (sides.buying & can_buy) | (sides.selling & can_sell)
            nodes.append(tightest_decisions(self._pieces, replace(self._pieces, side=self._pieces.side * allowed)))
        return nodes


def leg_model(problem: Problem) -> LegModel:
    """Legs that start from the origin of the problem's count."""
    return TradeModel(problem) if limits_trades(problem) else LegModel(problem)
