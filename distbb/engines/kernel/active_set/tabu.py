"""The kernel's swap search: tabu search, in which Schur complements score every swap at once.

The score meets the limits on weights one at a time, takes the binding rows as equations, and smooths over the kinks at
the holdings. So the kernel solves every promising support exactly before it counts.
"""

import numpy as np

from distbb.common import work
from distbb.engines.kernel.active_set.backend import ActiveSetBackend
from distbb.engines.kernel.backend import Task
from distbb.engines.kernel.trust import checked_search
from distbb.problem import Floats, Ints
from distbb.search import Incumbent

_PENALTY = 1e3  # on the square of each binding row's miss
_RIDGE = 1e-8  # keeps the system regular where assets repeat
_PATIENCE = 40  # moves without a gain that end a round
_TEMPERATURE = 0.005  # of the loss
_LEAST_GAIN = 1e-10  # a smaller one may be rounding
_MOST_HELD = 300  # legs: with more, one swap matters too little for its cost
_TENURE = 3, 12  # the range of moves for which a leg that left stays out


class SwapScores:
    """The stand-in objective x'Hx/2 + linear·x, on any support."""

    def __init__(self, backend: ActiveSetBackend, held: Ints) -> None:
        self._model = model = backend.model
        relaxation = backend.relax(model.holding_only(held))
        prices = relaxation.row_prices
        sizes = np.where(relaxation.amounts > 0, relaxation.amounts, relaxation.amounts[held].mean())
        below = np.minimum(model.kink / np.maximum(sizes, 1e-9), 1.0)  # of a usual size: the share under the kink
        rows = model.above + below * (model.below - model.above)
        cost = model.cost.above + below * (model.cost.below - model.cost.above)
        is_priced = (model.below != model.above).any(axis=1) | (np.arange(len(rows)) < model.worst_rows)
        cost += prices[is_priced] @ rows[is_priced]
        is_binding = ~is_priced & ((model.row_lo == model.row_hi) | (np.abs(prices) > 1e-9))  # smaller is rounding
        self._rows = rows[is_binding]
        self._linear = cost - _PENALTY * (self._rows @ relaxation.amounts) @ self._rows
        own = 2 * model.risk_weight * model.variances[model.asset]
        self._diagonal = own + _PENALTY * (self._rows**2).sum(0) + _RIDGE

    def row(self, leg: int) -> Floats:
        """The leg's row of H."""
        model = self._model
        row = 2 * model.risk_weight * model.sign[leg] * model.sign
        row *= model.covariance.common_row(model.asset[leg])[model.asset]
        row += _PENALTY * self._rows[:, leg] @ self._rows
        row[leg] = self._diagonal[leg]
        return row

    def after_swaps(self, held: Ints, rows: Floats) -> tuple[float, Floats]:
        """The value on `held`, and its change for each leg out (rows) and leg in (columns). Neither is a bound.

        With B the inverse of H on `held`, moving leg i by t from its best weight costs t²/(2·B_ii): that prices both
        its removal and the `strain` of its limits. `pull` and `curvature` are the entering leg's once i is out.
        """
        work.spend(9e-5 + 1.2e-8 * rows.size)
        inverse = np.linalg.inv(rows[:, held])
        x = -inverse @ self._linear[held]
        follow = inverse @ rows
        freedom = np.diag(inverse)[:, None]
        curvature = np.maximum(self._diagonal - np.einsum("ij,ij->j", rows, follow), _RIDGE) + follow**2 / freedom
        pull = self._linear + x @ rows - follow * (x[:, None] / freedom)
        floor = self._model.floor
        cap = self._model.cap
        entering = np.minimum(np.maximum(-pull / curvature, floor), cap)
        strain = (x - np.clip(x, floor[held], cap[held]))[:, None] ** 2 / freedom
        change = 0.5 * (x[:, None] ** 2 / freedom - strain) + entering * (pull + 0.5 * curvature * entering)
        self._forbid(held, change)
        return 0.5 * float(self._linear[held] @ x + strain.sum()), change

    def _forbid(self, held: Ints, change: Floats) -> None:
        """The swaps that would hold an asset twice, drop a required one, or break a group's count."""
        model = self._model
        if model.is_two_sided:  # a position may turn round
            is_own = model.asset[held, None] == model.asset
            change[is_own.any(axis=0) & ~is_own] = np.inf
        change[:, held] = change[model.is_required[held]] = np.inf
        if len(model.most) > 1:
            counts = np.bincount(model.group[held], minlength=len(model.most))
            leaving = model.group[held, None]
            is_full = counts >= model.most
            is_bare = counts <= model.least
            is_full[0] = is_bare[0] = False
            change[(leaving != model.group) & (is_full[model.group] | is_bare[leaving])] = np.inf


def _descend(
    scores: SwapScores, held: Ints, rows: Floats, evicted: Ints, deadline: float, rng: np.random.Generator
) -> tuple[float, Ints, Floats]:
    """Replace the `evicted` positions, then take the best swap that is not tabu until that stops helping."""
    held = held.copy()
    rows = rows.copy()
    free_from = np.zeros(rows.shape[1], np.int64)
    best = np.inf
    best_held = held
    best_rows = rows
    move = 0
    last_gain = len(evicted)
    while move <= last_gain + _PATIENCE:
        value, change = scores.after_swaps(held, rows)
        if move >= len(evicted) and value < best - _LEAST_GAIN:
            best = value
            best_held = held.copy()
            best_rows = rows.copy()
            last_gain = move
        change[:, free_from > move] = np.inf
        must_stay = np.arange(len(held)) != evicted[move] if move < len(evicted) else free_from[held] > move
        change[must_stay] = np.inf
        out, leg = np.unravel_index(np.argmin(change), change.shape)
        if change[out, leg] == np.inf or work.now() > deadline:
            break
        move += 1
        free_from[held[out]] = move + len(evicted) + rng.integers(*_TENURE)
        free_from[leg] = move + 1
        held[out] = leg
        rows[out] = scores.row(int(leg))
    return best, best_held, best_rows


def tabu_search(
    backend: ActiveSetBackend, incumbent: Incumbent, rounds: int, deadline: float, rng: np.random.Generator
) -> None:
    """Each round after the first evicts some legs at random, and is kept unless it ends much worse."""
    assert incumbent.best is not None
    held = backend.model.held_legs(incumbent.best.weights)
    if not 0 < len(held) <= _MOST_HELD:
        return
    scores = SwapScores(backend, held)
    rows = np.array([scores.row(leg) for leg in held])
    evicted = held[:0]
    best = current = np.inf
    for _ in range(rounds):
        value, new_held, new_rows = _descend(scores, held, rows, evicted, deadline, rng)
        if value < best - _LEAST_GAIN:
            best = value
            checked_search(backend, backend.model.holding_only(new_held), incumbent, "swap", Task(0.01, 1))
        if value < current + rng.exponential(_TEMPERATURE * abs(incumbent.loss) / backend.model.unit):
            current = value
            held = new_held
            rows = new_rows
        if work.now() > deadline:
            return
        evicted = rng.permutation(len(held))[: rng.integers(1, len(held) // 2 + 2)]
