"""What a solve, a frontier and a batch return, and how each shows itself as a table or in a notebook."""

from distbb.problem.result.building import build_result, finite
from distbb.problem.result.solve import FORMAT_VERSION, FrontierPoint, Result
from distbb.problem.result.status import Progress, Status
