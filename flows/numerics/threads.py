"""The number of BLAS threads during a run."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

THREADED = 64  # from this many states, BLAS starts threads


class _BlasThreads:
    """Holds BLAS to one thread while any run is under way: its idle threads spin on XLA's cores."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.runs = 0
        self.limit: Any = None

    @functools.cached_property
    def controller(self) -> ThreadpoolController:
        import scipy.linalg  # noqa: F401  # JAX calls SciPy's LAPACK, which must be loaded to be found

        return ThreadpoolController()

    @contextmanager
    def __call__(self, n: int) -> Iterator[None]:
        if n < THREADED:
            yield
            return
        with self.lock:
            if not self.runs:
                self.limit = self.controller.limit(limits=1, user_api="blas")
            self.runs += 1
        try:
            yield
        finally:
            with self.lock:
                self.runs -= 1
                if not self.runs:
                    self.limit.restore_original_limits()


one_blas_thread = _BlasThreads()
