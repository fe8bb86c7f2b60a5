"""Keeps linear algebra on one core: the matrices are small, and the other cores have workers of their own."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[object]:
    """Limit the BLAS libraries loaded so far to one thread, at once. A `with` restores them afterwards."""
    return _controller(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(maxsize=1)
def _controller(modules: int) -> ThreadpoolController:
    """Finding the libraries takes longer than an easy solve, so look again only after an import."""
    return ThreadpoolController()
