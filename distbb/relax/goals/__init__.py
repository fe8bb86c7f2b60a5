"""Objectives. A goal sets the costs of the program and turns its bounds into bounds on the loss."""

from distbb.relax.goals.plain import Goal
from distbb.relax.goals.revision import Revision
from distbb.relax.goals.sharpe import Sharpe

GOALS: dict[str, type[Goal]] = {
    "min-risk": Goal,
    "max-return": Goal,
    "utility": Goal,
    "revision": Revision,
    "max-sharpe": Sharpe,
}
