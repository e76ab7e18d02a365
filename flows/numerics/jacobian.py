"""The matrix of a linear map from gains to gains, in bounded memory."""

from collections.abc import Callable

import numpy as np

from flows.types import Floats, Mask

BATCH_NUMBERS = 2**17  # in the n×n matrices of the columns that are computed together: they should stay in the cache


def matrix_of(linear: Callable[[Floats], Floats], free: Mask, n: int) -> Floats:
    """Its rows and columns are the free entries, in row-major order. `linear` takes a stack of gains, for n states."""
    rows, columns = np.nonzero(free)
    matrix = np.empty((len(rows), len(rows)))
    batches = min(1 + len(rows) * max(n, *free.shape) ** 2 // BATCH_NUMBERS, len(rows))
    for batch in np.array_split(np.arange(len(rows)), batches):
        directions = np.zeros((len(batch), *free.shape))
        directions[np.arange(len(batch)), rows[batch], columns[batch]] = 1
        matrix[:, batch] = linear(directions)[:, free].T
    return matrix
