"""Keep linear algebra from spreading small products over threads."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found
from threadpoolctl import ThreadpoolController


def few_threads(size: int = 0) -> AbstractContextManager:
    """Use one thread unless matrices are so large that more pay. NumPy's and SciPy's pools else contend."""
    return _controller().limit(limits=1 if size < 1000 else None, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
