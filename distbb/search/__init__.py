"""The tree search: nodes, the incumbent, the engine contract, the coordinators. It knows no Ray and no model."""

from distbb.search.balancer import Balancer
from distbb.search.coordinator import Coordinator
from distbb.search.engine import Dive, Engine, Heuristic
from distbb.search.explorer import Explorer
from distbb.search.hub import Hub
from distbb.search.incumbent import BestKnown, Incumbent, Portfolio
from distbb.search.messages import Delivery, Loan, News, Recall, Reply, Report
from distbb.search.node import ROOT, Decisions, Node, decode
from distbb.search.state import SearchState
from distbb.search.worker import SubtreeWorker
