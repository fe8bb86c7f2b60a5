"""The root under the semidefinite bound, which also measures whether the tree should go on using it."""

from collections.abc import Callable, Iterator

import numpy as np

from distbb.engines.kernel.active_set.core.retuning import MOST_RETUNED
from distbb.engines.kernel.active_set.model import LegModel
from distbb.engines.kernel.backend import Backend, Relaxation
from distbb.engines.kernel.root import TRIAL_SHARE, Root, Search
from distbb.engines.semidefinite.handover import FAR_SHORT, lack_in_legs
from distbb.engines.semidefinite.sharpening import Sharpening, is_small
from distbb.problem import Bytes
from distbb.search import Dive, Incumbent

_HOPELESS_GAP = 0.1  # a large tree with a wider one gets no long trial
_TWO_SIDED_GAP = 0.5  # with shorts or trades, the kernel alone is faster under this gap at the root
_PATIENCE = 3.0  # the legs that the root drops are gone from the whole tree

Sharpen = Callable[[Bytes, float, Relaxation], Sharpening]


def usual_seconds(legs: int) -> float:
    """Roughly what the root's bound costs."""
    return 0.2 + 1e-8 * legs**3


class SemidefiniteRoot(Root[Bytes]):
    """Tries the semidefinite bound where tuning alone leaves the tree too large."""

    def __init__(
        self,
        backend: Backend[Bytes],
        model: LegModel,
        search: Search,
        incumbent: Incumbent,
        max_nodes: int,
        sharpen: Sharpen,
        is_forced: bool,
        may_tune: bool,
    ) -> None:
        super().__init__(backend, search, incumbent, max_nodes, may_tune)
        self._model = model
        self._sharpen = sharpen
        self._is_forced = is_forced

    def _tighten(self) -> Iterator[Dive]:
        """Tuning a small problem is cheap and mostly enough. In a large one, this bound first drops legs for it."""
        is_small_problem = len(self._model.asset) <= MOST_RETUNED and not self._is_forced
        if is_small_problem and (finished := (yield from self._try_before_tuning())) is not None:
            yield finished
            return
        relaxation = yield from (self._tune() if is_small_problem else self._relax())
        if is_small_problem and not (self._is_worth_trying(relaxation) and self._is_far_short(relaxation)):
            yield self._what_is_left(relaxation)
        elif not self._is_worth_trying(relaxation):
            yield from super()._tighten()
        elif not self._is_forced and (finished := (yield from self._try_tree(self._trial_seconds()))) is not None:
            yield finished
        else:
            yield from self._raise_bound(relaxation)

    def _raise_bound(self, relaxation: Relaxation) -> Iterator[Dive]:
        sharpening = self._sharpen(self._restriction, self._bound, relaxation)
        yield from self._paced(self._bounds(sharpening))
        self._decisions = self._model.stored_node(sharpening.decisions)
        self._fixed_away = sharpening.fixed_away
        if self._bound < self._incumbent.cutoff:
            relaxation = yield from self._tune()
        yield self._what_is_left(relaxation, sharpening.beats(relaxation.bound, self._incumbent.cutoff))

    def _is_far_short(self, relaxation: Relaxation) -> bool:
        return lack_in_legs(relaxation, self._incumbent.cutoff) > FAR_SHORT

    def _is_worth_trying(self, relaxation: Relaxation) -> bool:
        model = self._model
        is_crowded = np.count_nonzero(relaxation.amounts) > model.most[0]
        is_wide = not model.is_two_sided or self._incumbent.gap_to(relaxation.bound) > _TWO_SIDED_GAP
        is_promising = is_crowded and is_wide and model.is_worth_tuning(len(model.asset))
        return (self._is_forced or is_promising) and not is_small(model, self._restriction)

    def _trial_seconds(self) -> float:
        is_hopeless = self._incumbent.gap_to(self._bound) > _HOPELESS_GAP
        return TRIAL_SHARE * min(usual_seconds(len(self._model.asset)), 0.5 if is_hopeless else np.inf)

    def _bounds(self, sharpening: Sharpening) -> Iterator[float]:
        for _ in sharpening.steps(self._incumbent, _PATIENCE):
            self._point = sharpening.weights
            yield min(sharpening.bound, sharpening.fixed_away)
        yield min(sharpening.bound, sharpening.fixed_away)
