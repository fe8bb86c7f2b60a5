"""distbb stores no pickles, but users do. A pickle names each class by the module that it was in."""

import pickle

import pytest

import distbb
from distbb.problem.result.batch import Failure

FORMER_HOMES = {
    "distbb.problem.result": (distbb.Result, distbb.Status, distbb.Progress, distbb.FrontierPoint),
    "distbb.report.frontier": (distbb.Frontier,),
    "distbb.report.batch": (distbb.Batch, Failure),
}


@pytest.mark.parametrize("module", FORMER_HOMES)
def test_pickles_of_earlier_releases_find_their_classes(module):
    for kind in FORMER_HOMES[module]:
        assert pickle.loads(f"c{module}\n{kind.__name__}\n.".encode()) is kind
