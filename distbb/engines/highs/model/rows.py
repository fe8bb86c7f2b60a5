"""The problem's rows, the net return, and a cut on step fees."""

import numpy as np

from distbb.engines.highs.model.program import GAIN, Builder
from distbb.problem import Ints
from distbb.problem.primitives import Changes, Charge, Count, Row, SoftRow, Total, Weighted
from distbb.problem.step_cuts import step_cuts
from distbb.problem.tolerances import MARGIN, TOLERANCE


def add_row(builder: Builder, row: Row) -> None:
    """Hold a total within its limits."""
    total = row.total
    if isinstance(total, Weighted):
        builder.add_rows(row.low - total.constant, row.high - total.constant, total.coefficients, tolerance=TOLERANCE)
    else:
        is_whole = isinstance(total, Count | Changes)
        builder.add_rows(row.low, row.high, charge=total.charge(builder.pieces), tolerance=0 if is_whole else TOLERANCE)


def add_soft_row(builder: Builder, row: SoftRow) -> None:
    """Two columns take up what the total lacks and what it has in excess, at the row's price."""
    problem = builder.problem
    columns = builder.add_columns(2, 0.0, row.most_excess(problem.leverage), row.price / problem.loss_scale)
    constant = row.total.constant
    builder.add_rows(row.low - constant, row.high - constant, row.total.coefficients, extras=[(columns, (1, -1))])
    if row.floor is not None:
        builder.add_rows(-np.inf, 0.0, charge=row.floor.charge(builder.pieces), extras=[(columns, -1)])


def add_gain(builder: Builder, costs: list[Total], paid: Ints) -> None:
    """Hold the GAIN column under the net return of every mean, or at it where the return has a ceiling.

    The columns `paid` are further costs.
    """
    problem = builder.problem
    unit = builder.problem.return_scale
    charge = Charge(*(-np.sum([cost.charge(builder.pieces) for cost in costs], axis=0) / unit)) if costs else None
    reach = (
        max(np.abs(gain.coefficients).max() * problem.leverage + abs(gain.constant) for gain in problem.gains) / unit
    )
    reach += sum(builder.high[column] for column in paid) / problem.horizon
    if charge is not None:
        reach += np.abs(charge.slope).max() * problem.leverage + np.abs(charge.level).max(axis=0).sum()
    reach += MARGIN * (1 + reach)
    low, high = problem.return_range
    builder.low[GAIN] = max(-reach, low / unit)
    builder.high[GAIN] = min(reach, high / unit)
    for gain in problem.gains:
        floor = -gain.constant / unit
        builder.add_rows(
            floor,
            np.inf if high == np.inf else floor,
            gain.coefficients / unit,
            charge,
            [(GAIN, -1), (paid, -1 / problem.horizon)],
        )


def add_step_cuts(builder: Builder) -> None:
    """The last, partly used step is paid in full."""
    for charge, least in step_cuts(builder.problem, builder.pieces):
        builder.add_rows(least, np.inf, charge=charge)
