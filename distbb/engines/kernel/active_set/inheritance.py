"""A retuned diagonal as the hint of an open node, so that the dive which takes the node up need not find it again.

It has a byte for each open leg: the leg's d as a share of its asset's variance, rounded down on a logarithmic scale.
The kernel checks it before it is used.
"""

import numpy as np

from distbb.common import work
from distbb.engines.kernel.active_set.core.decisions import HELD, OPEN
from distbb.engines.kernel.active_set.workspace import Workspace
from distbb.problem import Bytes, Floats

_PREFIX = b"d1"
_SHARES = np.append(0.0, np.geomspace(2.0**-10, 2.0, 255))  # that each byte stands for
_SLACK = 1 + 1e-12  # so that a d which is handed on unchanged keeps its byte


def hints(space: Workspace, count: int) -> list[bytes]:
    """For so many of the last dive's open nodes. Empty for one that still has the root's diagonal."""
    left = space.tree.open_nodes
    if not (space.counters["use_retuning"] and left.curvature.size):
        return [b""] * count
    curvature = left.curvature[:count]
    is_retuned = (curvature != space.tree.curvature).any(axis=1).tolist()
    codes = (np.searchsorted(_SHARES, _SLACK * curvature / _whole(space), side="right") - 1).astype(np.uint8)
    is_open = left.decisions[:count] == OPEN
    work.spend(2e-5 + 3e-6 * count)
    return [_PREFIX + codes[place][is_open[place]].tobytes() if is_retuned[place] else b"" for place in range(count)]


def take_up(space: Workspace, restriction: Bytes, hint: bytes) -> bool:
    """Write the hint's diagonal to `tree.inherited`. Returns False if the hint is none for this node."""
    if not (hint.startswith(_PREFIX) and space.counters["use_retuning"]):
        return False
    is_open = restriction[space.legs] == OPEN
    codes = np.frombuffer(hint, np.uint8, offset=len(_PREFIX))
    if len(codes) != np.count_nonzero(is_open):
        return False
    assets = space.model.asset[space.legs]
    by_asset = np.zeros(space.model.problem.size)  # the two legs of an asset share their d
    by_asset[assets[is_open]] = _SHARES[codes]
    by_asset[assets[restriction[space.legs] == HELD]] = 0.0
    space.tree.inherited[:] = by_asset[assets] * _whole(space)
    return True


def _whole(space: Workspace) -> Floats:
    """The curvature of each leg if d were all of its variance."""
    variances = space.model.variances[space.model.asset[space.legs]]
    return np.maximum(space.state.source.scale * variances, 1e-100)
