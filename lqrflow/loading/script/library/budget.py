"""The limits on a script's steps and memory. What would pass one is unknown."""

import math
import weakref
from contextvars import ContextVar

import numpy as np

from flows.validation.limits import MAX_STATES
from lqrflow.loading.script.library.values import NotKnown

MOST_STEPS = 150_000  # operations, beyond one pass over the text
MOST_ENTRIES = MAX_STATES**2  # of one matrix
MOST_HELD = 4 * MOST_ENTRIES  # in all matrices at one time
# The work that takes about as long as one step: entries written, and multiplications within BLAS.
ENTRIES_PER_STEP, PRODUCTS_PER_STEP = 1000, 50_000
SMALL = 256  # entries, up to which a matrix is not counted: the limit on steps bounds those

TOO_LONG = f"it takes more than the limit of {MOST_STEPS:,} steps"


class Budget:
    def __init__(self) -> None:
        self.steps_left, self.held = float(MOST_STEPS), 0

    def hold(self, array: np.ndarray) -> None:
        """Count a new matrix for as long as it lives."""
        if array.size > SMALL:
            self.held += array.size
            self.steps_left -= array.size / ENTRIES_PER_STEP
            weakref.finalize(array, self._release, array.size)

    def _release(self, size: int) -> None:
        self.held -= size


current: ContextVar[Budget] = ContextVar("budget")


def allow(*shape: int, products: float = 0) -> None:
    """Call this before making a matrix of this shape."""
    size, budget = math.prod(max(length, 1) for length in shape), current.get()
    if size > MOST_ENTRIES:
        raise NotKnown(f"it makes a matrix of {size:.3g} entries, and the limit is {MAX_STATES}×{MAX_STATES}")
    if size > SMALL and budget.held + size > MOST_HELD:
        raise NotKnown(f"the script's matrices pass the limit of {MOST_HELD:,} entries in all")
    steps = products / PRODUCTS_PER_STEP
    if max(size / SMALL, steps) > 1 and steps > budget.steps_left:
        raise NotKnown(TOO_LONG)
    budget.steps_left -= steps
