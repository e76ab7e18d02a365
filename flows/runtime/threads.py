"""The number of BLAS threads during a run."""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

THREADED = 64  # from this many states, BLAS starts threads
WORTH_THREADS = 200  # and from this many they pay


@functools.cache
def _controller(with_scipy: bool) -> Any:
    """It knows only the libraries that are loaded when it is made, and SciPy brings a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasThreads:
    """Holds BLAS to one thread during runs of a size at which more threads only get in each other's way."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.runs = 0
        self.limit: Any = None

    def __call__(self, n: int) -> AbstractContextManager[None]:
        return self.always() if THREADED <= n < WORTH_THREADS else nullcontext()

    @contextmanager
    def always(self) -> Iterator[None]:
        with self.lock:
            if not self.runs:
                self.limit = _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
            self.runs += 1
        try:
            yield
        finally:
            with self.lock:
                self.runs -= 1
                if not self.runs:
                    self.limit.restore_original_limits()


one_blas_thread = _BlasThreads()
