"""What every rule, cost, risk and objective is made of. The checker and the engines know nothing else."""

from distbb.problem.primitives.cells import Cells
from distbb.problem.primitives.curves import Polyline, Power
from distbb.problem.primitives.grid import LotGrid
from distbb.problem.primitives.limits import (
    COUNT,
    Cost,
    Domain,
    Gauge,
    Primitive,
    ReturnLimit,
    RiskCap,
    Row,
    Shown,
    SoftRow,
)
from distbb.problem.primitives.objectives import MinCost, Objective, Ratio, SelfFinanced, TradeOff
from distbb.problem.primitives.pieces import LONG, OUT, SHORT, Pieces, Sizes
from distbb.problem.primitives.risk_terms import Drawdown, Quadratic, Risk, RiskTerm, Shortfall, SquaredShortfall
from distbb.problem.primitives.totals import Changes, Charge, Count, Distance, LargeWeights, Steps, Sum, Total, Weighted
