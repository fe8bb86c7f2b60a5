"""The rule for trusting a kernel: its pruning counts only if the portfolio that it pruned with passes the recheck."""

from distbb.engines.kernel.backend import Backend, Restriction, Subtree, Task
from distbb.problem import least_loss
from distbb.search import Incumbent


def checked_search(
    backend: Backend[Restriction], restriction: Restriction, incumbent: Incumbent, source: str, task: Task
) -> tuple[Subtree, bool]:
    """Search, and offer what was found to the incumbent. Returns the subtree, and whether its pruning stands."""
    task = task._replace(bound=max(task.bound, least_loss(backend.model.problem)))
    subtree = backend.search(restriction, incumbent, task)
    if subtree.best is None:
        return subtree, True
    incumbent.offer(subtree.best, source)
    return subtree, subtree.cutoff >= incumbent.cutoff
