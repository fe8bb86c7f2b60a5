"""What the kernel engine asks of a backend: a model, a `relax` and a `search`. CONTRIBUTING.md says how to add one."""

from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from distbb.engines.kernel.split import Split
from distbb.problem import Floats, Problem
from distbb.search import Decisions, Incumbent, Node

Restriction = TypeVar("Restriction")  # a node's decisions, in the form that a backend works with
Made = TypeVar("Made", covariant=True)  # the same, where it is only returned


class Relaxation(NamedTuple):
    """A relaxed node. The bound is in loss units, and is valid whether or not the node was solved."""

    bound: float
    weights: Floats
    shares: Floats  # z, laid out as the backend's restrictions are
    amounts: Floats  # the part of the weight that goes with each share
    row_prices: Floats  # in the model's units
    return_price: float  # the bound rises by this much for each unit by which the least return does
    is_solved: bool
    is_paused: bool = False  # it ran out of time, and the next call goes on from there
    count_price: float = 0.0


class Task(NamedTuple):
    """How far to search under a node, and what is known of it."""

    seconds: float  # of counted work
    max_nodes: int
    bound: float = -np.inf
    count_price: float = 0.0  # as in `Decisions`
    promises: bytes = b""  # likewise, of the problem's scarce count
    raises_bound: bool = False  # it is part of the proof, and not only a search for portfolios
    hint: bytes = b""  # as in `Decisions`
    fans_out: bool = False  # as for `Engine.dive`


class Subtree(NamedTuple):
    """Every portfolio under the node lies under an open or a failed node, or has a loss of at least `closed_bound`."""

    open: list[Node]  # depths count from the node that was searched
    failed: list[Node]  # that the backend could not solve
    closed_bound: float
    nodes: int
    weights: Floats  # of the first node's relaxation
    best: Floats | None  # a portfolio that seemed to beat the incumbent, and has not been rechecked
    cutoff: float  # that it pruned with in the end


class Perspective(Protocol):
    """What the tuning of the diagonal needs of a model."""

    @property
    def equations(self) -> Floats:
        """The rows that hold with equality and are linear in the weights, by asset."""

    def splits(self, diagonal: Floats, stiffness: float) -> list[Split]:
        """The ways in which the backend could use this diagonal."""

    def diagonal_gains(self, relaxation: Relaxation, split: Split) -> Floats:
        """What a unit of each asset's diagonal adds to the relaxation's bound."""

    def is_worth_tuning(self, assets: int) -> bool:
        """Whether a tuned diagonal may beat the known one by more than it costs, with this many assets in play."""


class Model(Protocol[Made]):
    """A problem in a backend's terms."""

    problem: Problem

    @property
    def perspective(self) -> Perspective | None:
        """None if the backend takes no diagonal."""

    def restriction(self, decisions: Decisions) -> Made | None:
        """None if the backend cannot state these decisions."""

    def restriction_around(self, weights: Floats) -> Made:
        """The one that makes every discrete choice as these weights do."""


class Backend(Protocol[Restriction]):
    """Compiled code that solves nodes. It keeps its last solution, and starts the next from there."""

    split: Split  # the engine sets it; each call uses the present one

    @property
    def model(self) -> Model[Restriction]:
        """What it solves."""

    def twin(self) -> Self:
        """Another on the same model, so that local search does not disturb this one's warm start."""

    def relax(
        self, restriction: Restriction, precision: float, tilt: Floats | None = None, count_price: float = 0.0
    ) -> Relaxation:
        """Solve one relaxation to this relative precision. `tilt` is DCA's price on each share."""

    def search(self, restriction: Restriction, incumbent: Incumbent, task: Task) -> Subtree:
        """Search depth first. It reads the incumbent's cutoff, and leaves the recheck of a portfolio to the caller."""
