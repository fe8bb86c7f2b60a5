"""Assembles the program of a problem from its parts."""

from distbb.engines.highs.model.goals import GOALS, Goal
from distbb.engines.highs.model.program import RISK, Builder
from distbb.engines.highs.model.risks import RISK_FORMS
from distbb.engines.highs.model.rows import add_gain, add_row, add_soft_row, add_step_cuts
from distbb.engines.highs.relaxation import smoothed
from distbb.engines.highs.relaxation.contract import RelaxationSolver
from distbb.engines.highs.relaxation.linear import LinearRelaxation
from distbb.engines.highs.relaxation.quadratic import QuadraticRelaxation
from distbb.problem import Problem
from distbb.problem.primitives import SelfFinanced


def formulate(problem: Problem) -> Goal:
    """The goal, which holds the program."""
    costs = [] if isinstance(problem.objective, SelfFinanced) else [cost.total for cost in problem.costs]
    builder = Builder(problem, problem.affine_pieces)
    goal = GOALS[type(problem.objective)](builder)
    for row in problem.rows:
        add_row(builder, row)
    for soft_row in problem.soft_rows:
        add_soft_row(builder, soft_row)
    add_step_cuts(builder)
    if problem.objective.return_weight or problem.return_limits:
        add_gain(builder, costs, goal.paid)
    for risk, slot in builder.risks:
        for term in risk.terms:
            RISK_FORMS[type(term)](builder, term, slot)
    builder.high[RISK] = min(builder.high[RISK], problem.most_risk / problem.risk.scale)
    goal.take(builder.build())
    return goal


def solver_for(goal: Goal) -> RelaxationSolver:
    """LPs without curves, QPs with them, and Newton's method on very many scenarios."""
    program = goal.program
    if smoothed.suits(program):
        return smoothed.SmoothedRelaxation(goal.problem.count_range[1])
    return QuadraticRelaxation() if program.curves else LinearRelaxation()
