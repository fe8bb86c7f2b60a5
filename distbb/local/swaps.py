"""Swap search: force one asset in or out, let the rest adjust, and keep any gain."""

import time
from collections.abc import Iterator

import numpy as np

from distbb.local.descent import Descent, Found
from distbb.relax.bound import NO_TANGENT, certify
from distbb.relax.pieces import Mask
from distbb.relax.relaxation import Point
from distbb.relax.subproblem import Curves

_ENTRANTS, _LEAVERS = 10, 3  # tried from each portfolio


def swap_search(descent: Descent, found: Found) -> Iterator[Found]:
    """Yields ever better portfolios until no move helps or time is up."""
    while better := next(_better_neighbours(descent, found), None):
        found = better
        yield found


def _better_neighbours(descent: Descent, found: Found) -> Iterator[Found]:
    program = descent.goal.aim_near(found.weights)
    for allowed in _moves(descent, found):
        if time.perf_counter() > descent.deadline:
            return
        cutoff = found.point.value - 1e-6 * abs(found.point.value)
        relaxed = descent.solve(program, allowed, found.point, cutoff)
        if relaxed is None:
            continue
        for chosen in _roundings(descent, allowed, relaxed):
            if better := descent.settle(chosen, found.weights, relaxed, found.loss):
                yield better


def _moves(descent: Descent, found: Found) -> Iterator[Mask]:
    exists, held = descent.pieces.side != 0, found.weights != 0
    support = exists & held
    support[0] = exists[0]
    program, point = descent.goal.aim_near(found.weights), found.point
    tangent = Curves(program, point.x).tangent(point.blend) if program.curves else NO_TANGENT
    entry = np.where(held, np.inf, certify(program, exists, point.prices, tangent).entry)
    entrants = [asset for asset in np.argsort(entry)[:_ENTRANTS] if entry[asset] < np.inf]
    for asset in entrants:
        allowed = support.copy()
        allowed[0, asset], allowed[1:, asset] = False, exists[1:, asset]
        yield allowed
    support[:, entrants] = exists[:, entrants]
    for asset in np.flatnonzero(held)[np.argsort(np.abs(found.weights[held]))[:_LEAVERS]]:
        allowed = support.copy()
        allowed[1:, asset] = False
        yield allowed


def _roundings(descent: Descent, allowed: Mask, relaxed: Point) -> Iterator[Mask]:
    """The nearest portfolio's pieces, then the same with the smallest position that was kept made to leave."""
    chosen = descent.round(allowed, relaxed.x, relaxed)
    yield chosen
    could_leave = ~chosen[0] & allowed[0]
    if could_leave.any():
        without = allowed.copy()
        without[1:, np.where(could_leave, np.abs(relaxed.x), np.inf).argmin()] = False
        yield descent.round(without, relaxed.x, relaxed)
