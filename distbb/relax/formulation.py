"""Assembles the program of a problem from its parts."""

from distbb.problem.problem import Problem
from distbb.relax import rules
from distbb.relax.costs import COSTS, proportional, steps
from distbb.relax.goals import GOALS, Goal
from distbb.relax.linear import LinearRelaxation
from distbb.relax.pieces import cut_pieces
from distbb.relax.program import RISK, Builder, Program
from distbb.relax.quadratic import QuadraticRelaxation
from distbb.relax.relaxation import Relaxation
from distbb.relax.risks import RISKS


def formulate(problem: Problem) -> Goal:
    """The goal, which holds the program."""
    partitions = [cost.cells(problem) for cost in COSTS if cost.applies(problem)]
    if problem.max_turnover is not None:
        partitions.append(proportional.cells(problem))
    builder = Builder(problem, cut_pieces(problem, partitions))
    goal = GOALS[problem.objective](builder)
    rules.add_budget(builder)
    rules.add_counts_and_groups(builder)
    rules.add_turnover(builder)
    steps.add_cuts(builder)
    if problem.objective != "min-risk" or problem.min_return is not None or problem.target_return is not None:
        rules.add_gain(builder, goal.paid)
    if problem.objective != "max-return" or problem.max_risk is not None:
        for view in problem.views:
            RISKS[problem.risk](builder, view)
    if problem.max_risk is not None:
        builder.high[RISK] = min(builder.high[RISK], problem.max_risk / problem.risk_scale)
    goal.take(builder.build())
    return goal


def relaxation_for(program: Program) -> Relaxation:
    return QuadraticRelaxation() if program.curves else LinearRelaxation()
