"""What is to be solved. Rules, costs and risks turn the user's keys into primitives, and all else reads only those."""

from distbb.problem.arrays import Bytes, Floats, Ints, Mask
from distbb.problem.build import build_problem, plain_reason, restated
from distbb.problem.checking import violations
from distbb.problem.covariance import Covariance
from distbb.problem.options import SearchOptions
from distbb.problem.problem import Problem, is_net, is_overall_count
from distbb.problem.result import FrontierPoint, Progress, Result, Status, build_result
from distbb.problem.scoring import least_loss, loss, net_return
from distbb.problem.statement import RelativeMarket, Statement
