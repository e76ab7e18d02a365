"""The matrix of a linear map from gains to gains, in bounded memory."""

from collections.abc import Callable

import numpy as np

from flows.types import Floats, Mask

BATCH_NUMBERS = 2**17  # in the n×n matrices of the columns that are computed together: they should stay in the cache


def matrix_of(linear: Callable[[Floats], Floats], free: Mask, n: int) -> Floats:
    """Its rows and columns are the free entries, in row-major order. `linear` takes a stack of gains, for n states."""
    places = np.flatnonzero(free)
    matrix = np.empty((len(places), len(places)))
    widest = max(n, *free.shape) if free.ndim == 2 else n
    batches = min(1 + len(places) * widest**2 // BATCH_NUMBERS, len(places))
    for batch in np.array_split(np.arange(len(places)), batches):
        directions = np.zeros((len(batch), free.size))
        directions[np.arange(len(batch)), places[batch]] = 1
        matrix[:, batch] = linear(directions.reshape(-1, *free.shape))[:, free].T
    return matrix
